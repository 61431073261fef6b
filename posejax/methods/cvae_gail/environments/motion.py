"""The motion environment: a point that is a pose, on a learned manifold or in full."""

import dataclasses
import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.methods.cvae_gail.environments.environment import advance
from posejax.registry import Positive, register

# Six standard deviations bound the paper's manifold of 8 dimensions.
_RADIUS_PER_COORDINATE = 6 / math.sqrt(8)


@register("pose_space")
@dataclasses.dataclass(frozen=True)
class PoseSpace:
    """Coordinates of about unit size. An action is a velocity, and is obeyed exactly.

    Attributes:
        radius: a point further than this from the origin is no valid pose, and ends the episode.
    """

    dimensions: Positive
    speed: float
    radius: float
    time_limit: Positive = 256
    exit_penalty: float = 1.0

    extent = 1.0

    @classmethod
    def fit(cls, paths: Sequence[np.ndarray], dimensions: int) -> "PoseSpace":
        """A space of `dimensions` in which to embed `paths` `[frames, C]` of unit variance."""
        steps = np.concatenate([np.diff(path, axis=0) for path in paths])
        speed = float(np.sqrt(np.mean(steps**2)))
        return cls(dimensions, speed, _RADIUS_PER_COORDINATE * math.sqrt(dimensions))

    def effect(self, actions: Array) -> Array:
        return actions

    def step(self, key: Array, states: Array, actions: Array) -> Array:
        return advance(states, self.speed * actions)

    def outside(self, points: Array) -> Array:
        return jnp.linalg.norm(points, axis=-1) > self.radius


def segments(path: np.ndarray, longest: int) -> list[np.ndarray]:
    """`path` in the fewest near-equal parts of at most `longest` frames."""
    return np.array_split(path, max(math.ceil(len(path) / longest), 1))
