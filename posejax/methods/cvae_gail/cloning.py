"""The supervised half of Equation 5: the cVAE and contrastive losses, and a stage of them alone."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from posejax.compat.names import moved
from posejax.data.demonstrations import Demonstrations
from posejax.losses.reconstruction import contrastive_loss, cvae_loss
from posejax.methods.cvae_gail.agent import Agent
from posejax.methods.cvae_gail.environments.environment import Environment
from posejax.registry import Fraction, Positive, register
from posejax.training.optimiser import Learner, Optimiser
from posejax.training.sharding import shard_batch
from posejax.training.stage import Metrics, Stage, Weights

_BLEND_CANDIDATES = 32


class CloningExamples(NamedTuple):
    """States `[B, P, HISTORY, D]` and actions `[B, P, D]` of B trajectories, and their codes."""

    states: Array
    actions: Array
    codes: Array


class CloningBatch(NamedTuple):
    """All that is random in one batch of the supervised losses. None of it needs the weights.

    Attributes:
        which: `[B]`, the demonstrations.
        windows: two sub-trajectories of each, `[2B, window, ...]`.
        noise: `[2B, Z]`, for their codes.
        pairs: the states and actions `[B, P, ...]` that a code has to explain.
        displacing_key: for `CvaeObjective.displace`.
    """

    which: Array
    windows: tuple[Array, Array]
    noise: Array
    pairs: tuple[Array, Array]
    displacing_key: Array


def blend_shares(count: int, blended: float) -> Array:
    """`[count]`: spread from 0 to 1 over the `blended` part of a random batch, and then 0."""
    some = round(blended * count)
    return jnp.pad((jnp.arange(some) + 0.5) / max(some, 1), (0, count - some))


def blend(examples: CloningExamples, pairs: int, shares: Array) -> CloningExamples:
    """The first `pairs` of each trajectory, moved `shares` `[B]` of the way to the one before it.

    Each is blended with the other trajectory's pair that is nearest in phase. That gives the codes
    between two styles something to imitate.
    """
    phases = _phases(examples.states)
    apart = jnp.sum((phases[:, :pairs, None] - jnp.roll(phases, 1, axis=0)[:, None]) ** 2, axis=-1)
    before = jnp.roll(jnp.arange(len(shares)), 1)
    match = before[:, None], apart.argmin(axis=-1)
    own = CloningExamples(examples.states[:, :pairs], examples.actions[:, :pairs], examples.codes)
    other = CloningExamples(examples.states[match], examples.actions[match], examples.codes[before])
    return jax.vmap(optax.incremental_update)(other, own, shares)


def _phases(states: Array) -> Array:
    """`[B, P, 2D]`: position and direction, normalised by each trajectory's centre and scale."""
    both = jnp.stack([states.mean(axis=-2), states[..., -1, :] - states[..., 0, :]], axis=-2)
    both -= both.mean(axis=1, keepdims=True)
    both /= jnp.sqrt(jnp.mean(both**2, axis=(1, 3), keepdims=True) + 1e-8)
    return both.reshape(*states.shape[:2], -1)


@register("cvae_objective")
@dataclasses.dataclass(frozen=True)
class CvaeObjective:
    """λ₁ L_vae + λ₂ L_sia. For an agent with no encoder it is plain behaviour cloning.

    Attributes:
        trajectories: the demonstrations in a batch.
        pairs: the state-action pairs, from anywhere in each, that its code has to explain.
        cvae_weight: λ₁.
        kl_weight: β of Equation 3.
        sum_over_steps: whether the likelihood is a sum over the trajectory, or a mean.
        contrastive_weight: λ₂.
        margin: c of Equation 4.
        shift: the noise that moves each expert state as a whole, in steps of the environment.
        shake: the noise that moves each of its points.
        pull: the share of the newest point's displacement that the target action undoes.
        blended: the share of the demonstrations that are blended with another, code and all.
    """

    trajectories: Positive = 32
    pairs: Positive = 8
    cvae_weight: float = 1.0
    kl_weight: float = 0.005
    sum_over_steps: bool = True
    contrastive_weight: float = 0.5
    margin: float = 0.5
    shift: float = 0.0
    shake: float = 0.0
    pull: Fraction = 0.0
    blended: Fraction = 0.0

    def loss(
        self, weights: Weights, agent: Agent, data: Demonstrations, key: Array
    ) -> tuple[Array, Metrics]:
        return self.loss_on(weights, agent, data, self.draw(agent, data, key))

    def draw(self, agent: Agent, data: Demonstrations, key: Array) -> CloningBatch:
        draw_key, window_key, code_key, pair_key, displacing_key = jax.random.split(key, 5)
        which = shard_batch(data.draw(draw_key, self.trajectories))
        count = max(self.pairs, _BLEND_CANDIDATES) if self._blends(agent) else self.pairs
        return CloningBatch(
            which,
            data.draw_windows(window_key, jnp.repeat(which, 2), agent.window),
            jax.random.normal(code_key, (2 * len(which), agent.code_size)),
            data.draw_pairs(pair_key, which, count),
            displacing_key,
        )

    def loss_on(
        self, weights: Weights, agent: Agent, data: Demonstrations, draws: CloningBatch
    ) -> tuple[Array, Metrics]:
        # The Siamese encoder: the same weights read two sub-trajectories of each demonstration.
        which, posterior = draws.which, agent.encode(weights, *draws.windows)
        codes = posterior.at(draws.noise)
        first, second = codes[::2], codes[1::2]

        examples = CloningExamples(*draws.pairs, first)
        if self._blends(agent):
            examples = blend(examples, self.pairs, blend_shares(len(which), self.blended))
        states, actions = self.displace(agent.env, draws.displacing_key, *examples[:2])
        log_probs = (
            agent.act(weights, states, examples.codes[:, None]).log_prob(actions).mean(axis=1)
        )
        likelihoods = log_probs * data.lengths[which] if self.sum_over_steps else log_probs
        kl = posterior.kl_to_prior()[::2]
        loss = self.cvae_weight * cvae_loss(likelihoods, kl, self.kl_weight)
        metrics = {"action_nll": -log_probs.mean()}
        if agent.encoder is None:
            return loss, metrics

        contrast = contrastive_loss(
            jnp.concatenate([first, first]),
            jnp.concatenate([second, jnp.roll(second, 1, axis=0)]),
            jnp.concatenate([jnp.zeros(len(which), bool), which != jnp.roll(which, 1)]),
            self.margin,
        )
        metrics |= {"code_kl": kl.mean(), "contrastive": contrast}
        return loss + self.contrastive_weight * contrast, metrics

    def displace(
        self, env: Environment, key: Array, states: Array, actions: Array
    ) -> tuple[Array, Array]:
        """Pairs that start off the expert's path and return to it, as no demonstration shows."""
        if not (self.shift or self.shake):
            return states, actions
        size_key, shift_key, shake_key = jax.random.split(key, 3)
        offsets = self.shift * jax.random.normal(shift_key, states[..., :1, :].shape)
        offsets += self.shake * jax.random.normal(shake_key, states.shape)
        # Sizes from nothing upwards, so that the path itself stays well covered.
        offsets *= jax.random.uniform(size_key, states[..., :1, :1].shape)
        return states + env.speed * offsets, env.effect(actions - self.pull * offsets[..., -1, :])

    def _blends(self, agent: Agent) -> bool:
        return bool(self.blended) and agent.encoder is not None


class CloningState(NamedTuple):
    agent: Learner
    inherited: Weights


def cloning_stage(
    agent: Agent,
    objective: CvaeObjective,
    optimiser: Optimiser,
    steps: int,
    data: Callable[[Weights], Demonstrations],
) -> Stage:
    """Trains a new agent on the demonstrations alone."""

    def init(key: Array, inherited: Weights) -> CloningState:
        return CloningState(optimiser.init(agent.init(key)), inherited)

    def step(state: CloningState, data: Demonstrations, key: Array) -> tuple[CloningState, Metrics]:
        gradient = jax.grad(objective.loss, has_aux=True)
        grads, metrics = gradient(state.agent.params, agent, data, key)
        return state._replace(agent=optimiser.update(state.agent, grads, steps)), metrics

    def weights(state: CloningState) -> Weights:
        return state.inherited | state.agent.ema_params

    return Stage("cloning", steps, init, step, weights, data)


__getattr__ = moved(__name__, Cloning="CvaeObjective", Examples="CloningExamples")
