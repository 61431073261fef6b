"""Which way a pose faces, so that a network need not learn every direction on its own."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array


def fit_compass(poses: np.ndarray, sky: np.ndarray) -> np.ndarray:
    """Weights `[J]` for `facing_axes`, from poses `[N, J, 3]` that face any way.

    They pick the two joints whose distance along the floor is the steadiest, as the hips' is.
    """
    level = poses - (poses @ sky)[..., None] * sky
    apart = np.linalg.norm(level[:, :, None] - level[:, None], axis=-1)
    steadiness = apart.mean(axis=0) / (apart.std(axis=0) + 0.01 * apart.mean() + 1e-12)
    first, second = np.unravel_index(steadiness.argmax(), steadiness.shape)
    joints = np.eye(len(steadiness))
    return (joints[first] - joints[second]) / (apart[:, first, second].mean() + 1e-12)


def facing_axes(compass: Any, sky: Any, poses: Array) -> Array:
    """`[B, 3, 3]`, whose rows turn with `poses` `[B, J, 3]` about the vertical.

    They are the world's own axes for a compass of zeros.
    """
    needle = jnp.einsum("j,bjx->bx", compass, poses, precision="highest")
    east = jnp.roll(sky, 1)
    north = jnp.cross(sky, east)
    cosine, sine = jnp.sum(needle * east, axis=1) + 1e-9, jnp.sum(needle * north, axis=1)
    cosine, sine = (jnp.stack([cosine, sine]) / jnp.sqrt(cosine**2 + sine**2))[..., None, None]
    level = jnp.outer(east, east) + jnp.outer(north, north)
    quarter = jnp.outer(east, north) - jnp.outer(north, east)
    return jnp.outer(sky, sky) + cosine * level + sine * quarter
