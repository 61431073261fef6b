"""A memory of the person's own past: what followed the earlier moments most like the present.

It is a nearest-neighbour search over the last minute and its mirror image. The network gets the
weighted mean of the matches, and learns how far to trust it. Bodies are `[T, 15, 3]`, with y up.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from posejax.geometry.heading import align_heading
from posejax.geometry.vectors import matmul, namespace
from posejax.skeletons.body import BODY, HEADING_WEIGHTS, MIRROR_JOINTS, PELVIS, mirrored

__all__ = ["Memory", "recall"]

MEMORY_SECONDS = 60.0
# A match is read at these seconds: four up to its own moment, and then the second that followed.
RECALLED_TIMES = np.r_[-6, -3, -1, 0:13] / 12
NOW = 3  # The index of its own moment.
MATCHES = 6

# Moments are compared at these seconds before them, with these weights.
_KEY_LAGS, _KEY_WEIGHTS = np.array([0.0, 0.17, 0.34]), np.array([1.3, 1.0, 0.7])[:, None, None]
_LEAST_PAST = 0.6  # Of a match, in seconds.
LEAST_SECONDS = _LEAST_PAST + RECALLED_TIMES[-1]  # A shorter clip has nothing to recall.
_SEARCH_RATE = 15.0
_AGE_COST = 0.002  # The share by which a second of age raises a match's squared distance.
_ACROSS, _REFLECTION = np.array([[1, 0, 0]], np.float32), np.array([-1, 1, 1], np.float32)
_UP = BODY.up_vector


class Matches(NamedTuple):
    """For each of some moments, the earlier ones that are most like it. Each is `[..., MATCHES]`.

    Attributes:
        ages: how many frames earlier.
        weights: their absolute values sum to 1, or to 0 if there is nothing to recall. That of a
            mirror image is negative.
    """

    ages: Any
    weights: Any


class _Moments(NamedTuple):
    """What the search needs of N frames.

    Attributes:
        keys: `[N, D]`, the joints at `_KEY_LAGS`, as seen from the frame's pelvis and heading.
        sizes: `[N]`, their squared lengths.
        turns: `[N, 3, 3]`, from `_turns`.
    """

    keys: np.ndarray
    sizes: np.ndarray
    turns: np.ndarray

    @classmethod
    def of(cls, body: np.ndarray, frames: np.ndarray, fps: float) -> "_Moments":
        lags = np.rint(_KEY_LAGS * fps).astype(int)
        points = body[np.maximum(frames[:, None] - lags, 0)]
        points = (points - points[:, :1, None, PELVIS]) * _KEY_WEIGHTS
        turns = _turns(points[:, 0])
        keys = (points.reshape(len(frames), -1, 3) @ turns).reshape(len(frames), -1)
        return cls(keys, np.vecdot(keys, keys), turns)

    def take(self, frames: Any) -> "_Moments":
        return _Moments(*(part[frames] for part in self))


def recall(body: np.ndarray, fps: float) -> np.ndarray:
    """What followed the moments most like the last of `body`, as `read_matches` gives it."""
    ages = _candidate_ages(len(body), fps)
    moments = _Moments.of(body, len(body) - 1 - np.append(ages, 0), fps)
    return _recall(body, fps, ages, moments.take(slice(-1)), moments.take(slice(-1, None)))


class Memory:
    """`recall` for a stream, in bounded memory. It describes each frame only once."""

    def __init__(self, fps: float) -> None:
        self._fps, self._capacity, self._count = fps, memory_frames(fps), 0
        # There is spare room, so that frames are seldom moved.
        self._body = np.zeros((self._capacity + self._capacity // 4, len(BODY), 3))
        blank = _Moments.of(self._body, np.zeros(1, int), fps)
        self._moments = _Moments(*(part.repeat(len(self._body), axis=0) for part in blank))

    def extend(self, frames: np.ndarray, new: int | None = None) -> None:
        """Appends the last `new` of `frames`, by default all. The others replace the latest."""
        frames = frames[-self._capacity :]
        new = len(frames) if new is None else min(new, len(frames))
        if self._count + new > len(self._body):
            kept = self._capacity - new
            for stored in (self._body, *self._moments):
                stored[:kept] = stored[self._count - kept : self._count]
            self._count = kept
        self._count += new
        first = max(self._count - len(frames), 0)
        self._body[first : self._count] = frames[first - self._count :]
        found = _Moments.of(self._body, np.arange(first, self._count), self._fps)
        for stored, part in zip(self._moments, found, strict=True):
            stored[first : self._count] = part

    def recall(self) -> np.ndarray:
        now, ages = self._count - 1, _candidate_ages(self._count, self._fps)
        grid = slice(now - ages[0], now - ages[-1] + 1, _stride(self._fps)) if len(ages) else 0
        earlier, present = self._moments.take(grid), self._moments.take(slice(now, now + 1))
        return _recall(self._body[: self._count], self._fps, ages, earlier, present)


def memory_frames(fps: float) -> int:
    """The most frames that `recall` reads."""
    return math.ceil(MEMORY_SECONDS * fps)


def match_every_frame(body: np.ndarray, fps: float) -> Matches:
    """The matches `[T, MATCHES]` of each frame of a training clip, among the frames before it."""
    frames, ages = np.arange(len(body)), _candidate_ages(len(body), fps)
    found = Matches(*(np.zeros((len(body), MATCHES), kind) for kind in (np.int32, np.float32)))
    if not len(ages):
        return found
    moments = _Moments.of(body, frames, fps)
    for some in np.array_split(frames[ages[-1] :], 1 + len(body) // 512):
        start, earlier = max(some[0] - ages[0], 0), some[:, None, None] - ages
        distances = _distances(moments.take(some), moments.take(slice(start, some[-1])))
        distances = np.take_along_axis(distances, (earlier - start).clip(0), axis=-1)
        distances = np.where(earlier >= _frames(_LEAST_PAST, fps), distances, np.inf)
        found.ages[some], found.weights[some] = _nearest(distances, ages, fps)
    return found


def read_matches(body: Any, now: Any, matches: Matches, fps: Any, turns: Any = None) -> Any:
    """The weighted mean `[B, len(RECALLED_TIMES), 15, 3]` of the matches of the frames `now`.

    Each is turned to the present heading, and moved so that its own pelvis is at the origin. It is
    all zeros where there is nothing to recall. `now` and `fps` are `[B, 1]`. `turns` are the
    `_turns` of the matches and then of `now`, if they are known.
    """
    xp, batch = namespace(body, matches.ages), len(now)
    if turns is None:
        turns = _turns(body[xp.concat([now - matches.ages, now], axis=1)])
    # Nothing is read from after the present, however fast a training window is played.
    offsets = xp.minimum(RECALLED_TIMES * fps[..., None] - matches.ages[..., None], 0)
    before = xp.minimum(xp.floor(offsets), -1)
    share, frames = offsets - before, xp.maximum(now[..., None] + before.astype(int), 0)
    if xp is not np:  # Left to itself, XLA would work these out again for every channel.
        share, frames = jax.lax.optimization_barrier((share, frames))
    points = body[frames]
    points += share[..., None, None] * (body[frames + 1] - points)

    # One product gives the sum of the plain matches, and that of the mirrored ones.
    weights = matches.weights[..., None, None]
    sides = [xp.maximum(weights, 0), xp.maximum(-weights, 0) * _REFLECTION]
    back = turns[:, -1:].mT
    matrices = xp.concat([matmul(turns[:, :-1] * side, back) for side in sides], axis=-1)
    points = points.transpose(0, 2, 3, 1, 4).reshape(batch, -1, 3 * MATCHES)
    sums = matmul(points, matrices.reshape(batch, -1, 6)).reshape(batch, -1, len(BODY), 6)
    mean = sums[..., :3] + sums[..., MIRROR_JOINTS, 3:]
    return mean - mean[:, NOW, None, PELVIS, None]


def _recall(
    body: np.ndarray, fps: float, ages: np.ndarray, earlier: _Moments, present: _Moments
) -> np.ndarray:
    """The `earlier` moments have these `ages`, and `present` is the last frame of `body`."""
    if not len(ages):
        return np.zeros((len(RECALLED_TIMES), len(BODY), 3))
    matches = _nearest(_distances(present, earlier), ages, fps)
    turns = np.concat([earlier.turns[(ages[0] - matches.ages[0]) // _stride(fps)], present.turns])
    now = np.array([[len(body) - 1]])
    return read_matches(body, now, matches, np.array([[fps]]), turns[None])[0]


def _candidate_ages(count: int, fps: float) -> np.ndarray:
    """Oldest first, of the moments whose past and next second lie within `count` frames."""
    oldest = min(count, memory_frames(fps)) - 1 - _frames(_LEAST_PAST, fps)
    return np.arange(_frames(RECALLED_TIMES[-1], fps), oldest + 1, _stride(fps))[::-1]


def _frames(seconds: float, fps: float) -> int:
    return math.ceil(seconds * fps - 1e-6)


def _stride(fps: float) -> int:
    return max(1, round(fps / _SEARCH_RATE))


def _turns(poses: Any) -> Any:
    """`[..., 3, 3]`: points times them face so that the body's left is along x."""
    across = matmul(HEADING_WEIGHTS[None], poses)
    size = namespace(across).abs(across).max(axis=-1, keepdims=True)
    return align_heading(_ACROSS, across / (size + 1e-30), _UP)


def _distances(queries: _Moments, moments: _Moments) -> np.ndarray:
    """`[Q, 2, N]`, squared and relative, from each query and from its mirror image."""
    count, size = queries.keys.shape
    images = mirrored(queries.keys.reshape(count, -1, len(BODY), 3)).reshape(count, size)
    both = np.concat([queries.keys, images], axis=1).reshape(-1, size)
    apart = moments.sizes - 2 * (both @ moments.keys.T).reshape(count, 2, -1)
    # The floor keeps rounding from choosing among exact repeats.
    return np.maximum(1 + apart / (queries.sizes[:, None, None] + 1e-30), 0) + 1e-4


def _nearest(distances: np.ndarray, ages: np.ndarray, fps: float) -> Matches:
    """From `distances` `[Q, 2, N]` to the moments with these `ages`."""
    count = len(distances)
    scores = (1 / (distances * (1 + _AGE_COST / fps * ages))).reshape(count, -1)
    scores = np.concat([scores, np.zeros((count, MATCHES))], axis=1)
    best = (-scores).argpartition(MATCHES)[:, : MATCHES + 1]
    scores = scores[np.arange(count)[:, None], best]
    # Less the best that is left out, so that the mean does not jump as one match replaces another.
    weights = scores[:, :-1] - scores[:, -1:]
    weights /= weights.sum(axis=1, keepdims=True) + 1e-30
    side, number = np.divmod(best[:, :-1], len(ages))
    return Matches(ages[number], np.where(side == 1, -weights, weights))
