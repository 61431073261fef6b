"""Unit quaternions `[..., 4]`, scalar last, for NumPy arrays and JAX arrays under `jit` alike.

Products go through small constant matrices, at full precision on every device. Written out term by
term, a chain of them takes XLA minutes to compile, and an exported graph thousands of nodes.
"""

from typing import Any

import numpy as np

IDENTITY = np.array([0.0, 0, 0, 1])

# Row 4i + j is the product of the units i and j.
_PRODUCTS = (
    np.eye(4)[[3, 2, 1, 0, 2, 3, 0, 1, 1, 0, 3, 2, 0, 1, 2, 3]]
    * np.array([-1, 1, -1, 1, -1, -1, 1, 1, 1, -1, -1, 1, 1, 1, 1, 1])[:, None]
)
_CONJUGATE = np.array([-1.0, -1, -1, 1])
_TINY = 1e-30


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, and otherwise `numpy`."""
    return next((xp for a in arrays if (xp := a.__array_namespace__()) is not np), np)


def length(vectors: Any) -> Any:
    """The norm over the last axis, which stays. It is never quite 0, so it can divide."""
    return namespace(vectors).sqrt((vectors * vectors).sum(axis=-1, keepdims=True) + _TINY)


def matmul(left: Any, right: Any) -> Any:
    xp = namespace(left, right)
    return left @ right if xp is np else xp.matmul(left, right, precision="highest")


def _bilinear(first: Any, second: Any, table: np.ndarray) -> Any:
    pairs = first[..., None] * second[..., None, :]
    return matmul(pairs.reshape(-1, len(table)), table).reshape(*pairs.shape[:-2], table.shape[1])


def multiply(first: Any, second: Any) -> Any:
    """The rotation by `second`, and then by `first`."""
    return _bilinear(first, second, _PRODUCTS)


def inverse(turns: Any) -> Any:
    return turns * _CONJUGATE


def _forms() -> np.ndarray:
    """`[3, 3, 4, 4]`: each entry of a rotation matrix, as a quadratic form of the quaternion."""
    units = np.eye(4)
    images = multiply(multiply(units[:, None], units[:3, None, None]), inverse(units))
    return np.moveaxis(images[..., :3], -1, 0)


_FORMS = _forms()
# A dot product beside a cross product.
_CROSS_AND_DOT = (_PRODUCTS * _CONJUGATE * -1).reshape(4, 4, 4)[:3, :3].reshape(9, 4)


def as_matrix(turns: Any) -> Any:
    return _bilinear(turns, turns, _FORMS.reshape(9, 16).T).reshape(*turns.shape[:-1], 3, 3)


def rotate(turns: Any, vectors: Any) -> Any:
    """`vectors` `[..., 3]`, turned. The leading axes broadcast."""
    return (as_matrix(turns) * vectors[..., None, :]).sum(axis=-1)


def from_rotvec(vectors: Any) -> Any:
    xp, angle = namespace(vectors), length(vectors)
    # The floor keeps the gradient finite at the identity, and changes no value.
    angle = xp.maximum(angle, 1e-9)
    return xp.concat([vectors * (xp.sin(angle / 2) / angle), xp.cos(angle / 2)], axis=-1)


def as_rotvec(turns: Any) -> Any:
    """`[..., 3]`, with an angle of at most π."""
    xp, sine, cosine = namespace(turns), length(turns[..., :3]), turns[..., 3:]
    return turns[..., :3] * (xp.where(cosine < 0, -2.0, 2.0) * xp.atan2(sine, abs(cosine)) / sine)


def blend(start: Any, end: Any, share: Any) -> Any:
    """The rotation a `share` `[..., 1]` of the shortest way from `start` to `end`."""
    return multiply(start, from_rotvec(share * as_rotvec(multiply(inverse(start), end))))


def swing(start: Any, end: Any) -> Any:
    """The least rotation from the direction of `start` to that of `end`; none if either is 0."""
    turns = _bilinear(start, end, _CROSS_AND_DOT)
    turns = turns + (length(turns) + 1e-15) * IDENTITY
    return turns / length(turns)


def nearest_to(matrices: Any, squarings: int = 12) -> Any:
    """The rotations nearest to `[..., 3, 3]`, by Horn's (1987) eigenvector.

    It is found by squaring, which any runtime can do. That converges where the two lesser singular
    values add up to 2 ** (4 - squarings) of the greatest.
    """
    xp, flat = namespace(matrices), matrices.reshape(*matrices.shape[:-2], 9)
    forms = (_FORMS + _FORMS.swapaxes(2, 3)).reshape(9, 16) / 2
    power = matmul(flat / length(flat), forms).reshape(*flat.shape[:-1], 4, 4) + np.eye(4)

    def squared(power: Any) -> Any:
        power = (power[..., None] * power[..., None, :, :]).sum(axis=-2)
        return power / power.max(axis=(-2, -1), keepdims=True)

    if xp is np:
        for _ in range(squarings):
            power = squared(power)
    else:
        import jax  # Here, so that NumPy's users never wait for it.

        power = jax.lax.fori_loop(0, squarings, lambda _, power: squared(power), power)
    largest = xp.argmax((power * np.eye(4)).sum(axis=-1), axis=-1)
    turns = xp.where(largest[..., None, None] == np.arange(4), power, 0.0).sum(axis=-1)
    return turns / length(turns)
