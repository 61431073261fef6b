"""GRU and LSTM layers as pure functions of their weights."""

from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from posejax.models.feedback import scan
from posejax.models.products import matmul

Layer = dict[str, Array]  # input [I, G], bias [G], recurrent [H, G]
Carry = tuple[Array, ...]  # The hidden state [B, H] comes first.
Cell = Callable[[Carry, Array, Array], Carry]


def gru_cell(carry: Carry, drive: Array, feedback: Array) -> Carry:
    """One step, given the input's and the hidden state's projections `[B, 3H]`."""
    (hidden,), width = carry, carry[0].shape[-1]
    reset, keep = jnp.split(_sigmoid((drive + feedback)[..., : 2 * width]), 2, axis=-1)
    candidate = jnp.tanh(drive[..., 2 * width :] + reset * feedback[..., 2 * width :])
    return (keep * hidden + (1 - keep) * candidate,)


def lstm_cell(carry: Carry, drive: Array, feedback: Array) -> Carry:
    """One step, given the input's and the hidden state's projections `[B, 4H]`."""
    write, forget, candidate, read = jnp.split(drive + feedback, 4, axis=-1)
    memory = _sigmoid(forget + 1) * carry[1] + _sigmoid(write) * jnp.tanh(candidate)
    return _sigmoid(read) * jnp.tanh(memory), memory


def init_layer(key: Array, inputs: int, width: int, gates: int) -> Layer:
    """Weights for `self.param`: 3 gates for a GRU, 4 for an LSTM."""
    input_key, recurrent_key = jax.random.split(key)
    initialise = nn.initializers.lecun_normal()
    return {
        "input": initialise(input_key, (inputs, gates * width)),
        "bias": jnp.zeros(gates * width),
        "recurrent": 0.6 * initialise(recurrent_key, (width, gates * width)),
    }


def init_linear(key: Array, inputs: int, outputs: int, gain: float = 1.0) -> Layer:
    kernel = nn.initializers.lecun_normal()(key, (inputs, outputs))
    return {"kernel": gain * kernel, "bias": jnp.zeros(outputs)}


def linear(layer: Layer, inputs: Array) -> Array:
    return matmul(inputs, layer["kernel"]) + layer["bias"]


def step(cell: Cell, layer: Layer, carry: Carry, inputs: Array) -> Carry:
    """Reads one frame `[B, I]`."""
    drive = matmul(inputs, layer["input"]) + layer["bias"]
    return cell(carry, drive, matmul(carry[0], layer["recurrent"]))


def read(cell: Cell, layer: Layer, carry: Carry, inputs: Array) -> Carry:
    """Reads frames `[B, T, I]`, and returns the carry after each, `[T, B, H]`."""
    drives = matmul(inputs.swapaxes(0, 1), layer["input"]) + layer["bias"]

    def body(carry: Carry, drive: Array, feedback: Array) -> tuple[Carry, Carry]:
        after = cell(carry, drive, feedback)
        return after, after

    return scan(body, False, layer["recurrent"], carry, drives)[1]


def last(carries: Carry) -> Carry:
    return tuple(part[-1] for part in carries)


def with_velocity(frames: Array, previous: Array, gain: float) -> Array:
    """Appends `gain` times the change since the frame before, unless `gain` is 0.

    `frames` is `[..., T, C]`, and `previous` `[..., C]` precedes its first.
    """
    if not gain:
        return frames
    velocity = jnp.diff(frames, axis=-2, prepend=previous[..., None, :])
    return jnp.concatenate([frames, gain * velocity], axis=-1)


def _sigmoid(x: Array) -> Array:
    # XLA's tanh is a short polynomial, where its logistic takes an exponential and a division.
    return 0.5 + 0.5 * jnp.tanh(0.5 * x)
