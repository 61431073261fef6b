"""Expert trajectories, padded to one length so that a jitted step can draw from them."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

HISTORY = 5  # The points in a state.


class Demonstrations(NamedTuple):
    """N trajectories of up to T steps. They carry no mode labels, so training cannot see any.

    Attributes:
        points: `[N, HISTORY + T, D]`. State t is `points[:, t : t + HISTORY]`. A trajectory that
            has ended repeats its last point.
        actions: `[N, T, D]`.
        lengths: `[N]`, the steps that each one really has.
    """

    points: Array
    actions: Array
    lengths: Array

    @classmethod
    def from_paths(cls, paths: Sequence[np.ndarray], speed: float) -> "Demonstrations":
        """From runs of points `[HISTORY + steps, D]`, whose velocities become the actions."""
        points = pad_paths(paths, max(map(len, paths)))
        return cls.from_points(points, np.array([len(path) - HISTORY for path in paths]), speed)

    @classmethod
    def from_points(cls, points: ArrayLike, lengths: ArrayLike, speed: float) -> "Demonstrations":
        """The same from points that are already padded."""
        points = np.asarray(points)
        actions = np.diff(points[:, HISTORY - 1 :], axis=1) / np.float32(speed)
        return cls(jnp.asarray(points), jnp.asarray(actions), jnp.asarray(lengths))

    def paths(self) -> list[np.ndarray]:
        """Each trajectory's points `[HISTORY + steps, D]`, without the padding."""
        points, lengths = np.asarray(self.points), np.asarray(self.lengths)
        return [path[: HISTORY + length] for path, length in zip(points, lengths, strict=True)]

    def select(self, which: np.ndarray) -> "Demonstrations":
        return Demonstrations(*(jnp.asarray(np.asarray(array)[which]) for array in self))

    def pairs(self, which: Array | np.ndarray, steps: Array) -> tuple[Array, Array]:
        """The states and actions at `steps` of trajectories `which`; the two broadcast."""
        frames = steps[..., None] + jnp.arange(HISTORY)
        return self.points[which[..., None], frames], self.actions[which, steps]

    def draw(self, key: Array, count: int) -> Array:
        """The indices of `count` trajectories."""
        return draw_below(key, (count,), len(self.lengths))

    def draw_pairs(self, key: Array, which: Array, count: int) -> tuple[Array, Array]:
        """States `[B, count, HISTORY, D]` and their actions, from each of `which` `[B]`."""
        steps = draw_below(key, (len(which), count), self.lengths[which, None])
        return self.pairs(which[:, None], steps)

    def draw_windows(self, key: Array, which: Array, window: int) -> tuple[Array, Array]:
        """A sub-trajectory of each of `which`: states `[B, window, HISTORY, D]` and actions."""
        first = draw_below(key, which.shape, self.lengths[which] - window + 1)
        return self.pairs(which[:, None], first[:, None] + jnp.arange(window))


def draw_below(key: Array, shape: tuple[int, ...], limit: Array | int) -> Array:
    """Integers in `[0, limit)`, for a small `limit`. It compiles faster than `randint`."""
    return (jax.random.bits(key, shape) % jnp.asarray(limit, jnp.uint32)).astype(jnp.int32)


def pad_paths(paths: Sequence[np.ndarray], frames: int) -> np.ndarray:
    """`[N, frames, D]` from paths of at most that many points, each holding its last."""
    padded = [np.pad(path, ((0, frames - len(path)), (0, 0)), mode="edge") for path in paths]
    return np.stack(padded).astype(np.float32)


def spread_indices(count: int, most: int) -> np.ndarray:
    """Up to `most` indices below `count`, evenly spaced."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
