"""Rotations as unit quaternions `[..., 4]`, scalar last, in NumPy or in JAX under `jit`.

Products go through small constant matrices, at full precision on every device. Written out term by
term, a chain of them takes XLA minutes to compile, and an exported graph thousands of nodes.
"""

from typing import Any

import numpy as np

from posejax.geometry.vectors import dot, length, matmul, namespace, outer, unit

IDENTITY = np.array([0.0, 0, 0, 1])

# Row 4i + j is the product of the units i and j.
_PRODUCTS = (
    np.eye(4)[[3, 2, 1, 0, 2, 3, 0, 1, 1, 0, 3, 2, 0, 1, 2, 3]]
    * np.array([-1, 1, -1, 1, -1, -1, 1, 1, 1, -1, -1, 1, 1, 1, 1, 1])[:, None]
)
_CONJUGATE = np.array([-1.0, -1, -1, 1])
# Below this squared angle, two Taylor terms are exact and avoid 0 / 0, in the gradient too.
_SMALL = 1e-6


def _bilinear(first: Any, second: Any, table: np.ndarray) -> Any:
    pairs = outer(first, second)
    return matmul(pairs.reshape(-1, len(table)), table).reshape(*pairs.shape[:-2], table.shape[1])


def multiply(first: Any, second: Any) -> Any:
    """The rotation by `second`, and then by `first`."""
    return _bilinear(first, second, _PRODUCTS)


def inverse(rotations: Any) -> Any:
    return rotations * _CONJUGATE


def _forms() -> np.ndarray:
    """`[3, 3, 4, 4]`: each entry of a rotation matrix, as a quadratic form of the quaternion."""
    units = np.eye(4)
    images = multiply(multiply(units[:, None], units[:3, None, None]), inverse(units))
    return np.moveaxis(images[..., :3], -1, 0)


_FORMS = _forms()
# A dot product beside a cross product.
_CROSS_AND_DOT = (_PRODUCTS * _CONJUGATE * -1).reshape(4, 4, 4)[:3, :3].reshape(9, 4)


def as_matrix(rotations: Any) -> Any:
    """`[..., 3, 3]`."""
    flat = _bilinear(rotations, rotations, _FORMS.reshape(9, 16).T)
    return flat.reshape(*rotations.shape[:-1], 3, 3)


def rotate(rotations: Any, vectors: Any) -> Any:
    """`vectors` `[..., 3]`, rotated. The leading axes broadcast."""
    return (as_matrix(rotations) * vectors[..., None, :]).sum(axis=-1)


def from_rotvec(vectors: Any) -> Any:
    """From exponential maps `[..., 3]`."""
    xp, squared = namespace(vectors), dot(vectors, vectors)
    small = squared < _SMALL
    angle = xp.sqrt(xp.where(small, 1.0, squared))
    scale = xp.where(small, 0.5 - squared / 48, xp.sin(angle / 2) / angle)
    real = xp.where(small, 1 - squared / 8, xp.cos(angle / 2))
    return xp.concat([scale * vectors, real], axis=-1)


def as_rotvec(rotations: Any) -> Any:
    """Exponential maps `[..., 3]`, with an angle of at most π."""
    xp = namespace(rotations)
    rotations = xp.where(rotations[..., 3:] < 0, -rotations, rotations)
    vector, real = rotations[..., :3], rotations[..., 3:]
    squared = dot(vector, vector)
    small = squared < _SMALL
    sine = xp.sqrt(xp.where(small, 1.0, squared))
    return vector * xp.where(small, 2 + squared / 3, 2 * xp.atan2(sine, real) / sine)


def slerp(start: Any, end: Any, share: Any) -> Any:
    """The rotation a `share` `[..., 1]` of the shortest way from `start` to `end`."""
    return multiply(start, from_rotvec(share * as_rotvec(multiply(inverse(start), end))))


def swing(start: Any, end: Any) -> Any:
    """The least rotation from the direction of `start` to that of `end`; none if either is 0."""
    rotations = _bilinear(start, end, _CROSS_AND_DOT)
    return unit(rotations + (length(rotations) + 1e-15) * IDENTITY)


def nearest_to(matrices: Any, squarings: int = 12) -> Any:
    """The rotations nearest to `[..., 3, 3]`, by Horn's (1987) eigenvector.

    It is found by squaring, which any runtime can do. That converges where the two lesser singular
    values add up to 2 ** (4 - squarings) of the greatest.
    """
    xp, flat = namespace(matrices), matrices.reshape(*matrices.shape[:-2], 9)
    forms = (_FORMS + _FORMS.swapaxes(2, 3)).reshape(9, 16) / 2
    power = matmul(unit(flat), forms).reshape(*flat.shape[:-1], 4, 4) + np.eye(4)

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
    return unit(xp.where(largest[..., None, None] == np.arange(4), power, 0.0).sum(axis=-1))
