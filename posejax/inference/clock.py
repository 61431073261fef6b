"""From a tracker's timestamps to the intervals between its frames."""

import collections
import math
import numbers

import numpy as np

from posejax.errors import PosejaxError

_INTERVALS = 50  # The latest, which show the tracker's period and jitter.
_LONGEST_GAP = 10**9
_EVIDENCE_DECAY = 0.97


class Clock:
    """Stamps may be a steady camera's times with jitter added, or the true times of uneven frames.

    The first kind must be evened out, and the second taken as they are. So the clock keeps both
    readings, and uses the one under which the recent motion is smoother.
    """

    def __init__(self, fps: float) -> None:
        self._fps, self._time = fps, math.nan
        self._intervals: collections.deque[float] = collections.deque(maxlen=_INTERVALS)
        self._spread = self._evidence = 0.0
        self._in_seconds, self._long_intervals = False, 0
        self._last: np.ndarray | None = None
        self._previous: tuple[np.ndarray, float, float] | None = None

    def interval(self, frame: np.ndarray, dropped: int, time: float | None) -> float:
        """How many of the stream's frames lie between the last positions and these."""
        if not isinstance(dropped, numbers.Integral) or dropped < 0:
            raise PosejaxError(f"`dropped` must be a whole number from 0, not {dropped!r}.")
        if time is None:
            self._time, self._last, self._previous = math.nan, None, None
            return 1.0 + min(int(dropped), _LONGEST_GAP)
        if dropped:
            raise PosejaxError("Give `dropped` or `time`, not both.")
        stated = self._stated(time)
        last, self._last = self._last, frame
        if last is None:
            return 1.0
        even = self._evened(stated)
        step = (frame - last).ravel()
        if self._previous is not None and min(stated, even) < 4 and stated != even:
            earlier, earlier_stated, earlier_even = self._previous
            ours = _roughness(earlier, step, earlier_even, even)
            theirs = _roughness(earlier, step, earlier_stated, stated)
            # As a share, so that a jump or a glitch counts no more than any other frame.
            vote = (ours - theirs) / (ours + theirs + 1e-300)
            self._evidence = _EVIDENCE_DECAY * self._evidence + vote
        self._previous = step, stated, even
        return min(stated if self._evidence > 0 and stated > 0 else even, _LONGEST_GAP)

    def _stated(self, time: float) -> float:
        """The interval by the stamps, or NaN for the first."""
        if not isinstance(time, numbers.Real) or not abs(time) < 1e300:
            raise PosejaxError(f"The time must be a number of seconds, not {time!r}.")
        seconds = time - self._time
        frames = seconds * self._fps
        if frames < -2 * self._spread:  # Jitter may put two stamps in the wrong order.
            raise PosejaxError(
                f"The time {time} does not follow the last frame's, {self._time}. Give frames "
                "in their order, with times in seconds."
            )
        self._time, self._in_seconds = float(time), self._in_seconds or 0 < seconds < 0.9
        if seconds >= 0.9 and not self._in_seconds:
            self._long_intervals += 1
            if self._long_intervals > 1 or 200 <= frames <= 5000:
                raise PosejaxError(
                    f"The time went on by {seconds:g} in one frame, which at {self._fps:.4g} Hz "
                    f"takes {1 / self._fps:.3g} s. Give times in seconds, not in milliseconds."
                )
        whole = round(frames, 0)
        return whole if abs(frames - whole) < 1e-3 else frames

    def _evened(self, stated: float) -> float:
        """The interval as a whole number of the tracker's periods."""
        self._intervals.append(stated)
        ordered, period, late = sorted(self._intervals), 1.0, 1.5
        if (count := len(ordered)) > 2 and (usual := ordered[count // 2]) > 0:
            self._spread = ordered[3 * count // 4 - (count < 8)] - ordered[count // 4]
            late = usual + max(usual / 2, 2.5 * self._spread)
            prompt = [each for each in ordered if each <= late]
            period = sum(prompt) / len(prompt)
            # Jitter cancels in a sum of intervals, but for that at its two ends.
            if period <= 0 or abs(period - 1) < 0.02 + 2.5 * self._spread / len(prompt):
                period = 1.0
        return period if stated <= late else period * max(1, round(stated / period))


def _roughness(first: np.ndarray, second: np.ndarray, before: float, after: float) -> float:
    """How far two steps are from one velocity, scaled so that noise favours no intervals."""
    change = second * before - first * after
    change = change[np.isfinite(change)]
    return float(change @ change) / (before**2 + before * after + after**2 + 1e-12)
