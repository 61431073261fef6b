"""Fills in the joints that a tracker did not see, causally: it uses no future frame."""

from typing import NamedTuple

import numpy as np

from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton

__all__ = ["fill_unseen"]

_VELOCITY_DECAY = 0.9  # Per frame, while no joint of the body is seen.
_LEAST_INTERVAL = 0.25  # In frames. Of samples that are closer than this, the newest is kept.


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
    return track.window()


def without_gaps(motion: Motion, start: int = 0) -> Motion:
    """The motion with its unseen joints filled in, if it has any from frame `start` on."""
    if not motion[start:].has_gaps:
        return motion
    filled = fill_unseen(motion.positions(), motion.skeleton)
    return Motion.from_positions(motion.skeleton, motion.fps, filled)


class Samples(NamedTuple):
    """The N latest frames that showed a joint, oldest first.

    Attributes:
        ages: `[N]`, how many frames ago each was taken.
        positions: `[N, J, 3]`, filled in.
        seen: `[N, J]`, false for the joints that were filled in.
    """

    ages: np.ndarray
    positions: np.ndarray
    seen: np.ndarray


def latest_samples(motion: Motion, length: int) -> Samples:
    """Those of a clip's last `length` frames that a `Track` would have. It must show a joint."""
    track = Track(motion.skeleton, length)
    track.extend((motion if motion.has_gaps else motion[-length:]).positions())
    return track.samples()


class Track:
    """One person's latest `length` frames, from samples that may come at any times."""

    def __init__(self, skeleton: Skeleton, length: int) -> None:
        self._skeleton, self._length, joints = skeleton, length, len(skeleton)
        self._rest, self._depths = np.zeros((joints, 3)), np.zeros(joints)
        for joint in skeleton.order[1:]:
            parent = skeleton.parents[joint]
            self._rest[joint] = self._rest[parent] + skeleton.offsets[joint]
            self._depths[joint] = self._depths[parent] + 1
        self._times, self._positions = np.zeros(0), np.zeros((0, joints, 3))
        self._seen = np.zeros((0, joints), bool)
        self._end = self._regular = 0  # The samples, and the last of them that are a frame apart.
        self._first = self._now = 0.0

    @property
    def count(self) -> int:
        """The window's frames from the first that showed a joint, which stands in for the rest."""
        return min(int(self._now - self._first + 1e-6) + 1, self._length) if self._end else 0

    @property
    def age(self) -> float:
        """How many frames ago a joint was last seen; 0 if never."""
        return self._now - self._times[self._end - 1] if self._end else 0.0

    def add(self, frame: np.ndarray, interval: float = 1.0) -> None:
        """Appends `[J, 3]`, which was taken `interval` frames after the last."""
        seen, self._now = np.isfinite(frame).all(axis=1), self._now + interval
        if seen.all():
            self._store(frame[None], seen)
        elif seen.any():
            self._store(self._completed(frame, seen)[None], seen)

    def extend(self, frames: np.ndarray) -> None:
        """Appends `[T, J, 3]`, a frame apart."""
        whole = np.isfinite(frames).all(axis=(1, 2))
        for run in np.split(frames, np.flatnonzero(~(whole[1:] & whole[:-1])) + 1):
            if len(run) > 1:
                self._now += len(run)
                self._store(run, np.True_)
            elif len(run):
                self.add(run[0])

    def turn(self, rotation: np.ndarray) -> None:
        """Multiplies every position by `[3, 3]`, from the right."""
        self._positions = self._positions @ rotation

    def window(self) -> np.ndarray:
        """`[length, J, 3]`, a frame apart and ending now. It holds until the track next changes."""
        if not self._end:
            return np.repeat(self._rest[None], self._length, axis=0)
        times, positions = self._times[: self._end], self._positions[: self._end]
        if self._regular >= self._length and times[-1] == self._now:
            return positions[-self._length :]
        wanted = self._now - np.arange(self._length)[::-1]
        places = np.interp(wanted, times, np.arange(self._end))
        before = places.astype(int)
        window, share = positions[before], (places - before)[:, None, None]
        window += share * (positions[np.minimum(before + 1, self._end - 1)] - window)
        if times[-1] < self._now and self._end > 1:
            velocity = (positions[-1] - positions[-2]).mean(axis=0) / (times[-1] - times[-2])
            left = _VELOCITY_DECAY ** np.maximum(wanted - times[-1], 0)[:, None, None]
            window += velocity * _VELOCITY_DECAY * (1 - left) / (1 - _VELOCITY_DECAY)
        return window

    def samples(self) -> Samples:
        """Those within a window's length of the newest. There must be one."""
        times = self._times[: self._end]
        kept = slice(np.searchsorted(times, times[-1] - self._length + 0.5), self._end)
        return Samples(self._now - self._times[kept], self._positions[kept], self._seen[kept])

    def _store(self, frames: np.ndarray, seen: np.ndarray | np.bool_) -> None:
        """Frames that are one apart, and end now."""
        start, end = self._now - len(frames) + 1, self._end
        if not end:
            self._first = start
        elif start == self._times[end - 1] or (
            end > 1 and start - self._times[end - 2] < _LEAST_INTERVAL
        ):
            end -= 1
        follows = end and abs(start - self._times[end - 1] - 1) < 1e-6 and end == self._end
        self._regular = len(frames) + (self._regular if follows else 0)
        if end + len(frames) > len(self._times):
            end = self._make_room(end, len(frames))
        new = slice(end, end + len(frames))
        self._times[new] = self._now - np.arange(len(frames))[::-1]
        self._positions[new], self._seen[new], self._end = frames, seen, new.stop

    def _make_room(self, end: int, count: int) -> int:
        """Drops the samples that no window will need, and returns how many are left."""
        times = self._times[:end]
        start = max(np.searchsorted(times, times[-1] - self._length) - 1, 0) if end else 0
        self._times, self._positions, self._seen = (
            np.concatenate([x[start:end], np.zeros((count + self._length, *x.shape[1:]), x.dtype)])
            for x in (self._times, self._positions, self._seen)
        )
        return int(end - start)

    def _completed(self, frame: np.ndarray, seen: np.ndarray) -> np.ndarray:
        last = self._positions[self._end - 1] if self._end else self._rest
        moves, parents, unseen = frame - last, self._skeleton.parents, (~seen).tolist()
        nearest = seen & (self._depths == self._depths[seen].min())
        for joint in self._skeleton.order:
            if unseen[joint]:
                above = parents[joint]
                moves[joint] = moves[above] if above >= 0 else moves[nearest].mean(axis=0)
        return np.where(seen[:, None], frame, last + moves)
