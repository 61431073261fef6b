"""Which way a pose faces, so that a network need not learn every direction on its own."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array


def fit_compass(poses: np.ndarray, sky: np.ndarray) -> np.ndarray:
    """Weights `[2, J]` for `facing_axes`, from poses `[N, J, 3]` that face any way.

    It needs no names: the joints that keep their place as the body turns count the most.
    """
    east = np.roll(sky, 1)
    seen = poses @ east + 1j * poses @ np.cross(sky, east)
    weights = np.linalg.eigh(seen.T @ seen.conj())[1][:, -1].conj()
    for _ in range(4):
        aligned = seen * np.exp(-1j * np.angle(seen @ weights))[:, None]
        wobble = aligned.var(axis=0)
        weights = aligned.mean(axis=0).conj() / (wobble + 0.05 * wobble.mean() + 1e-12)
    weights /= np.abs(seen @ weights).mean() + 1e-12
    return np.stack([weights.real, weights.imag])


def facing_axes(compass: Any, sky: Any, poses: Array) -> Array:
    """`[B, 3, 3]`, whose rows turn with `poses` `[B, J, 3]` about the vertical.

    They are the world's own axes for a compass of zeros.
    """
    along, across = jnp.einsum("cj,bjx->cbx", compass, poses, precision="highest")
    east = jnp.roll(sky, 1)
    north, needle = jnp.cross(sky, east), along + jnp.cross(sky, across)
    cosine, sine = jnp.sum(needle * east, axis=1) + 1e-9, jnp.sum(needle * north, axis=1)
    cosine, sine = (jnp.stack([cosine, sine]) / jnp.sqrt(cosine**2 + sine**2))[..., None, None]
    level = jnp.outer(east, east) + jnp.outer(north, north)
    quarter = jnp.outer(east, north) - jnp.outer(north, east)
    return jnp.outer(sky, sky) + cosine * level + sine * quarter
