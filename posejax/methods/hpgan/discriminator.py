"""The discriminator that says how real a window looks. It never trains the generator."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from posejax.compat.arguments import AcceptsOldArguments
from posejax.compat.names import moved
from posejax.data.bones import Bones, stretch
from posejax.losses.adversarial import discriminator_loss
from posejax.models.window_mlp import PoseMlp
from posejax.registry import register


@register("discriminator")
@dataclasses.dataclass(frozen=True)
class Discriminator(metaclass=AcceptsOldArguments):
    """The quality discriminator.

    Attributes:
        network: gives each window's logit.
        corruptions: whether real windows with shuffled frames or stretched bones join the
            generator's as negative examples.
        relative_rate: its learning rate, as a share of the critic's.
    """

    network: PoseMlp = dataclasses.field(default_factory=PoseMlp)
    corruptions: bool = dataclasses.field(default=False, kw_only=True)
    relative_rate: float = dataclasses.field(default=0.5, kw_only=True)

    def init(self, key: Array, bones: Bones, windows: Array) -> Any:
        return self.network.init(key, windows, bones)["params"]

    def logits(self, params: Any, bones: Bones, windows: Array) -> Any:
        """`[B]` for windows `[B, T, C]`; positive means real."""
        return self.network.apply({"params": params}, windows, bones)

    def loss(self, params: Any, bones: Bones, real: Array, fake: Array, key: Array) -> Array:
        """Equation 9, without its weight norm."""
        if self.corruptions:
            fake = jnp.concatenate([fake, _corrupt(bones, real, key)])
        logits = self.logits(params, bones, jnp.concatenate([real, fake]))
        return discriminator_loss(logits[: len(real)], logits[len(real) :])


def _corrupt(bones: Bones, windows: Array, key: Array) -> Array:
    """The first half of the windows shuffled in time, the rest with some bones resized."""
    order_key, which_key, size_key = jax.random.split(key, 3)
    first, rest = jnp.split(windows, [len(windows) // 2])
    shape = (len(rest), 1, len(bones["rest"]))
    sizes = jnp.exp(jax.random.uniform(size_key, (len(rest), 1, 1), minval=-0.6, maxval=0.6))
    factors = jnp.where(jax.random.bernoulli(which_key, 0.5, shape), sizes, 1.0)
    shuffled = jax.random.permutation(order_key, first, axis=1)
    return jnp.concatenate([shuffled, stretch(bones, rest, factors)])


__getattr__ = moved(__name__, Quality="Discriminator")
