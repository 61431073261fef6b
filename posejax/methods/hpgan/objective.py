"""The terms of the generator's loss, Equation 5. Each is a part with its own settings."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.compat.names import moved, old_keywords, old_member
from posejax.data.bones import Bones, bone_lengths
from posejax.losses.reconstruction import bone_loss, pose_gradient_loss, sample_errors
from posejax.registry import Positive, register


class GeneratedBatch(NamedTuple):
    """One generated future for each window of a batch, with all that a loss term may need.

    Attributes:
        past: `[B, t, C]`.
        truth: the real future `[B, T, C]`.
        written: the generator's raw output, likewise.
        future: the method's prediction: with `rigid`, that output with corrected bone lengths.
        bones: see `bone_map`.
        critic: scores whole windows.
    """

    past: Array
    truth: Array
    written: Array
    future: Array
    bones: Bones
    critic: Callable[[Array], Array]

    @property
    def window(self) -> Array:
        return jnp.concatenate([self.past, self.future], axis=1)


GeneratorLoss = Callable[[GeneratedBatch], Array]


@register("adversarial_loss")
@dataclasses.dataclass(frozen=True)
class AdversarialLoss:
    """Equation 6: the critic's score, negated."""

    weight: float = 1.0

    @old_keywords(attempt="batch")
    def __call__(self, batch: GeneratedBatch) -> Array:
        return -self.weight * batch.critic(batch.window).mean()


@register("pose_gradient_loss")
@dataclasses.dataclass(frozen=True)
class PoseGradientLoss:
    """Equation 7, the size of the changes between frames, with α as `weight` and C as `floor`."""

    weight: float = 0.001
    floor: float = 0.0001

    @old_keywords(attempt="batch")
    def __call__(self, batch: GeneratedBatch) -> Array:
        frames = jnp.concatenate([batch.past[:, -1:], batch.future], axis=1)
        return self.weight * pose_gradient_loss(frames, self.floor)


@register("bone_loss")
@dataclasses.dataclass(frozen=True)
class BoneLoss:
    """Equation 8, the error of the bone lengths, with β as `weight`."""

    weight: float = 0.01

    @old_keywords(attempt="batch")
    def __call__(self, batch: GeneratedBatch) -> Array:
        lengths = (bone_lengths(batch.bones, part) for part in (batch.written, batch.truth))
        return self.weight * bone_loss(*lengths)


@register("best_of_many")
@dataclasses.dataclass(frozen=True)
class BestOfMany:
    """The best-of-many loss: the error of the nearest of many futures. The paper has none.

    It is called with the futures that `choose` picks, where other terms get random ones.

    Attributes:
        samples: the futures to choose from.
        final_weight: the weight of the last frame's distance, beside the mean over all frames.
        stride: the nearest is found on frames this far apart, which is cheaper. The loss covers
            every frame.
    """

    samples: Positive = 50
    final_weight: float = 0.0
    stride: Positive = 1

    @old_keywords(attempt="batch")
    def __call__(self, batch: GeneratedBatch) -> Array:
        return self.errors(batch.future[:, None], batch.truth).mean()

    def search_frames(self, frames: int) -> np.ndarray:
        """The indices, below `frames`, that `choose` compares. The last is among them."""
        return np.arange((frames - 1) % self.stride, frames, self.stride)

    marks = old_member("search_frames")

    def choose(self, futures: Array, truth: Array) -> Array:
        """The index `[B]` of the nearest among the first `samples` of `futures` `[B, S, T, C]`."""
        return self.errors(futures[:, : self.samples], truth).argmin(axis=1)

    def errors(self, futures: Array, truth: Array) -> Array:
        """`[B, S]`, from `[B, S, T, C]` and `[B, T, C]`."""
        final = sample_errors(futures[:, :, -1:], truth[:, -1:])
        return sample_errors(futures, truth) + self.final_weight * final


def paper_losses() -> dict[str, GeneratorLoss]:
    """The terms of Equation 5."""
    return {
        "adversarial": AdversarialLoss(),
        "pose_gradient": PoseGradientLoss(),
        "bone": BoneLoss(),
    }


__getattr__ = moved(__name__, Attempt="GeneratedBatch")
