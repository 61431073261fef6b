"""Data parallelism: state and data live on every device, and each batch is split among them."""

from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

Tree = TypeVar("Tree")

_BATCH = "batch"


def device_mesh(devices: Sequence[Any] = ()) -> Mesh:
    """These devices, or all, along one axis. Its automatic sharding suits Linen modules."""
    return Mesh(np.array(devices or jax.devices()), (_BATCH,))


def everywhere(mesh: Mesh) -> NamedSharding:
    """A copy on every device."""
    return NamedSharding(mesh, PartitionSpec())


def by_batch(mesh: Mesh) -> NamedSharding:
    """A part of the leading axis on each device."""
    return NamedSharding(mesh, PartitionSpec(_BATCH))


def shard_batch(batch: Tree) -> Tree:
    """Splits the leading axis over the loop's devices. Outside the loop it does nothing."""
    if jax.sharding.get_abstract_mesh().empty:
        return batch
    return jax.lax.with_sharding_constraint(batch, PartitionSpec(_BATCH))
