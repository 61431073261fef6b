"""The critic of short segments of motion, and the statistics that normalise its inputs."""

from collections.abc import Sequence
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.compat.names import old_keywords, old_member
from posejax.registry import Positive, register

__all__ = ["MotionCritic", "Ranges"]

_SMALLEST_SCALE = 0.2  # As a share of the channels' mean, so that noise in a still one stays small.
_SLOWEST = 0.1  # A floor on speeds, as a share of `Ranges.step`, that keeps their logarithm finite.


class Ranges(NamedTuple):
    """How each of the C features varies in the training clips.

    Attributes:
        mean: its mean.
        spread: its standard deviation.
        step: the mean size of its change from one frame to the next.
        low: its lower bound, one `spread` below its least value.
        high: its upper bound, likewise.
    """

    mean: np.ndarray | Array
    spread: np.ndarray | Array
    step: np.ndarray | Array
    low: np.ndarray | Array
    high: np.ndarray | Array

    @classmethod
    def of(cls, tracks: Sequence[np.ndarray]) -> "Ranges":
        frames = np.concatenate(tracks)
        steps = np.concatenate([np.abs(np.diff(track, axis=0)) for track in tracks])
        spread, step = (
            np.maximum(scale, _SMALLEST_SCALE * scale.mean() + 1e-8)
            for scale in (frames.std(axis=0), steps.mean(axis=0))
        )
        low, high = frames.min(axis=0) - spread, frames.max(axis=0) + spread
        return cls(frames.mean(axis=0), spread, step, low, high)

    def pose(self, frame: Array) -> Array:
        """`frame` `[..., C]`, standardised."""
        return (frame - self.mean) / self.spread

    @old_keywords(marks="times")
    def velocities(self, frames: Array, times: Sequence[int]) -> Array:
        """`[B, (len(times) - 1)·C]`, between the frames at the indices `times` of `[B, T, C]`.

        Large values are compressed, so that outliers do not dominate.
        """
        steps = jnp.diff(frames[:, np.array(times)], axis=1) / np.diff(times)[:, None] / self.step
        return jax.lax.collapse(steps * (1 + steps**2) ** -0.25, 1)

    def pace(self, changes: Array) -> Array:
        """`[B, C]`, the logarithm of the mean size of `changes` `[B, T, C]`, in units of `step`."""
        return jnp.log(jnp.sqrt((changes / self.step) ** 2 + _SLOWEST**2).mean(axis=1))


@register("motion_critic")
class MotionCritic(nn.Module):
    """An MLP that scores a short segment of motion, given its style but not the frames before it.

    Attributes:
        span: the steps from frame to frame in a segment.
        widths: the sizes of its hidden layers.
    """

    span: Positive = 12
    widths: tuple[int, ...] = (256, 256)

    @nn.compact
    @old_keywords(cues="features")
    def __call__(self, features: Array, style: Array) -> Array:
        """The scores `[B]`."""
        values = jnp.concatenate([features, style], axis=-1)
        for width in self.widths:
            values = nn.leaky_relu(nn.Dense(width)(values), 0.2)
        return nn.Dense(1)(values)[:, 0]

    @nn.nowrap
    @old_keywords(stretches="segments")
    def features(self, segments: Array, ranges: Ranges) -> Array:
        """`[B, F]` for `[B, span + 1, C]`: a pose, four velocities, speed and acceleration."""
        quarters = sorted({round(self.span * quarter / 4) for quarter in range(5)})
        changes = jnp.diff(segments, axis=1)
        parts = [
            ranges.pose(segments[:, self.span // 2]),
            ranges.velocities(segments, quarters),
            ranges.pace(changes),
            ranges.pace(jnp.diff(changes, axis=1, prepend=changes[:, :1])),
        ]
        return jnp.concatenate(parts, axis=-1)

    cues = old_member("features")
