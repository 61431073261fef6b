"""Recurrent policies: the encoder-decoder of Wang et al. and the residual GRU of Martinez et al."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from posejax.models import recurrent
from posejax.models.feedback import scan
from posejax.models.policy import Policy
from posejax.models.products import matmul
from posejax.models.recurrent import Layer, gru_cell
from posejax.registry import Positive, register

_HALF = nn.initializers.constant(0.5)


@register("gru_policy")
class GruPolicy(Policy):
    """A GRU reads the state, and another writes the action (Wang et al. 2019, Figure 3).

    Each state extends the one before, so one pass of the encoder serves all of them.

    Attributes:
        width: the size of both GRUs.
        residual: whether the decoder starts from the last frame and outputs changes. Otherwise it
            starts from a linear readout of the encoder and outputs poses.
        velocity_gain: the weight of frame differences as an extra input; 0 for none.
        momentum: whether each output adds a learned share of the last change, channel by channel,
            which frees the GRU from carrying every velocity through its state.
        tied: whether one GRU does both jobs, as in Martinez et al. (2017).
    """

    stride: Positive = 5
    width: Positive = 1024
    residual: bool = True
    velocity_gain: float = 0.0
    momentum: bool = False
    tied: bool = False

    def __call__(self, past: Array, train: bool = False) -> Array:
        layers = self.layers(past.shape[-1])
        return self._decode(layers, self._encode(layers, past)[-1], _last_two(past))

    def imitate(self, windows: Array, train: bool = False) -> Array:
        layers = self.layers(windows.shape[-1])
        hidden = self._encode(layers, windows[:, : -self.stride])[self.history - 1 :: self.stride]
        ends = range(self.history, windows.shape[1], self.stride)
        recent = jnp.stack([_last_two(windows[:, :end]) for end in ends], axis=1)
        states = [jax.lax.collapse(part, 0, 2) for part in (hidden.swapaxes(0, 1), recent)]
        return self._decode(layers, *states).reshape(len(windows), -1, windows.shape[-1])

    def rollout(
        self, past: Array, actions: int, train: bool = False, through_states: bool = False
    ) -> Array:
        layers = self.layers(past.shape[-1])

        def act(carry: tuple[Array, Array, Array], _: Any) -> tuple[Any, Array]:
            hidden, recent, action = carry
            seen = action if through_states else jax.lax.stop_gradient(action)
            inputs = recurrent.with_velocity(seen, recent[:, -1], self.velocity_gain)
            hidden = recurrent.read(gru_cell, layers["encoder"], (hidden,), inputs)[0][-1]
            recent = _last_two(jnp.concatenate([recent, seen], axis=1))
            action = self._decode(layers, hidden, recent)
            return (hidden, recent, action), action

        hidden, recent = self._encode(layers, past)[-1], _last_two(past)
        first = self._decode(layers, hidden, recent)
        if actions == 1:
            return first
        _, later = jax.lax.scan(act, (hidden, recent, first), length=actions - 1)
        return jnp.concatenate([first, jax.lax.collapse(later.swapaxes(0, 1), 1, 3)], axis=1)

    @nn.compact
    def layers(self, channels: int) -> dict[str, Layer]:
        gru = (recurrent.init_layer, channels * (2 if self.velocity_gain else 1), self.width, 3)
        readout = (recurrent.init_linear, self.width, channels)
        layers = {"encoder": self.param("encoder", *gru)}
        layers["decoder"] = layers["encoder"] if self.tied else self.param("decoder", *gru)
        # A residual decoder starts close to the zero-velocity forecast.
        layers["output"] = self.param("output", *readout, 0.01 if self.residual else 1.0)
        if not self.residual:
            layers["first_input"] = self.param("first_input", *readout)
        if self.momentum:
            layers["momentum"] = {"share": self.param("momentum", _HALF, (channels,))}
        return layers

    def _encode(self, layers: dict[str, Layer], frames: Array) -> Array:
        """The hidden state after each frame, `[T, B, width]`."""
        inputs = recurrent.with_velocity(frames, frames[:, 0], self.velocity_gain)
        zeros = (jnp.zeros((len(frames), self.width)),)
        return recurrent.read(gru_cell, layers["encoder"], zeros, inputs)[0]

    def _decode(self, layers: dict[str, Layer], hidden: Array, recent: Array) -> Array:
        """The action `[B, stride, C]`, from a state's embedding and last two frames."""

        def write(carry: tuple[Any, ...], _: Array, feedback: Array) -> tuple[Any, Array]:
            hidden, before, frame, small = carry
            inputs = recurrent.with_velocity(frame[:, None], before, self.velocity_gain)[:, 0]
            drive = matmul(inputs, small["input"]) + small["bias"]
            (hidden,) = gru_cell((hidden,), drive, feedback)
            output = recurrent.linear(small["output"], hidden) + (frame if self.residual else 0)
            if self.momentum:
                output += small["momentum"]["share"] * (frame - before)
            return (hidden, frame, output, small), output

        before, frame = recent[:, 0], recent[:, 1]
        if not self.residual:
            frame = recurrent.linear(layers["first_input"], hidden)
        # The other weights are passed in the carry, since `write` may close over no tracer.
        small: dict[str, Any] = {n: layers[n] for n in ("output", "momentum") if n in layers}
        small |= layers["decoder"]
        kernel, first = small.pop("recurrent"), (hidden, before, frame, small)
        _, frames = scan(write, False, kernel, first, jnp.zeros(self.stride))
        return frames.swapaxes(0, 1)


def _last_two(frames: Array) -> Array:
    """`[B, 2, C]`. A lone frame is repeated."""
    return frames[:, -2:] if frames.shape[1] > 1 else jnp.repeat(frames, 2, axis=1)
