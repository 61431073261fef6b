"""A long-horizon policy, which takes over from any short-term one. It is this project's extension.

A policy that minimises an error predicts the mean of all futures, and a few seconds on that is a
still pose. So it forecasts only the first frames, and a small stochastic policy continues. That one
is trained against a WGAN-div critic on rollouts that persist from step to step: the critic sees
them after many seconds, though each gradient passes through only a few actions.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.compat.methods import improvisation_stages
from posejax.data.augmentation import Augmentation, chain
from posejax.data.windows import MotionBuffer
from posejax.losses.reconstruction import mean_error
from posejax.methods.adversarial import WganDivStep
from posejax.methods.base import TrainingData
from posejax.methods.bc import Supervised
from posejax.models.long_horizon import LongHorizonPolicy, style_of
from posejax.models.motion_critic import MotionCritic, Ranges
from posejax.registry import Count, Fraction, Positive, register
from posejax.training.optimiser import Learner, Optimiser
from posejax.training.sharding import shard_batch
from posejax.training.stage import Metrics, Stage, Weights

__all__ = ["Examples", "LongHorizonSupervised", "LongHorizonTraining", "example_sampler"]

# Where saved models hold its weights, beside the first policy's collections.
LONG_HORIZON_KEY = "improviser"
_OPTIMISER = Optimiser(1e-3, "linear", 0.05, clip=1.0, ema_decay=0.99, b1=0.5, b2=0.99)
_CRITIC_OPTIMISER = Optimiser(1e-3, "linear", 0.1, b1=0.5, b2=0.99)


class Examples(NamedTuple):
    """Motion `[..., T, C]`, and the style `[..., 2C]` of a past that came some time before it."""

    frames: Array
    style: Array


class _State(NamedTuple):
    inherited: Weights
    policy: Learner
    critic: Learner
    buffer: Examples  # The last frames of every rollout, `[cohorts, batch, ...]`.


@register("improvisation")
@dataclasses.dataclass(frozen=True)
class LongHorizonTraining:
    """The long-horizon policy, how it is trained, and how it continues a forecast.

    Attributes:
        steps: updates of both networks; 0 leaves the stage and the policy out.
        after: the frames that the short-term policy forecasts first.
        improviser: the long-horizon policy.
        critic: the network D.
        optimiser: the policy's.
        critic_optimiser: the critic's.
        critic_weight: the weight of the critic's score, beside the error on real motion.
        penalty_weight: k in WGAIL's Equation 3.
        penalty_power: p in that equation.
        batch: the rollouts continued in a step, and the real examples beside them.
        actions: the actions by which they are continued.
        cohorts: the batches in the rollout buffer. Each step continues the next of them.
        restart: the chance that a rollout is first reset to real motion.
        reach: a real example comes up to this many frames after the past that gives its style.
        temperature: scales the noise of forecasts, but not that of training.
        drift_seconds: a forecast loses any offset from the past's mean pose that lasts about this
            long; 0 leaves it.
    """

    steps: Count = 0
    after: Positive = 25
    improviser: LongHorizonPolicy = dataclasses.field(default_factory=LongHorizonPolicy)
    critic: MotionCritic = dataclasses.field(default_factory=MotionCritic)
    optimiser: Optimiser = _OPTIMISER
    critic_optimiser: Optimiser = _CRITIC_OPTIMISER
    critic_weight: float = 0.01
    penalty_weight: float = 2.0
    penalty_power: float = 6.0
    batch: Positive = 32
    actions: Positive = 4
    cohorts: Positive = 8
    restart: Fraction = 0.08
    reach: Count = 250
    temperature: float = 0.9
    drift_seconds: Count = 0

    def forecast(
        self,
        short_term: Callable[[Weights, Array, int, Array], Array],
        weights: Weights,
        past: Array,
        frames: int,
        key: Array,
    ) -> Array:
        """`[B, 1, frames, C]`: the `short_term` forecast of the first frames, then a rollout.

        No noise acts within the first second.
        """
        others = {name: value for name, value in weights.items() if name != LONG_HORIZON_KEY}
        if LONG_HORIZON_KEY not in weights or frames <= self.after:
            return short_term(others, past, frames, key)
        first = short_term(others, past, self.after, key)[:, 0]
        policy, own = self.improviser, weights[LONG_HORIZON_KEY]
        ranges = Ranges(**own["ranges"])
        so_far = jnp.concatenate([past, first], axis=1)
        recent = so_far[:, jnp.maximum(so_far.shape[1] + jnp.arange(-policy.history, 0), 0)]
        # A key for each action, so that a longer forecast begins as a shorter one does.
        numbers = jnp.arange(math.ceil((frames - self.after) / policy.stride))
        shape = (len(past), policy.noise)
        noise = jax.vmap(lambda n: jax.random.normal(jax.random.fold_in(key, n), shape))(numbers)
        past_a_second = self.after + numbers * policy.stride >= own["second"]
        noise *= self.temperature * past_a_second[:, None, None]
        later = policy.rollout(own["params"], recent, style_of(past, ranges), noise, ranges)
        if self.drift_seconds:
            rate = 1 / (self.drift_seconds * own["second"])
            later = without_drift(later, past.mean(axis=1), rate)
        return jnp.concatenate([first, later], axis=1)[:, None, :frames]

    def stages(
        self, problem: TrainingData, window: tuple[int, int], augmentation: Augmentation
    ) -> list[Stage]:
        """The stage, unless it has no steps. It leaves the inherited weights as they are.

        `window` and `augmentation` are the short-term policy's.
        """
        if not self.steps:
            return []
        policy, stored = self.improviser, problem.start.get(LONG_HORIZON_KEY)
        ranges = Ranges(**stored["ranges"]) if stored else Ranges.of(problem.tracks)
        sample = example_sampler(problem, self, augmentation, window, ranges)
        update = WganDivStep(
            critic=self.critic,
            optimiser=self.optimiser,
            critic_optimiser=self.critic_optimiser,
            steps=self.steps,
            critic_weight=self.critic_weight,
            penalty_weight=self.penalty_weight,
            penalty_power=self.penalty_power,
        )

        def init(key: Array, inherited: Weights) -> _State:
            policy_key, critic_key = jax.random.split(key)
            frames = jnp.zeros((self.batch, policy.history, problem.representation.width))
            blank = Examples(frames, style_of(frames, ranges))
            noise = jnp.zeros((self.batch, policy.noise))
            params = policy.init(policy_key, *blank, noise, ranges)["params"]
            critic = self.critic.init(critic_key, *self.critic_inputs(blank, ranges))["params"]
            buffer = jax.tree.map(lambda part: jnp.stack([part] * self.cohorts), blank)
            learners = self.optimiser.init(params), self.critic_optimiser.init(critic)
            return _State(inherited, *learners, buffer)

        def step(state: _State, data: MotionBuffer, key: Array) -> tuple[_State, Metrics]:
            real_key, restart_key, noise_key, alpha_key = jax.random.split(key, 4)
            real, slot = sample(data, real_key), state.policy.updates % self.cohorts
            restarts = jax.random.bernoulli(restart_key, self.restart, (self.batch,))
            rollouts = jax.vmap(_choose)(
                restarts | (state.policy.updates < self.cohorts),
                real._replace(frames=real.frames[:, : policy.history]),
                shard_batch(jax.tree.map(lambda part: part[slot], state.buffer)),
            )
            noise = jax.random.normal(noise_key, (self.actions, self.batch, policy.noise))

            def generate(params: Any) -> tuple[Array, tuple[Array, Array], Any]:
                error, fake = error_and_rollouts(policy, params, ranges, real, rollouts, noise)
                return error, self.critic_inputs(fake, ranges), (fake, error)

            learner, critic, (fake, error), metrics = update(
                state.policy, state.critic, generate, self.critic_inputs(real, ranges), alpha_key
            )
            ends = fake._replace(frames=fake.frames[:, -policy.history :])
            buffer = jax.tree.map(lambda every, new: every.at[slot].set(new), state.buffer, ends)
            return _State(state.inherited, learner, critic, buffer), {**metrics, "error": error}

        def weights(state: _State) -> Weights:
            own = {"params": state.policy.ema_params, "ranges": ranges._asdict()}
            second = np.array(round(problem.representation.fps), np.int32)  # In frames.
            return {**state.inherited, LONG_HORIZON_KEY: {**own, "second": second}}

        # It is not validated: the policy that freezes would have the least error.
        data = lambda _: problem.corpus(*window)  # noqa: E731
        return [Stage("long_horizon", self.steps, init, step, weights, data)]

    def critic_inputs(self, examples: Examples, ranges: Ranges) -> tuple[Array, Array]:
        """Features and styles of the segments that end halfway through the actions, and last."""
        frames, half = examples.frames, self.actions * self.improviser.stride // 2
        ends = jnp.array([frames.shape[1] - half, frames.shape[1]])
        segments = frames[:, jnp.maximum(ends[:, None] + jnp.arange(-self.critic.span - 1, 0), 0)]
        features = self.critic.features(jax.lax.collapse(segments, 0, 2), ranges)
        return features, jnp.repeat(examples.style, 2, axis=0)


@register("improvising")
@dataclasses.dataclass(frozen=True)
class LongHorizonSupervised(Supervised):
    """Any cloned policy, and a long-horizon policy that takes over from it."""

    improvisation: LongHorizonTraining = dataclasses.field(
        default_factory=LongHorizonTraining, kw_only=True
    )

    def stages(self, problem: TrainingData) -> list[Stage]:
        long_horizon = self.improvisation.stages(problem, self.window, self.augmentation)
        return [*super().stages(problem), *long_horizon]

    def forecast(
        self, weights: Weights, past: Array, frames: int, key: Array, samples: int = 1
    ) -> Array:
        return self.improvisation.forecast(super().forecast, weights, past, frames, key)

    improvisation_stages = improvisation_stages


def error_and_rollouts(
    policy: LongHorizonPolicy,
    params: Any,
    ranges: Ranges,
    real: Examples,
    rollouts: Examples,
    noise: Array,
) -> tuple[Array, Examples]:
    """The error of a noise-free pass on real motion, and the rollouts with K more actions.

    Args:
        policy: the network.
        params: its weights.
        ranges: of the training clips.
        real: frames `[B, history + K·stride, C]`.
        rollouts: the last frames `[B, history, C]` of each.
        noise: `[K, B, noise]`, with which they go on.
    """
    start, truth = jnp.split(real.frames, [policy.history], axis=1)
    chex.assert_equal_shape([start, rollouts.frames])
    chex.assert_shape(noise, (truth.shape[1] // policy.stride, len(truth), policy.noise))
    # Interleaved, the two passes make one of twice the batch, and each stays on its device.
    both = jax.tree.map(_interleave, Examples(start, real.style), rollouts)
    noises = jax.vmap(_interleave)(jnp.zeros_like(noise), noise)
    actions = policy.rollout(params, both.frames, both.style, noises, ranges)
    error = mean_error((actions[::2] - truth) / ranges.spread.mean(), "pose", 0.0)
    frames = jnp.concatenate([rollouts.frames, actions[1::2]], axis=1)
    return error, rollouts._replace(frames=frames)


def without_drift(frames: Array, rest: Array, rate: Array | float) -> Array:
    """`frames` `[B, T, C]` less the moving average of their offset from the pose `rest` `[B, C]`.

    A long rollout drifts towards the training subjects' posture. This high-pass filter keeps a
    person's own, and lets gestures through.
    """

    def follow(drift: Array, frame: Array) -> tuple[Array, Array]:
        return drift + rate * (frame - rest - drift), frame - drift

    return jax.lax.scan(follow, jnp.zeros_like(rest), frames.swapaxes(0, 1))[1].swapaxes(0, 1)


def _interleave(first: Array, second: Array) -> Array:
    return jax.lax.collapse(jnp.stack([first, second], axis=1), 0, 2)


def _choose(restart: Array, fresh: Examples, old: Examples) -> Examples:
    return jax.tree.map(lambda a, b: jnp.where(restart, a, b), fresh, old)


def example_sampler(
    problem: TrainingData,
    settings: LongHorizonTraining,
    augmentation: Augmentation,
    window: tuple[int, int],
    ranges: Ranges,
) -> Callable[[MotionBuffer, Array], Examples]:
    """`(buffer, key) -> examples`, mirrored and bent along with their pasts."""
    policy, (history, horizon) = settings.improviser, window
    transforms = augmentation.transforms(problem.representation, history)
    augment = chain(transforms["mirror"], transforms["bend"])

    def sample(buffer: MotionBuffer, key: Array) -> Examples:
        pick_key, later_key, *keys = jax.random.split(key, 4)
        buffer = jax.tree.map(jnp.asarray, buffer)
        pasts = buffer.pick(pick_key, settings.batch)
        last = buffer.clip_ends(pasts, horizon)
        furthest = jnp.minimum(pasts.onsets + settings.reach, last - horizon + 1)
        onsets = jax.random.randint(later_key, last.shape, pasts.onsets, furthest + 1)
        later = pasts._replace(onsets=onsets).frames(
            policy.history, settings.actions * policy.stride
        )
        numbers = jnp.hstack([pasts.frames(history, 0), jnp.minimum(later, last[:, None])])
        frames = shard_batch(augment(buffer.features[numbers], keys))
        return Examples(frames[:, history:], style_of(frames[:, :history], ranges))

    return sample
