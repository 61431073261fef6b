"""The supervised half of Equation 5: the cVAE and contrastive losses, and a stage of them alone."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from posejax.envs.demonstrations import Demonstrations
from posejax.envs.environment import Environment
from posejax.methods.cvae_gail import losses
from posejax.methods.cvae_gail.agent import Agent
from posejax.registry import Fraction, Positive, register
from posejax.training.optimiser import Learner, Optimiser
from posejax.training.sharding import shard_batch
from posejax.training.stage import Metrics, Stage, Weights


@register("cvae_objective")
@dataclasses.dataclass(frozen=True)
class Cloning:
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

    def loss(
        self, weights: Weights, agent: Agent, data: Demonstrations, key: Array
    ) -> tuple[Array, Metrics]:
        draw_key, window_key, code_key, pair_key, noise_key = jax.random.split(key, 5)
        which = shard_batch(data.draw(draw_key, self.trajectories))
        # The Siamese encoder: the same weights read two sub-trajectories of each demonstration.
        windows = data.draw_windows(window_key, jnp.repeat(which, 2), agent.window)
        posterior = agent.encode(weights, *windows)
        codes = posterior.sample(code_key)
        first, second = codes[::2], codes[1::2]

        states, actions = data.draw_pairs(pair_key, which, self.pairs)
        states, actions = self.displace(agent.env, noise_key, states, actions)
        log_probs = agent.act(weights, states, first[:, None]).log_prob(actions).mean(axis=1)
        likelihoods = log_probs * data.lengths[which] if self.sum_over_steps else log_probs
        kl = posterior.kl_to_prior()[::2]
        loss = self.cvae_weight * losses.cvae_loss(likelihoods, kl, self.kl_weight)
        metrics = {"action_nll": -log_probs.mean()}
        if agent.encoder is None:
            return loss, metrics

        contrast = losses.contrastive_loss(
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
        """Pairs that start off the expert's path and steer back, as no demonstration shows."""
        if not (self.shift or self.shake):
            return states, actions
        size_key, shift_key, shake_key = jax.random.split(key, 3)
        offsets = self.shift * jax.random.normal(shift_key, states[..., :1, :].shape)
        offsets += self.shake * jax.random.normal(shake_key, states.shape)
        # Sizes from nothing upwards, so that the path itself stays well covered.
        offsets *= jax.random.uniform(size_key, states[..., :1, :1].shape)
        return states + env.speed * offsets, env.effect(actions - self.pull * offsets[..., -1, :])


class CloningState(NamedTuple):
    agent: Learner
    inherited: Weights


def cloning_stage(
    agent: Agent,
    objective: Cloning,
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
        return state.inherited | state.agent.best_guess

    return Stage("cloning", steps, init, step, weights, data)
