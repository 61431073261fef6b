"""The terms of HP-GAN's three objectives. Each is a mean over the batch."""

from collections.abc import Callable
from typing import Any

import chex
import jax
import jax.numpy as jnp
from jax import Array

from posejax.geometry.rotations import safe_norm


def wasserstein_loss(real_scores: Array, fake_scores: Array) -> Array:
    """Equation 2, from the critic's scores `[B]`."""
    chex.assert_equal_shape([real_scores, fake_scores])
    return jnp.mean(fake_scores - real_scores)


def gradient_penalty(
    critic: Callable[[Array], Array], real: Array, fake: Array, epsilon: Array, slope: float = 1.0
) -> Array:
    """Equation 3, for the critic's inputs `[B, ...]` and the real one's share `epsilon` `[B]`.

    It draws the norm of the critic's gradient towards `slope`.
    """
    chex.assert_equal_shape([real, fake])
    chex.assert_shape(epsilon, (len(real),))
    mixed = fake + jnp.expand_dims(epsilon, range(1, real.ndim)) * (real - fake)
    gradients = jax.grad(lambda inputs: critic(inputs).sum())(mixed)
    return jnp.mean((safe_norm(gradients.reshape(len(real), -1)) - slope) ** 2)


def weight_norm(params: Any) -> Array:
    """Equation 4: the norm of all parameters, not its square."""
    return jnp.sqrt(sum(jnp.sum(leaf**2) for leaf in jax.tree.leaves(params)))


def pose_gradient_loss(frames: Array, floor: float) -> Array:
    """Equation 7 with its floor C, for `[B, T, C]` frames that start with the last observed one."""
    chex.assert_rank(frames, 3)
    return jnp.mean(jnp.maximum(floor, safe_norm(jnp.diff(frames, axis=1), axis=(1, 2))))


def bone_loss(predicted: Array, true: Array) -> Array:
    """Equation 8, from bone lengths `[B, T, N]`."""
    chex.assert_equal_shape([predicted, true])
    return jnp.mean(jnp.sum(safe_norm(predicted - true), axis=1))


def discriminator_loss(real_logits: Array, fake_logits: Array) -> Array:
    """The negative of Equation 10, which is a likelihood to maximise."""
    return -jax.nn.log_sigmoid(real_logits).mean() - jax.nn.log_sigmoid(-fake_logits).mean()


def sample_errors(samples: Array, truth: Array) -> Array:
    """Each sample's mean distance over frames, `[B, S]`, from `[B, S, T, C]` and `[B, T, C]`."""
    chex.assert_shape(truth, (len(samples), *samples.shape[2:]))
    return safe_norm(samples - truth[:, None]).mean(axis=-1)
