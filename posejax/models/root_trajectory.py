"""The root trajectory network, which corrects the root's motion through the first second.

It adds to the rates that `RootMotion` regresses, and starts at zero, so that with little data the
trajectory is the linear one. All that it reads is in the body's frame: neither heading nor place
matters.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.geometry.heading import align_heading
from posejax.geometry.vectors import length, matmul, namespace
from posejax.registry import register

PAST = 25  # Frames.
_BASIS = 8  # Functions of time, for each of the 7 rates.

_FADE_SECONDS = 0.2  # How long the last correction lasts.
_HALF_ACTIVE = 0.05  # Changes of this usual size get half their correction.


class GatedMlp(nn.Module):
    """One gated block, with a linear path beside it.

    Attributes:
        width: of the hidden layers.
        static: how many of the features, which come first, are not changes over time.
    """

    width: int
    static: int

    @nn.compact
    def __call__(self, features: Array, key: Array | None = None) -> Array:
        """Coefficients `[..., 8, 7]` from features `[..., F]`. `key` draws the initial kernels."""
        width, changes = self.width, features[..., self.static :]

        def drawn(name: str, inputs: int, number: int) -> Array:
            def normal(own_key: Array) -> Array:
                part = own_key if key is None else jax.random.split(key, 3)[number]
                return jax.random.normal(part, (inputs, width)) / inputs**0.5

            return self.param(name, normal)

        def zeros(name: str, *shape: int) -> Array:
            return self.param(name, nn.initializers.zeros, shape)

        squashed = features / jnp.sqrt(1 + abs(features))
        hidden = squashed @ drawn("input", features.shape[-1], 0) + zeros("bias", width)
        scaled = hidden / length(hidden) * width**0.5
        gate, value = scaled @ drawn("gate", width, 1), scaled @ drawn("value", width, 2)
        hidden += (_swish(gate) * value) @ zeros("mix", width, width)
        # A body that does not move stays where it is.
        activity = abs(changes).mean(axis=-1, keepdims=True)
        outputs = _swish(hidden) @ zeros("output", width, 7 * _BASIS)
        outputs = outputs * activity / (activity + _HALF_ACTIVE)
        outputs += changes @ zeros("skip", changes.shape[-1], 7 * _BASIS)
        return outputs.reshape(*features.shape[:-1], _BASIS, 7)


@register("steering")
@dataclasses.dataclass(frozen=True, eq=False)
class RootTrajectoryNetwork:
    """A `GatedMlp` with its features. Poses are upright and in body sizes, NumPy's or JAX's.

    Attributes:
        fps: the rate of the poses.
        up: the world's up vector `[3]`.
        template: where poses keep the world's axes, a pose `[J, 3]` that they are turned to face
            like; otherwise None.
        centre: the mean pose `[3J]`.
        components: `[3J, K]`, the poses' principal components.
        spread: `[F]`, the usual size of each feature.
        gains: `[7]`, that of the regressions' error in each rate.
        params: the MLP's.
    """

    fps: float
    up: np.ndarray
    template: np.ndarray | None
    centre: np.ndarray
    components: np.ndarray
    spread: np.ndarray
    gains: np.ndarray
    params: Mapping[str, Any]

    @property
    def reach(self) -> int:
        """The forecast frames that it reads and corrects."""
        return reach_at(self.fps)

    def __call__(self, tilt: Any, seen: Any, before: Any, after: Any, rates: Any) -> Any:
        """What to add to `rates` `[T, 7]`. The arguments are those of `features`."""
        features, axes = self.features(tilt, seen, before, after, rates)
        coefficients = namespace(features).asarray(self._coefficients(features))
        return matmul(self.corrections(coefficients, len(rates)), axes.T)

    def mlp(self, width: int) -> GatedMlp:
        return GatedMlp(width, self.components.shape[1] + 3)

    def features(
        self, tilt: Any, seen: Any, before: Any, after: Any, rates: Any
    ) -> tuple[Any, Any]:
        """The MLP's input `[F]`, and the rotation `[7, 7]` of rates into the body's axes.

        Args:
            tilt: `[3]`, the last observed.
            seen: the observed rates `[T - 1, 7]`.
            before: the observed poses `[T, J, 3]`.
            after: the forecast poses.
            rates: those that the regressions give them.
        """
        xp, ahead = namespace(before, after), np.minimum(np.arange(self.reach), len(after) - 1)
        # A short past is taken to have stood still before it began.
        seen = xp.concat([np.zeros((PAST, 7)), seen])[1 - PAST :]
        poses = xp.concat([before[np.maximum(np.arange(-PAST, 0) + len(before), 0)], after[ahead]])
        axes: Any = np.eye(7)
        if self.template is not None:
            turn = align_heading(poses[PAST - 1], self.template, self.up)
            poses, axes = matmul(poses, turn.T), matmul(matmul(np.eye(7, 3), turn.T), np.eye(3, 7))
        poses = matmul(poses.reshape(len(poses), -1) - self.centre, self.components)
        pose_filters, rate_filters = _filters(self.reach)
        filtered = matmul(rate_filters, xp.concat([seen, rates[ahead]]))
        changes = matmul(pose_filters, poses), matmul(filtered, axes)
        parts = [poses[PAST - 1], tilt, *(part.reshape(-1) for part in changes)]
        return xp.concat(parts) / self.spread, axes

    def corrections(self, coefficients: Any, frames: int) -> Any:
        """Rates `[..., frames, 7]` in the body's axes, from the MLP's output.

        The basis is of cosines that are finer early on, and fade after the `reach`.
        """
        times = (np.arange(frames)[:, None] + 0.5) / self.reach
        fade = np.exp(-np.maximum(times - 1, 0) / _FADE_SECONDS)
        basis = fade * np.cos(np.pi * np.arange(_BASIS) * np.minimum(times, 1) ** 0.6)
        return matmul(basis, coefficients) * (0.2 * self.gains)

    @functools.cached_property
    def _coefficients(self) -> Any:
        mlp = self.mlp(len(self.params["bias"]))
        return jax.jit(functools.partial(mlp.apply, {"params": self.params}))


def reach_at(fps: float) -> int:
    return max(2, round(fps))


def _swish(values: Array) -> Array:
    return values * (1 + jnp.tanh(values)) / 2


def _filters(reach: int) -> tuple[np.ndarray, np.ndarray]:
    """From past and forecast frames end to end: changes of the pose, and summaries of the rates."""
    frames, now = np.eye(PAST + reach), PAST - 1
    later = [now + max(1, round(share * reach)) for share in (0.04, 0.12, 0.25, 0.45, 0.7, 1)]
    changes = np.diff(frames[[now - 12, now - 5, now - 2, now - 1, now, *later]], axis=0)
    edges = np.unique([0, now - 16, now - 10, now - 6, now - 4, *range(now - 3, now + 1), *later])
    means = np.diff(np.tri(now + reach + 1, now + reach, -1)[edges], axis=0)
    means /= means.sum(axis=1, keepdims=True)
    last = np.eye(now + reach)[now - 1 : now]
    return changes, np.concatenate([last, np.diff(means, axis=0)])
