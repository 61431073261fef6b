"""Data parallelism: state and data live on every device, and each batch is split among them."""

from typing import TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

Tree = TypeVar("Tree")

_BATCH = "batch"


def device_mesh() -> Mesh:
    """All devices along one axis. Its automatic sharding lets Linen modules run unchanged."""
    return Mesh(np.array(jax.devices()), (_BATCH,))


def everywhere(mesh: Mesh) -> NamedSharding:
    """A copy on every device."""
    return NamedSharding(mesh, PartitionSpec())


def shard_batch(batch: Tree) -> Tree:
    """Splits the leading axis over the loop's devices. Outside the loop it does nothing."""
    if jax.sharding.get_abstract_mesh().empty:
        return batch
    return jax.lax.with_sharding_constraint(batch, PartitionSpec(_BATCH))
