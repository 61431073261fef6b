"""Names the hardware of a run, so that one left on the CPU by mistake is noticed."""

import jax

from posejax.cores import devices_for


def describe_devices() -> str:
    """Such as `the CPU`, `1 GPU (Tesla T4)` or `8 TPUs (TPU v4) on 2 hosts`."""
    devices, hosts = devices_for(), jax.process_count()
    count, platform = len(devices), devices[0].platform.upper()
    if platform == "CPU":
        named = "the CPU" if count == 1 else f"{count} CPU devices"
    else:
        kinds = ", ".join(sorted({device.device_kind for device in devices}))
        named = f"{count} {platform}{'s' * (count > 1)} ({kinds})"
    return named if hosts == 1 else f"{named} on {hosts} hosts"
