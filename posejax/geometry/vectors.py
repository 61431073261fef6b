"""Vectors `[..., 3]` and matrices `[..., 3, 3]`, as NumPy arrays or as JAX arrays under `jit`.

An accelerator's matrix unit rounds its inputs to fewer bits. So every product here is elementwise,
or asks for full precision, and geometry uses these in place of `@`.
"""

from typing import Any

import numpy as np

_NEXT, _PREVIOUS = np.array([1, 2, 0]), np.array([2, 0, 1])


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, and otherwise `numpy`."""
    return next((xp for a in arrays if (xp := a.__array_namespace__()) is not np), np)


def matmul(left: Any, right: Any) -> Any:
    """`left @ right` of any size, at full precision."""
    xp = namespace(left, right)
    return left @ right if xp is np else xp.matmul(left, right, precision="highest")


def compose(first: Any, second: Any) -> Any:
    """`first @ second` for matrices `[..., 3, 3]`, at full precision on every device."""
    if namespace(first, second) is np:
        return first @ second
    return sum(first[..., :, k, None] * second[..., None, k, :] for k in range(3))


def transform(matrices: Any, vectors: Any) -> Any:
    """Each of the matrices `[..., 3, 3]` times its vector `[..., 3]`."""
    return sum(matrices[..., k] * vectors[..., k : k + 1] for k in range(3))


def dot(first: Any, second: Any) -> Any:
    """`[..., 1]`."""
    return (first * second).sum(axis=-1, keepdims=True)


def cross(first: Any, second: Any) -> Any:
    return first[..., _NEXT] * second[..., _PREVIOUS] - first[..., _PREVIOUS] * second[..., _NEXT]


def outer(first: Any, second: Any) -> Any:
    return first[..., :, None] * second[..., None, :]


def length(vectors: Any) -> Any:
    """The norm `[..., 1]`. It is never quite 0, so it can divide."""
    return namespace(vectors).sqrt(dot(vectors, vectors) + 1e-30)


def unit(vectors: Any) -> Any:
    """The vectors at length 1. Zero stays zero."""
    return vectors / length(vectors)
