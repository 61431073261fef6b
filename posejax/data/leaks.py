"""Recognises motion that was seen before, under whatever name, and in part as well as whole.

A clip is reduced to a hash for each run of three frames in which its pose changes. The pose leaves
out where the root is, and is rounded, so that another precision or tree of joints seldom changes a
hash. Motion that was resampled to other instants, filtered or mirrored is not recognised.

Motion on `BODY` comes from any format and rate, so it also gets a coarse hash for single poses.
"""

import hashlib
import itertools
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from posejax.data.dataset import Clip
from posejax.geometry.motion import Motion
from posejax.skeletons.body import ARMS, BODY, LEGS

__all__ = ["find_overlaps", "remember", "seen_before"]

# Rounding steps in a radian, or in a body's radius.
STEPS = 2**13
# A memory keeps the smallest hash of every so many consecutive runs, so it has one from any shared
# stretch of that length (winnowing, by Schleimer et al., 2003).
WINDOW = 12

# Rounding steps of a distance between two joints, in the root mean square of those distances.
_BODY_STEPS = 64
# A clip is recognised by so many different poses, if they are also this share of all its poses.
_MIN_POSES, _MIN_SHARE = 3, 0.03
# Pairs of joints within the arms, and within the legs. Copies of a take can differ in the spine.
_PAIRS = np.array(
    [pair for limbs in (ARMS, LEGS) for pair in itertools.combinations(limbs.ravel(), 2)]
)

_WEIGHTS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], np.uint64)


def remember(clips: Iterable[Clip]) -> np.ndarray:
    """A memory of the clips, for `seen_before`: sorted uint64 hashes, about one for six frames."""
    kept = [np.empty(0, np.uint64)]
    for clip in clips:
        hashes = _hashes(clip.motion)
        kept.append(np.unique(sliding_window_view(hashes, min(WINDOW, len(hashes))).min(axis=1)))
    return np.unique(np.concatenate(kept))


def seen_before(clips: Iterable[Clip], memory: np.ndarray) -> list[bool]:
    """Whether each clip, at the rate of the remembered ones, is one of them or overlaps one."""
    memory = np.sort(np.asarray(memory, np.uint64))
    return [bool(_among(_hashes(clip.motion), memory).any()) for clip in clips]


def remember_bodies(clips: Iterable[Clip]) -> np.ndarray:
    """A memory for `bodies_seen_before`, of those clips that are on `BODY`."""
    hashes = [_body_hashes(clip.motion) for clip in clips]
    return np.unique(np.concatenate([np.empty(0, np.uint64), *hashes]))


def bodies_seen_before(clips: Iterable[Clip], memory: np.ndarray) -> list[bool]:
    """Whether each clip repeats a remembered body, at any rate, heading, unit and precision."""
    memory = np.sort(np.asarray(memory, np.uint64))
    known = (_among(_body_hashes(clip.motion), memory) for clip in clips)
    return [bool(poses.sum() >= max(_MIN_POSES, _MIN_SHARE * len(poses))) for poses in known]


def find_overlaps(clips: Sequence[Clip], others: Sequence[Clip]) -> list[list[int]]:
    """For each clip, the indices of the `others` that overlap it, the largest overlap first.

    Two clips overlap if they share `WINDOW` runs, or over half of those of the shorter.
    """
    if not others:
        return [[] for _ in clips]
    theirs = [np.unique(_hashes(other.motion)) for other in others]
    sizes = np.array([len(hashes) for hashes in theirs])
    pool, owners = np.concatenate(theirs), np.repeat(np.arange(len(others)), sizes)
    ordered = np.sort(pool)

    def overlapping(clip: Clip) -> list[int]:
        ours = np.unique(_hashes(clip.motion))
        if not _among(ours, ordered).any():
            return []
        shared = np.bincount(owners[_among(pool, ours)], minlength=len(others))
        enough = (shared >= WINDOW) | (2 * shared > np.minimum(sizes, len(ours)))
        return sorted(np.flatnonzero(enough).tolist(), key=lambda other: -shared[other])

    return [overlapping(clip) for clip in clips]


def _hashes(motion: Motion) -> np.ndarray:
    """A hash for each run of three different poses; without any, one hash of the whole motion."""
    poses = _pose_hashes(motion)
    first, second, third = poses[:-2], poses[1:-1], poses[2:]
    moving = (first != second) & (second != third) & (first != third)
    if moving.any():
        return _mix(_mix(_mix(first) + second) + third)[moving]
    arrays = [x for x in (motion.translations, motion.rotations) if x is not None]
    content = hashlib.sha256(np.array(arrays, np.float32).tobytes())
    return np.frombuffer(content.digest()[:8], "<u8")


def _pose_hashes(motion: Motion) -> np.ndarray:
    """`[T]`, from the joints' angles if any of them turns, and otherwise from their positions."""
    if motion.rotations is not None:
        angles = np.delete(motion.rotations, motion.skeleton.root, axis=1).astype(np.float32)
        if (angles != angles[:1]).any():
            joints = np.arange(angles.shape[1], dtype=np.uint64)
            return _mix(_rounded(_within_half_a_turn(angles)) + joints).sum(axis=1)
    # A plain sum is the same in whatever order the joints stand.
    return _mix(_rounded(_shape(motion))).sum(axis=1)


def _body_hashes(motion: Motion) -> np.ndarray:
    """The distinct hashes of a body's poses. Only the even ones are kept, to halve a memory."""
    if motion.skeleton.names != BODY.names:
        return np.empty(0, np.uint64)
    positions = motion.positions()
    distances = np.linalg.norm(positions[:, _PAIRS[:, 0]] - positions[:, _PAIRS[:, 1]], axis=-1)
    size = np.sqrt(np.mean(distances**2, axis=1))
    steps = np.rint(_BODY_STEPS * distances[size > 0] / size[size > 0, None]).astype(np.uint64)
    hashes = np.zeros(len(steps), np.uint64)
    for step in steps.T:
        hashes = _mix(hashes + step)
    return np.unique(hashes[hashes % 2 == 0])


def _within_half_a_turn(angles: np.ndarray) -> np.ndarray:
    """Readers add whole turns to keep angles continuous, so these depend on where a file starts."""
    size = np.sqrt(np.einsum("tjc,tjc->tj", angles, angles))[..., None]
    turns = np.rint(size / (2 * np.pi))
    return angles * (1 - 2 * np.pi * turns / np.maximum(size, 1)) if turns.any() else angles


def _shape(motion: Motion) -> np.ndarray:
    """Positions `[T, J, 3]` about their centre, at unit radius: the same under any tree."""
    skeleton = motion.skeleton
    bones = motion.translations.astype(np.float32)
    points = np.zeros(bones.shape)
    for joint in skeleton.order[1:]:
        points[:, joint] = points[:, skeleton.parents[joint]] + bones[:, joint]
    points -= points.mean(axis=1, keepdims=True)
    radius = np.sqrt(np.einsum("tjc,tjc->t", points, points) / len(skeleton))
    return points / np.where(radius > 0, radius, 1)[:, None, None]


def _rounded(vectors: np.ndarray) -> np.ndarray:
    """One uint64 for each of `[T, J, 3]` vectors."""
    return np.rint(np.nan_to_num(vectors) * STEPS).astype(np.int64).view(np.uint64) @ _WEIGHTS


def _mix(values: np.ndarray) -> np.ndarray:
    """Spreads every bit of a uint64 over all the others. Saved memories depend on this."""
    for weight in _WEIGHTS[:2]:
        values = (values ^ (values >> np.uint64(31))) * weight
    return values ^ (values >> np.uint64(29))


def _among(values: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """`np.isin`, without sorting `ordered` again."""
    return np.searchsorted(ordered, values, "left") < np.searchsorted(ordered, values, "right")
