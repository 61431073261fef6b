"""MLPs that score a whole window: HP-GAN's critic and discriminator."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from posejax.data.bones import Bones, bone_lengths
from posejax.geometry.rotations import safe_norm
from posejax.registry import Positive, register

# Speeds are taken over a few frames, so that a sensor's jitter does not tell real from generated.
_STRIDE = 3
_SLOWEST = 0.1  # In the features' scale, for each stride. It is a floor under the logarithm.
_MEAN_SPEED_GAIN = 2.0  # The mean speed stands for all the joints, so it weighs more than one's.


@register("pose_mlp")
class PoseMlp(nn.Module):
    """Three fully connected layers over a window's poses, as in the paper.

    Attributes:
        width: the size of the two hidden layers.
    """

    width: Positive = 512

    def __call__(self, windows: Array, bones: Bones | None = None) -> Array:
        """`[B]` from `[B, T, C]`."""
        return self.judge(self.read(windows, bones))

    @nn.compact
    def judge(self, values: Array) -> Array:
        """The scores `[B]` of the features that `read` returns."""
        for _ in range(2):
            values = nn.relu(nn.Dense(self.width)(values))
        return nn.Dense(1)(values)[:, 0]

    def read(self, windows: Array, bones: Bones | None) -> Array:
        """The input features, `[B, F]`."""
        return windows.reshape(len(windows), -1)


@register("speed_mlp")
class SpeedMlp(PoseMlp):
    """The same layers over the joints' speeds and accelerations and, given `bones`, their lengths.

    Those generalise to new subjects, whereas poses can be memorised.
    """

    def read(self, windows: Array, bones: Bones | None) -> Array:
        frames = windows[:, ::_STRIDE]
        joints = frames.reshape(*frames.shape[:2], -1, 3)
        features = [
            jnp.log(safe_norm(jnp.diff(joints, order, axis=1)) + _SLOWEST) for order in (1, 2)
        ]
        if bones is not None:
            features.append(jnp.tanh(3 * (bone_lengths(bones, frames) / bones["rest"] - 1)))
        return jnp.concatenate([jax.lax.collapse(part, 1) for part in features], axis=1)


@register("pace_mlp")
class PaceMlp(SpeedMlp):
    """A critic that is also given the joints' mean speed from each frame to the next.

    So it detects discontinuities and jitter between the frames that `SpeedMlp` samples.
    """

    def read(self, windows: Array, bones: Bones | None) -> Array:
        changes = jnp.diff(windows, axis=1)
        steps = safe_norm(changes.reshape(*changes.shape[:2], -1, 3))
        speed = jnp.log(steps.mean(axis=-1) + _SLOWEST / _STRIDE)
        return jnp.concatenate([super().read(windows, None), _MEAN_SPEED_GAIN * speed], axis=1)
