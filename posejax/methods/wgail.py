"""Behavioural cloning, then WGAIL-div (Wang et al. 2019, Algorithm 1).

The policy is `models.gru.GruPolicy`, and the critic `models.critic.LstmCritic`. The critic scores
generated pairs high, and the policy lowers the score. A trajectory has t observed frames and then
K actions of m frames.
"""

import dataclasses
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array

from posejax.compat.methods import improvisation_stages
from posejax.compat.names import moved
from posejax.data.windows import MotionBuffer
from posejax.errors import PosejaxError
from posejax.losses.adversarial import interpolate, wgan_div_objective
from posejax.losses.reconstruction import Distance, cloning_loss
from posejax.methods.base import TrainingData
from posejax.methods.bc import PolicyState, Supervised
from posejax.methods.long_horizon import LongHorizonTraining
from posejax.models.critic import LstmCritic
from posejax.models.policy import Policy
from posejax.registry import Count, Positive, register
from posejax.training.optimiser import Learner, Optimiser
from posejax.training.stage import Metrics, Stage, Weights

__all__ = ["Adversarial", "Wgail", "d_step_loss", "g_step_loss"]


def d_step_loss(
    critic: LstmCritic,
    past: Array,
    real: Array,
    fake: Array,
    alpha: Array,
    penalty_weight: float = 2.0,
    penalty_power: float = 6.0,
) -> tuple[Array, Metrics]:
    """The negative of line 17's objective, which is Equation 3.

    Args:
        critic: D, bound to its weights.
        past: `[B, t, C]`, which real, generated and interpolated states all begin with.
        real: the expert's future `[B, K·m, C]`.
        fake: the policy's, likewise.
        alpha: `[K, B]`, the expert's share in each interpolated pair.
        penalty_weight: k.
        penalty_power: p.
    """
    chex.assert_shape([real, fake], (len(past), real.shape[1], past.shape[2]))
    chex.assert_shape(alpha, (None, len(past)))
    chex.assert_is_divisible(real.shape[1], len(alpha))
    count, stride = len(alpha), real.shape[1] // len(alpha)
    prefix, pull_back = jax.vjp(critic.observe, past)

    twice = jax.tree.map(lambda part: jnp.concatenate([part, part]), prefix)
    scores = critic.along(twice, jnp.concatenate([fake, real]), stride)
    fake_scores, real_scores = jnp.split(scores.T, 2, axis=1)

    # Lines 13 and 14. The past is read once, but each pair has its own gradient with respect to it.
    mixed = jax.vmap(interpolate, (None, None, 0))(real, fake, alpha)
    prefixes = jax.tree.map(lambda part: jnp.broadcast_to(part, (count, *part.shape)), prefix)
    total_score = lambda prefixes, futures: critic.each(prefixes, futures, stride).sum()  # noqa: E731
    by_prefix, by_future = jax.grad(total_score, argnums=(0, 1))(prefixes, mixed)
    (by_past,) = jax.vmap(pull_back)(by_prefix)
    gradients = by_past, by_future
    return wgan_div_objective(real_scores, fake_scores, gradients, penalty_weight, penalty_power)


def g_step_loss(
    critic: LstmCritic, past: Array, fake: Array, stride: int, through_states: bool = False
) -> Array:
    """Line 20's mean score of the policy's own pairs, whose gradient is Equation 4.

    Args:
        critic: D, bound to its weights.
        past: `[B, t, C]`.
        fake: the policy's rollout `[B, K·m, C]`.
        stride: m.
        through_states: whether the gradient passes through the states as well as the actions.
    """
    chex.assert_shape(fake, (len(past), None, past.shape[2]))
    chex.assert_is_divisible(fake.shape[1], stride)
    states = fake if through_states else jax.lax.stop_gradient(fake)
    return critic.along(critic.observe(past), states, stride, actions=fake).mean()


@register("adversarial")
@dataclasses.dataclass(frozen=True)
class Adversarial:
    """The settings of the WGAIL-div stage.

    Attributes:
        steps: iterations of Algorithm 1; 0 leaves the stage out.
        batch: trajectories in each D step and G step.
        critic: the network D.
        critic_optimiser: for the D step.
        policy_optimiser: for the G step.
        penalty_weight: k in Equation 3.
        penalty_power: p in Equation 3.
        critic_steps: D steps in each iteration.
        critic_warmup: the first iterations, which take no G step.
        cloning_weight: the weight of the cloning loss in the G step.
        through_states: whether to differentiate through the whole rollout, unlike Equation 4.
        keep_cloned: whether the cloned weights are kept if nothing beats them on validation.
        validations: how many times to validate.
        rollout_weight: the weight in the G step of the distance between the policy's own
            trajectory and the expert's.
        rollout_bias: in that distance, frame n weighs n to the power of minus this.
        policy_steps: G steps in each iteration. They cost far less than D steps.
    """

    steps: Count = 1000
    batch: Positive = 16
    critic: LstmCritic = dataclasses.field(default_factory=LstmCritic)
    critic_optimiser: Optimiser = dataclasses.field(default_factory=Optimiser)
    policy_optimiser: Optimiser = dataclasses.field(default_factory=Optimiser)
    penalty_weight: float = 2.0
    penalty_power: float = 6.0
    critic_steps: Positive = 1
    critic_warmup: Count = 0
    cloning_weight: float = 0.0
    through_states: bool = False
    keep_cloned: bool = True
    validations: Positive = 5
    rollout_weight: float = 0.0
    rollout_bias: float = 0.0
    policy_steps: Positive = 1

    def policy_objective(
        self,
        policy: Policy,
        variables: Weights,
        critic_params: Any,
        windows: Array,
        distance: Distance,
    ) -> Array:
        """`g_step_loss` of a rollout from each of `windows` `[B, t + K·m, C]`, plus its error."""
        past, real = jnp.split(windows, [policy.history], axis=1)
        actions = real.shape[1] // policy.stride
        fake: Any = policy.apply(
            variables, past, actions, False, self.through_states, method="rollout"
        )
        critic = self.critic.bind({"params": critic_params})
        loss = g_step_loss(critic, past, fake, policy.stride, self.through_states)
        if self.rollout_weight:
            loss += self.rollout_weight * cloning_loss(fake, real, distance, self.rollout_bias)
        return loss


class WgailState(NamedTuple):
    policy: PolicyState
    critic: Learner


@register("wgail")
@dataclasses.dataclass(frozen=True)
class Wgail(Supervised):
    """The paper's two stages, and then this project's long-horizon policy.

    Each is left out by giving it no steps. Without WGAIL-div the method is BC alone, and so has no
    long-horizon policy either.

    Attributes:
        adversarial: the WGAIL-div stage.
        improvisation: the long-horizon stage, which has no steps by default.
    """

    adversarial: Adversarial = dataclasses.field(default_factory=Adversarial)
    improvisation: LongHorizonTraining = dataclasses.field(
        default_factory=LongHorizonTraining, kw_only=True
    )

    def stages(self, problem: TrainingData) -> list[Stage]:
        stages = [stage for stage in super().stages(problem) if stage.steps]
        if self.adversarial.steps:
            stages.append(self._wgail_div(problem))
            stages += self.improvisation.stages(problem, self.window, self.augmentation)
        if not stages:
            raise PosejaxError("Both stages have 0 steps. Give cloning or adversarial some.")
        return stages

    def forecast(
        self, weights: Weights, past: Array, frames: int, key: Array, samples: int = 1
    ) -> Array:
        return self.improvisation.forecast(super().forecast, weights, past, frames, key)

    def _wgail_div(self, problem: TrainingData) -> Stage:
        """Algorithm 1."""
        settings, policy, (history, horizon) = self.adversarial, self.policy, self.window
        sample = problem.sampler(*self.window, self.augmentation)
        cloning_objective = self.cloning.objective(policy, problem)
        distance = self.cloning.distance_for(problem)
        penalty = settings.penalty_weight, settings.penalty_power
        critic_updates = settings.steps * settings.critic_steps
        policy_updates = max(settings.steps - settings.critic_warmup, 1) * settings.policy_steps

        def init(key: Array, inherited: Weights) -> WgailState:
            """Lines 1 and 2: the cloned policy, and a new critic."""
            policy_key, critic_key = jax.random.split(key)
            frames = jnp.zeros((1, 2, problem.representation.width))
            params = settings.critic.init(critic_key, frames, frames)["params"]
            state = self.start(problem, settings.policy_optimiser, policy_key, inherited)
            return WgailState(state, settings.critic_optimiser.init(params))

        def d_step(
            state: WgailState, buffer: MotionBuffer, key: Array
        ) -> tuple[WgailState, Metrics]:
            """Lines 4 to 17."""
            batch_key, alpha_key = jax.random.split(key)
            past, real = jnp.split(sample(buffer, batch_key, settings.batch), [history], axis=1)
            variables = {"params": state.policy.learner.params, **state.policy.others}
            fake = self.forecast(variables, past, horizon, key)[:, 0]
            alpha = jax.random.uniform(alpha_key, (self.actions, settings.batch))

            def objective(params: Any) -> tuple[Array, Metrics]:
                critic = settings.critic.bind({"params": params})
                return d_step_loss(critic, past, real, fake, alpha, *penalty)

            grads, metrics = jax.grad(objective, has_aux=True)(state.critic.params)
            critic = settings.critic_optimiser.update(state.critic, grads, critic_updates)
            return state._replace(critic=critic), metrics

        def g_step(state: WgailState, buffer: MotionBuffer, key: Array) -> tuple[WgailState, Array]:
            """Lines 18 to 20."""
            batch_key, dropout_key = jax.random.split(key)
            windows, (learner, others) = sample(buffer, batch_key, settings.batch), state.policy

            def objective(params: Any) -> Array:
                variables, critic = {"params": params, **others}, state.critic.params
                loss = settings.policy_objective(policy, variables, critic, windows, distance)
                if settings.cloning_weight:
                    cloned, _ = cloning_objective(params, others, windows, dropout_key)
                    loss += settings.cloning_weight * cloned
                return loss

            loss, grads = jax.value_and_grad(objective)(learner.params)
            learner = settings.policy_optimiser.update(learner, grads, policy_updates)
            return state._replace(policy=PolicyState(learner, others)), loss

        def step(state: WgailState, buffer: MotionBuffer, key: Array) -> tuple[WgailState, Metrics]:
            """One iteration of line 3's loop."""
            keys = jax.random.split(key, settings.policy_steps + settings.critic_steps)
            g_keys, d_keys = keys[: settings.policy_steps], keys[settings.policy_steps :]
            state, metrics = jax.lax.scan(lambda s, k: d_step(s, buffer, k), state, d_keys)
            warm = state.critic.updates > settings.critic_warmup * settings.critic_steps
            state, losses = jax.lax.cond(
                warm,
                lambda state: jax.lax.scan(lambda s, k: g_step(s, buffer, k), state, g_keys),
                lambda state: (state, jnp.zeros(len(g_keys))),
                state,
            )
            return state, jax.tree.map(jnp.mean, {**metrics, "policy_loss": losses})

        competes = self.cloning.steps_for(problem, self.window) and settings.keep_cloned
        return Stage(
            name="wgail",
            steps=settings.steps,
            init=init,
            step=step,
            weights=lambda state: state.policy.weights(),
            data=lambda _: problem.corpus(history, horizon),
            validate=problem.validate,
            validations=settings.validations,
            first_candidate=0 if competes else min(settings.critic_warmup + 1, settings.steps),
        )

    improvisation_stages = improvisation_stages


__getattr__ = moved(
    __name__,
    critic_loss="posejax.compat.losses.critic_loss",
    policy_loss="posejax.compat.losses.policy_loss",
)
