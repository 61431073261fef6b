"""The losses of a multi-hypothesis forecaster. The batch is the last axis.

In a winner-takes-all loss only the hypothesis nearest to the truth gets a gradient, so the
hypotheses spread over the possible futures. `known` `[T, B]` is 1 where the truth was recorded.
"""

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from posejax.models.products import over_first

__all__ = [
    "choice_loss",
    "joint_mean",
    "log_errors",
    "pose_distances",
    "time_mean",
    "winner_takes_all_loss",
    "winners",
]


def pose_distances(paths: Array, truth: Array) -> Array:
    """`[T, K, B]`, the root mean square over joints of the distance from the truth.

    `paths` are `[J, 3, T, K, B]`, and `truth` is `[J, 3, T, B]`.
    """
    joints, _, times, _, batch = paths.shape
    chex.assert_shape([paths[:, :, :, 0], truth], (joints, 3, times, batch))
    errors = paths - truth[:, :, :, None]
    return jnp.sqrt(joint_mean(errors[:, 0] ** 2 + errors[:, 1] ** 2 + errors[:, 2] ** 2) + 1e-12)


def winners(distances: Array, known: Array) -> Array:
    """`[B]`, the hypothesis with the least sum of `distances` `[T, K, B]` over the known times."""
    chex.assert_shape(distances, (len(known), None, known.shape[1]))
    return jnp.sum(distances * known[:, None], axis=0).argmin(axis=0)


def winner_takes_all_loss(distances: Array, known: Array, weights: ArrayLike) -> dict[str, Array]:
    """The terms `nearest`, `final` and `stray`, from the `pose_distances` of three hypotheses.

    Only those are decoded at every time and differentiated, however many there are.

    Args:
        distances: `[T, 3, B]`, of the winner over all times, of the winner at the last time, and of
            a random hypothesis.
        known: `[T, B]`.
        weights: `[T]`, as for `time_mean`.
    """
    chex.assert_shape(distances, (len(known), 3, known.shape[1]))
    return {
        "nearest": time_mean(distances[:, 0], known, weights),
        "final": jnp.mean(distances[-1, 1] * known[-1]),
        "stray": time_mean(distances[:, 2], known, weights),
    }


def choice_loss(logits: Array, winner: Array, known: Array) -> Array:
    """The cross-entropy of `logits` `[K, B]` for the `winner` `[B]`, where `known` `[B]`."""
    chex.assert_shape([winner, known], logits.shape[1:])
    chosen = jax.nn.one_hot(winner, len(logits), axis=0)
    return jnp.mean(-jnp.sum(chosen * jax.nn.log_softmax(logits, axis=0), axis=0) * known)


def log_errors(errors: Array, unit: Array) -> Array:
    """The logarithm of `errors`, with a floor of 1e-4 of `unit`, so that it is finite at zero."""
    chex.assert_rank(unit, 0)
    return jnp.log(errors + 1e-4 * unit)


def time_mean(values: Array, known: Array, weights: ArrayLike) -> Array:
    """The mean of `values` `[T, B]`, with `weights` `[T]` over time. Unknown ones count as 0."""
    weights = jnp.asarray(weights)
    chex.assert_shape([values, known], (len(weights), values.shape[-1]))
    return jnp.sum(values * known * weights[:, None] / weights.sum(), axis=0).mean()


def joint_mean(values: Array) -> Array:
    """`[...]` for `[J, ...]`."""
    # On a CPU this is many times faster as a product than as a sum.
    return over_first(jnp.full((1, len(values)), 1 / len(values)), values, exact=True)[0]
