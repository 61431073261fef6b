"""A small policy that carries motion on for as long as it is asked, and the critic that trains it.

Both are told the *style* of the observed past, so that a walk stays a walk however far it goes.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.registry import Count, Positive, register

__all__ = ["Improviser", "MotionCritic", "Ranges", "style_of"]

_SMALLEST_SCALE = 0.2  # As a share of the channels' mean, so that noise in a still one stays small.
_SLOWEST = 0.1  # In usual steps. Slower motion all looks alike.
_MOMENTUM = 0.7  # Each step keeps this share of the one before, so actions join smoothly.
_PULL = 0.005  # Towards the style's pose: too weak to hinder a gesture, but it stops a slow drift.


class Ranges(NamedTuple):
    """How each of the C features varies in the training clips.

    Attributes:
        mean: its mean.
        spread: its standard deviation.
        step: the mean size of its change from one frame to the next.
        low: as far down as it may go, which is one `spread` below its least value.
        high: likewise.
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
        return (frame - self.mean) / self.spread

    def velocities(self, frames: Array, marks: Sequence[int]) -> Array:
        """`[B, (len(marks) - 1)·C]`, between those of `frames` `[B, T, C]`. Glitches are damped."""
        steps = jnp.diff(frames[:, np.array(marks)], axis=1) / np.diff(marks)[:, None] / self.step
        return jax.lax.collapse(steps * (1 + steps**2) ** -0.25, 1)

    def pace(self, changes: Array) -> Array:
        """`[B, C]`, the logarithm of the mean size of `changes` `[B, T, C]`, in usual steps."""
        return jnp.log(jnp.sqrt((changes / self.step) ** 2 + _SLOWEST**2).mean(axis=1))


def style_of(past: Array, ranges: Ranges) -> Array:
    """`[B, 2C]`: the mean pose of `past` `[B, T, C]`, and how fast each feature moves in it."""
    changes = jnp.diff(past, axis=1, prepend=past[:, :1])
    return jnp.concatenate([ranges.pose(past.mean(axis=1)), ranges.pace(changes)], axis=-1)


@register("improviser")
class Improviser(nn.Module):
    """An MLP from a style, the last few frames and noise to the next few frames.

    Attributes:
        history: the frames it reads.
        stride: the frames it writes.
        widths: the sizes of its hidden layers.
        noise: the random numbers it takes for each action.
    """

    history: Positive = 10
    stride: Positive = 5
    widths: tuple[int, ...] = (256, 256)
    noise: Count = 16

    @nn.compact
    def __call__(self, recent: Array, style: Array, noise: Array, ranges: Ranges) -> Array:
        """The action `[B, stride, C]` after `recent` `[B, history, C]`."""
        marks = sorted({max(self.history - 1 - lag, 0) for lag in (0, 1, 3, self.history)})
        last = recent[:, -1:]
        cues = [ranges.pose(last[:, 0]), ranges.velocities(recent, marks), style, noise]
        values = jnp.concatenate(cues, axis=-1)
        for width in self.widths:
            values = nn.silu(nn.Dense(width)(values))
        small = nn.initializers.variance_scaling(0.01, "fan_in", "normal")
        pushes = nn.Dense(self.stride * recent.shape[-1], kernel_init=small)(values)
        pushes = pushes.reshape(len(recent), self.stride, -1) * ranges.step
        home = ranges.mean + ranges.spread * style[:, : recent.shape[-1]]
        step, frame, frames = last[:, 0] - recent[:, max(self.history - 2, 0)], last[:, 0], []
        for push in pushes.swapaxes(0, 1):
            step = _MOMENTUM * step + _PULL * (home - frame) + push
            frame = frame + step
            frames.append(frame)
        low, high = jnp.minimum(ranges.low, last), jnp.maximum(ranges.high, last)
        return jnp.clip(jnp.stack(frames, axis=1), low, high)

    @nn.nowrap
    def rollout(
        self, params: dict, recent: Array, style: Array, noise: Array, ranges: Ranges
    ) -> Array:
        """`[B, K·stride, C]`, an action for each of `noise` `[K, B, noise]`."""

        def act(recent: Array, noise: Array) -> tuple[Array, Array]:
            action: Any = self.apply({"params": params}, recent, style, noise, ranges)
            return jnp.concatenate([recent, action], axis=1)[:, -self.history :], action

        _, actions = jax.lax.scan(act, recent, noise)
        return jax.lax.collapse(actions.swapaxes(0, 1), 1, 3)


@register("motion_critic")
class MotionCritic(nn.Module):
    """An MLP that scores a short stretch of motion, given its style but not the frames before it.

    Attributes:
        span: the steps from frame to frame in a stretch.
        widths: the sizes of its hidden layers.
    """

    span: Positive = 12
    widths: tuple[int, ...] = (256, 256)

    @nn.compact
    def __call__(self, cues: Array, style: Array) -> Array:
        """The scores `[B]`."""
        values = jnp.concatenate([cues, style], axis=-1)
        for width in self.widths:
            values = nn.leaky_relu(nn.Dense(width)(values), 0.2)
        return nn.Dense(1)(values)[:, 0]

    @nn.nowrap
    def cues(self, stretches: Array, ranges: Ranges) -> Array:
        """`[B, F]` for `[B, span + 1, C]`: a pose, four velocities, the pace and the roughness."""
        marks = sorted({round(self.span * quarter / 4) for quarter in range(5)})
        changes = jnp.diff(stretches, axis=1)
        parts = [
            ranges.pose(stretches[:, self.span // 2]),
            ranges.velocities(stretches, marks),
            ranges.pace(changes),
            ranges.pace(jnp.diff(changes, axis=1, prepend=changes[:, :1])),
        ]
        return jnp.concatenate(parts, axis=-1)
