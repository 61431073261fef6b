"""Dropout with a cheap mask."""

import jax
import jax.numpy as jnp
from jax import Array


def dropout(values: Array, rate: float, key: Array) -> Array:
    """Zeroes a share `rate` of `values`, and scales the rest up to keep the mean.

    On a CPU, JAX's generator costs more than the layer it masks. So the key seeds a hash of each
    element's index (the MurmurHash3 finaliser), which fuses into the surrounding arithmetic.
    """
    seeds = jax.random.key_data(key)
    bits = jnp.arange(values.size, dtype=jnp.uint32).reshape(values.shape) + seeds[0]
    bits = (bits ^ (bits >> 16)) * jnp.uint32(0x85EBCA6B) + seeds[1]
    bits = (bits ^ (bits >> 13)) * jnp.uint32(0xC2B2AE35)
    kept = (bits ^ (bits >> 16)) >= jnp.uint32(min(rate * 2**32, 2**32 - 1))
    return jnp.where(kept, values / (1 - rate), 0)
