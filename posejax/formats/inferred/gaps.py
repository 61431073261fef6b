"""Finds the frames in which a joint was not seen, and fills them by interpolation.

A hole is a gap in the whole body that is too long for that.
"""

import logging
from collections.abc import Sequence
from typing import Literal

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits
from posejax.formats.inferred.sampling import sampled_frames
from posejax.geometry.motion import Motion
from posejax.skeletons.names import Leg, Trunk, part_of

__all__ = [
    "MAX_GAP_SECONDS",
    "fill_gaps",
    "find_gaps",
    "frames_in_view",
    "has_long_gaps",
    "longest_gap",
]

logger = logging.getLogger(__name__)

MAX_GAP_SECONDS = 0.5
# Which gaps a reader leaves as NaN.
KeptGaps = Literal["none", "holes", "all"]

# What trackers write for all three coordinates of a joint that they did not see.
_PLACEHOLDERS = (0, -1, -999, 9999, -9999, 99999, -99999, 999999, 9999999)
# A frame with this many joints shows the body, however many face or hand points others add.
_BODY_JOINTS = 12
_LEAST_SECONDS_AFTER_HOLE = 0.2  # Less is too little to forecast from.


def longest_gap(fps: float) -> int:
    """The most frames in a row that are filled."""
    return max(1, round(MAX_GAP_SECONDS * min(fps, limits.MAX_MAGNITUDE)))


def find_gaps(
    positions: np.ndarray, names: Sequence[str], confidence: np.ndarray | None = None
) -> np.ndarray:
    """`[T, J]`, true for NaN, for no confidence, and for placeholders such as (0, 0, 0)."""
    gaps = ~(np.abs(positions) < limits.MAX_MAGNITUDE).all(axis=-1)
    x, y, z = positions.transpose(2, 0, 1)
    sentinel = (x == y) & (y == z) & np.isin(x, _PLACEHOLDERS)
    if confidence is not None:
        # A tracker that has no confidence to give, as for MediaPipe's hands, writes 0 throughout.
        gaps |= (confidence <= 0) & ((confidence > 0).any(axis=0) | sentinel)
    if not sentinel.any():
        return gaps
    seen = ~gaps & ~sentinel
    if len(names) > 1:
        gaps |= ~seen.any(axis=1, keepdims=True)
    size, centred = _size_and_centring(positions, seen)
    for joint in np.flatnonzero(sentinel.any(axis=0)).tolist():
        if seen[:, joint].any():
            jumps = _jumps(positions[:, joint], sentinel[:, joint], seen[:, joint], size)
            gaps[:, joint] |= jumps & ~_has_usual_distances(positions, seen, joint, size)
        elif x[sentinel[:, joint], joint].any() or not _is_origin(names[joint], joint, centred):
            gaps[:, joint] = True
    return gaps


def visible_runs(frames: np.ndarray, fps: float) -> list[np.ndarray]:
    """Increasing frame numbers `[N]`, split at every gap that is too long to fill."""
    return np.split(frames, np.flatnonzero(np.diff(frames) > longest_gap(fps) + 1) + 1)


def _shown_frames(gaps: np.ndarray) -> np.ndarray:
    """The numbers of the frames that show the body, and not just a few of its joints."""
    counts = (~gaps).sum(axis=1)
    usual = np.median(counts[counts > 0]) if counts.any() else 1
    return np.flatnonzero(counts >= min(usual / 2, _BODY_JOINTS))


def _between_holes(gaps: np.ndarray, fps: float) -> list[slice]:
    runs = visible_runs(_shown_frames(gaps), fps)
    starts = [0, *(int(run[0]) for run in runs[1:])]
    return list(map(slice, starts, [*(int(run[-1]) + 1 for run in runs[:-1]), len(gaps)]))


def find_holes(gaps: np.ndarray, fps: float) -> np.ndarray:
    """`[T]`, true for the frames of a hole."""
    holes = np.ones(len(gaps), bool)
    for frames in _between_holes(gaps, fps):
        holes[frames] = False
    return holes


def split_at_holes(motion: Motion) -> list[Motion]:
    """The parts of a motion before, between and after its holes."""
    if not motion.has_gaps:
        return [motion]
    gaps = ~np.isfinite(motion.positions()).all(axis=-1)
    return [motion[frames] for frames in _between_holes(gaps, motion.fps)]


def after_last_hole(motion: Motion) -> Motion:
    """What a forecast goes on from: a straight line across a hole is no motion to imitate."""
    *earlier, last = split_at_holes(motion)
    return last if earlier and last.seconds >= _LEAST_SECONDS_AFTER_HOLE else motion


def frames_in_view(gaps: np.ndarray, fps: float, name: str, holes: bool = False) -> slice:
    """The frames from when the body comes into view until it leaves; with any `holes`, or none."""
    counts, longest = (~gaps).sum(axis=1), longest_gap(fps)
    if not counts.any():
        raise PosejaxError(f"{name}: every joint is missing in every frame. Export it again.")
    shown = _shown_frames(gaps)
    runs = visible_runs(shown, fps)
    run = max(runs, key=len)
    if holes:  # A detection of a moment, long before or after the rest, is a false one.
        run = np.concatenate([r for r in runs if len(r) > min(longest, 0.1 * len(shown))] or runs)
    elif len(run) < 0.9 * len(shown):
        raise PosejaxError(
            f"{name}: the body is missing from frame {runs[0][-1] + 2} to {runs[1][0]}. Gaps "
            f"of up to {MAX_GAP_SECONDS} s are filled: repair the clip, or split it there."
        )
    start, stop = 0, len(gaps)
    # A body comes into view a few joints at a time, so a cut goes on to where it is whole.
    margin = min(longest, len(run) // 4) + 1
    if run[0] > longest:
        start = int(run[0] + counts[run[0] :][:margin].argmax())
    if run[-1] < stop - 1 - longest:
        stop = int(run[-1] + 1 - counts[run[-1] :: -1][:margin].argmax())
    if stop - start < len(gaps):
        logger.warning(
            "%s: kept frames %d to %d of %d, as the body is out of view in the others.",
            *(name, start + 1, stop, len(gaps)),
        )
    return slice(start, stop)


def warn_of_holes(holes: np.ndarray, name: str) -> None:
    """`holes` is from `find_holes`."""
    if len(edges := np.flatnonzero(np.diff(holes))):
        logger.warning(
            "%s: the body is missing from frame %d to %d%s. A forecast uses what follows; repair "
            "fills up to 3 s.",
            *(name, edges[0] + 2, edges[1] + 1, ", and again later" * (len(edges) > 2)),
        )


def has_long_gaps(gaps: np.ndarray, fps: float) -> np.ndarray:
    """`[J]`, true for a joint that has too long a gap or is hardly seen at all."""
    frames = np.arange(len(gaps), dtype=np.int32)[:, None]
    since_seen = frames - np.maximum.accumulate(np.where(gaps, -1, frames), axis=0)
    return (since_seen.max(axis=0) > longest_gap(fps)) | (gaps.mean(axis=0) > 0.75)


def fill_gaps(
    positions: np.ndarray, gaps: np.ndarray, fps: float, names: Sequence[str], name: str | None
) -> np.ndarray:
    """`[T, J, 3]` with gaps interpolated linearly, and the nearest pose held at the ends.

    Through a long gap, a joint moves with its nearest neighbour. A warning gives any `name`.
    """
    if not gaps.any():
        return positions
    filled, frames, long = positions.copy(), np.arange(len(positions)), has_long_gaps(gaps, fps)
    for joint in sorted(np.flatnonzero(gaps.any(axis=0)).tolist(), key=lambda joint: long[joint]):
        seen = frames[~gaps[:, joint]]
        neighbour = np.zeros((len(frames), 3))
        if long[joint] and not long.all():
            some = seen[sampled_frames(len(seen))]
            apart = np.linalg.norm(filled[some][:, ~long] - filled[some, joint, None], axis=-1)
            neighbour = filled[:, np.flatnonzero(~long)[apart.mean(axis=0).argmin()]]
        known = (positions[seen, joint] - neighbour[seen]).T
        line = neighbour + np.transpose([np.interp(frames, seen, values) for values in known])
        filled[gaps[:, joint], joint] = line[gaps[:, joint]]
    frame, joint = np.argwhere(gaps)[0]
    if name is not None:
        logger.warning(
            "%s: filled gaps in %d frames, the first at frame %d of joint %r.",
            *(name, gaps.any(axis=1).sum(), frame + 1, names[joint]),
        )
    return filled


def _size_and_centring(positions: np.ndarray, seen: np.ndarray) -> tuple[float, bool]:
    """The body's extent, and whether it stays around the origin, as root-relative poses do."""
    frames = np.flatnonzero(seen.any(axis=1))
    poses = [positions[frame, seen[frame]] for frame in frames[sampled_frames(len(frames))]]
    if not poses:
        return 0.0, False
    size = float(np.median([np.ptp(pose, axis=0).max() for pose in poses]))
    centres = np.linalg.norm([pose.mean(axis=0) for pose in poses], axis=-1)
    return size, bool(np.quantile(centres, 0.9) <= 0.4 * size)


def _is_origin(name: str, joint: int, centred: bool) -> bool:
    """Whether a joint that is always at (0, 0, 0) is really there."""
    part = part_of(name)
    if part is None:
        return centred or joint == 0
    if part.limb == "trunk":
        return centred or "root" in name.lower() or (joint == 0 and part.rank == Trunk.PELVIS)
    return centred and part[:2] == ("leg", Leg.HIP)


def _jumps(path: np.ndarray, sentinel: np.ndarray, seen: np.ndarray, size: float) -> np.ndarray:
    """`[T]`, the frames with a placeholder, unless `path` `[T, 3]` reaches that value smoothly."""
    frames, suspects = np.flatnonzero(seen), np.flatnonzero(sentinel)
    steps = np.linalg.norm(np.diff(path[frames], axis=0), axis=-1)
    near = max(0.05 * size, 2 * np.median(steps) if len(steps) else 0)
    after = np.searchsorted(frames, suspects)
    neighbours = path[frames[np.clip([after - 1, after], 0, len(frames) - 1)]]
    jumps = np.zeros_like(sentinel)
    jumps[suspects] = np.linalg.norm(neighbours - path[suspects], axis=-1).max(axis=0) > near
    return jumps


def _has_usual_distances(
    positions: np.ndarray, seen: np.ndarray, joint: int, size: float
) -> np.ndarray:
    """`[T]`, whether a joint is as far as usual from its three most rigid neighbours."""
    frames = np.flatnonzero(seen[:, joint])
    frames = frames[sampled_frames(len(frames))]
    others = np.flatnonzero(seen[frames].all(axis=0) & (np.arange(seen.shape[1]) != joint))
    if len(others) < 3:
        return np.zeros(len(positions), bool)
    apart = np.linalg.norm(positions[frames][:, others] - positions[frames, joint, None], axis=-1)
    steadiest = np.argsort(apart.std(axis=0) + 0.1 * apart.mean(axis=0))[:3]
    lengths = np.linalg.norm(positions[:, others[steadiest]] - positions[:, joint, None], axis=-1)
    return (np.abs(lengths - apart.mean(axis=0)[steadiest]) < 0.01 * size).all(axis=1)
