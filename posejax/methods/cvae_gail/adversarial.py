"""Algorithm 1. One step is a rollout, the discriminator's updates and then PPO's."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from posejax.compat.names import moved
from posejax.data.demonstrations import HISTORY, Demonstrations
from posejax.errors import PosejaxError
from posejax.losses.adversarial import bottleneck_loss, discriminator_loss, dual_update
from posejax.losses.rl import generalised_advantages, imitation_reward, ppo_loss
from posejax.methods.cvae_gail.agent import Agent
from posejax.methods.cvae_gail.cloning import CloningBatch, CvaeObjective
from posejax.methods.cvae_gail.rollout import Actors, Transitions
from posejax.models.latent import BottleneckDiscriminator, Gaussian, Mlp
from posejax.registry import Count, Fraction, Positive, register
from posejax.training.optimiser import Learner, Optimiser
from posejax.training.sharding import shard_batch
from posejax.training.stage import Metrics, Stage, Weights

PAPER_ADAM = Optimiser(learning_rate=1e-4, clip=0.5)


@register("ppo")
@dataclasses.dataclass(frozen=True)
class Ppo:
    """The policy's updates. The defaults are the paper's Table A.3.

    Attributes:
        iterations: the rollouts.
        epochs: the passes over each.
        trace: λ of GAE.
        weight: that of the clipped surrogate, beside the supervised losses.
        entropy_weight: λ_H.
        terminal_exits: whether a state outside the environment is worth nothing. The reward is
            positive, so that teaches the policy to linger where the experts leave.
        optimiser: for the policy and the encoder.
    """

    iterations: Count = 3000
    actors: Actors = dataclasses.field(default_factory=Actors)
    epochs: Positive = 4
    minibatch: Positive = 64
    clip: float = 0.2
    discount: Fraction = 0.99
    trace: Fraction = 0.95
    weight: float = 1.0
    entropy_weight: float = 0.001
    terminal_exits: bool = True
    optimiser: Optimiser = PAPER_ADAM
    value_width: Positive = 128
    value_optimiser: Optimiser = PAPER_ADAM

    def __post_init__(self) -> None:
        if self.samples % self.minibatch:
            raise PosejaxError(
                f"PPO's minibatch of {self.minibatch} must divide the {self.samples} steps of a "
                "rollout, which is actors.count times actors.horizon."
            )

    @property
    def samples(self) -> int:
        return self.actors.count * self.actors.horizon

    @property
    def minibatches(self) -> int:
        return self.samples // self.minibatch

    @property
    def updates(self) -> int:
        """The policy's updates in all."""
        return self.iterations * self.epochs * self.minibatches


@register("vail")
@dataclasses.dataclass(frozen=True)
class Vail:
    """The discriminator's updates: one pass over each rollout, in PPO's minibatches.

    Attributes:
        target_kl: I_c, the nats that the bottleneck may carry.
        initial_beta: the first value of its Lagrange multiplier.
        beta_rate: the step size of the multiplier's dual ascent.
    """

    discriminator: BottleneckDiscriminator = dataclasses.field(
        default_factory=BottleneckDiscriminator
    )
    optimiser: Optimiser = PAPER_ADAM
    target_kl: float = 0.1
    initial_beta: float = 0.1
    beta_rate: float = 1e-5


class AdversarialState(NamedTuple):
    agent: Learner
    value: Learner
    discriminator: Learner
    beta: Array
    inherited: Weights


class Styles(NamedTuple):
    """Each actor's code, with the sub-trajectory and noise that recompute it under a gradient."""

    which: Array
    windows: tuple[Array, Array]
    noise: Array
    codes: Array


class Samples(NamedTuple):
    """What PPO learns from, `[samples, ...]`. `step` and `actor` say where each was taken."""

    step: Array
    actor: Array
    advantages: Array
    returns: Array


@dataclasses.dataclass(frozen=True)
class AdversarialImitation:
    """Algorithm 1, and the two baselines that are parts of it.

    Attributes:
        cloning: the supervised losses. Without them this is GAIL: codes come from the prior, and
            the discriminator does not see them.
        information_weight: InfoGAIL's. Without `cloning`, an encoder learns to recover the code
            from generated steps, and its log-likelihood times this joins the reward.
    """

    agent: Agent
    ppo: Ppo
    vail: Vail
    cloning: CvaeObjective | None
    information_weight: float = 0.0

    def stage(self, data: Callable[[Weights], Demonstrations]) -> Stage:
        def weights(state: AdversarialState) -> Weights:
            return state.inherited | state.agent.ema_params

        return Stage("adversarial", self.ppo.iterations, self.init, self.step, weights, data)

    def init(self, key: Array, inherited: Weights) -> AdversarialState:
        agent_key, value_key, discriminator_key = jax.random.split(key, 3)
        fresh = self.agent.init(agent_key)
        params = {name: inherited.get(name, fresh[name]) for name in fresh}
        state = jnp.zeros((HISTORY, self.agent.env.dimensions))
        code = jnp.zeros(self.agent.code_size)
        value = self._value_network.init(value_key, self.agent.observe(state), code)
        inputs = self._discriminator_inputs(state, state[0], code)
        return AdversarialState(
            self.ppo.optimiser.init(params),
            self.ppo.value_optimiser.init(value),
            self.vail.optimiser.init(self.vail.discriminator.init(discriminator_key, inputs)),
            jnp.float32(self.vail.initial_beta),
            {name: weights for name, weights in inherited.items() if name not in params},
        )

    def step(
        self, state: AdversarialState, data: Demonstrations, key: Array
    ) -> tuple[AdversarialState, Metrics]:
        style_key, start_key, run_key, expert_key, vail_key, ppo_key = jax.random.split(key, 6)
        actors, params = self.ppo.actors, state.agent.params
        styles = self._draw_styles(params, style_key, data)
        starts = actors.draw_starts(start_key, data, styles.which)
        rollout = actors.run(self.agent, params, run_key, starts, styles.codes)

        expert_pairs = data.draw_pairs(expert_key, styles.which, actors.horizon)
        expert = self._discriminator_inputs(*expert_pairs, styles.codes[:, None])
        generated = self._discriminator_inputs(rollout.states, rollout.actions, styles.codes)
        pairs = jax.tree.map(_flatten, (expert, generated))
        state, vail_metrics = self._scan_minibatches(
            self._update_discriminator, state, vail_key, pairs, 1
        )

        rewards = self._rewards(state, rollout, styles.codes)
        samples = self._samples(state.value.params, rollout, styles.codes, rewards)
        update = functools.partial(self._update_agent, data, rollout, styles)
        draw = functools.partial(self._draw_supervised, data)
        state, ppo_metrics = self._scan_minibatches(
            update, state, ppo_key, samples, self.ppo.epochs, draw
        )
        return state, vail_metrics | ppo_metrics | {"reward": rewards.mean()}

    def reward(self, state: AdversarialState, states: Array, actions: Array, codes: Array) -> Array:
        """−log(1 − D(s, a | z))."""
        inputs = self._discriminator_inputs(states, actions, codes)
        logits, _ = self.vail.discriminator.apply(state.discriminator.params, inputs)
        return imitation_reward(logits)

    @property
    def _value_network(self) -> Mlp:
        return Mlp(self.ppo.value_width, 1)

    @property
    def _is_infogail(self) -> bool:
        return self.cloning is None and self.agent.encoder is not None

    def _values(self, params: Any, states: Array, codes: Array) -> Array:
        codes = jnp.broadcast_to(codes, (*states.shape[:-2], codes.shape[-1]))
        outputs: Any = self._value_network.apply(params, self.agent.observe(states), codes)
        # The network predicts a reward per step, which is of unit size at any discount.
        return outputs[..., 0] / max(1 - self.ppo.discount, 1 / self.agent.env.time_limit)

    def _discriminator_inputs(self, states: Array, actions: Array, codes: Array) -> Array:
        """The observation, the action as the environment applies it, and any code."""
        parts = [self.agent.observe(states), self.agent.env.effect(actions)]
        if self.cloning is not None:
            parts.append(jnp.broadcast_to(codes, (*actions.shape[:-1], codes.shape[-1])))
        return jnp.concatenate(parts, axis=-1)

    def _draw_styles(self, params: Weights, key: Array, data: Demonstrations) -> Styles:
        which_key, window_key, noise_key = jax.random.split(key, 3)
        which = data.draw(which_key, self.ppo.actors.count)
        windows = data.draw_windows(window_key, which, self.agent.window)
        noise = jax.random.normal(noise_key, (len(which), self.agent.code_size))
        return Styles(which, windows, noise, self._codes(params, windows, noise))

    def _codes(self, params: Weights, windows: tuple[Array, Array], noise: Array) -> Array:
        return noise if self.cloning is None else self.agent.encode(params, *windows).at(noise)

    def _code_posterior(
        self, params: Weights, rollout: Transitions, step: Array, actor: Array
    ) -> Gaussian:
        """InfoGAIL's posterior, given the generated steps that end at `step`."""
        steps = jnp.maximum(step[..., None] + jnp.arange(1 - self.agent.window, 1), 0)
        window = steps, actor[..., None]
        return self.agent.encode(params, rollout.states[window], rollout.actions[window])

    def _rewards(self, state: AdversarialState, rollout: Transitions, codes: Array) -> Array:
        rewards = self.reward(state, rollout.states, rollout.actions, codes)
        if self._is_infogail:
            posterior = self._code_posterior(
                state.agent.params, rollout, *jnp.indices(rewards.shape)
            )
            # Less the prior's term, which no action changes, so that exits gain nothing by it.
            prior = Gaussian(jnp.zeros_like(codes), jnp.zeros_like(codes))
            rewards += self.information_weight * (posterior.log_prob(codes) - prior.log_prob(codes))
        return rewards - self.agent.env.exit_penalty * rollout.exited

    def _samples(self, params: Any, rollout: Transitions, codes: Array, rewards: Array) -> Samples:
        values = self._values(params, rollout.states, codes)
        advantages = generalised_advantages(
            rewards,
            values,
            self._values(params, rollout.next_states, codes),
            rollout.exited & self.ppo.terminal_exits,
            rollout.ended,
            self.ppo.discount,
            self.ppo.trace,
        )
        standardised = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        steps, actors = jnp.indices(rewards.shape)
        samples = Samples(steps, actors, standardised, advantages + values)
        return jax.tree.map(_flatten, samples)

    def _scan_minibatches(
        self,
        update: Callable[[AdversarialState, Any, Any], tuple[AdversarialState, Metrics]],
        state: AdversarialState,
        key: Array,
        samples: Any,
        epochs: int,
        draw: Callable[[Array], Any] = lambda key: key,
    ) -> tuple[AdversarialState, Metrics]:
        """Scans `update` over shuffled minibatches of `samples`, and averages its metrics.

        Each update also gets `draw` of a key. All are drawn first: small draws are slow on a CPU.
        """
        order_key, update_key = jax.random.split(key)
        rows = jnp.tile(jnp.arange(self.ppo.samples), (epochs, 1))
        rows = jax.random.permutation(order_key, rows, axis=1, independent=True)
        rows = rows.reshape(-1, self.ppo.minibatch)

        def step(state: AdversarialState, inputs: Any) -> tuple[AdversarialState, Metrics]:
            chosen, drawn = inputs
            return update(state, shard_batch(jax.tree.map(lambda x: x[chosen], samples)), drawn)

        draws = jax.vmap(draw)(jax.random.split(update_key, len(rows)))
        state, metrics = jax.lax.scan(step, state, (rows, draws))
        return state, jax.tree.map(jnp.mean, metrics)

    def _update_discriminator(
        self, state: AdversarialState, pairs: tuple[Array, Array], key: Array
    ) -> tuple[AdversarialState, Metrics]:
        vail = self.vail

        def loss(params: Any) -> tuple[Array, tuple[Array, Array]]:
            outputs: Any = vail.discriminator.apply(params, jnp.concatenate(pairs), key)
            logits, bottleneck = outputs
            error, kl = discriminator_loss(*jnp.split(logits, 2)), bottleneck.kl_to_prior()
            return error + bottleneck_loss(kl, state.beta, vail.target_kl), (error, kl)

        grads, (error, kl) = jax.grad(loss, has_aux=True)(state.discriminator.params)
        updates = self.ppo.iterations * self.ppo.minibatches
        state = state._replace(
            discriminator=vail.optimiser.update(state.discriminator, grads, updates),
            beta=dual_update(state.beta, kl, vail.target_kl, vail.beta_rate),
        )
        return state, {"discriminator": error, "bottleneck_kl": kl.mean(), "beta": state.beta}

    def _draw_supervised(self, data: Demonstrations, key: Array) -> CloningBatch | None:
        return None if self.cloning is None else self.cloning.draw(self.agent, data, key)

    def _update_agent(
        self,
        data: Demonstrations,
        rollout: Transitions,
        styles: Styles,
        state: AdversarialState,
        batch: Samples,
        cloning_batch: CloningBatch | None,
    ) -> tuple[AdversarialState, Metrics]:
        ppo, taken = self.ppo, jax.tree.map(lambda x: x[batch.step, batch.actor], rollout)

        def agent_loss(params: Weights) -> tuple[Array, Metrics]:
            # Recomputing the codes lets the policy gradient reach the encoder.
            codes = self._codes(params, styles.windows, styles.noise)[batch.actor]
            policy = self.agent.act(params, taken.states, codes)
            log_probs, entropy = policy.log_prob(taken.actions), policy.entropy().mean()
            surrogate = ppo_loss(log_probs, taken.log_probs, batch.advantages, ppo.clip)
            loss = ppo.weight * surrogate - ppo.entropy_weight * entropy
            metrics: Metrics = {}
            if self.cloning is not None and cloning_batch is not None:
                supervised, metrics = self.cloning.loss_on(params, self.agent, data, cloning_batch)
                loss += supervised
            elif self._is_infogail:
                posterior = self._code_posterior(params, rollout, batch.step, batch.actor)
                metrics = {"code_nll": -posterior.log_prob(codes).mean()}
                loss += metrics["code_nll"]
            return loss, metrics | {"entropy": entropy}

        def value_loss(params: Any) -> Array:
            values = self._values(params, taken.states, styles.codes[batch.actor])
            return jnp.mean((values - batch.returns) ** 2)

        grads, metrics = jax.grad(agent_loss, has_aux=True)(state.agent.params)
        value_error, value_grads = jax.value_and_grad(value_loss)(state.value.params)
        state = state._replace(
            agent=ppo.optimiser.update(state.agent, grads, ppo.updates),
            value=ppo.value_optimiser.update(state.value, value_grads, ppo.updates),
        )
        return state, metrics | {"value_error": value_error}


def _flatten(array: Array) -> Array:
    """Joins the first two axes."""
    return array.reshape(-1, *array.shape[2:])


__getattr__ = moved(__name__, Adversarial="AdversarialImitation")
