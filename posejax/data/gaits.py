"""Steady walks and runs, made by repeating one stride.

In a capture room a walker must stop after a few steps, so a model that saw only such takes would
expect everyone to.
"""

import numpy as np
import scipy

__all__ = ["steady_gait"]

_STRIDE_SECONDS = (0.5, 1.5)
_SLOWEST = 0.5  # In leg lengths a second.
_LARGEST_MISFIT = 0.06  # In leg lengths.
_LOOK_AHEAD_SECONDS = 0.08  # A misfit of velocities counts as what it would come to in this time.


def steady_gait(
    positions: np.ndarray, fps: float, rate: float, seconds: float
) -> np.ndarray | None:
    """The clip's most regular stride, repeated for `seconds` at `rate`; or None if it has none.

    `positions` `[T, J, 3]` are in leg lengths, with y up and the pelvis first.
    """
    shortest, longest = (round(limit * fps) for limit in _STRIDE_SECONDS)
    if len(positions) < shortest + 3:
        return None
    velocities, best = np.gradient(positions, axis=0) * fps, (_LARGEST_MISFIT, 0, 0)
    for period in range(max(shortest, 3), min(longest, len(positions) - 1) + 1):
        displacement = (positions[period:, :1] - positions[:-period, :1]) * [1, 0, 1]
        starts = np.flatnonzero(
            np.linalg.norm(displacement[:, 0], axis=1) * fps / period > _SLOWEST
        )
        if len(starts):
            gap = positions[starts + period] - positions[starts] - displacement[starts]
            lurch = (velocities[starts + period] - velocities[starts]) * _LOOK_AHEAD_SECONDS
            misfits = np.linalg.norm([gap, lurch], axis=-1).mean(axis=-1).sum(axis=0)
            best = min(best, (misfits.min(), starts[misfits.argmin()], period))
    _, start, period = best
    if not period:
        return None
    stride, phases = positions[start : start + period + 1], np.linspace(0, 1, period + 1)
    change = stride[-1] - stride[0]
    cycle = stride - phases[:, None, None] * change
    cycle[-1] = cycle[0]
    turns = np.arange(round(seconds * rate)) / rate * fps / period
    looped = scipy.interpolate.CubicSpline(phases, cycle, bc_type="periodic")(turns % 1)
    # This rounds the seam.
    looped = scipy.ndimage.gaussian_filter1d(looped, rate / 60, axis=0, mode="nearest")
    return looped + turns[:, None, None] * change[0] * [1, 0, 1]
