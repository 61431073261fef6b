"""The losses of critics and discriminators: WGAN-div, WGAN-GP, GAN and VAIL.

Signs follow the papers. A WGAN-div critic scores generated motion high, and the generator lowers
the score. A WGAN-GP critic and a discriminator score real motion high.
"""

from collections.abc import Callable, Sequence

import chex
import jax
import jax.numpy as jnp
from jax import Array

from posejax.geometry.rotations import safe_norm

__all__ = [
    "bottleneck_loss",
    "discriminator_loss",
    "dual_update",
    "gradient_penalty",
    "interpolate",
    "wasserstein_loss",
    "weight_norm",
    "wgan_div_loss",
    "wgan_div_objective",
]


def interpolate(real: Array, fake: Array, alpha: Array) -> Array:
    """α·real + (1 − α)·fake, for inputs `[N, ...]` and `alpha` `[N]`."""
    chex.assert_equal_shape([real, fake])
    chex.assert_shape(alpha, (len(real),))
    return fake + jnp.expand_dims(alpha, range(1, real.ndim)) * (real - fake)


def wgan_div_objective(
    real_scores: Array,
    fake_scores: Array,
    gradients: Sequence[Array],
    penalty_weight: float,
    penalty_power: float,
) -> tuple[Array, dict[str, Array]]:
    """WGAIL's Equation 3, negated: k E[‖∇D‖^p] − (E_policy[D] − E_expert[D]).

    Args:
        real_scores: D of real pairs, of any shape S.
        fake_scores: D of generated pairs, likewise.
        gradients: of D at the interpolated pairs, `[*S, ...]` for each of its inputs. The norm is
            over all inputs together.
        penalty_weight: k.
        penalty_power: p.

    Returns:
        The loss, and its terms `distance` and `penalty`.
    """
    chex.assert_equal_shape([real_scores, fake_scores])
    chex.assert_equal_shape_prefix([real_scores, *gradients], real_scores.ndim)
    distance = fake_scores.mean() - real_scores.mean()
    squared_norm = sum(jnp.sum(g**2, axis=range(real_scores.ndim, g.ndim)) for g in gradients)
    penalty = jnp.mean(squared_norm ** (penalty_power / 2))
    return penalty_weight * penalty - distance, {"distance": distance, "penalty": penalty}


def wgan_div_loss(
    score: Callable[..., Array],
    real: Sequence[Array],
    fake: Sequence[Array],
    alpha: Array,
    penalty_weight: float,
    penalty_power: float,
) -> tuple[Array, dict[str, Array]]:
    """`wgan_div_objective` for a critic `score(*inputs) -> [N]`.

    `real` and `fake` hold its inputs, each `[N, ...]`. `alpha` `[N]` is the real share in each
    interpolated pair.
    """
    fake_scores, real_scores = score(*fake), score(*real)
    mixed = [interpolate(*pair, alpha) for pair in zip(real, fake, strict=True)]
    gradients = jax.grad(lambda inputs: score(*inputs).sum())(mixed)
    return wgan_div_objective(real_scores, fake_scores, gradients, penalty_weight, penalty_power)


def wasserstein_loss(real_scores: Array, fake_scores: Array) -> Array:
    """HP-GAN's Equation 2, from the critic's scores `[B]`."""
    chex.assert_equal_shape([real_scores, fake_scores])
    return jnp.mean(fake_scores - real_scores)


def gradient_penalty(
    critic: Callable[[Array], Array], real: Array, fake: Array, epsilon: Array, slope: float = 1.0
) -> Array:
    """HP-GAN's Equation 3, which draws the norm of the critic's gradient towards `slope`.

    `real` and `fake` are its inputs `[B, ...]`, and `epsilon` `[B]` is the real one's share.
    """
    gradients = jax.grad(lambda inputs: critic(inputs).sum())(interpolate(real, fake, epsilon))
    return jnp.mean((safe_norm(gradients.reshape(len(real), -1)) - slope) ** 2)


def weight_norm(params: chex.ArrayTree) -> Array:
    """HP-GAN's Equation 4: the norm of all parameters, not its square."""
    return jnp.sqrt(sum(jnp.sum(leaf**2) for leaf in jax.tree.leaves(params)))


def discriminator_loss(expert_logits: Array, generated_logits: Array) -> Array:
    """−E_expert[log D] − E_policy[log(1 − D)], from logits `[N, ...]` and `[M, ...]`.

    It is HP-GAN's Equation 10, negated, and cVAE-GAIL's Equation 2. The latter paper uses D both
    as P(generated), there, and as P(expert), in the reward. Here it is P(expert) throughout.
    """
    chex.assert_equal(jnp.shape(expert_logits)[1:], jnp.shape(generated_logits)[1:])
    return jnp.mean(jax.nn.softplus(-expert_logits)) + jnp.mean(jax.nn.softplus(generated_logits))


def bottleneck_loss(kl: Array, beta: Array, target: float) -> Array:
    """VAIL's Lagrangian term, β (E[KL] − I_c), for a scalar β."""
    chex.assert_rank(beta, 0)
    return beta * (jnp.mean(kl) - target)


def dual_update(beta: Array, kl: Array, target: float, rate: float) -> Array:
    """VAIL's next β: higher while the bottleneck carries more than `target` nats, else lower."""
    chex.assert_rank(beta, 0)
    return jnp.maximum(0.0, beta + rate * (jnp.mean(kl) - target))
