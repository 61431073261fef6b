"""This project's own policy: a whole-body MLP that briefs a small network shared by the joints.

Activations are joint-major, `[joints, batch, features]`, so that mixing joints and mixing features
are both plain matrix products.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.anatomy import Layout, Mirror
from posejax.errors import PosejaxError
from posejax.geometry.dct import dct_matrix
from posejax.models.dropout import dropout
from posejax.models.policy import Policy
from posejax.registry import Count, Fraction, Positive, register

_ZEROS = nn.initializers.zeros
_VELOCITY = 1  # The row of `cue_filters` that gives the last velocity.
_OUTPUT_GAIN = 0.2


def cue_filters(history: int, accelerations: int, coefficients: int) -> np.ndarray:
    """`[F, history]`: the last pose, velocity and accelerations, two offsets, and a coarse past."""
    frames = np.eye(history)
    recent = [frames[-1:], np.diff(frames, axis=0)[-1:], np.diff(frames, 2, 0)[-accelerations:]]
    offsets = frames[[-1 - lag for lag in (4, 8) if lag < history]] - frames[-1]
    waves = dct_matrix(history, coefficients) @ (frames - frames[-1])
    return np.concatenate([*recent, offsets, waves], dtype=np.float32)


def path_basis(stride: int, coefficients: int) -> np.ndarray:
    """`[coefficients, stride]`: paths whose velocities are cosines, which are finer early on."""
    times = (np.arange(stride + 1) / stride) ** 0.6
    middles = (times[1:] + times[:-1]) / 2
    velocities = np.cos(np.pi * np.arange(min(coefficients, stride))[:, None] * middles)
    return np.cumsum(velocities, axis=1, dtype=np.float32)


def _normalise(values: Array) -> Array:
    return values * jax.lax.rsqrt(jnp.mean(values**2, axis=-1, keepdims=True) + 1e-5)


@register("mixer")
class Mixer(Policy):
    """Reads a few linear cues of each feature's past, and writes a smooth path for it.

    Attributes:
        width: the features of each joint.
        blocks: the joint-wise blocks: a learned adjacency, then an MLP that all joints share.
        body_width: the size of the whole-body MLP.
        body_blocks: its residual blocks.
        context: the features that it hands each joint; 0 leaves it out.
        accelerations: how many of the last accelerations are cues.
        input_coefficients: how many DCT coefficients of the history are cues.
        output_coefficients: the size of the basis of future paths.
        dropout: the rate in the whole-body MLP, which is the part that overfits.
        squash: whether large cues are compressed, so that fast motion does not swamp slow.
        symmetric: whether a forecast is averaged with that of the mirrored past, where the
            skeleton has a mirror image. Train with mirrored windows if so.
    """

    width: Positive = 96
    blocks: Count = 3
    body_width: Positive = 256
    body_blocks: Count = 2
    context: Count = 24
    accelerations: Positive = 6
    input_coefficients: Positive = 12
    output_coefficients: Positive = 10
    dropout: Fraction = 0.1
    squash: bool = True
    symmetric: bool = True

    def initialise(self, past: Array, layout: Layout) -> None:
        if self.history < 3:
            raise PosejaxError(f"The mixer needs a history of 3 frames, not {self.history}.")
        spread = np.abs(self._filters() @ layout.examples(self.history)).mean(axis=0)
        # The floor keeps the noise of an almost still feature from being blown up.
        spread = 1.3 * np.maximum(spread, 0.2 * spread.mean(axis=1, keepdims=True) + 1e-8)
        constants = {"spread": spread, "slots": layout.slots, "places": layout.places}
        if self.symmetric and layout.mirror is not None:
            constants |= layout.mirror._asdict()
        for name, value in constants.items():
            self.put_variable("constants", name, jnp.asarray(value))
        self(past)

    def __call__(self, past: Array, train: bool = False) -> Array:
        if train or not self.has_variable("constants", Mirror._fields[0]):
            return self._act(past, train)
        mirror = Mirror(*(self.get_variable("constants", name) for name in Mirror._fields))
        plain, mirrored = jnp.split(self._act(jnp.concatenate([past, mirror(past)]), train), 2)
        return (plain + mirror(mirrored)) / 2

    @nn.compact
    def _act(self, past: Array, train: bool) -> Array:
        spread, slots = self._constant("spread").T[:, None], self._constant("slots")
        batch, joints = len(past), len(slots)
        basis = path_basis(self.stride, self.output_coefficients)
        linear = jnp.einsum("ft,btc->cbf", self._filters(), past, precision="highest") / spread
        cues = linear / jnp.sqrt(1 + jnp.abs(linear) / 2) if self.squash else linear

        # A joint reads the cues of its three axes; an axis that never moves reads zeros.
        own = jnp.pad(cues, ((0, 1), (0, 0), (0, 0)))[slots].swapaxes(1, 2)
        own = own.reshape(joints, batch, -1)
        hidden = nn.Dense(self.width, name="input")(own)
        hidden += self.param("identity", nn.initializers.normal(0.3), (joints, 1, self.width))
        if self.context:
            hidden += nn.Dense(self.width, use_bias=False)(self._brief(cues, joints, train))
        for block in range(self.blocks):
            adjacency = self.param(f"links_{block}", nn.initializers.normal(0.05), (joints, joints))
            hidden += (adjacency @ hidden.reshape(joints, -1)).reshape(hidden.shape)
            rows = self._block(hidden.reshape(joints * batch, -1), 2 * self.width, drop=False)
            hidden = rows.reshape(hidden.shape)

        outputs = nn.Dense(3 * len(basis), kernel_init=_ZEROS, name="output")(hidden)
        outputs = outputs.reshape(joints, batch, 3, -1).swapaxes(1, 2)
        outputs = jax.lax.collapse(outputs, 0, 2)[self._constant("places")]
        skip = nn.Dense(len(basis), use_bias=False, kernel_init=_ZEROS, name="skip")(linear)
        amounts = (_OUTPUT_GAIN * outputs + skip) * spread[..., _VELOCITY, None]
        return past[:, -1:] + jnp.einsum("lt,cbl->btc", basis, amounts, precision="highest")

    def _brief(self, cues: Array, joints: int, train: bool) -> Array:
        """Each joint's context `[joints, B, context]`, from all cues `[C, B, F]`."""
        flat = cues.swapaxes(0, 1).reshape(cues.shape[1], -1)
        body = nn.Dense(self.body_width)(self._drop(flat, self.dropout / 2, train))
        for _ in range(self.body_blocks):
            body = self._block(body, self.body_width, drop=train)
        brief = nn.Dense(joints * self.context)(self._drop(_normalise(body), self.dropout, train))
        return brief.reshape(len(flat), joints, -1).swapaxes(0, 1)

    def _block(self, values: Array, width: int, drop: bool) -> Array:
        """A gated residual MLP, which starts as the identity."""
        inputs = _normalise(values)
        gate = nn.Dense(width)(inputs)
        # Close to GELU, at the cost of one tanh.
        hidden = gate * (0.5 + 0.5 * jnp.tanh(0.8 * gate)) * nn.Dense(width)(inputs)
        hidden = self._drop(hidden, self.dropout, drop)
        return values + nn.Dense(values.shape[-1], kernel_init=_ZEROS)(hidden)

    def _drop(self, values: Array, rate: float, train: bool) -> Array:
        return dropout(values, rate, self.make_rng("dropout")) if train and rate else values

    def _filters(self) -> np.ndarray:
        return cue_filters(self.history, self.accelerations, self.input_coefficients)

    def _constant(self, name: str) -> Array:
        return self.get_variable("constants", name)
