"""Forecasts that need no gradient steps."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from posejax.data.windows import Windows
from posejax.errors import PosejaxError
from posejax.methods.base import TrainingData
from posejax.methods.forecaster import Forecaster
from posejax.registry import Positive, register
from posejax.training.stage import Stage, Weights


@register("extrapolation")
@dataclasses.dataclass(frozen=True)
class Extrapolation(Forecaster):
    """Repeats the last frame or, with `keep_velocity`, the last change between frames."""

    keep_velocity: bool = False

    @property
    def window(self) -> tuple[int, int]:
        return 2, 1

    def forecast(
        self, weights: Weights, past: Array, frames: int, key: Array, samples: int = 1
    ) -> Array:
        velocity = (past[:, -1:] - past[:, -2:-1]) * self.keep_velocity
        return (past[:, -1:] + velocity * jnp.arange(1, frames + 1)[:, None])[:, None]


@register("nearest_neighbours")
@dataclasses.dataclass(frozen=True)
class NearestNeighbours(Forecaster):
    """The futures of the training windows with the nearest histories, moved to the last pose.

    Its saved model holds the training frames, so the data's terms apply to it.
    """

    stochastic: ClassVar[bool] = True

    history: Positive = 10
    horizon: Positive = 30

    @property
    def window(self) -> tuple[int, int]:
        return self.history, self.horizon

    def stages(self, problem: TrainingData) -> list[Stage]:
        buffer = problem.corpus(*self.window)
        memory = {"features": buffer.features, **buffer.windows._asdict()}
        stage = Stage(
            name="memorise",
            steps=0,
            init=lambda key, inherited: {},
            step=lambda state, data, key: (state, {}),
            weights=lambda state: memory,
            data=lambda inherited: {},
        )
        return [stage]

    def forecast(
        self, weights: Weights, past: Array, frames: int, key: Array, samples: int = 1
    ) -> Array:
        if samples > len(weights["onsets"]):
            raise PosejaxError(f"There are only {len(weights['onsets'])} training windows to draw.")
        future = self._neighbours(weights, past, samples)
        while future.shape[2] < frames:
            # Each sample goes on as its own nearest neighbour does.
            seen = jnp.concatenate([jnp.repeat(past[:, None], samples, axis=1), future], axis=2)
            more = self._neighbours(weights, jax.lax.collapse(seen[:, :, -self.history :], 0, 2), 1)
            future = jnp.concatenate(
                [future, more.reshape(len(past), samples, self.horizon, -1)], 2
            )
        return future[:, :, :frames]

    def _neighbours(self, weights: Weights, past: Array, count: int) -> Array:
        features = jnp.asarray(weights["features"])
        windows = Windows(jnp.asarray(weights["onsets"]), jnp.asarray(weights["floors"]))
        pasts = _descriptor(features[windows.frames(self.history, 0)])
        overlap = jnp.matmul(_descriptor(past), pasts.T, precision="highest")
        nearest = jax.lax.top_k(2 * overlap - jnp.sum(pasts**2, axis=1), count)[1]
        found = features[windows.take(nearest.ravel()).frames(1, self.horizon)]
        moves = (found[:, 1:] - found[:, :1]).reshape(len(past), count, self.horizon, -1)
        return past[:, None, -1:] + moves


def _descriptor(past: Array) -> Array:
    """The last pose, and the earlier ones relative to it: the motion counts more than the pose."""
    return jax.lax.collapse(jnp.concatenate([past[:, :-1] - past[:, -1:], past[:, -1:]], axis=1), 1)
