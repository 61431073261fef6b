"""The inner loop of Algorithm 1: each actor takes a code and runs the policy under it."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from posejax.data.demonstrations import Demonstrations, draw_below
from posejax.methods.cvae_gail.agent import Agent
from posejax.registry import Fraction, Positive, register
from posejax.training.sharding import shard_batch
from posejax.training.stage import Weights


class Transitions(NamedTuple):
    """`[horizon, actors, ...]`. `next_states` are those before any reset."""

    states: Array
    actions: Array
    log_probs: Array
    next_states: Array
    exited: Array
    ended: Array


@register("actors")
@dataclasses.dataclass(frozen=True)
class Actors:
    """How experience is gathered.

    Attributes:
        count: the environments that run side by side.
        horizon: the steps that each takes in an iteration.
        start_anywhere: whether an episode starts at any state of a demonstration, or at its first.
        crossed: the share of episodes that start in another demonstration than their code's.
    """

    count: Positive = 8
    horizon: Positive = 128
    start_anywhere: bool = False
    crossed: Fraction = 0.0

    def draw_starts(self, key: Array, data: Demonstrations, which: Array) -> Array:
        """A state for each actor, whose code comes from demonstration `which`."""
        cross_key, other_key, step_key = jax.random.split(key, 3)
        crossed = jax.random.bernoulli(cross_key, self.crossed, which.shape)
        which = jnp.where(crossed, data.draw(other_key, len(which)), which)
        steps = data.lengths[which] if self.start_anywhere else 1
        return data.pairs(which, draw_below(step_key, which.shape, steps))[0]

    def run(
        self, agent: Agent, weights: Weights, key: Array, starts: Array, codes: Array
    ) -> Transitions:
        """Samples the policy. An actor whose episode ends begins again, with the same code."""
        env, (starts, codes) = agent.env, shard_batch((starts, codes))

        def step(carry: tuple[Array, Array], key: Array) -> tuple[tuple[Array, Array], Transitions]:
            states, ages = carry
            action_key, env_key = jax.random.split(key)
            policy = agent.act(weights, states, codes)
            actions = policy.sample(action_key)
            moved = env.step(env_key, states, actions)
            exited = env.outside(moved[:, -1])
            ended = exited | (ages + 1 >= env.time_limit)
            carry = jnp.where(ended[:, None, None], starts, moved), jnp.where(ended, 0, ages + 1)
            log_probs = policy.log_prob(actions)
            return carry, Transitions(states, actions, log_probs, moved, exited, ended)

        fresh = (starts, jnp.zeros(len(starts), jnp.int32))
        return jax.lax.scan(step, fresh, jax.random.split(key, self.horizon))[1]
