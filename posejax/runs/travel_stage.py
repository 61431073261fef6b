"""The last stage of a forecaster's training: it learns the path that its forecasts take."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.dataset import Clip, Dataset
from posejax.data.representation import Representation
from posejax.data.steering import OUTPUTS, PAST, Steering, facing
from posejax.data.travel import Route
from posejax.data.windows import Windows, every_window
from posejax.geometry import quaternions
from posejax.geometry.kinematics import forward_kinematics
from posejax.geometry.rotations import expmap_to_matrix, safe_norm
from posejax.inference.conforming import close_seam
from posejax.methods.forecaster import Forecaster
from posejax.registry import Count, Positive, register
from posejax.training.optimiser import Learner, Optimiser
from posejax.training.sharding import shard_batch
from posejax.training.stage import Metrics, Stage, Weights

_KEY = "steering"
_COMPONENTS = 16
_SCORED_JOINTS, _SCORED_FRAMES = 12, 6
_AT_ONCE = 128
_VALIDATION_WINDOWS = 768


@register("travel_training")
@dataclasses.dataclass(frozen=True)
class TravelTraining:
    """The settings of the stage.

    Attributes:
        steps: gradient steps; 0 leaves the path to the regressions.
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


class _Stretch(NamedTuple):
    """The frames around an onset, and the real ones among those before it."""

    features: Any
    route: Route
    held: Any
    bones: Any
    known: Any


class _Example(NamedTuple):
    """A forecast, from the last observed origin and heading, with some of its joints."""

    cues: Any
    axes: Any
    tilt: Any
    rates: Any
    poses: Any
    truth: Any


class _Split:
    """Clips end to end."""

    def __init__(self, clips: Sequence[Clip], data: Representation, context: int) -> None:
        def frames(clip: Clip) -> tuple[np.ndarray, ...]:
            route = data.path(clip.motion).route()
            poses = data.poses(clip.motion) if data.features == "angles" else route.pose
            below = data.skeleton.subtree(data.pelvis)[1:]
            bones = clip.motion.translations * np.isin(np.arange(poses.shape[1]), below)[:, None]
            # Origins stay near 0, where float32 is fine enough.
            origin = route.origin - route.origin[0]
            parts = data.normalise(poses, route), route.turn, origin, route.pose, poses, bones
            return tuple(part.astype(np.float32) for part in parts)

        self._parts = [np.concatenate(part) for part in zip(*map(frames, clips), strict=True)]
        self._reach, self._context = max(2, round(data.fps)), context
        self.windows = every_window([len(clip.motion) for clip in clips], context, self._reach)

    def choose(self, count: int) -> Windows:
        """Windows from all over. Every tenth has a short past, as a user's clip may."""
        total, random = len(self.windows.onsets), np.random.default_rng(0)
        onsets, floors = self.windows.take(random.permutation(total)[:count])
        short = onsets - random.integers(self._context, max(PAST, self._context) + 1, len(onsets))
        return Windows(onsets, np.maximum(floors, short * (np.arange(len(onsets)) % 10 == 9)))

    def stretches(self, windows: Windows, history: int) -> _Stretch:
        onsets, floors = map(np.asarray, windows)
        numbers = np.maximum(onsets[:, None] + np.arange(-history, self._reach), floors[:, None])
        features, turn, origin, pose, held, bones = self._parts
        route = Route(*(part[numbers[:, -PAST - self._reach :]] for part in (turn, origin, pose)))
        known = np.minimum(onsets - floors, PAST)
        return _Stretch(features[numbers], route, held[onsets - 1], bones[onsets - 1], known)


@dataclasses.dataclass(frozen=True, eq=False)
class TravelLesson:
    """The stage for one method and dataset, and the way its result joins the model."""

    settings: TravelTraining
    method: Forecaster
    data: Representation
    dataset: Dataset

    def stages(self) -> list[Stage]:
        """None without steps, or without a clip of over a second to train and to validate on."""
        settings = self.settings
        if not settings.steps or not all(len(split.windows.onsets) for split in self._splits):
            return []
        held_out: list[_Example] = []
        score = jax.jit(self._error)

        def init(key: Array, inherited: Weights) -> tuple[Weights, Learner]:
            return inherited, settings.optimiser.init(self._layers(key))

        def step(state: Any, pool: _Example, key: Array) -> tuple[Any, Metrics]:
            chosen = jax.random.randint(key, (settings.batch,), 0, len(pool.cues))
            batch = shard_batch(jax.tree.map(lambda part: part[chosen], pool))
            loss, grads = jax.value_and_grad(self._error)(state[1].params, batch)
            learner = settings.optimiser.update(state[1], grads, settings.steps)
            return (state[0], learner), {"loss": loss}

        def validate(weights: Weights) -> float:
            if not held_out:
                held_out.append(self._examples(weights, self._splits[1], _VALIDATION_WINDOWS, 0))
            return float(score(weights[_KEY], held_out[0]))

        # A drawn future is not the one that took the true path, so true poses are shown too.
        real = 0 if not self.method.stochastic else 0.5 if self.method.calibrated else 1
        stage = Stage(
            name="travel",
            steps=settings.steps,
            init=init,
            step=step,
            weights=lambda state: {**state[0], _KEY: state[1].ema_params},
            data=lambda weights: self._examples(weights, self._splits[0], settings.windows, real),
            validate=validate,
            first_candidate=0,
        )
        _ = self._network  # Fitted here, since `init` and `step` run under `jit`.
        return [stage]

    def finish(self, weights: Weights) -> tuple[Weights, Representation]:
        """The method's own weights, and the representation with the trained network."""
        if _KEY not in weights:
            return weights, self.data
        steering = dataclasses.replace(self._network, params=weights[_KEY])
        travel = dataclasses.replace(self.data.travel, steering=steering)
        return _own(weights), dataclasses.replace(self.data, travel=travel)

    @functools.cached_property
    def _splits(self) -> list[_Split]:
        context = min(self.method.window[0], self.dataset.benchmark.context)
        splits = self.dataset.splits["train"], self.dataset.splits["validation"]
        return [_Split(clips, self.data, max(context, 2)) for clips in splits]

    @functools.cached_property
    def _network(self) -> Steering:
        """With no layers yet, and scales from real windows."""
        travel, split = self.data.travel, self._splits[0]
        some = split.stretches(split.choose(256), PAST)
        routes = [Route(*parts) for parts in zip(*some.route, strict=True)]
        measures = [travel.measure(route) for route in routes]
        poses, template = np.stack([travel.stand(route.pose) for route in routes]), None
        samples = poses[:, ::8].reshape(-1, *poses.shape[2:])
        if self.data.world_axes:
            template = samples[0]
            for _ in range(3):
                samples = np.stack([p @ facing(p, template, travel.up).T for p in samples])
                template = samples.mean(axis=0)
        flat = samples.reshape(len(samples), -1)
        components = np.linalg.svd(flat - flat.mean(0), full_matrices=False)[2][:_COMPONENTS].T
        ones = np.ones(1)
        blank = Steering(travel.fps, travel.up, template, flat.mean(0), components, ones, ones, {})
        cues, errors = [], []
        for (_, tilts, rates), pose, known in zip(measures, poses, some.known, strict=True):
            shown = rates[: PAST - 1], pose[:PAST], pose[PAST:]
            regressed = travel.regress(*shown, True, known)
            found, axes = blank.cues(tilts[PAST - 1], *shown, regressed)
            cues.append(found)
            errors.append((rates[PAST - 1 :] - regressed) @ axes)
        spread = 1.3 * np.abs(cues).mean(axis=0)
        spread = np.maximum(spread, 0.02 * np.median(spread) + 1e-5)
        return dataclasses.replace(blank, spread=spread, gains=np.abs(errors).mean(axis=(0, 1)))

    def _layers(self, key: Array) -> dict[str, Array]:
        cues, width = len(self._network.spread), self.settings.width
        changes = cues - self._network.components.shape[1] - 3
        drawn = {"input": (cues, width), "gate": (width, width), "value": (width, width)}
        zero = {"bias": (width,), "mix": (width, width), "output": (width, 7 * OUTPUTS)}
        keys = dict(zip(drawn, jax.random.split(key, 3), strict=True))
        return {
            **{n: jax.random.normal(keys[n], size) / size[0] ** 0.5 for n, size in drawn.items()},
            **{n: jnp.zeros(size) for n, size in (zero | {"skip": (changes, 7 * OUTPUTS)}).items()},
        }

    def _examples(self, weights: Weights, split: _Split, count: int, real: float) -> _Example:
        """Of `count` windows, a share `real` with their true poses in place of the forecast."""
        windows, history = split.choose(count), max(self.method.window[0], PAST)
        total, own, parts = len(windows.onsets), jax.device_put(_own(weights)), []
        for start in range(0, total, _AT_ONCE):
            numbers = np.minimum(start + np.arange(_AT_ONCE), total - 1)
            some = split.stretches(windows.take(numbers), history)
            past, future = np.split(some.features, [history], axis=1)
            if start >= real * total:
                future = self._forecast(own, past[:, -self.method.window[0] :], start)
            parts.append(jax.device_get(self._prepare(some, future)))
        return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:total], *parts)

    @functools.cached_property
    def _forecast(self) -> Any:
        method, reach = self.method, self._network.reach

        def forecast(weights: Weights, past: Array, seed: int) -> Array:
            arguments = weights, past, max(reach, method.window[1]), jax.random.key(seed)
            if method.calibrated:
                return method.outlook(*arguments).centre[:, :reach]
            return method.forecast(*arguments)[:, 0, :reach]

        return jax.jit(forecast)

    @functools.cached_property
    def _prepare(self) -> Any:
        data, travel = self.data, self.data.travel
        below = np.array(data.skeleton.subtree(data.pelvis))
        joints = below[np.unique(np.linspace(0, len(below) - 1, _SCORED_JOINTS).astype(int))]

        def prepare(stretch: _Stretch, future: Array) -> _Example:
            future = close_seam(stretch.features[: -len(future)], future, data.fps)
            poses = data.decode(future, stretch.held)
            if data.features == "angles":
                poses = forward_kinematics(data.skeleton, expmap_to_matrix(poses), stretch.bones)[1]
            past = Route(*(part[:PAST] for part in stretch.route))
            (headings, tilts, seen), after = travel.measure(past), travel.stand(poses)
            shown = seen, travel.stand(past.pose), after
            rates = travel.regress(*shown, True, stretch.known)
            cues, axes = self._network.cues(tilts[-1], *shown, rates)
            true = Route(*(part[PAST + self._frames] for part in stretch.route)).positions()
            truth = (true[:, joints] - past.origin[-1]) @ quaternions.as_matrix(headings[-1])
            poses = after[self._frames][:, joints]
            return _Example(cues, jnp.asarray(axes), tilts[-1], rates, poses, truth / travel.size)

        return jax.jit(jax.vmap(prepare))

    @property
    def _frames(self) -> np.ndarray:
        """Those that are scored, closer together early on."""
        shares = (np.arange(1, _SCORED_FRAMES + 1) / _SCORED_FRAMES) ** 1.5
        return np.unique(np.ceil(shares * self._network.reach).astype(int) - 1)

    def _error(self, params: Any, batch: _Example) -> Array:
        """The joints' mean distance from the truth, in body sizes. Early frames weigh more."""
        corrections = self._network.corrections(params, batch.cues, self._network.reach)
        rates = batch.rates + corrections @ batch.axes.mT
        integrate = functools.partial(self.data.travel.integrate, quaternions.IDENTITY)
        turns, moved = (part[:, self._frames] for part in jax.vmap(integrate)(batch.tilt, rates))
        body = moved[:, :, None] + quaternions.rotate(turns[:, :, None], batch.poses)
        weights = (self._frames + 1.0) ** -0.7
        return jnp.mean(safe_norm(body - batch.truth).mean(axis=-1) * weights / weights.mean())


def _own(weights: Weights) -> Weights:
    return {name: part for name, part in weights.items() if name != _KEY}
