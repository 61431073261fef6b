"""This project's own policy: an MLP-Mixer over joints, with a learned adjacency between them.

Activations are `[width, joints, batch]`, so that channel mixing and joint mixing are both plain
matrix products, and nothing is transposed between them.
"""

import dataclasses
from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.compat.arguments import AcceptsOldArguments
from posejax.compat.names import moved
from posejax.data.layout import Layout, ancestry
from posejax.data.mirror import Mirror
from posejax.errors import PosejaxError
from posejax.geometry.dct import dct_matrix
from posejax.models.policy import Policy
from posejax.models.products import matmul, over_first
from posejax.registry import Count, Positive, register

_ZEROS = nn.initializers.zeros
_VELOCITY = 1  # The row of `feature_filters` that gives the last velocity.
# Up to this batch size, transposing the activations is far cheaper than transposing the weights.
_FEW_CLIPS = 8
_OUTPUT_GAIN = 0.2


def feature_filters(history: int, accelerations: int, coefficients: int) -> np.ndarray:
    """`[F, history]`: the last pose, velocity and accelerations, two offsets, DCT coefficients."""
    frames = np.eye(history)
    recent = [frames[-1:], np.diff(frames, axis=0)[-1:], np.diff(frames, 2, 0)[-accelerations:]]
    offsets = frames[[-1 - lag for lag in (4, 8) if lag < history]] - frames[-1]
    waves = dct_matrix(history, coefficients) @ (frames - frames[-1])
    return np.concatenate([*recent, offsets, waves], dtype=np.float32)


def trajectory_basis(stride: int, coefficients: int) -> np.ndarray:
    """`[coefficients, stride]`: trajectories whose velocities are cosines, finer early on."""
    times = (np.arange(stride + 1) / stride) ** 0.6
    middles = (times[1:] + times[:-1]) / 2
    velocities = np.cos(np.pi * np.arange(min(coefficients, stride))[:, None] * middles)
    return np.cumsum(velocities, axis=1, dtype=np.float32)


def feature_scale(features: np.ndarray, floor: float) -> np.ndarray:
    """`[F, C]` for features `[N, F, C]`. The floor keeps a near-static channel's noise small."""
    size = np.abs(features).mean(axis=0)
    return 1.3 * np.maximum(size, floor * size.mean(axis=1, keepdims=True) + 1e-8)


def rms_norm(values: Array) -> Array:
    """Scales the first axis to a root mean square of 1."""
    return values * jax.lax.rsqrt(jnp.mean(values**2, axis=0) + 1e-5)


class Dense(nn.Module):
    """A linear layer over the first axis."""

    features: int
    use_bias: bool = True
    kernel_init: nn.initializers.Initializer = nn.initializers.lecun_normal()

    @nn.compact
    def __call__(self, values: Array) -> Array:
        kernel = self.param("kernel", self.kernel_init, (len(values), self.features))
        if values.ndim == 2 and values.shape[1] <= _FEW_CLIPS:
            # Without the barrier, XLA folds both transposes into one of the weights.
            outputs = jax.lax.optimization_barrier(matmul(values.T, kernel)).T
        else:
            outputs = over_first(kernel.T, values)
        if not self.use_bias:
            return outputs
        bias = self.param("bias", _ZEROS, (self.features,))
        return outputs + jnp.expand_dims(bias, range(1, values.ndim))


def gated_block(
    values: Array, width: int, drop: Callable[[Array], Array] = lambda hidden: hidden
) -> Array:
    """A gated residual MLP, which starts as the identity. Its layers join the calling module."""
    inputs = rms_norm(values)
    gate = Dense(width)(inputs)
    # Close to GELU, at the cost of one tanh.
    hidden = gate * (0.5 + 0.5 * jnp.tanh(0.8 * gate)) * Dense(width)(inputs)
    return values + Dense(len(values), kernel_init=_ZEROS)(drop(hidden))


@register("joint_mixer")
class JointMixer(Policy, metaclass=AcceptsOldArguments):
    """Maps linear features of each channel's past to the coefficients of a smooth trajectory.

    Attributes:
        width: the hidden size of each joint.
        blocks: the joint-wise blocks: a learned adjacency, then an MLP that all joints share.
        accelerations: how many of the last accelerations are input features.
        input_coefficients: how many DCT coefficients of the history are input features.
        output_coefficients: the size of the basis of future trajectories.
        squash: whether large features are compressed, so that fast motion does not dominate.
        symmetric: whether a forecast is averaged with that of the mirrored past, where the
            skeleton has a mirror image. Train with mirrored windows if so.
        expansion: how many times wider the joints' MLP is inside.
        chain: whether a joint also has features along the kinematic chain: positions relative to
            its parent, or angles summed from the pelvis down.
        filters: how many linear filters of its features a joint may add to its trajectory, with
            gains that the network predicts.
        tailored: whether each hidden channel has its own adjacency, each joint its own bias, and
            a last linear layer mixes the joints' trajectories.
    """

    width: Positive = 96
    blocks: Count = 3
    _: dataclasses.KW_ONLY
    accelerations: Positive = 6
    input_coefficients: Positive = 12
    output_coefficients: Positive = 10
    squash: bool = True
    symmetric: bool = True
    expansion: Positive = 1
    chain: bool = True
    filters: Count = 24
    tailored: bool = True

    def initialise(self, past: Array, layout: Layout) -> None:
        if self.history < 3:
            raise PosejaxError(f"The mixer needs a history of 3 frames, not {self.history}.")
        features = self._feature_filters() @ layout.examples(self.history)
        slots = layout.slots
        constants = {
            "spread": feature_scale(features, 0.2),
            "slots": slots,
            "places": layout.places,
        }
        if self.chain:
            sums = ancestry(layout.parents)
            chain = sums if layout.features == "angles" else np.linalg.inv(sums)
            along = np.pad(features, ((0, 0), (0, 0), (0, 1)))[..., slots.T] @ chain.T
            size = feature_scale(along.reshape(*along.shape[:2], -1), 0.1)
            constants |= {"chain": chain, "chain_spread": size.reshape(along.shape[1:])}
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
        slots, places, spread = map(self._constant, ("slots", "places", "spread"))
        batch, joints = len(past), len(slots)
        basis = trajectory_basis(self.stride, self.output_coefficients)

        # Features are `[F, 3, joints, B]`. An axis that never moves reads zeros.
        frames = jnp.pad(past.transpose(1, 2, 0), ((0, 0), (0, 1), (0, 0)))[:, slots.T]
        raw = jnp.tensordot(self._feature_filters(), frames, 1, precision="highest")
        size = jnp.pad(spread, ((0, 0), (0, 1)), mode="mean")[:, slots.T, None]
        views = [(raw, size)]
        if self.chain:
            along = jnp.matmul(self._constant("chain"), raw, precision="highest")
            views.append((along, self._constant("chain_spread")[..., None]))
        features = [self._compress(values / size) for values, size in views]

        hidden = self._embed(features, train)
        for block in range(self.blocks):
            hidden = gated_block(self._mix(hidden, block), self.expansion * self.width)

        outputs = Dense(3 * len(basis), kernel_init=_ZEROS, name="output")(hidden)
        outputs = outputs.reshape(3, -1, joints, batch).swapaxes(0, 1)
        if self.filters:
            # One scale for all three axes, so that a filtered vector keeps its direction.
            vectors = jnp.concatenate([v / size.mean(1, keepdims=True) for v, size in views])
            filtered = Dense(self.filters, use_bias=False, name="filters")(vectors)
            gains = Dense(self.filters, kernel_init=_ZEROS, name="gains")(rms_norm(hidden))
            outputs += Dense(len(basis), use_bias=False, name="paths")(filtered * gains[:, None])
        skip = Dense(len(basis), use_bias=False, kernel_init=_ZEROS, name="skip")(raw / size)
        coefficients = (_OUTPUT_GAIN * outputs + skip) * size[_VELOCITY]
        if self.tailored:
            coefficients += matmul(self.param("blend", _ZEROS, (joints, joints)), coefficients)
        coefficients = coefficients[:, places % 3, places // 3]
        return past[:, -1:] + jnp.einsum("lt,lcb->btc", basis, coefficients, precision="highest")

    def _embed(self, features: list[Array], train: bool) -> Array:
        """Each joint's embedding `[width, joints, B]`, from features `[F, 3, joints, B]`."""
        joints, batch = features[0].shape[2:]
        own = jnp.concatenate([view.swapaxes(0, 1) for view in features]).reshape(-1, joints, batch)
        hidden = Dense(self.width, name="input")(own)
        identity = self.param("identity", nn.initializers.normal(0.3), (joints, 1, self.width))
        return hidden + identity.transpose(2, 0, 1)

    def _mix(self, hidden: Array, block: int) -> Array:
        """Adds the messages that each joint receives from the others."""
        width, joints, _ = hidden.shape
        shape = (width, joints, joints) if self.tailored else (joints, joints)
        messages = matmul(self.param(f"links_{block}", nn.initializers.normal(0.05), shape), hidden)
        if self.tailored:
            messages += self.param(f"biases_{block}", _ZEROS, (width, joints, 1))
        return hidden + messages

    def _compress(self, features: Array) -> Array:
        return features / jnp.sqrt(1 + jnp.abs(features) / 2) if self.squash else features

    def _feature_filters(self) -> np.ndarray:
        return feature_filters(self.history, self.accelerations, self.input_coefficients)

    def _constant(self, name: str) -> Array:
        return self.get_variable("constants", name)


__getattr__ = moved(__name__, Mixer="posejax.models.body_mixer.BodyMixer")
