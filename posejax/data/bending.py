"""Bends every joint of a window a little, the same in all its frames: another person's posture."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.anatomy import Layout, ancestry
from posejax.data.representation import Representation


def bend(windows: Array, key: Array, representation: Representation, radians: float) -> Array:
    """`windows` `[B, T, C]`, with each joint turned by a normal angle about each axis."""
    count = len(representation.channels)
    poses = windows[..., :count] * representation.scale[:count] + representation.mean[:count]
    if representation.features == "angles":
        poses += radians * jax.random.normal(key, (len(windows), 1, count))
    else:
        poses = _turn_bones(poses, key, Layout.of(representation, []).parents, radians)
    features = (poses - representation.mean[:count]) / representation.scale[:count]
    return jnp.concatenate([features, windows[..., count:]], axis=-1)


def _turn_bones(poses: Array, key: Array, parents: np.ndarray, radians: float) -> Array:
    """Turns each bone of `poses` `[B, T, 3J]` with those above it and the whole body."""
    batch, _, width = poses.shape
    sums = ancestry(parents)
    angles = radians * jax.random.normal(key, (len(parents) + 1, batch, 3))
    halves = jnp.tensordot(np.pad(sums, ((0, 0), (0, 1)), constant_values=1), angles / 2, 1)
    # Cayley's transform gives an exact rotation, with no sines.
    cross = jnp.cross(halves[:, :, None], np.eye(3))
    squared = jnp.sum(halves**2, axis=-1)[..., None, None]
    outer = halves[..., None] * halves[:, :, None]
    turns = ((1 - squared) * np.eye(3) + 2 * (cross + outer)) / (1 + squared)
    # Taking bones apart, turning them and joining them again is one matrix for each window.
    routes = np.einsum("kj,ji->ikj", sums, np.linalg.inv(sums))
    matrices = jnp.einsum("ikj,jbxy->bixky", routes, turns, precision="highest")
    return jnp.matmul(poses, matrices.reshape(batch, width, width), precision="highest")
