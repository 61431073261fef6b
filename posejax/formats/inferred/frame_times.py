"""Puts rows with time stamps or frame numbers on an even grid."""

import logging
from collections.abc import Sequence

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import keys, limits, text
from posejax.formats.arrays import Fields
from posejax.formats.inferred.gaps import find_gaps

logger = logging.getLogger(__name__)

_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
# Time stamps within this share of a frame of an even grid are that grid, rounded.
_ROUNDING = 0.3
_MOST_SKIPPED_SECONDS = 60  # A longer jump is a wrong stamp, or the start of another take.


def by_frame(
    positions: np.ndarray, frames: np.ndarray, fps: float | None, lines: Sequence[int], name: str
) -> np.ndarray:
    """`[T, J, 3]` with NaN for the frames that the rows skip."""
    indices = _frame_indices(frames, lines, name)
    if fps:
        _check_gaps(indices, fps, lines, name)
    return on_grid(positions, indices, name)


def by_time(
    positions: np.ndarray,
    times: np.ndarray,
    unit: str | None,
    fps: float | None,
    lines: Sequence[int],
    name: str,
) -> tuple[np.ndarray, float]:
    """Evenly spaced `[T, J, 3]`, with NaN for skipped frames, and their rate."""
    indices, times = _frame_indices(times, lines, name), times - times[0]
    step = np.median(np.diff(times)) if len(times) > 1 else np.inf
    # A step of a second or more is no motion capture: the column is in some other unit.
    if len(times) == 1 or (unit not in _SECONDS and step > 0.99):
        if fps is None:
            raise text.missing_rate(name, "Or put the unit in the time column's name: time (ms).")
        return by_frame(positions, times, fps, lines, name), fps
    seconds = _SECONDS.get(unit or "s", 1.0)
    _check_gaps(indices, 1 / (step * seconds), lines, name)
    step, start = np.polyfit(indices, times, 1)
    rate = float(1 / (step * seconds))
    error = np.abs(times - start - step * indices).max() / step
    if error > _ROUNDING:
        logger.warning("%s has uneven time stamps, and is resampled to %.4g Hz.", name, rate)
        limits.check_size(indices[-1], positions.shape[1], name)
        grid = np.arange(0, times[-1] + 1e-9 * step, step)
        return _resampled(positions, times, grid), rate
    # The roundest rate is the likeliest, if the stamps cannot tell it from the fitted one.
    rounded = (round(rate, digits) for digits in range(3))
    rate = next((x for x in rounded if abs(x / rate - 1) * indices[-1] <= 3 * error + 1e-6), rate)
    return on_grid(positions, indices, name), rate


def _resampled(values: np.ndarray, times: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Gaps become NaN first, so that no placeholder is interpolated into a plausible position."""
    confidence = values[..., 3] if values.shape[-1] > 3 else None
    gaps = find_gaps(values[..., :3], [""] * values.shape[1], confidence)
    values = np.where((gaps & ~gaps.all(axis=0))[..., None], np.nan, values)
    values = np.apply_along_axis(lambda x: np.interp(grid, times, x), 0, values)
    row = np.clip(np.searchsorted(times, grid), 1, len(times) - 1)
    after, before = grid - times[row - 1], times[row] - grid
    values[(after + before > 4 * grid[1]) & (np.minimum(after, before) > grid[1] / 2)] = np.nan
    return values


def numbered_frames(fields: Fields, rows: int) -> np.ndarray:
    """The frame, from 0, of each of an array's rows, by the frame numbers beside it if any."""
    key = next((x for x in keys.FRAME_NUMBERS if x in fields and fields.shape(x) == (rows,)), None)
    if key is None or fields[key].dtype.kind not in "iuf":
        return np.arange(rows)
    if (np.diff(numbers := fields.numbers(key)) > 0).all():
        return evenly_spaced(numbers)
    logger.warning("%s does not increase, so the rows are taken as they come.", fields.place(key))
    return np.arange(rows)


def evenly_spaced(stamps: np.ndarray) -> np.ndarray:
    """The frame, from 0, in which each increasing stamp falls. The usual step is one frame."""
    if not len(steps := np.diff(stamps)):
        return np.zeros(len(stamps), int)
    typical = np.quantile(steps, 0.5, method="lower")
    spans = np.round(steps / steps[steps < 1.75 * typical].mean())
    return np.concatenate([[0], np.cumsum(np.clip(spans, 1, limits.MAX_FRAMES).astype(int))])


def _frame_indices(stamps: np.ndarray, lines: Sequence[int], name: str) -> np.ndarray:
    """The frame, from 0, in which each row falls."""
    steps = np.diff(stamps)
    wrong = ~np.isfinite(stamps) | np.concatenate([[False], steps <= 0])
    if wrong.any():
        raise PosejaxError(
            f"{name}, line {lines[int(wrong.argmax())]}: the time or frame is missing, or not "
            "later than the one before. Keep one take of one person in a file, in order."
        )
    return evenly_spaced(stamps)


def _check_gaps(indices: np.ndarray, fps: float, lines: Sequence[int], name: str) -> None:
    if (wide := np.diff(indices) > _MOST_SKIPPED_SECONDS * fps + 1).any():
        raise PosejaxError(
            f"{name}, line {lines[int(wide.argmax()) + 1]}: more than {_MOST_SKIPPED_SECONDS} s "
            "is missing before this row. Split the file there."
        )


def on_grid(positions: np.ndarray, indices: np.ndarray, name: str) -> np.ndarray:
    """`[T, J, C]` with rows `[N, J, C]` at their frame `indices` `[N]`, and NaN between."""
    limits.check_size(indices[-1] + 1, positions.shape[1], name)
    grid = np.full((indices[-1] + 1, *positions.shape[1:]), np.nan)
    grid[indices] = positions
    return grid
