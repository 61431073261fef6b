"""A device for each of a CPU's cores.

XLA's own threads do nothing for small operations, whereas devices run side by side. Only the stages
that divide their work get those devices: any other would repeat all of it on each.
"""

import contextlib
import os
from typing import Any

import jax

__all__ = ["use_cores"]

_made = 0  # The devices that `use_cores` asked for.


def use_cores() -> None:
    """Makes each core a CPU device, unless JAX has started or was told how many to make."""
    global _made
    chosen = jax.config.values["jax_num_cpu_devices"] > 0
    if chosen or "host_platform_device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(RuntimeError):
        jax.config.update("jax_num_cpu_devices", cores or 1)
        _made = cores or 1


def devices_for(parts: int = 1) -> list[Any]:
    """All devices; but of `use_cores`'s, the most that can share `parts` evenly."""
    devices = jax.devices()
    if not _made or devices[0].platform != "cpu":
        return devices
    return devices[: max(count for count in range(1, len(devices) + 1) if parts % count == 0)]
