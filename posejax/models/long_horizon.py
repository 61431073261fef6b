"""A small stochastic policy for rollouts of any length.

It is conditioned on the *style* of the observed past, so that a walk stays a walk.
"""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from posejax.models.motion_critic import Ranges
from posejax.registry import Count, Positive, register

__all__ = ["LongHorizonPolicy", "style_of"]

_MOMENTUM = 0.7  # Each step keeps this share of the one before, so actions join smoothly.
_PULL = 0.005  # Towards the style's pose: too weak to hinder a gesture, but it stops a slow drift.


def style_of(past: Array, ranges: Ranges) -> Array:
    """`[B, 2C]`: the mean pose of `past` `[B, T, C]`, and how fast each feature moves in it."""
    changes = jnp.diff(past, axis=1, prepend=past[:, :1])
    return jnp.concatenate([ranges.pose(past.mean(axis=1)), ranges.pace(changes)], axis=-1)


@register("improviser")
class LongHorizonPolicy(nn.Module):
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
        indices = sorted({max(self.history - 1 - lag, 0) for lag in (0, 1, 3, self.history)})
        last = recent[:, -1:]
        features = [ranges.pose(last[:, 0]), ranges.velocities(recent, indices), style, noise]
        values = jnp.concatenate(features, axis=-1)
        for width in self.widths:
            values = nn.silu(nn.Dense(width)(values))
        small = nn.initializers.variance_scaling(0.01, "fan_in", "normal")
        accelerations = nn.Dense(self.stride * recent.shape[-1], kernel_init=small)(values)
        accelerations = accelerations.reshape(len(recent), self.stride, -1) * ranges.step
        mean_pose = ranges.mean + ranges.spread * style[:, : recent.shape[-1]]
        step, frame, frames = last[:, 0] - recent[:, max(self.history - 2, 0)], last[:, 0], []
        for acceleration in accelerations.swapaxes(0, 1):
            step = _MOMENTUM * step + _PULL * (mean_pose - frame) + acceleration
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
