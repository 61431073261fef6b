"""The stage that keeps motion alive, for any policy.

A policy that minimises an error predicts the middle of all futures, and a few seconds on that is a
still pose. So the policy forecasts the first frames, and an improviser carries on from there. The
improviser is trained by WGAIL-div on rollouts that persist from step to step: the critic sees what
becomes of them after many seconds, though each gradient passes through only a few actions.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.augmentation import Augmentation, bend
from posejax.data.layout import find_mirror
from posejax.data.windows import Corpus
from posejax.methods.base import TrainingData
from posejax.methods.cloning import Supervised, mean_error
from posejax.models.improviser import Improviser, MotionCritic, Ranges, style_of
from posejax.registry import Count, Fraction, Positive, register
from posejax.training.optimiser import Learner, Optimiser
from posejax.training.sharding import shard_batch
from posejax.training.stage import Metrics, Stage, Weights

__all__ = [
    "Examples",
    "Improvisation",
    "Improvising",
    "divergence_loss",
    "example_sampler",
    "improviser_loss",
]

_KEY = "improviser"  # Where its weights stand, beside the policy's collections.
_OPTIMISER = Optimiser(1e-3, "linear", 0.05, clip=1.0, ema_decay=0.99, b1=0.5, b2=0.99)
_CRITIC_OPTIMISER = Optimiser(1e-3, "linear", 0.1, b1=0.5, b2=0.99)


@register("improvisation")
@dataclasses.dataclass(frozen=True)
class Improvisation:
    """The settings of the stage.

    Attributes:
        steps: iterations, each a G step and a D step; 0 leaves the stage and the improviser out.
        after: the frames that the policy forecasts before the improviser takes over.
        improviser: the network that then carries on.
        critic: the network D.
        optimiser: for the G step.
        critic_optimiser: for the D step.
        critic_weight: the weight of the critic's score, beside the error on real motion.
        penalty_weight: k in WGAIL-div's Equation 3.
        penalty_power: p in that equation.
        batch: the rollouts continued in a step, and the real examples beside them.
        actions: the actions by which they are continued.
        cohorts: the batches of rollouts that take turns.
        restart: the chance that a rollout starts again from real motion at its turn.
        reach: a real example comes up to this many frames after the past that gives its style.
        temperature: scales the noise of forecasts, but not that of training.
        drift_seconds: a forecast loses any offset from the past's mean pose that lasts about this
            long; 0 leaves it.
    """

    steps: Count = 0
    after: Positive = 25
    improviser: Improviser = dataclasses.field(default_factory=Improviser)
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


class Examples(NamedTuple):
    """Motion `[..., T, C]`, and the style `[..., 2C]` of a past that came some time before it."""

    frames: Array
    style: Array


def stretch_cues(
    settings: Improvisation, examples: Examples, ranges: Ranges
) -> tuple[Array, Array]:
    """The critic's two inputs, for the stretches that end halfway and at the end of the actions."""
    frames, span = examples.frames, settings.critic.span
    half = settings.actions * settings.improviser.stride // 2
    ends = jnp.array([frames.shape[1] - half, frames.shape[1]])
    stretches = frames[:, jnp.maximum(ends[:, None] + jnp.arange(-span - 1, 0), 0)]
    cues = settings.critic.cues(jax.lax.collapse(stretches, 0, 2), ranges)
    return cues, jnp.repeat(examples.style, 2, axis=0)


class _Contest(Protocol):
    @property
    def critic(self) -> MotionCritic: ...
    @property
    def penalty_weight(self) -> float: ...
    @property
    def penalty_power(self) -> float: ...


def divergence_loss(
    params: Any,
    settings: _Contest,
    real: tuple[Array, Array],
    fake: tuple[Array, Array],
    alpha: Array,
) -> tuple[Array, Metrics]:
    """WGAIL-div's Equation 3, negated. The critic learns to score generated motion high.

    Args:
        params: the critic's.
        settings: give the critic, k and p.
        real: the cues `[N, F]` and styles `[N, 2C]` of real stretches.
        fake: those of generated ones.
        alpha: `[N]`, the real share in each interpolated pair.
    """
    chex.assert_trees_all_equal_shapes(real, fake)
    chex.assert_shape(alpha, (len(real[0]),))

    def total(pair: tuple[Array, ...]) -> Array:
        return jnp.sum(jnp.asarray(settings.critic.apply({"params": params}, *pair)))

    distance = (total(fake) - total(real)) / len(alpha)
    mixed = tuple(f + alpha[:, None] * (r - f) for r, f in zip(real, fake, strict=True))
    squared_norm = sum(jnp.sum(part**2, axis=1) for part in jax.grad(total)(mixed))
    penalty = jnp.mean(squared_norm ** (settings.penalty_power / 2))
    return settings.penalty_weight * penalty - distance, {"distance": distance, "penalty": penalty}


def improviser_loss(
    params: Any,
    critic_params: Any,
    settings: Improvisation,
    ranges: Ranges,
    real: Examples,
    rollouts: Examples,
    noise: Array,
) -> tuple[Array, tuple[Examples, Array]]:
    """The error of a noise-free pass on real motion, plus the critic's score of the rollouts.

    Args:
        params: the improviser's.
        critic_params: the critic's.
        settings: give the networks and the critic's weight.
        ranges: of the training clips.
        real: frames `[B, history + K·stride, C]`.
        rollouts: the last frames `[B, history, C]` of each.
        noise: `[K, B, noise]`, with which they go on.

    Returns:
        The loss; and beside it the rollouts with their new frames, and the error.
    """
    improviser = settings.improviser
    start, truth = jnp.split(real.frames, [improviser.history], axis=1)
    # Side by side, the two passes make one of twice the batch, and each stays on its device.
    both = jax.tree.map(_interleave, Examples(start, real.style), rollouts)
    noises = jax.vmap(_interleave)(jnp.zeros_like(noise), noise)
    actions = improviser.rollout(params, both.frames, both.style, noises, ranges)
    error = mean_error((actions[::2] - truth) / ranges.spread.mean(), "pose", 0.0)
    continued = rollouts._replace(frames=jnp.concatenate([rollouts.frames, actions[1::2]], axis=1))
    judged = stretch_cues(settings, continued, ranges)
    score = jnp.mean(jnp.asarray(settings.critic.apply({"params": critic_params}, *judged)))
    return error + settings.critic_weight * score, (continued, error)


def without_drift(frames: Array, home: Array, rate: Array | float) -> Array:
    """`frames` `[B, T, C]` less the moving average of their offset from `home` `[B, C]`.

    An improviser slowly takes on the posture of the people it learned from. This keeps a person's
    own, and lets gestures through.
    """

    def follow(drift: Array, frame: Array) -> tuple[Array, Array]:
        return drift + rate * (frame - home - drift), frame - drift

    return jax.lax.scan(follow, jnp.zeros_like(home), frames.swapaxes(0, 1))[1].swapaxes(0, 1)


def _interleave(first: Array, second: Array) -> Array:
    return jax.lax.collapse(jnp.stack([first, second], axis=1), 0, 2)


class _State(NamedTuple):
    inherited: Weights
    improviser: Learner
    critic: Learner
    rollouts: Examples  # [cohorts, batch, ...]


@register("improvising")
@dataclasses.dataclass(frozen=True)
class Improvising(Supervised):
    """A cloned policy, and an improviser that takes over from it in long forecasts."""

    improvisation: Improvisation = dataclasses.field(default_factory=Improvisation, kw_only=True)

    def forecast(
        self, weights: Weights, past: Array, frames: int, key: Array, samples: int = 1
    ) -> Array:
        """The first `improvisation.after` frames are the policy's. No noise acts for a second."""
        settings, improviser = self.improvisation, self.improvisation.improviser
        own = {name: value for name, value in weights.items() if name != _KEY}
        if _KEY not in weights or frames <= settings.after:
            return super().forecast(own, past, frames, key)
        first = super().forecast(own, past, settings.after, key)[:, 0]
        ranges = Ranges(**weights[_KEY]["ranges"])
        so_far = jnp.concatenate([past, first], axis=1)
        recent = so_far[:, jnp.maximum(so_far.shape[1] + jnp.arange(-improviser.history, 0), 0)]
        # A key for each action, so that a longer forecast begins as a shorter one does.
        numbers = jnp.arange(math.ceil((frames - settings.after) / improviser.stride))
        shape = (len(past), improviser.noise)
        noise = jax.vmap(lambda n: jax.random.normal(jax.random.fold_in(key, n), shape))(numbers)
        past_a_second = settings.after + numbers * improviser.stride >= weights[_KEY]["second"]
        noise *= settings.temperature * past_a_second[:, None, None]
        style = style_of(past, ranges)
        later = improviser.rollout(weights[_KEY]["params"], recent, style, noise, ranges)
        if settings.drift_seconds:
            rate = 1 / (settings.drift_seconds * weights[_KEY]["second"])
            later = without_drift(later, past.mean(axis=1), rate)
        return jnp.concatenate([first, later], axis=1)[:, None, :frames]

    def stages(self, problem: TrainingData) -> list[Stage]:
        return [*super().stages(problem), *self.improvisation_stages(problem)]

    def improvisation_stages(self, problem: TrainingData) -> list[Stage]:
        """The stage, unless it has no steps. It leaves the policy's weights as they are."""
        settings = self.improvisation
        if not settings.steps:
            return []
        improviser, ranges = settings.improviser, Ranges.of(problem.tracks)
        sample = example_sampler(problem, settings, self.augmentation, self.window, ranges)

        def init(key: Array, inherited: Weights) -> _State:
            improviser_key, critic_key = jax.random.split(key)
            frames = jnp.zeros((settings.batch, improviser.history, problem.representation.width))
            blank = Examples(frames, style_of(frames, ranges))
            noise = jnp.zeros((settings.batch, improviser.noise))
            ours = improviser.init(improviser_key, *blank, noise, ranges)["params"]
            theirs = settings.critic.init(critic_key, *stretch_cues(settings, blank, ranges))
            return _State(
                inherited,
                settings.optimiser.init(ours),
                settings.critic_optimiser.init(theirs["params"]),
                jax.tree.map(lambda part: jnp.stack([part] * settings.cohorts), blank),
            )

        def step(state: _State, corpus: Corpus, key: Array) -> tuple[_State, Metrics]:
            real_key, restart_key, noise_key, alpha_key = jax.random.split(key, 4)
            real, number = sample(corpus, real_key), state.improviser.updates
            turn = number % settings.cohorts
            restarts = jax.random.bernoulli(restart_key, settings.restart, (settings.batch,))
            rollouts = jax.vmap(_choose)(
                restarts | (number < settings.cohorts),
                real._replace(frames=real.frames[:, : improviser.history]),
                shard_batch(jax.tree.map(lambda part: part[turn], state.rollouts)),
            )
            shape = (settings.actions, settings.batch, improviser.noise)
            given = (settings, ranges, real, rollouts, jax.random.normal(noise_key, shape))
            grads, (fake, error) = jax.grad(improviser_loss, has_aux=True)(
                state.improviser.params, state.critic.params, *given
            )
            pairs = [stretch_cues(settings, examples, ranges) for examples in (real, fake)]
            alpha = jax.random.uniform(alpha_key, (len(pairs[0][0]),))
            critic_grads, metrics = jax.grad(divergence_loss, has_aux=True)(
                state.critic.params, settings, *pairs, alpha
            )
            ends = fake._replace(frames=fake.frames[:, -improviser.history :])
            state = _State(
                state.inherited,
                settings.optimiser.update(state.improviser, grads, settings.steps),
                settings.critic_optimiser.update(state.critic, critic_grads, settings.steps),
                jax.tree.map(lambda every, new: every.at[turn].set(new), state.rollouts, ends),
            )
            return state, {**metrics, "error": error}

        def weights(state: _State) -> Weights:
            own = {"params": state.improviser.ema_params, "ranges": ranges._asdict()}
            second = np.array(round(problem.representation.fps), np.int32)  # In frames.
            return {**state.inherited, _KEY: {**own, "second": second}}

        # No error can choose among improvisers: the one that freezes has the least.
        corpus = lambda _: problem.corpus(*self.window)  # noqa: E731
        return [Stage("improvise", settings.steps, init, step, weights, corpus)]


def _choose(restart: Array, fresh: Examples, old: Examples) -> Examples:
    return jax.tree.map(lambda a, b: jnp.where(restart, a, b), fresh, old)


def example_sampler(
    problem: TrainingData,
    settings: Improvisation,
    augmentation: Augmentation,
    window: tuple[int, int],
    ranges: Ranges,
) -> Callable[[Corpus, Array], Examples]:
    """`(corpus, key) -> examples`, mirrored and bent along with their pasts."""
    representation, improviser, (history, horizon) = (
        problem.representation,
        settings.improviser,
        window,
    )
    reflection = find_mirror(representation) if augmentation.mirror else None

    def sample(corpus: Corpus, key: Array) -> Examples:
        pick_key, later_key, mirror_key, bend_key = jax.random.split(key, 4)
        features, every = jax.tree.map(jnp.asarray, corpus)
        picks = jax.random.randint(pick_key, (settings.batch,), 0, len(every.onsets))
        last = jnp.searchsorted(every.floors, every.floors[picks], side="right") - 1
        furthest = jnp.minimum(picks + settings.reach, last)
        later = every.take(jax.random.randint(later_key, picks.shape, picks, furthest + 1))
        numbers = later.frames(improviser.history, settings.actions * improviser.stride)
        numbers = jnp.minimum(numbers, every.onsets[last, None] + horizon - 1)
        frames = features[jnp.hstack([every.take(picks).frames(history, 0), numbers])]
        if reflection is not None:
            frames = reflection.sometimes(frames, mirror_key, augmentation.mirror)
        if augmentation.bend:
            frames = bend(frames, bend_key, representation, augmentation.bend)
        frames = shard_batch(frames)
        return Examples(frames[:, history:], style_of(frames[:, :history], ranges))

    return sample
