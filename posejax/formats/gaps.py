"""Where a joint was not seen, and what is done about it."""

import logging
from collections.abc import Sequence

import numpy as np

from posejax.errors import PosejaxError
from posejax.skeletons.names import Leg, Trunk, part_of

__all__ = ["MAX_GAP_SECONDS", "fill_gaps", "find_gaps", "frames_in_view", "longest_gap", "patchy"]

logger = logging.getLogger(__name__)

MAX_GAP_SECONDS = 0.5

# What trackers write for all three coordinates of a joint that they did not see.
_PLACEHOLDERS = (0, -1, -999, 9999, -9999, 99999, -99999, 999999, 9999999)
_FARTHEST = 1e15
# This many joints are a body, however many more a face or a hand adds at other times.
_BODY_JOINTS = 12


def longest_gap(fps: float) -> int:
    """The most frames in a row that are filled."""
    return max(1, round(MAX_GAP_SECONDS * min(fps, _FARTHEST)))


def find_gaps(
    positions: np.ndarray, names: Sequence[str], confidence: np.ndarray | None = None
) -> np.ndarray:
    """`[T, J]`, true for NaN, for no confidence, and for placeholders such as (0, 0, 0)."""
    gaps = ~(np.abs(positions) < _FARTHEST).all(axis=-1)
    x, y, z = positions.transpose(2, 0, 1)
    marked = (x == y) & (y == z) & np.isin(x, _PLACEHOLDERS)
    if confidence is not None:
        # A tracker that has no confidence to give, as for MediaPipe's hands, writes 0 throughout.
        gaps |= (confidence <= 0) & ((confidence > 0).any(axis=0) | marked)
    if not marked.any():
        return gaps
    seen = ~gaps & ~marked
    if len(names) > 1:
        gaps |= ~seen.any(axis=1, keepdims=True)
    size, centred = _size_and_centring(positions, seen)
    for joint in np.flatnonzero(marked.any(axis=0)).tolist():
        if seen[:, joint].any():
            jumps = _jumps(positions[:, joint], marked[:, joint], seen[:, joint], size)
            gaps[:, joint] |= jumps & ~_keeps_its_bones(positions, seen, joint, size)
        elif x[marked[:, joint], joint].any() or not _is_origin(names[joint], joint, centred):
            gaps[:, joint] = True
    return gaps


def frames_in_view(gaps: np.ndarray, fps: float, name: str) -> slice:
    """The frames from when the body comes into view until it leaves."""
    counts, longest = (~gaps).sum(axis=1), longest_gap(fps)
    if not counts.any():
        raise PosejaxError(f"{name}: every joint is missing in every frame. Export it again.")
    shown = np.flatnonzero(counts >= min(np.median(counts[counts > 0]) / 2, _BODY_JOINTS))
    stays = np.split(shown, np.flatnonzero(np.diff(shown) > longest + 1) + 1)
    stay = max(stays, key=len)
    if len(stay) < 0.9 * len(shown):
        raise PosejaxError(
            f"{name}: the body is missing from frame {stays[0][-1] + 2} to {stays[1][0]}. Gaps "
            f"of up to {MAX_GAP_SECONDS} s are filled: split the file there."
        )
    start, stop = 0, len(gaps)
    # A body comes into view a few joints at a time, so a cut goes on to where it is whole.
    margin = min(longest, len(stay) // 4) + 1
    if stay[0] > longest:
        start = int(stay[0] + counts[stay[0] :][:margin].argmax())
    if stay[-1] < stop - 1 - longest:
        stop = int(stay[-1] + 1 - counts[stay[-1] :: -1][:margin].argmax())
    if stop - start < len(gaps):
        logger.warning(
            "%s: kept frames %d to %d of %d, as the body is out of view in the others.",
            *(name, start + 1, stop, len(gaps)),
        )
    return slice(start, stop)


def patchy(gaps: np.ndarray, fps: float) -> np.ndarray:
    """`[J]`, true for a joint that has too long a gap or is hardly seen at all."""
    frames = np.arange(len(gaps), dtype=np.int32)[:, None]
    since_seen = frames - np.maximum.accumulate(np.where(gaps, -1, frames), axis=0)
    return (since_seen.max(axis=0) > longest_gap(fps)) | (gaps.mean(axis=0) > 0.75)


def fill_gaps(
    positions: np.ndarray, gaps: np.ndarray, fps: float, names: Sequence[str], name: str
) -> np.ndarray:
    """`[T, J, 3]` with straight lines through gaps, and the nearest pose held at the ends.

    Through a long gap, a joint is carried along by the one that it keeps closest to.
    """
    if not gaps.any():
        return positions
    filled, frames, long = positions.copy(), np.arange(len(positions)), patchy(gaps, fps)
    for joint in sorted(np.flatnonzero(gaps.any(axis=0)).tolist(), key=lambda joint: long[joint]):
        seen = frames[~gaps[:, joint]]
        carrier = np.zeros((len(frames), 3))
        if long[joint] and not long.all():
            some = seen[:: max(1, len(seen) // 64)]
            apart = np.linalg.norm(filled[some][:, ~long] - filled[some, joint, None], axis=-1)
            carrier = filled[:, np.flatnonzero(~long)[apart.mean(axis=0).argmin()]]
        known = (positions[seen, joint] - carrier[seen]).T
        line = carrier + np.transpose([np.interp(frames, seen, values) for values in known])
        filled[gaps[:, joint], joint] = line[gaps[:, joint]]
    frame, joint = np.argwhere(gaps)[0]
    logger.warning(
        "%s: filled gaps in %d frames, the first at frame %d of joint %r.",
        *(name, gaps.any(axis=1).sum(), frame + 1, names[joint]),
    )
    return filled


def _size_and_centring(positions: np.ndarray, seen: np.ndarray) -> tuple[float, bool]:
    """The body's extent, and whether it stays around the origin, as root-relative poses do."""
    frames = np.flatnonzero(seen.any(axis=1))
    poses = [positions[frame, seen[frame]] for frame in frames[:: max(1, len(frames) // 64)]]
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


def _jumps(path: np.ndarray, marked: np.ndarray, seen: np.ndarray, size: float) -> np.ndarray:
    """`[T]`, the marked frames, less those where `path` `[T, 3]` arrives at the mark smoothly."""
    frames, suspects = np.flatnonzero(seen), np.flatnonzero(marked)
    steps = np.linalg.norm(np.diff(path[frames], axis=0), axis=-1)
    near = max(0.05 * size, 2 * np.median(steps) if len(steps) else 0)
    after = np.searchsorted(frames, suspects)
    neighbours = path[frames[np.clip([after - 1, after], 0, len(frames) - 1)]]
    jumps = np.zeros_like(marked)
    jumps[suspects] = np.linalg.norm(neighbours - path[suspects], axis=-1).max(axis=0) > near
    return jumps


def _keeps_its_bones(
    positions: np.ndarray, seen: np.ndarray, joint: int, size: float
) -> np.ndarray:
    """`[T]`, whether a joint is as far as usual from the three that it keeps steadiest to."""
    frames = np.flatnonzero(seen[:, joint])
    frames = frames[:: max(1, len(frames) // 64)]
    others = np.flatnonzero(seen[frames].all(axis=0) & (np.arange(seen.shape[1]) != joint))
    if len(others) < 3:
        return np.zeros(len(positions), bool)
    apart = np.linalg.norm(positions[frames][:, others] - positions[frames, joint, None], axis=-1)
    steadiest = np.argsort(apart.std(axis=0) + 0.1 * apart.mean(axis=0))[:3]
    lengths = np.linalg.norm(positions[:, others[steadiest]] - positions[:, joint, None], axis=-1)
    return (np.abs(lengths - apart.mean(axis=0)[steadiest]) < 0.01 * size).all(axis=1)
