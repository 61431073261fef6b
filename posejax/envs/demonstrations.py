"""Expert trajectories, padded to one length so that a jitted step can draw from them."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.envs.environment import HISTORY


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
        points = pad_paths(paths)
        actions = np.diff(points[:, HISTORY - 1 :], axis=1) / speed
        lengths = [len(path) - HISTORY for path in paths]
        return cls(jnp.asarray(points), jnp.asarray(actions), jnp.asarray(lengths))

    def select(self, which: Array | np.ndarray) -> "Demonstrations":
        return Demonstrations(*(array[which] for array in self))

    def pairs(self, which: Array, steps: Array) -> tuple[Array, Array]:
        """The states and actions at `steps` of trajectories `which`; the two broadcast."""
        frames = steps[..., None] + jnp.arange(HISTORY)
        return self.points[which[..., None], frames], self.actions[which, steps]

    def draw(self, key: Array, count: int) -> Array:
        """The indices of `count` trajectories."""
        return jax.random.randint(key, (count,), 0, len(self.lengths))

    def draw_pairs(self, key: Array, which: Array, count: int) -> tuple[Array, Array]:
        """States `[B, count, HISTORY, D]` and their actions, from each of `which` `[B]`."""
        steps = jax.random.randint(key, (len(which), count), 0, self.lengths[which, None])
        return self.pairs(which[:, None], steps)

    def draw_windows(self, key: Array, which: Array, window: int) -> tuple[Array, Array]:
        """A sub-trajectory of each of `which`: states `[B, window, HISTORY, D]` and actions."""
        first = jax.random.randint(key, which.shape, 0, self.lengths[which] - window + 1)
        return self.pairs(which[:, None], first[:, None] + jnp.arange(window))


def pad_paths(paths: Sequence[np.ndarray]) -> np.ndarray:
    """`[N, longest, D]` from paths `[frames, D]`, each holding its last point."""
    longest = max(map(len, paths))
    padded = [np.pad(path, ((0, longest - len(path)), (0, 0)), mode="edge") for path in paths]
    return np.stack(padded).astype(np.float32)
