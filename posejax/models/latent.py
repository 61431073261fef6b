"""The small networks of latent-conditioned imitation. All take any leading axes."""

import math
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from posejax.registry import Positive, register

_LOG_TWO_PI = math.log(2 * math.pi)
_NEAR_ZERO = nn.initializers.variance_scaling(1e-3, "fan_in", "truncated_normal")


class Gaussian(NamedTuple):
    """A normal distribution with independent coordinates along the last axis."""

    mean: Array
    log_std: Array

    @classmethod
    def split(cls, outputs: Array) -> "Gaussian":
        """From a layer's outputs: the first half is the mean."""
        return cls(*jnp.split(outputs, 2, axis=-1))

    def at(self, noise: Array) -> Array:
        """The sample that standard normal `noise` stands for."""
        return self.mean + jnp.exp(self.log_std) * noise

    def sample(self, key: Array) -> Array:
        return self.at(jax.random.normal(key, self.mean.shape))

    def log_prob(self, value: Array) -> Array:
        standardised = (value - self.mean) * jnp.exp(-self.log_std)
        return -jnp.sum(0.5 * (standardised**2 + _LOG_TWO_PI) + self.log_std, axis=-1)

    def entropy(self) -> Array:
        return jnp.sum(self.log_std + 0.5 * (1 + _LOG_TWO_PI), axis=-1)

    def kl_to_prior(self) -> Array:
        """The divergence from the standard normal."""
        terms = 0.5 * (self.mean**2 + jnp.exp(2 * self.log_std) - 1) - self.log_std
        return jnp.sum(terms, axis=-1)


class Mlp(nn.Module):
    """Three layers over the joined inputs, with ReLU after the first two. It starts near zero."""

    width: int
    outputs: int

    @nn.compact
    def __call__(self, *inputs: Array) -> Array:
        hidden = jnp.concatenate(inputs, axis=-1)
        batch = hidden.shape[:-1]
        # One batch axis keeps each product, and its gradient, a plain matrix product.
        hidden = hidden.reshape(-1, hidden.shape[-1])
        for _ in range(2):
            hidden = nn.relu(nn.Dense(self.width)(hidden))
        return nn.Dense(self.outputs, kernel_init=_NEAR_ZERO)(hidden).reshape(*batch, self.outputs)


@register("gaussian_policy")
class GaussianPolicy(nn.Module):
    """π(a | s, z), with one learned variance for each coordinate of the action.

    Attributes:
        residual: whether the network's output is added to the last velocity.
        initial_std: the action noise before training.
        least_std: the noise never falls below this.
    """

    width: Positive = 128
    residual: bool = False
    initial_std: float = 1.0
    least_std: float = 0.0

    @nn.compact
    def __call__(self, observations: Array, codes: Array, velocities: Array) -> Gaussian:
        dimensions = velocities.shape[-1]
        mean = Mlp(self.width, dimensions)(observations, codes)
        excess = self.param("log_std", nn.initializers.zeros, (dimensions,))
        log_std = jnp.log(self.least_std + self.initial_std * jnp.exp(excess))
        mean = mean + velocities if self.residual else mean
        return Gaussian(mean, jnp.broadcast_to(log_std, mean.shape))


@register("mlp_encoder")
class MlpEncoder(nn.Module):
    """q(z | ζ), from a sub-trajectory's observations `[..., W, O]` and actions `[..., W, D]`."""

    width: Positive = 128

    @nn.compact
    def __call__(self, observations: Array, actions: Array, code_size: int) -> Gaussian:
        # The later states follow from the first and the actions.
        actions = actions.reshape(*actions.shape[:-2], -1)
        return Gaussian.split(Mlp(self.width, 2 * code_size)(observations[..., 0, :], actions))


@register("gru_encoder")
class GruEncoder(nn.Module):
    """The same for cVAE-BC: a bidirectional GRU, whose outputs are averaged over time."""

    width: Positive = 128
    layers: Positive = 2

    @nn.compact
    def __call__(self, observations: Array, actions: Array, code_size: int) -> Gaussian:
        hidden: Any = jnp.concatenate([observations, actions], axis=-1)
        for _ in range(self.layers):
            forward, backward = (nn.RNN(nn.GRUCell(self.width)) for _ in range(2))
            hidden = nn.Bidirectional(forward, backward)(hidden)
        return Gaussian.split(nn.Dense(2 * code_size, kernel_init=_NEAR_ZERO)(hidden.mean(axis=-2)))


@register("bottleneck_discriminator")
class BottleneckDiscriminator(nn.Module):
    """D(s, a | z) as in VAIL: three layers, of which the second is a noisy channel."""

    width: Positive = 128
    bottleneck: Positive = 64

    @nn.compact
    def __call__(self, inputs: Array, key: Array | None = None) -> tuple[Array, Gaussian]:
        """The logit of P(expert), and the channel. Without a key, the channel passes its mean."""
        hidden = nn.relu(nn.Dense(self.width)(inputs))
        channel = Gaussian.split(nn.Dense(2 * self.bottleneck, kernel_init=_NEAR_ZERO)(hidden))
        passed = channel.mean if key is None else channel.sample(key)
        return nn.Dense(1)(passed)[..., 0], channel
