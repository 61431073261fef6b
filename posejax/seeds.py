"""Seeds as users give them: any integer, however large, and of either sign."""

import operator
from typing import TYPE_CHECKING

from posejax.errors import PosejaxError

if TYPE_CHECKING:
    from jax import Array


def unsigned_seed(seed: int) -> int:
    """`seed` modulo 2**64, which NumPy's generators accept."""
    try:
        return operator.index(seed) % 2**64
    except TypeError:
        raise PosejaxError(f"A seed must be an integer, not {seed!r}.") from None


def random_key(seed: int) -> "Array":
    """`jax.random.key(seed)`, without its overflow. By default JAX reads the low 32 bits only."""
    import jax

    bits = unsigned_seed(seed)
    return jax.random.key(bits - 2**64 * (bits >= 2**63))
