"""Matrix products over activations whose batch is not the first axis."""

import jax
import jax.numpy as jnp
from jax import Array


def over_first(matrix: Array, values: Array) -> Array:
    """`matrix` `[M, K]` times `values` `[K, ...]`."""
    if _may_flatten():
        return (matrix @ values.reshape(len(values), -1)).reshape(len(matrix), *values.shape[1:])
    return jnp.tensordot(matrix, values, 1)


def over_last(values: Array, matrix: Array) -> Array:
    """`values` `[..., K]` times `matrix` `[K, N]`."""
    if _may_flatten():
        return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:-1], -1)
    return values @ matrix


def _may_flatten() -> bool:
    """A flat product's gradients need no transposes, which saves a CPU a quarter of its time.

    But a batch that is merged into the axis before it can no longer be split over devices.
    """
    return jax.device_count() == 1
