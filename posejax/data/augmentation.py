"""Random variations of training windows, so that a few performers stand for many."""

import dataclasses
import logging
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.anatomy import Layout, ancestry, find_mirror
from posejax.data.representation import Representation
from posejax.data.windows import Corpus, sample_windows
from posejax.registry import Fraction, register

logger = logging.getLogger(__name__)

# (corpus, key, batch) -> windows [batch, history + horizon, C]
Sampler = Callable[[Corpus, Array, int], Array]


@register("augmentation")
@dataclasses.dataclass(frozen=True)
class Augmentation:
    """How training windows are varied. The defaults leave them as they are.

    Attributes:
        mirror: the share of windows with left and right swapped.
        reverse: the share of windows played backwards.
        tempo: most windows are played faster or slower, by a factor of up to e to this power.
        bend: the deviation, in radians, of a constant turn added to each joint of a window.
    """

    mirror: Fraction = 0.0
    reverse: Fraction = 0.0
    tempo: Fraction = 0.0
    bend: Fraction = 0.0

    def sampler(self, representation: Representation, history: int, horizon: int) -> Sampler:
        reflection = find_mirror(representation) if self.mirror else None
        if self.mirror and reflection is None:
            logger.debug("These features have no left-right symmetry, so no window is mirrored.")

        def sample(corpus: Corpus, key: Array, batch: int) -> Array:
            window_key, mirror_key = jax.random.split(key)
            windows = sample_windows(
                corpus, window_key, batch, history, horizon, self.reverse, self.tempo
            )
            if reflection is not None:
                windows = reflection.sometimes(windows, mirror_key, self.mirror)
            if self.bend:
                windows = bend(windows, jax.random.fold_in(key, 2), representation, self.bend)
            return windows

        return sample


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
    with_body = np.pad(sums, ((0, 0), (0, 1)), constant_values=1)
    halves = jnp.tensordot(with_body, angles / 2, 1, precision="highest")
    # Cayley's transform gives an exact rotation, with no sines.
    cross = jnp.cross(halves[:, :, None], np.eye(3))
    squared = jnp.sum(halves**2, axis=-1)[..., None, None]
    outer = halves[..., None] * halves[:, :, None]
    turns = ((1 - squared) * np.eye(3) + 2 * (cross + outer)) / (1 + squared)
    # Taking bones apart, turning them and joining them again is one matrix for each window.
    routes = np.einsum("kj,ji->ikj", sums, np.linalg.inv(sums))
    matrices = jnp.einsum("ikj,jbxy->bixky", routes, turns, precision="highest")
    return jnp.matmul(poses, matrices.reshape(batch, width, width), precision="highest")
