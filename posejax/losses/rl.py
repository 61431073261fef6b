"""Reinforcement learning from a discriminator: GAIL's reward, GAE and PPO."""

import chex
import jax
import jax.numpy as jnp
from jax import Array

__all__ = ["generalised_advantages", "imitation_reward", "ppo_loss"]


def imitation_reward(logits: Array) -> Array:
    """GAIL's reward −log(1 − D), where D is P(expert)."""
    return jax.nn.softplus(logits)


def ppo_loss(log_probs: Array, old_log_probs: Array, advantages: Array, clip: float) -> Array:
    """The negative of PPO's clipped surrogate (Schulman et al. 2017, Equation 7), from `[N]`."""
    chex.assert_equal_shape([log_probs, old_log_probs, advantages])
    # Over many coordinates of little noise, the ratio could overflow.
    ratio = jnp.exp(jnp.minimum(log_probs - old_log_probs, 20.0))
    clipped = jnp.clip(ratio, 1 - clip, 1 + clip)
    return -jnp.mean(jnp.minimum(ratio * advantages, clipped * advantages))


def generalised_advantages(
    rewards: Array,
    values: Array,
    next_values: Array,
    terminal: Array,
    ended: Array,
    discount: float,
    trace: float,
) -> Array:
    """GAE(γ, λ) (Schulman et al. 2016, Equation 16). All arrays are `[T, ...]`.

    Args:
        next_values: the value of the state that each step led to, before any reset.
        terminal: where nothing can follow that state, so that it is worth nothing.
        ended: where the episode stopped, for that reason or at a time limit. The state at a time
            limit keeps its value; only the sum over later steps is cut.
    """
    chex.assert_equal_shape([rewards, values, next_values, terminal, ended])
    errors = rewards + discount * jnp.where(terminal, 0.0, next_values) - values

    def accumulate(later: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        error, stop = step
        advantage = error + discount * trace * jnp.where(stop, 0.0, later)
        return advantage, advantage

    return jax.lax.scan(accumulate, jnp.zeros_like(errors[0]), (errors, ended), reverse=True)[1]
