"""The discriminator that says how real a window looks. It never trains the generator."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from posejax.data.bones import bone_lengths, stretch
from posejax.geometry.rotations import safe_norm
from posejax.methods.hpgan import losses
from posejax.models.generator import Judge
from posejax.registry import register

_CUE_STRIDE = 3


@register("quality")
@dataclasses.dataclass(frozen=True)
class Quality:
    """The quality discriminator.

    Attributes:
        judge: the network.
        cues: whether it sees joint speeds, accelerations and bone lengths instead of
            poses. Those carry over to new subjects, where poses can be memorised.
        corruptions: whether real windows with shuffled frames or stretched bones join the
            generator's as negative examples.
    """

    judge: Judge = dataclasses.field(default_factory=Judge)
    cues: bool = False
    corruptions: bool = False

    def init(self, key: Array, bones: dict[str, Any], windows: Array) -> Any:
        return self.judge.init(key, self._inputs(bones, windows))["params"]

    def logits(self, params: Any, bones: dict[str, Any], windows: Array) -> Any:
        """`[B]` for windows `[B, T, C]`; positive means real."""
        return self.judge.apply({"params": params}, self._inputs(bones, windows))

    def loss(
        self, params: Any, bones: dict[str, Any], real: Array, fake: Array, key: Array
    ) -> Array:
        """Equation 9, without its weight norm."""
        if self.corruptions:
            fake = jnp.concatenate([fake, _corrupt(bones, real, key)])
        logits = self.logits(params, bones, jnp.concatenate([real, fake]))
        return losses.discriminator_loss(logits[: len(real)], logits[len(real) :])

    def _inputs(self, bones: dict[str, Any], windows: Array) -> Array:
        if not self.cues:
            return windows
        joints = windows.reshape(*windows.shape[:2], -1, 3)
        # Over a few frames, so that a sensor's jitter is not what tells real from generated.
        changes = [jnp.diff(joints[:, ::_CUE_STRIDE], order, axis=1) for order in (1, 2)]
        changes = [jnp.log(safe_norm(change) + 0.1) for change in changes]
        strain = jnp.tanh(3 * (bone_lengths(bones, windows[:, ::_CUE_STRIDE]) / bones["rest"] - 1))
        return jnp.concatenate([jax.lax.collapse(cue, 1) for cue in (*changes, strain)], axis=1)


def _corrupt(bones: dict[str, Any], windows: Array, key: Array) -> Array:
    """The first half of the windows shuffled in time, the rest with some bones resized."""
    order_key, which_key, size_key = jax.random.split(key, 3)
    first, rest = jnp.split(windows, [len(windows) // 2])
    shape = (len(rest), 1, len(bones["rest"]))
    sizes = jnp.exp(jax.random.uniform(size_key, (len(rest), 1, 1), minval=-0.6, maxval=0.6))
    factors = jnp.where(jax.random.bernoulli(which_key, 0.5, shape), sizes, 1.0)
    shuffled = jax.random.permutation(order_key, first, axis=1)
    return jnp.concatenate([shuffled, stretch(bones, rest, factors)])
