"""The terms of Algorithm 1, as functions of arrays. Every loss is to be minimised.

The paper uses D both as P(generated), in Equation 2, and as P(expert), in the reward. Here it is
P(expert) throughout.
"""

import chex
import jax
import jax.numpy as jnp
import optax
from jax import Array


def discriminator_loss(expert_logits: Array, generated_logits: Array) -> Array:
    """Equation 2: −E_expert[log D] − E_policy[log(1 − D)]."""
    return jnp.mean(jax.nn.softplus(-expert_logits)) + jnp.mean(jax.nn.softplus(generated_logits))


def imitation_reward(logits: Array) -> Array:
    """−log(1 − D)."""
    return jax.nn.softplus(logits)


def bottleneck_loss(kl: Array, beta: Array, target: float) -> Array:
    """VAIL's Lagrangian term, β (E[KL] − I_c)."""
    return beta * (jnp.mean(kl) - target)


def dual_update(beta: Array, kl: Array, target: float, rate: float) -> Array:
    """Raises β while the channel carries more than `target` nats, and lowers it otherwise."""
    return jnp.maximum(0.0, beta + rate * (jnp.mean(kl) - target))


def cvae_loss(log_likelihoods: Array, kl: Array, kl_weight: float) -> Array:
    """The negative of Equation 3's bound, from both terms for each trajectory, `[B]`."""
    chex.assert_equal_shape([log_likelihoods, kl])
    return jnp.mean(kl_weight * kl - log_likelihoods)


def contrastive_loss(first: Array, second: Array, different: Array, margin: float) -> Array:
    """Equation 4, over pairs of codes `[B, Z]` that come from `different` trajectories or not."""
    chex.assert_shape([first, second], (len(different), None))
    distance = optax.safe_norm(first - second, 0.0, axis=-1)
    return jnp.mean(jnp.where(different, jax.nn.relu(margin - distance), distance) ** 2)


def ppo_loss(log_probs: Array, old_log_probs: Array, advantages: Array, clip: float) -> Array:
    """The negative of PPO's clipped surrogate."""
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
    """GAE(γ, λ). All arrays are `[T, ...]`.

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
