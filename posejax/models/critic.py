"""The critic of WGAIL-div (Wang et al. 2019, Figure 4)."""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from posejax.models import recurrent
from posejax.models.recurrent import Carry, Layer, lstm_cell
from posejax.registry import Positive, register


class Prefix(NamedTuple):
    """All that the critic keeps of the frames it has read: the LSTM's carry and the last frame."""

    carry: Carry
    frame: Array


@register("lstm_critic")
class LstmCritic(nn.Module):
    """One LSTM embeds the state and one the action; a leaky-ReLU head scores the pair.

    Attributes:
        width: the size of both LSTMs.
        head: the sizes of the hidden layers of the head. A last layer gives the score.
        velocity_gain: the weight of frame differences as an extra input; 0 for none.
    """

    width: Positive = 1024
    head: tuple[int, ...] = (512, 256, 128, 64, 32, 16)
    velocity_gain: float = 0.0

    def __call__(self, state: Array, action: Array) -> Array:
        """D(s, a) `[B]`, for a state `[B, T, C]` and an action `[B, m, C]`."""
        return self.along(self.observe(state), action, action.shape[1])[:, 0]

    def observe(self, past: Array) -> Prefix:
        """Reads the frames `[B, t, C]` that all states of a trajectory share."""
        layer = self.layers(past.shape[-1])["state"]
        return Prefix(recurrent.last(self._read(layer, None, past[:, 0], past)), past[:, -1])

    def along(
        self, prefix: Prefix, future: Array, stride: int, actions: Array | None = None
    ) -> Array:
        """The scores `[B, K]` of the K pairs along `future` `[B, K·stride, C]`.

        States come from `future`, and so do actions unless `actions`, of the same shape, is given.
        """
        batch, _, channels = future.shape
        states, frames = self._states(prefix, future, stride)
        chunks = (future if actions is None else actions).reshape(-1, stride, channels)
        states, frames = (jax.lax.collapse(part, 0, 2) for part in (states, frames))
        return self._score(states, frames, chunks).reshape(batch, -1)

    def each(self, prefix: Prefix, futures: Array, stride: int) -> Array:
        """The scores `[K, B]` of pair i along the i-th of `futures` `[K, B, K·stride, C]`.

        `prefix` has the same two leading axes.
        """
        count, batch, _, channels = futures.shape
        prefix, merged = jax.tree.map(lambda part: jax.lax.collapse(part, 0, 2), (prefix, futures))
        own = jnp.arange(count)
        states, frames, actions = (
            part.reshape(count, batch, count, -1)[own, :, own].reshape(count * batch, -1)
            for part in (*self._states(prefix, merged, stride), futures)
        )
        scores = self._score(states, frames, actions.reshape(-1, stride, channels))
        return scores.reshape(count, batch)

    @nn.compact
    def layers(self, channels: int) -> dict[str, Layer]:
        lstm = (recurrent.init_layer, channels * (2 if self.velocity_gain else 1), self.width, 4)
        layers = {name: self.param(name, *lstm) for name in ("state", "action")}
        sizes = (2 * self.width, *self.head, 1)
        for depth in range(len(sizes) - 1):
            name, shape = f"head_{depth}", sizes[depth : depth + 2]
            layers[name] = self.param(name, recurrent.init_linear, *shape, 2**0.5)
        return layers

    def _states(self, prefix: Prefix, future: Array, stride: int) -> tuple[Array, Array]:
        """The embedding `[B, K, width]` and last frame `[B, K, C]` of each state."""
        embeddings, frames = prefix.carry[0][:, None], prefix.frame[:, None]
        if future.shape[1] > stride:
            layer, tail = self.layers(future.shape[-1])["state"], future[:, :-stride]
            hidden = self._read(layer, prefix.carry, prefix.frame, tail)[0].swapaxes(0, 1)
            embeddings = jnp.concatenate([embeddings, hidden[:, stride - 1 :: stride]], axis=1)
            frames = jnp.concatenate([frames, tail[:, stride - 1 :: stride]], axis=1)
        return embeddings, frames

    def _score(self, states: Array, frames: Array, actions: Array) -> Array:
        layers = self.layers(actions.shape[-1])
        embedded = self._read(layers["action"], None, frames, actions)[0][-1]
        values = jnp.concatenate([states, embedded], axis=-1)
        for depth in range(len(self.head)):
            values = nn.leaky_relu(recurrent.linear(layers[f"head_{depth}"], values), 0.2)
        return recurrent.linear(layers[f"head_{len(self.head)}"], values)[:, 0]

    def _read(self, layer: Layer, carry: Carry | None, previous: Array, frames: Array) -> Carry:
        carry = carry or (jnp.zeros((len(frames), self.width)),) * 2
        inputs = recurrent.with_velocity(frames, previous, self.velocity_gain)
        return recurrent.read(lstm_cell, layer, carry, inputs)
