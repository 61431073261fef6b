"""siMLPe (Guo et al. 2023): linear layers and layer normalisation over a DCT."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from posejax.errors import PosejaxError
from posejax.geometry.dct import dct_matrix
from posejax.models.policy import Policy
from posejax.models.products import einsum, over_first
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
            # A bias is the same for all channels, so centring them would remove it again.
            kernel, _, scale, shift = weights
            mixed = over_first(kernel, values)
            mixed -= mixed.mean(axis=1, keepdims=True)
            mixed *= jax.lax.rsqrt(jnp.mean(mixed**2, axis=1, keepdims=True) + 1e-5)
            return values + mixed * scale[:, None] + shift[:, None], None

        # As `[T, C, B]`, a layer over time is one plain product, and the norm adds whole rows.
        values = nn.Dense(channels)(jnp.einsum("lt,btc->lbc", basis, past, precision="highest"))
        # Working a block out again is quicker than storing all that its gradient needs.
        block = jax.checkpoint(block, prevent_cse=False)
        values, _ = jax.lax.scan(block, values.swapaxes(1, 2), blocks)
        values = nn.Dense(channels, kernel_init=_NEAR_ZERO)(values.swapaxes(1, 2))
        return past[:, -1:] + einsum("lt,lbc->btc", basis[:, : self.stride], values)
