"""Fills in the joints that a tracker did not see, causally: it uses no future frame."""

import numpy as np

from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton

__all__ = ["fill_unseen"]

_VELOCITY_DECAY = 0.9  # Per frame, while no joint of the body is seen.


def fill_unseen(positions: np.ndarray, skeleton: Skeleton) -> np.ndarray:
    """World positions `[T, J, 3]`, with every joint that is not finite filled in.

    An unseen joint keeps its offset from its parent, or has the skeleton's until it is first seen.
    An unseen root moves with the nearest joints that are seen. Frames that show no joint lie on a
    line between their neighbours; at the end, the body keeps its pose and coasts to a stop.
    """
    positions = np.asarray(positions, np.float64)
    if np.isfinite(positions).all():
        return positions
    track = Track(skeleton, len(positions))
    track.extend(positions)
    if not track.count:
        raise PosejaxError("No joint is a number in any frame. Give a clip that shows the body.")
    return track.frames


def without_gaps(motion: Motion, start: int = 0) -> Motion:
    """The motion with its unseen joints filled in, if it has any from frame `start` on."""
    if not motion[start:].has_gaps:
        return motion
    filled = fill_unseen(motion.positions(), motion.skeleton)
    return Motion.from_positions(motion.skeleton, motion.fps, filled)


class Track:
    """One person's latest frames, filled in one by one.

    Attributes:
        frames: `[length, J, 3]`. The first frame that showed a joint stands in for earlier ones.
        count: how many of them are from that frame on.
    """

    def __init__(self, skeleton: Skeleton, length: int) -> None:
        self.frames, self.count = np.zeros((length, len(skeleton), 3)), 0
        self._skeleton, self._missed, self._velocity = skeleton, 0, np.zeros(3)
        self._last, self._depths = np.zeros((len(skeleton), 3)), np.zeros(len(skeleton))
        for joint in skeleton.order[1:]:
            parent = skeleton.parents[joint]
            self._last[joint] = self._last[parent] + skeleton.offsets[joint]
            self._depths[joint] = self._depths[parent] + 1

    def extend(self, frames: np.ndarray) -> None:
        """Appends `[T, J, 3]`, and moves the window only once."""
        length = len(self.frames)
        joined = np.concatenate([self.frames, frames])
        for end, frame in enumerate(frames, length + 1):
            self._fill(joined[:end], frame)
        self.frames, self.count = joined[-length:], min(self.count, length)

    def skip(self, count: int) -> None:
        """Notes that `count` frames were lost. `extend` must follow."""
        if self.count:
            self.frames = np.roll(self.frames, -min(count, len(self.frames)), axis=0)
            self._missed, self.count = self._missed + count, self.count + count

    def _fill(self, window: np.ndarray, frame: np.ndarray) -> None:
        """Writes the last frame of `window`, and those before it that showed nothing."""
        seen = np.isfinite(frame).all(axis=1)
        gap = self._missed + 1
        if not seen.any():
            if self.count:
                steps = np.arange(max(gap - len(window), 0), gap)[:, None, None] + 1
                coasted = _VELOCITY_DECAY * (1 - _VELOCITY_DECAY**steps) / (1 - _VELOCITY_DECAY)
                window[-len(steps) :] = self._last + coasted * self._velocity
                self._missed, self.count = gap, self.count + 1
            return
        whole = np.array(frame) if seen.all() else self._completed(frame, seen)
        if self.count:
            back = np.arange(min(gap, len(window)))[::-1, None, None] / gap
            window[-len(back) :] = whole + back * (self._last - whole)
            self._velocity = (whole - self._last).mean(axis=0) / gap
        else:
            window[:] = whole
        self._last, self._missed, self.count = whole, 0, self.count + 1

    def _completed(self, frame: np.ndarray, seen: np.ndarray) -> np.ndarray:
        moves, parents = frame - self._last, self._skeleton.parents
        nearest = seen & (self._depths == self._depths[seen].min())
        for joint in self._skeleton.order:
            if not seen[joint]:
                above = parents[joint]
                moves[joint] = moves[above] if above >= 0 else moves[nearest].mean(axis=0)
        return np.where(seen[:, None], frame, self._last + moves)
