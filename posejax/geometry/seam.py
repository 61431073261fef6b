"""The seam: where generated motion takes over from observed motion."""

from typing import Any

import numpy as np

from posejax.geometry.vectors import length, matmul, namespace

_LARGEST_FIRST_STEP = 1.5  # As a multiple of the largest of the last three observed steps.
_SECONDS = 0.3
_BRIDGE_SECONDS, _LEAST_BRIDGED_RATE = 0.08, 55.0


def fade_out(frames: np.ndarray, fps: float) -> np.ndarray:
    """`[T, 1]`, from 1 at frame 0 smoothly down to 0: the share of an offset that is left."""
    return np.cos(np.minimum(frames / (_SECONDS * fps), 1) * np.pi / 2)[:, None] ** 2


def close_seam(past: Any, future: Any, fps: float) -> Any:
    """Fades out whatever part of the first step is larger than the history's last steps.

    Both are features `[T, C]`, NumPy's or JAX's.
    """
    xp, step = namespace(past, future), future[0] - past[-1]
    recent = length(xp.diff(past[-4:], axis=0)).max() if len(past) > 1 else 0.0
    excess = step * xp.maximum(0.0, 1 - _LARGEST_FIRST_STEP * recent / (length(step) + 1e-12))
    return future - fade_out(np.arange(len(future)), fps) * excess


def bridge_frames(fps: float) -> int:
    """The frames of a future that `bridge_seam` needs."""
    return round(_BRIDGE_SECONDS * fps) + 2 if fps > _LEAST_BRIDGED_RATE else 0


def bridge_seam(past: Any, future: Any, fps: float) -> Any:
    """`future` `[T, J, 3]`, whose first frames go on from the last two of `past` along a cubic.

    A forecast starts a little off the last pose and velocity. Per frame, that error stays the same
    as the rate grows while true accelerations shrink, so at high rates it shows as a jolt.
    """
    if not (needed := bridge_frames(fps)):
        return future
    xp, times = namespace(past, future), np.arange(-2, needed) / needed
    known = np.vander(times[[0, 1, -2, -1]], 4)
    weights = np.vander(times[2:-2], 4) @ np.linalg.inv(known)
    ends = xp.concat([past[-2:], future[needed - 2 : needed]])
    bridge = matmul(weights, ends.reshape(4, -1)).reshape(-1, *future.shape[1:])
    return xp.concat([bridge, future[needed - 2 :]])
