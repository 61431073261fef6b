"""Data parallelism: state and data live on every device, and each batch is split among them."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from posejax.cores import devices_for

Tree = TypeVar("Tree")

_BATCH = "batch"


def device_mesh(devices: Sequence[Any] = ()) -> Mesh:
    """These devices, or all, along one axis. Its automatic sharding suits Linen modules."""
    return Mesh(np.array(devices or devices_for()), (_BATCH,))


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


def devices_in_use() -> int:
    """The loop's devices, or 1 outside it."""
    return max(jax.sharding.get_abstract_mesh().size, 1)


def mean_over_devices(function: Callable[[Any, Any], Tree], shared: Any, batch: Any) -> Tree:
    """The mean of `function(shared, its share of batch)` over the loop's devices.

    Each device runs a program of its own, and they meet once, at the end.
    """
    if devices_in_use() == 1:
        return function(shared, batch)

    def on_each(shared: Any, share: Any) -> Tree:
        flat, unflatten = ravel_pytree(function(shared, share))
        return unflatten(jax.lax.pmean(flat, _BATCH))

    whole, split = PartitionSpec(), PartitionSpec(_BATCH)
    mapped = jax.shard_map(on_each, in_specs=(whole, split), out_specs=whole, check_vma=False)
    return mapped(shared, batch)
