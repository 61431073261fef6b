"""Generators of many futures: HP-GAN's (Barsoum et al. 2017), and a cheaper one of our own."""

import dataclasses
import math
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.compat.arguments import AcceptsOldArguments
from posejax.compat.names import moved, old_keywords, old_member
from posejax.geometry.dct import dct_matrix
from posejax.models import recurrent
from posejax.models.products import einsum
from posejax.models.recurrent import Layer, gru_cell, init_linear, linear
from posejax.registry import Count, Positive, register

Layers = dict[str, Layer]
Shapes = dict[str, tuple[Any, ...]]  # For each layer, the arguments of `Module.param`.


@register("noise_prior")
@dataclasses.dataclass(frozen=True)
class NoisePrior:
    """The distribution of z.

    Attributes:
        dimensions: of its uniform part.
        limit: that part lies within plus and minus this.
        anchors: z also has a one-hot part of this size, which the samples of one past cycle
            through, so that they are diverse (stratified sampling); 0 for none.
    """

    dimensions: Positive = 128
    limit: float = 0.1
    anchors: Count = 0

    @property
    def size(self) -> int:
        return self.dimensions + self.anchors

    def draw(self, key: Array, batch: int, samples: int) -> Array:
        """z, `[batch, samples, size]`."""
        shape = (batch, samples, self.dimensions)
        noise = self.limit * jax.random.uniform(key, shape, minval=-1, maxval=1)
        if not self.anchors:
            return noise
        first = jax.random.randint(jax.random.fold_in(key, 1), (batch, 1), 0, self.anchors)
        chosen = jax.nn.one_hot((first + jnp.arange(samples)) % self.anchors, self.anchors)
        return jnp.concatenate([noise, self.anchors**0.5 * chosen], axis=-1)


class SequenceGenerator(nn.Module, metaclass=AcceptsOldArguments):
    """A GRU encoder, with z added to each layer's state. A subclass is the decoder.

    Attributes:
        width: the size of each GRU.
        depth: the GRUs in the stack.
        prior: the distribution of z.
        horizon: the frames it is trained to predict.
        velocity_gain: the weight of frame differences as an extra input; 0 for none.
    """

    width: Positive = 1024
    depth: Positive = 2
    _: dataclasses.KW_ONLY
    prior: NoisePrior = NoisePrior()
    horizon: Positive = 30
    velocity_gain: float = 0.0

    draw = old_member("prior.draw")
    glimpse = old_member("at_times")

    def __call__(self, past: Array, z: Array, frames: int) -> Array:
        """Futures `[B, S, frames, C]` of `past` `[B, t, C]`, one for each z `[B, S, size]`."""
        raise NotImplementedError

    @old_keywords(marks="times")
    def at_times(self, past: Array, z: Array, times: np.ndarray) -> Array:
        """Only the frames `times` `[M]` of those futures, `[B, S, M, C]`, within the horizon."""
        return self(past, z, int(times.max()) + 1)[:, :, times]

    def _encoder_shapes(self, level: int, channels: int) -> Shapes:
        inputs = self.width if level else channels * (2 if self.velocity_gain else 1)
        return {
            f"encoder_{level}": (recurrent.init_layer, inputs, self.width, 3),
            f"noise_{level}": (init_linear, self.prior.size, self.width, 0.3),
        }

    def _encode(self, layers: Layers, past: Array, z: Array) -> tuple[list[Array], Array]:
        """Each layer's state with z added, `[B, S, width]`, and the last output `[B, width]`."""
        values, states = recurrent.with_velocity(past, past[:, 0], self.velocity_gain), []
        for level in range(self.depth):
            blank = (jnp.zeros((len(past), self.width)),)
            values = recurrent.read(gru_cell, layers[f"encoder_{level}"], blank, values)[0]
            values = values.swapaxes(0, 1)
            states.append(values[:, -1:] + linear(layers[f"noise_{level}"], z))
        return states, values[:, -1]


@register("gru_generator")
class GruGenerator(SequenceGenerator):
    """The paper's generator, whose decoder is an autoregressive stack of GRUs.

    Attributes:
        residual: whether it starts from the last observed pose and outputs changes.
    """

    _: dataclasses.KW_ONLY
    residual: bool = False

    def __call__(self, past: Array, z: Array, frames: int) -> Array:
        layers = self.layers(past.shape[-1])

        def decode(carry: tuple[list[Array], Array, Array], _: Any) -> tuple[Any, Array]:
            states, before, frame = carry
            values = recurrent.with_velocity(frame[..., None, :], before, self.velocity_gain)
            values, after = values[..., 0, :], []
            for level, state in enumerate(states):
                (values,) = recurrent.step(gru_cell, layers[f"decoder_{level}"], (state,), values)
                after.append(values)
            output = linear(layers["output"], values) + (frame if self.residual else 0)
            return (after, frame, output), output

        states, last_output = self._encode(layers, past, z)
        frame = past[:, -1] if self.residual else linear(layers["output"], last_output)
        before, frame = (jnp.repeat(x[:, None], z.shape[1], 1) for x in (past[:, -2:][:, 0], frame))
        _, future = jax.lax.scan(decode, (states, before, frame), length=frames)
        return jnp.moveaxis(future, 0, 2)

    @nn.compact
    def layers(self, channels: int) -> Layers:
        shapes: Shapes = {}
        for level in range(self.depth):
            shapes |= self._encoder_shapes(level, channels)
            shapes[f"decoder_{level}"] = shapes[f"encoder_{level}"]
        shapes["output"] = (init_linear, self.width, channels, 0.01 if self.residual else 1.0)
        return {name: self.param(name, *shape) for name, shape in shapes.items()}


@register("dct_generator")
class DctGenerator(SequenceGenerator):
    """An MLP decodes the DCT of all the velocities at once, which makes each sample cheap.

    Past its horizon, it runs again on its own output with the same z.

    Attributes:
        decoder_width: the size of the MLP's hidden layers.
        coefficients: how many DCT coefficients it predicts.
    """

    _: dataclasses.KW_ONLY
    decoder_width: Positive = 256
    coefficients: Positive = 8

    def __call__(self, past: Array, z: Array, frames: int) -> Array:
        layers = self.layers(past.shape[-1])
        first = self._decode_window(layers, past, z)
        if frames <= self.horizon:
            return first[:, :, :frames]

        def again(seen: Array, _: Any) -> tuple[Array, Array]:
            more = self._decode_window(layers, seen, jax.lax.collapse(z, 0, 2)[:, None])[:, 0]
            return jnp.concatenate([seen, more], axis=1)[:, -past.shape[1] :], more

        first = jax.lax.collapse(first, 0, 2)
        seen = jnp.concatenate([jnp.repeat(past, z.shape[1], axis=0), first], axis=1)
        rounds = math.ceil(frames / self.horizon) - 1
        _, later = jax.lax.scan(again, seen[:, -past.shape[1] :], length=rounds)
        future = jnp.concatenate([first, jax.lax.collapse(later.swapaxes(0, 1), 1, 3)], axis=1)
        return future[:, :frames].reshape(*z.shape[:2], frames, -1)

    @old_keywords(marks="times")
    def at_times(self, past: Array, z: Array, times: np.ndarray) -> Array:
        layers, channels = self.layers(past.shape[-1]), past.shape[-1]
        basis = self._basis()[:, times]

        def project(weights: Array) -> Array:
            rows = einsum("lt,hlc->htc", basis, weights.reshape(-1, len(basis), channels))
            return rows.reshape(*weights.shape[:-1], -1)

        # With the basis folded into the last layer, no sample's coefficients are ever computed.
        changes = linear(jax.tree.map(project, layers["output"]), self._hidden(layers, past, z))
        return self._extrapolate(past)[:, None, times] + changes.reshape(*z.shape[:2], -1, channels)

    @nn.compact
    def layers(self, channels: int) -> Layers:
        shapes: Shapes = {}
        for level in range(self.depth):
            shapes |= self._encoder_shapes(level, channels)
        hidden, outputs = self.decoder_width, min(self.coefficients, self.horizon) * channels
        shapes["hidden_0"] = (init_linear, self.depth * self.width, hidden)
        shapes["shortcut"] = (init_linear, 3 * channels, hidden)
        shapes["hidden_1"] = shapes["hidden_2"] = (init_linear, hidden, hidden)
        shapes["output"] = (init_linear, hidden, outputs, 0.3)
        return {name: self.param(name, *shape) for name, shape in shapes.items()}

    def _decode_window(self, layers: Layers, past: Array, z: Array) -> Array:
        coefficients = linear(layers["output"], self._hidden(layers, past, z))
        coefficients = coefficients.reshape(*z.shape[:2], -1, past.shape[-1])
        return self._extrapolate(past)[:, None] + einsum(
            "lt,bslc->bstc", self._basis(), coefficients
        )

    def _hidden(self, layers: Layers, past: Array, z: Array) -> Array:
        values = linear(layers["hidden_0"], jnp.concatenate(self._encode(layers, past, z)[0], -1))
        # A skip connection from the last pose, velocity and acceleration.
        older, old, now = jnp.unstack(
            jnp.pad(past, ((0, 0), (2, 0), (0, 0)), "edge")[:, -3:], axis=1
        )
        latest = jnp.concatenate([now, 4 * (now - old), 8 * (now - 2 * old + older)], axis=-1)
        values += linear(layers["shortcut"], latest)[:, None]
        for name in ("hidden_1", "hidden_2"):
            values = values + linear(layers[name], nn.relu(values))
        return values

    def _basis(self) -> np.ndarray:
        """`[coefficients, horizon]`: changes, summed up from the last pose."""
        return dct_matrix(self.horizon, self.coefficients).cumsum(axis=1) / self.horizon**0.5 / 4

    def _extrapolate(self, past: Array) -> Array:
        """`[B, horizon, C]`, in which the last velocity decays, so that velocity is continuous."""
        decay = jnp.cumsum(0.7 ** jnp.arange(1, self.horizon + 1))[:, None]
        return past[:, -1:] + decay * (past[:, -1:] - past[:, -2:][:, :1])


__getattr__ = moved(__name__, Generator="GruGenerator", Judge="posejax.models.window_mlp.PoseMlp")
