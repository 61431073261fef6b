"""Differentiable conversions between forms of a rotation. They broadcast, and give JAX arrays.

Matrices `[..., 3, 3]` act on column vectors. An exponential map `[..., 3]` is the axis times the
angle in radians. Quaternions `[..., 4]` are scalar-last, as in SciPy, and `quaternions` has their
algebra.
"""

import functools

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from posejax.geometry import quaternions, vectors


def safe_norm(vectors: ArrayLike, axis: int | tuple[int, ...] = -1) -> Array:
    """The Euclidean norm, with gradient 0 instead of NaN at the origin."""
    squares = jnp.square(vectors)
    if axis == -1 and squares.shape[-1] <= 4:
        # Written out, a short sum fuses with its neighbours, where a reduction runs on its own.
        squared = functools.reduce(jnp.add, jnp.unstack(squares, axis=-1))
    else:
        squared = jnp.sum(squares, axis=axis)
    zero = squared == 0
    return jnp.where(zero, 0.0, jnp.sqrt(jnp.where(zero, 1.0, squared)))


def compose(first: Array, second: Array) -> Array:
    """The matrix product `first @ second`, at full precision on every device."""
    return vectors.compose(jnp.asarray(first), jnp.asarray(second))


def expmap_to_quaternion(expmap: ArrayLike) -> Array:
    """`[..., 3]` to unit `[..., 4]`."""
    return quaternions.from_rotvec(jnp.asarray(expmap))


def quaternion_to_expmap(quaternion: ArrayLike) -> Array:
    """Unit `[..., 4]` to `[..., 3]`, with an angle of at most π."""
    return quaternions.as_rotvec(jnp.asarray(quaternion))


def quaternion_to_matrix(quaternion: ArrayLike) -> Array:
    """Unit `[..., 4]` to `[..., 3, 3]`."""
    return quaternions.as_matrix(jnp.asarray(quaternion))


def matrix_to_quaternion(matrix: ArrayLike) -> Array:
    """`[..., 3, 3]` to unit `[..., 4]`."""
    (a, b, c), (d, e, f), (g, h, i) = jnp.moveaxis(jnp.asarray(matrix), (-2, -1), (0, 1))
    # Each row is the quaternion times one of its own components; the largest is best conditioned.
    rows = [
        [1 + a - e - i, b + d, c + g, h - f],
        [b + d, 1 - a + e - i, f + h, c - g],
        [c + g, f + h, 1 - a - e + i, d - b],
        [h - f, c - g, d - b, 1 + a + e + i],
    ]
    outer = jnp.stack([jnp.stack(row, axis=-1) for row in rows], axis=-2)
    largest = jnp.argmax(jnp.diagonal(outer, axis1=-2, axis2=-1), axis=-1)
    row = jnp.take_along_axis(outer, largest[..., None, None], axis=-2)[..., 0, :]
    return vectors.unit(row)


def expmap_to_matrix(expmap: ArrayLike) -> Array:
    """Rodrigues' matrix: `[..., 3]` to `[..., 3, 3]`."""
    return quaternion_to_matrix(expmap_to_quaternion(expmap))


def matrix_to_expmap(matrix: ArrayLike) -> Array:
    """`[..., 3, 3]` to `[..., 3]`, with an angle of at most π."""
    return quaternion_to_expmap(matrix_to_quaternion(matrix))


def euler_to_matrix(angles: ArrayLike) -> Array:
    """Angles `[..., 3]` about x, y and z to the matrix Rz Ry Rx."""
    x, y, z = jnp.unstack(expmap_to_matrix(jnp.asarray(angles)[..., None] * jnp.eye(3)), axis=-3)
    return compose(z, compose(y, x))


def matrix_to_euler(matrix: ArrayLike) -> Array:
    """The inverse of `euler_to_matrix`, with the angle about y in [−π/2, π/2]."""
    m = jnp.asarray(matrix)
    x = jnp.arctan2(m[..., 2, 1], m[..., 2, 2])
    # The same as −asin(m₂₀), but accurate near ±π/2 and never outside its domain.
    y = jnp.arctan2(-m[..., 2, 0], safe_norm(m[..., :2, 0]))
    z = jnp.arctan2(m[..., 1, 0], m[..., 0, 0])
    return jnp.stack([x, y, z], axis=-1)


def matrix_to_6d(matrix: ArrayLike) -> Array:
    """The first two columns, `[..., 6]`: the continuous form of Zhou et al. (2019)."""
    matrix = jnp.asarray(matrix)
    return jnp.concatenate([matrix[..., 0], matrix[..., 1]], axis=-1)


def matrix_from_6d(columns: ArrayLike) -> Array:
    """Any `[..., 6]` to a rotation matrix, by Gram-Schmidt."""
    first, second = jnp.split(jnp.asarray(columns), 2, axis=-1)
    first = vectors.unit(first)
    second = vectors.unit(second - vectors.dot(first, second) * first)
    return jnp.stack([first, second, jnp.cross(first, second)], axis=-1)


def geodesic_angle(first: ArrayLike, second: ArrayLike) -> Array:
    """The angle `[...]` of the rotation between two exponential maps `[..., 3]`."""
    p, q = expmap_to_quaternion(first), expmap_to_quaternion(second)
    apart, together = safe_norm(p - q), safe_norm(p + q)
    return 4 * jnp.arctan2(jnp.minimum(apart, together), jnp.maximum(apart, together))
