"""siMLPe (Guo et al. 2023): linear layers and layer normalisation over a DCT."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from posejax.errors import PosejaxError
from posejax.geometry.dct import dct_matrix
from posejax.models.policy import Policy
from posejax.registry import Positive, register

_NEAR_ZERO = nn.initializers.normal(1e-9)


@register("simlpe")
class Simlpe(Policy):
    """A linear layer over coordinates, `blocks` residual layers over time, and another."""

    stride: Positive = 10
    blocks: Positive = 48

    @nn.compact
    def __call__(self, past: Array, train: bool = False) -> Array:
        _, frames, channels = past.shape
        if self.stride > frames:
            raise PosejaxError(
                f"siMLPe's stride ({self.stride}) cannot pass its history ({frames})."
            )
        basis = dct_matrix(frames)
        blocks = (
            self.param("kernels", _NEAR_ZERO, (self.blocks, frames, frames)),
            self.param("biases", nn.initializers.zeros, (self.blocks, frames)),
            self.param("scales", nn.initializers.ones, (self.blocks, channels)),
            self.param("shifts", nn.initializers.zeros, (self.blocks, channels)),
        )

        def block(values: Array, weights: tuple[Array, ...]) -> tuple[Array, None]:
            kernel, bias, scale, shift = weights
            mixed = jnp.tensordot(kernel, values, axes=1) + bias[:, None, None]
            return values + nn.standardize(mixed, epsilon=1e-5) * scale + shift, None

        # Time-major, so that a layer over time is one plain matrix product.
        values = nn.Dense(channels)(jnp.einsum("lt,btc->lbc", basis, past, precision="highest"))
        values, _ = jax.lax.scan(block, values, blocks)
        values = nn.Dense(channels, kernel_init=_NEAR_ZERO)(values)
        return past[:, -1:] + jnp.einsum("lt,lbc->btc", basis[:, : self.stride], values)
