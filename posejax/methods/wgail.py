"""Behavioural cloning, then WGAIL-div (Wang et al. 2019, Algorithm 1).

The critic scores generated pairs high, and the policy lowers the score.
"""

import dataclasses
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array

from posejax.data.windows import Corpus
from posejax.errors import PosejaxError
from posejax.methods.base import TrainingData
from posejax.methods.cloning import Distance, PolicyState, mean_error
from posejax.methods.improvisation import Improvising
from posejax.models.critic import LstmCritic
from posejax.models.policy import Policy
from posejax.registry import Count, Positive, register
from posejax.training.optimiser import Learner, Optimiser
from posejax.training.stage import Metrics, Stage, Weights

__all__ = ["Adversarial", "Wgail", "critic_loss", "policy_loss"]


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


def critic_loss(
    params: Any, settings: Adversarial, past: Array, real: Array, fake: Array, alpha: Array
) -> tuple[Array, Metrics]:
    """The negative of line 17's objective.

    Args:
        params: the critic's.
        settings: give the critic, k and p.
        past: `[B, t, C]`, which real, generated and interpolated states all begin with.
        real: the expert's future `[B, K·m, C]`.
        fake: the policy's, likewise.
        alpha: `[K, B]`, the expert's share in each interpolated pair.
    """
    chex.assert_equal_shape([real, fake])
    chex.assert_shape(alpha, (None, len(past)))
    critic = settings.critic.bind({"params": params})
    count, stride = len(alpha), real.shape[1] // len(alpha)
    prefix, pull_back = jax.vjp(critic.observe, past)

    twice = jax.tree.map(lambda part: jnp.concatenate([part, part]), prefix)
    fake_scores, real_scores = jnp.split(
        critic.along(twice, jnp.concatenate([fake, real]), stride), 2
    )
    distance = fake_scores.mean() - real_scores.mean()

    # The past is read once, but each pair has its own gradient with respect to it.
    mixed = fake + alpha[..., None, None] * (real - fake)
    prefixes = jax.tree.map(lambda part: jnp.broadcast_to(part, (count, *part.shape)), prefix)
    total_score = lambda prefixes, futures: critic.each(prefixes, futures, stride).sum()  # noqa: E731
    by_prefix, by_future = jax.grad(total_score, argnums=(0, 1))(prefixes, mixed)
    (by_past,) = jax.vmap(pull_back)(by_prefix)
    squared_norm = jnp.sum(by_past**2, axis=(2, 3)) + jnp.sum(by_future**2, axis=(2, 3))
    penalty = jnp.mean(squared_norm ** (settings.penalty_power / 2))
    return settings.penalty_weight * penalty - distance, {"distance": distance, "penalty": penalty}


def policy_loss(
    variables: Weights,
    critic_params: Any,
    policy: Policy,
    settings: Adversarial,
    windows: Array,
    distance: Distance = "l1",
) -> Array:
    """The mean score of the policy's own pairs, whose gradient is Equation 4.

    `distance` measures the error that `settings.rollout_weight` adds.
    """
    past, actions = (
        windows[:, : policy.history],
        (windows.shape[1] - policy.history) // policy.stride,
    )
    fake: Any = policy.apply(
        variables, past, actions, False, settings.through_states, method="rollout"
    )
    states = fake if settings.through_states else jax.lax.stop_gradient(fake)
    critic = settings.critic.bind({"params": critic_params})
    score = critic.along(critic.observe(past), states, policy.stride, actions=fake).mean()
    if not settings.rollout_weight:
        return score
    error = mean_error(fake - windows[:, policy.history :], distance, settings.rollout_bias)
    return score + settings.rollout_weight * error


class Players(NamedTuple):
    policy: PolicyState
    critic: Learner


@register("wgail")
@dataclasses.dataclass(frozen=True)
class Wgail(Improvising):
    """Cloning, the paper's adversarial stage, and then the improviser's.

    Each is left out by giving it no steps. Without the paper's stage the method is BC alone, and
    so has no improviser either.
    """

    adversarial: Adversarial = dataclasses.field(default_factory=Adversarial)

    def stages(self, problem: TrainingData) -> list[Stage]:
        cloning, *improvisation = super().stages(problem)
        stages = [cloning] if cloning.steps else []
        if self.adversarial.steps:
            stages += [self._adversarial_stage(problem), *improvisation]
        if not stages:
            raise PosejaxError("Both stages have 0 steps. Give cloning or adversarial some.")
        return stages

    def _adversarial_stage(self, problem: TrainingData) -> Stage:
        settings, policy, (history, horizon) = self.adversarial, self.policy, self.window
        sample = problem.sampler(*self.window, self.augmentation)
        cloning_loss = self.cloning.objective(policy, problem)
        distance = self.cloning.distance_for(problem)
        policy_updates = max(settings.steps - settings.critic_warmup, 1) * settings.policy_steps

        def init(key: Array, inherited: Weights) -> Players:
            policy_key, critic_key = jax.random.split(key)
            frames = jnp.zeros((1, 2, problem.representation.width))
            params = settings.critic.init(critic_key, frames, frames)["params"]
            state = self.start(problem, settings.policy_optimiser, policy_key, inherited)
            return Players(state, settings.critic_optimiser.init(params))

        def d_step(state: Players, corpus: Corpus, key: Array) -> tuple[Players, Metrics]:
            batch_key, alpha_key = jax.random.split(key)
            past, real = jnp.split(sample(corpus, batch_key, settings.batch), [history], axis=1)
            variables = {"params": state.policy.learner.params, **state.policy.others}
            fake = self.forecast(variables, past, horizon, key)[:, 0]
            alpha = jax.random.uniform(alpha_key, (self.actions, settings.batch))
            gradient = jax.grad(critic_loss, has_aux=True)
            grads, metrics = gradient(state.critic.params, settings, past, real, fake, alpha)
            updates = settings.steps * settings.critic_steps
            critic = settings.critic_optimiser.update(state.critic, grads, updates)
            return state._replace(critic=critic), metrics

        def g_step(state: Players, corpus: Corpus, key: Array) -> tuple[Players, Array]:
            batch_key, dropout_key = jax.random.split(key)
            windows, (learner, others) = sample(corpus, batch_key, settings.batch), state.policy

            def objective(params: Any) -> Array:
                variables = {"params": params, **others}
                loss = policy_loss(
                    variables, state.critic.params, policy, settings, windows, distance
                )
                if settings.cloning_weight:
                    cloned, _ = cloning_loss(params, others, windows, dropout_key)
                    loss += settings.cloning_weight * cloned
                return loss

            loss, grads = jax.value_and_grad(objective)(learner.params)
            learner = settings.policy_optimiser.update(learner, grads, policy_updates)
            return state._replace(policy=PolicyState(learner, others)), loss

        def step(state: Players, corpus: Corpus, key: Array) -> tuple[Players, Metrics]:
            keys = jax.random.split(key, settings.policy_steps + settings.critic_steps)
            g_keys, d_keys = keys[: settings.policy_steps], keys[settings.policy_steps :]
            state, metrics = jax.lax.scan(lambda s, k: d_step(s, corpus, k), state, d_keys)
            warm = state.critic.updates > settings.critic_warmup * settings.critic_steps
            state, losses = jax.lax.cond(
                warm,
                lambda state: jax.lax.scan(lambda s, k: g_step(s, corpus, k), state, g_keys),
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
