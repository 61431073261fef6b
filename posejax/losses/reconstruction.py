"""Losses that compare generated motion with real motion, and those of a latent code."""

import math
from typing import Literal

import chex
import jax
import jax.numpy as jnp
import optax
from jax import Array

from posejax.geometry.rotations import safe_norm

__all__ = [
    "Distance",
    "bone_loss",
    "cloning_loss",
    "contrastive_loss",
    "cvae_loss",
    "frame_errors",
    "mean_error",
    "pose_gradient_loss",
    "sample_errors",
]

Distance = Literal["l1", "l2", "joint", "pose"]


def frame_errors(difference: Array, distance: Distance) -> Array:
    """The size `[..., T]` of each frame's error `[..., T, C]`.

    `l1` and `l2` are the mean absolute and squared error, `joint` is the mean distance between
    3D joints, and `pose` is the root mean square over the whole pose. DCT-GCN's Equations 5 and 6
    are `l1` and `joint`.
    """
    if distance == "joint":
        chex.assert_is_divisible(difference.shape[-1], 3)
        return safe_norm(difference.reshape(*difference.shape[:-1], -1, 3)).mean(axis=-1)
    if distance == "pose":
        return safe_norm(difference) / math.sqrt(difference.shape[-1])
    return jnp.mean(jnp.abs(difference) if distance == "l1" else difference**2, axis=-1)


def mean_error(difference: Array, distance: Distance, early_bias: float) -> Array:
    """The mean `frame_errors` of `[B, T, C]`. Frame n weighs n to the power of `-early_bias`."""
    chex.assert_rank(difference, 3)
    weights = jnp.arange(1.0, difference.shape[1] + 1) ** -early_bias
    return jnp.mean(frame_errors(difference, distance) * weights / weights.mean())


def cloning_loss(
    predicted: Array,
    expert: Array,
    distance: Distance = "l1",
    early_bias: float = 0.0,
    velocity_weight: float = 0.0,
) -> Array:
    """WGAIL's Equation 1: the `mean_error` between the policy's frames and the expert's.

    Both are `[B, T, C]`. `velocity_weight` adds the same distance between their velocities.
    """
    chex.assert_equal_shape([predicted, expert])
    difference = predicted - expert
    loss = mean_error(difference, distance, early_bias)
    if velocity_weight and predicted.shape[1] > 1:
        loss += velocity_weight * frame_errors(jnp.diff(difference, axis=1), distance).mean()
    return loss


def sample_errors(samples: Array, truth: Array) -> Array:
    """Each sample's mean distance over frames, `[B, S]`, from `[B, S, T, C]` and `[B, T, C]`."""
    chex.assert_shape(truth, (len(samples), *samples.shape[2:]))
    return safe_norm(samples - truth[:, None]).mean(axis=-1)


def pose_gradient_loss(frames: Array, floor: float) -> Array:
    """HP-GAN's Equation 7 with its floor C. `frames` `[B, T, C]` start with the last observed."""
    chex.assert_rank(frames, 3)
    return jnp.mean(jnp.maximum(floor, safe_norm(jnp.diff(frames, axis=1), axis=(1, 2))))


def bone_loss(predicted: Array, true: Array) -> Array:
    """HP-GAN's Equation 8, from bone lengths `[B, T, N]`."""
    chex.assert_equal_shape([predicted, true])
    return jnp.mean(jnp.sum(safe_norm(predicted - true), axis=1))


def cvae_loss(log_likelihoods: Array, kl: Array, kl_weight: float) -> Array:
    """The negative of cVAE-GAIL's Equation 3, from both terms for each trajectory, `[B]`."""
    chex.assert_equal_shape([log_likelihoods, kl])
    return jnp.mean(kl_weight * kl - log_likelihoods)


def contrastive_loss(first: Array, second: Array, different: Array, margin: float) -> Array:
    """cVAE-GAIL's Equation 4, over pairs of codes `[B, Z]`.

    `different` `[B]` is true where the two come from different trajectories.
    """
    chex.assert_rank(different, 1)
    chex.assert_shape([first, second], (len(different), first.shape[-1]))
    distance = optax.safe_norm(first - second, 0.0, axis=-1)
    return jnp.mean(jnp.where(different, jax.nn.relu(margin - distance), distance) ** 2)
