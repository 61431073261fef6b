"""The last stage of a forecaster's training: it learns the root motion of its forecasts."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.dataset import Clip
from posejax.data.representation import Representation
from posejax.data.root_motion import Trajectory
from posejax.data.windows import Windows, every_window
from posejax.geometry import quaternions
from posejax.geometry.heading import align_heading
from posejax.geometry.kinematics import forward_kinematics
from posejax.geometry.rotations import expmap_to_matrix, safe_norm
from posejax.geometry.seam import close_seam
from posejax.geometry.vectors import matmul
from posejax.methods.base import Inputs, Method, TrainingData
from posejax.methods.forecaster import Forecaster
from posejax.models.root_trajectory import PAST, RootTrajectoryNetwork, reach_at
from posejax.registry import Count, Positive, register
from posejax.training.optimiser import Learner, Optimiser
from posejax.training.sharding import shard_batch
from posejax.training.stage import Metrics, Stage, Weights

__all__ = ["RootMotionTraining"]

_KEY = "steering"  # Where the network stands among the weights, during this stage.
_COMPONENTS = 16
_SCORED_JOINTS, _SCORED_FRAMES = 12, 6
_AT_ONCE = 128
_VALIDATION_WINDOWS = 768


@register("travel_training")
@dataclasses.dataclass(frozen=True)
class RootMotionTraining:
    """The settings of the stage.

    Attributes:
        steps: gradient steps; 0 leaves the root to the regressions.
        windows: how many training windows are forecast, once, to learn from.
        batch: windows a step.
        width: of the network.
        optimiser: how to descend.
    """

    steps: Count = 0
    windows: Positive = 12_000
    batch: Positive = 128
    width: Positive = 96
    optimiser: Optimiser = dataclasses.field(
        default_factory=lambda: Optimiser(3e-3, "linear", warmup=0.05, weight_decay=0.5, b2=0.99)
    )

    def with_network(self, weights: Weights, body: Representation) -> Weights:
        """A stored model's weights, with those of its network if this stage is to train them."""
        network = body.travel.steering
        if self.steps and isinstance(network, RootTrajectoryNetwork):
            return {**weights, _KEY: network.params}
        return weights


class _Window(NamedTuple):
    """A window's features and trajectory, its last observed pose and bones, and its real frames."""

    features: Any
    trajectory: Trajectory
    held: Any
    bones: Any
    known: Any


class _Example(NamedTuple):
    """A forecast, from the last observed origin and heading, with some of its joints."""

    features: Any
    axes: Any
    tilt: Any
    rates: Any
    poses: Any
    truth: Any


def _gather(clips: Sequence[Clip], body: Representation, windows: Windows, history: int) -> _Window:
    """Converts only the frames of these windows, so that memory does not grow with the data."""
    onsets, floors = map(np.asarray, windows)
    reach, ends = reach_at(body.fps), np.cumsum([len(clip.motion) for clip in clips])
    numbers = np.maximum(onsets[:, None] + np.arange(-history, reach), floors[:, None])
    owners, parts = np.searchsorted(ends, onsets, side="right"), []
    below = np.isin(np.arange(len(body.skeleton)), body.skeleton.subtree(body.pelvis)[1:])
    for owner in np.unique(owners):
        motion = clips[owner].motion
        wanted = numbers[owners == owner] - ends[owner] + len(motion)
        # Root channels are changes from the frame before.
        frames = np.union1d(wanted, np.maximum(wanted - 1, 0))
        some, at = motion.take(frames), np.searchsorted(frames, wanted)
        whole, now = body.path(some).trajectory(), at[:, history - 1]
        poses = body.poses(some) if body.features == "angles" else whole.pose
        turn, origin, pose = (part[at[:, -PAST - reach :]] for part in whole)
        # Origins stay near 0, where float32 is fine enough.
        trajectory = Trajectory(turn, origin - whole.origin[now, None], pose)
        bones = some.translations[now] * below[:, None]
        parts.append((body.normalise(poses, whole)[at], trajectory, poses[now], bones))
    order = np.argsort(np.argsort(owners, kind="stable"))
    joined = jax.tree.map(lambda *pieces: np.concatenate(pieces, dtype=np.float32)[order], *parts)
    return _Window._make([*joined, np.minimum(onsets - floors, PAST)])


@dataclasses.dataclass(frozen=True, eq=False)
class WithRootMotion(Method):
    """A forecaster's training on one dataset, and then that of the root trajectory network."""

    settings: RootMotionTraining
    method: Forecaster
    data: TrainingData

    def stages(self, problem: TrainingData) -> list[Stage]:
        return [*self.method.stages(problem), *self._own_stages()]

    def calibrate(self, weights: Weights, held_out: TrainingData) -> Weights:
        network = {_KEY: weights[_KEY]} if _KEY in weights else {}
        return {**self.method.calibrate(_own(weights), held_out), **network}

    def _own_stages(self) -> list[Stage]:
        """None without steps, or without a clip of over a second to train and to validate on."""
        settings, train, validation = self.settings, self.data.clips, self.data.held_out
        windows = (len(self._choose(clips, 1).onsets) for clips in (train, validation))
        if not (settings.steps and all(windows)):
            return []
        # Fitted here, since `init` and `step` run under `jit`.
        blank = jnp.zeros(len(self._network.spread))
        held_out: list[_Example] = []
        score = jax.jit(self._error)

        def init(key: Array, inherited: Weights) -> tuple[Weights, Learner]:
            params = self._network.mlp(settings.width).init(key, blank, key)["params"]
            return inherited, settings.optimiser.init(params)

        def step(state: Any, pool: _Example, key: Array) -> tuple[Any, Metrics]:
            chosen = jax.random.randint(key, (settings.batch,), 0, len(pool.features))
            batch = shard_batch(jax.tree.map(lambda part: part[chosen], pool))
            loss, grads = jax.value_and_grad(self._error)(state[1].params, batch)
            learner = settings.optimiser.update(state[1], grads, settings.steps)
            return (state[0], learner), {"loss": loss}

        def validate(weights: Weights) -> float:
            if not held_out:
                held_out.append(self._examples(weights, validation, _VALIDATION_WINDOWS, 0))
            return float(score(weights[_KEY], held_out[0]))

        # A drawn future is not the one that had the true root motion, so true poses are shown too.
        real = 0 if not self.method.stochastic else 0.5 if self.method.calibrated else 1
        stage = Stage(
            name="root_motion",
            steps=settings.steps,
            init=init,
            step=step,
            weights=lambda state: {**state[0], _KEY: state[1].ema_params},
            data=lambda weights: self._examples(weights, train, settings.windows, real),
            validate=validate,
            first_candidate=0,
        )
        return [stage]

    def finish(self, weights: Weights) -> tuple[Weights, Representation]:
        """The method's own weights, and the representation with the trained network."""
        body = self.data.representation
        if _KEY not in weights:
            return weights, body
        network = dataclasses.replace(self._network, params=weights[_KEY])
        root = dataclasses.replace(body.travel, steering=network)
        return _own(weights), dataclasses.replace(body, travel=root)

    def _choose(self, clips: Sequence[Clip], count: int) -> Windows:
        """Windows from all over. Every tenth has a short past, as a user's clip may."""
        context = max(2, min(self.method.window[0], self.data.context))
        reach, random = reach_at(self.data.representation.fps), np.random.default_rng(0)
        every = every_window([len(clip.motion) for clip in clips], context, reach)
        onsets, floors = every.take(random.permutation(len(every.onsets))[:count])
        short = onsets - random.integers(context, max(PAST, context) + 1, len(onsets))
        return Windows(onsets, np.maximum(floors, short * (np.arange(len(onsets)) % 10 == 9)))

    @functools.cached_property
    def _network(self) -> RootTrajectoryNetwork:
        """With no parameters yet, and scales from real windows."""
        body, clips = self.data.representation, self.data.clips
        if isinstance(body.travel.steering, RootTrajectoryNetwork):  # The starting model's.
            return dataclasses.replace(body.travel.steering, params={})
        root, some = body.travel, _gather(clips, body, self._choose(clips, 256), PAST)
        trajectories = [Trajectory(*parts) for parts in zip(*some.trajectory, strict=True)]
        parts = [root.decompose(trajectory) for trajectory in trajectories]
        poses = np.stack([root.normalise(trajectory.pose) for trajectory in trajectories])
        template = None
        samples = poses[:, ::8].reshape(-1, *poses.shape[2:])
        if body.world_axes:
            template = samples[0]
            for _ in range(3):
                samples = np.stack([p @ align_heading(p, template, root.up).T for p in samples])
                template = samples.mean(axis=0)
        flat = samples.reshape(len(samples), -1)
        components = np.linalg.svd(flat - flat.mean(0), full_matrices=False)[2][:_COMPONENTS].T
        ones = np.ones(1)
        blank = RootTrajectoryNetwork(
            body.fps, root.up, template, flat.mean(0), components, ones, ones, {}
        )
        inputs, errors = [], []
        for (_, tilts, rates), pose, known in zip(parts, poses, some.known, strict=True):
            shown = rates[: PAST - 1], pose[:PAST], pose[PAST:]
            regressed = root.regress(*shown, True, known)
            found, axes = blank.features(tilts[PAST - 1], *shown, regressed)
            inputs.append(found)
            errors.append((rates[PAST - 1 :] - regressed) @ axes)
        spread = 1.3 * np.abs(inputs).mean(axis=0)
        spread = np.maximum(spread, 0.02 * np.median(spread) + 1e-5)
        return dataclasses.replace(blank, spread=spread, gains=np.abs(errors).mean(axis=(0, 1)))

    def _examples(
        self, weights: Weights, clips: Sequence[Clip], count: int, real: float
    ) -> _Example:
        """Of `count` windows, a share `real` with their true poses in place of the forecast."""
        windows, reads = self._choose(clips, count), self.method.window[0]
        total, own, parts = len(windows.onsets), jax.device_put(_own(weights)), []
        is_real = np.arange(total) // _AT_ONCE * _AT_ONCE < real * total
        # In the clips' order, neighbouring windows share the frames that are converted.
        order, history = np.argsort(windows.onsets), max(reads, PAST)
        for start in range(0, total, _AT_ONCE):
            numbers = order[np.minimum(start + np.arange(_AT_ONCE), total - 1)]
            some = _gather(clips, self.data.representation, windows.take(numbers), history)
            past, future = np.split(some.features, [history], axis=1)
            if real < 1:
                forecast = self._forecast(own, past[:, -reads:], start)
                future = np.where(is_real[numbers, None, None], future, forecast)
            parts.append(jax.device_get(self._prepare(some, future)))
        return jax.tree.map(lambda *pieces: np.concatenate(pieces)[np.argsort(order)], *parts)

    @functools.cached_property
    def _forecast(self) -> Any:
        method, reach = self.method, self._network.reach

        def forecast(weights: Weights, past: Array, seed: int) -> Array:
            inputs = Inputs(past, max(reach, method.window[1]), self.data.representation.fps)
            return method.sample(weights, inputs, jax.random.key(seed), 0).centre[:, :reach]

        return jax.jit(forecast)

    @functools.cached_property
    def _prepare(self) -> Any:
        data, root = self.data.representation, self.data.representation.travel
        below = np.array(data.skeleton.subtree(data.pelvis))
        joints = below[np.unique(np.linspace(0, len(below) - 1, _SCORED_JOINTS).astype(int))]

        def prepare(window: _Window, future: Array) -> _Example:
            future = close_seam(window.features[: -len(future)], future, data.fps)
            poses = data.decode(future, window.held)
            if data.features == "angles":
                poses = forward_kinematics(data.skeleton, expmap_to_matrix(poses), window.bones)[1]
            past = Trajectory(*(part[:PAST] for part in window.trajectory))
            (headings, tilts, seen), after = root.decompose(past), root.normalise(poses)
            shown = seen, root.normalise(past.pose), after
            rates = root.regress(*shown, True, window.known)
            features, axes = self._network.features(tilts[-1], *shown, rates)
            scored = Trajectory(*(part[PAST + self._frames] for part in window.trajectory))
            true = scored.positions()
            truth = matmul(true[:, joints] - past.origin[-1], quaternions.as_matrix(headings[-1]))
            poses = after[self._frames][:, joints]
            return _Example(features, jnp.asarray(axes), tilts[-1], rates, poses, truth / root.size)

        return jax.jit(jax.vmap(prepare))

    @property
    def _frames(self) -> np.ndarray:
        """Those that are scored, closer together early on."""
        shares = (np.arange(1, _SCORED_FRAMES + 1) / _SCORED_FRAMES) ** 1.5
        return np.unique(np.ceil(shares * self._network.reach).astype(int) - 1)

    def _error(self, params: Any, batch: _Example) -> Array:
        """The joints' mean distance from the truth, in body sizes. Early frames weigh more."""
        network, root = self._network, self.data.representation.travel
        coefficients = network.mlp(self.settings.width).apply({"params": params}, batch.features)
        corrections = network.corrections(coefficients, network.reach)
        rates = batch.rates + matmul(corrections, batch.axes.mT)
        integrate = functools.partial(root.integrate, quaternions.IDENTITY)
        turns, moved = (part[:, self._frames] for part in jax.vmap(integrate)(batch.tilt, rates))
        body = moved[:, :, None] + quaternions.rotate(turns[:, :, None], batch.poses)
        weights = (self._frames + 1.0) ** -0.7
        return jnp.mean(safe_norm(body - batch.truth).mean(axis=-1) * weights / weights.mean())


def _own(weights: Weights) -> Weights:
    return {name: part for name, part in weights.items() if name != _KEY}
