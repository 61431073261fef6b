"""The seam: where generated motion takes over from observed motion, and goes on as smoothly."""

from typing import Any

import numpy as np

from posejax.geometry.foot_contact import linear_recurrence
from posejax.geometry.vectors import length, matmul, namespace

_LARGEST_FIRST_STEP = 1.5  # As a multiple of the largest of the last three observed steps.
_SECONDS = 0.3
_BRIDGE_SECONDS, _LEAST_BRIDGED_RATE = 0.08, 55.0
_CUTOFF = 3.5  # In Hz, where `low_pass` halves an amplitude. A run takes three steps a second.
_REACH_SECONDS = 0.4  # Frames further apart than this hardly act on each other in it.
_POSTURE_SECONDS, _SPEED_SECONDS, _LARGEST_GAIN = 1.0, 2.0, 2.0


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


def low_pass(values: Any, kept: int, fps: float) -> Any:
    """`values` `[T, C]` without their jitter, but for the first `kept`, which are 3 or more.

    A Whittaker smoother: it minimises the squared change plus a multiple of the squared third
    difference. So it goes on from the kept frames' velocity and acceleration, and has no lag.
    """
    if len(values) <= kept:
        return values
    # Each frame is solved for in a window round it. The first window begins with three kept frames.
    size = min(len(values) - kept + 3, 2 * round(_REACH_SECONDS * fps) + 7)
    same = np.eye(size)
    jerks = np.diff(same, 3, axis=0) / (2 * np.sin(np.pi * min(_CUTOFF / fps, 0.5))) ** 3
    system = same + jerks.T @ jerks
    weights = np.linalg.inv([np.concatenate([same[:3], system[3:]]), system])
    frames = np.arange(kept, len(values))
    starts = np.clip(frames - size // 2, kept - 3, len(values) - size)
    which, rows = (starts > kept - 3).astype(int), frames - starts
    # As changes, so that in float32 a place far from the origin adds no jitter of its own.
    later = values[kept:]
    changes = (weights[which, rows, n, None] * (values[starts + n] - later) for n in range(size))
    return namespace(values).concat([values[:kept], later + sum(changes)])


def match_speed(values: Any, kept: int, speed: Any, fps: float) -> Any:
    """Features `[T, C]` that, after the first `kept`, move by about `speed` a frame.

    It scales their swing about their running mean, so the tempo and the posture stay.
    """
    if len(values) <= kept:
        return values
    xp, steps = namespace(values), values[kept:] - values[kept - 1 : -1]
    posture, pace = (
        np.full((len(steps), 1), np.exp(-1 / (seconds * fps)))
        for seconds in (_POSTURE_SECONDS, _SPEED_SECONDS)
    )
    swing = linear_recurrence(posture, posture * steps)
    recent = speed + linear_recurrence(pace, (1 - pace) * (length(steps) - speed))
    gain = xp.clip(speed / (recent + 1e-12), 1 / _LARGEST_GAIN, _LARGEST_GAIN)
    return xp.concat([values[:kept], values[kept:] + (gain - 1) * swing])
