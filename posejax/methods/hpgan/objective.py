"""The terms whose sum a generator lowers. Each is a part with its own settings."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.bones import Bones, bone_lengths
from posejax.methods.hpgan import losses
from posejax.registry import Positive, register


class Attempt(NamedTuple):
    """One generated future for each window of a batch, and all that a term may judge it by.

    Attributes:
        past: `[B, t, C]`.
        truth: the real future `[B, T, C]`.
        written: the generator's, likewise.
        future: the same as the method gives it out, which may have mended its bones.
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


GeneratorLoss = Callable[[Attempt], Array]


@register("adversarial_loss")
@dataclasses.dataclass(frozen=True)
class AdversarialLoss:
    """Equation 6: the critic's score, negated."""

    weight: float = 1.0

    def __call__(self, attempt: Attempt) -> Array:
        return -self.weight * attempt.critic(attempt.window).mean()


@register("pose_gradient_loss")
@dataclasses.dataclass(frozen=True)
class PoseGradientLoss:
    """Equation 7, the size of the changes between frames, with α as `weight` and C as `floor`."""

    weight: float = 0.001
    floor: float = 0.0001

    def __call__(self, attempt: Attempt) -> Array:
        frames = jnp.concatenate([attempt.past[:, -1:], attempt.future], axis=1)
        return self.weight * losses.pose_gradient_loss(frames, self.floor)


@register("bone_loss")
@dataclasses.dataclass(frozen=True)
class BoneLoss:
    """Equation 8, the error of the bone lengths, with β as `weight`."""

    weight: float = 0.01

    def __call__(self, attempt: Attempt) -> Array:
        lengths = (bone_lengths(attempt.bones, part) for part in (attempt.written, attempt.truth))
        return self.weight * losses.bone_loss(*lengths)


@register("best_of_many")
@dataclasses.dataclass(frozen=True)
class BestOfMany:
    """Pulls the nearest of many futures towards the truth. The paper has no such term.

    Its attempt is the one that `choose` picks, where other terms get a random one.

    Attributes:
        samples: the futures to choose from.
        final_weight: the weight of the last frame's distance, beside the mean over all frames.
        stride: the nearest is found on frames this far apart, which is cheaper. The pull acts on
            every frame.
    """

    samples: Positive = 50
    final_weight: float = 0.0
    stride: Positive = 1

    def __call__(self, attempt: Attempt) -> Array:
        return self.errors(attempt.future[:, None], attempt.truth).mean()

    def marks(self, frames: int) -> np.ndarray:
        """The frames, out of so many, that `choose` needs to see. The last is among them."""
        return np.arange((frames - 1) % self.stride, frames, self.stride)

    def choose(self, futures: Array, truth: Array) -> Array:
        """The index `[B]` of the nearest among the first `samples` of `futures` `[B, S, T, C]`."""
        return self.errors(futures[:, : self.samples], truth).argmin(axis=1)

    def errors(self, futures: Array, truth: Array) -> Array:
        """`[B, S]`, from `[B, S, T, C]` and `[B, T, C]`."""
        final = losses.sample_errors(futures[:, :, -1:], truth[:, -1:])
        return losses.sample_errors(futures, truth) + self.final_weight * final


def paper_losses() -> dict[str, GeneratorLoss]:
    """The terms of Equation 5."""
    return {
        "adversarial": AdversarialLoss(),
        "pose_gradient": PoseGradientLoss(),
        "bone": BoneLoss(),
    }
