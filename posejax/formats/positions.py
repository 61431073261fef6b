"""Motions from bare joint positions, as a pose estimator gives them."""

import dataclasses
import logging
import re
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial.distance import pdist, squareform

from posejax.errors import PosejaxError
from posejax.formats import limits
from posejax.formats.upright import with_inferred_up
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton

logger = logging.getLogger(__name__)

MAX_GAP_SECONDS = 0.5

_PELVIS = re.compile(r"(.*:)?(pelvis|hips?|root|mid.?hip|hip.?cent(er|re)|spine.?base)", re.I)
# Among pairs of joints that are about as rigid, this makes the nearer pair the bone.
_LENGTH_WEIGHT = 0.1


def motion_from_positions(
    positions: np.ndarray,
    fps: float,
    name: str,
    *,
    names: Sequence[str] | None = None,
    parents: Sequence[int] | None = None,
    metres_per_unit: float | None = None,
) -> Motion:
    """A motion from `[T, J, 3]`, with short gaps filled and, if need be, a tree inferred."""
    frames, joints, _ = positions.shape
    limits.check_size(frames, joints, name)
    names = tuple(names or (f"joint{joint}" for joint in range(joints)))
    if len(names) != joints:
        raise PosejaxError(f"{name} has {joints} joints but {len(names)} names. Give one each.")
    positions = fill_gaps(positions, fps, names, name)
    parents = tuple(parents or infer_parents(positions, names))
    try:
        skeleton = Skeleton(names, parents, np.zeros((joints, 3)), metres_per_unit)
    except PosejaxError as error:
        raise PosejaxError(f"{name}: {error}") from error
    return with_inferred_up(_posed(skeleton, fps, positions))


def with_skeleton(motion: Motion, skeleton: Skeleton) -> Motion:
    """The same world positions on the tree of `skeleton`, whose joints have the same names.

    The motion keeps its own unit, up axis and bone lengths.
    """
    own = motion.skeleton
    if differing := set(own.names) ^ set(skeleton.names):
        joint = min(differing)
        raise PosejaxError(
            f"The skeletons differ: joint {joint!r} is "
            f"{'extra' if joint in own.names else 'missing'}. Use the same joints in both."
        )
    positions = motion.positions()[:, [own.names.index(name) for name in skeleton.names]]
    tree = dataclasses.replace(own, names=skeleton.names, parents=skeleton.parents, channels=None)
    return _posed(tree, motion.fps, positions)


def infer_parents(positions: np.ndarray, names: Sequence[str]) -> tuple[int, ...]:
    """The tree whose bones change least in length, rooted at the pelvis or the central joint."""
    some_frames = positions[:: max(1, len(positions) // 64)]
    distances = np.array([pdist(frame) for frame in some_frames])
    cost = distances.std(axis=0) + _LENGTH_WEIGHT * distances.mean(axis=0)
    # SciPy takes a zero for no edge. Adding a constant leaves the best tree as it is.
    tree = csgraph.minimum_spanning_tree(squareform(1 + cost / (cost.max(initial=0) or 1)))
    # Measured along the bones, since a hand in the lap is at the centre of the body too.
    lengths = (tree.toarray() > 0) * (squareform(distances.mean(axis=0)) + 1e-6)
    central = int(csgraph.shortest_path(lengths, directed=False).sum(axis=1).argmin())
    root = next((joint for joint, name in enumerate(names) if _PELVIS.fullmatch(name)), central)
    _, parents = csgraph.breadth_first_order(tree, root, directed=False)
    return tuple(np.maximum(parents, -1).tolist())


def fill_gaps(positions: np.ndarray, fps: float, names: Sequence[str], name: str) -> np.ndarray:
    """`[T, J, 3]` with straight lines through short gaps, and the nearest pose held at the ends."""
    missing = find_missing(positions)
    if not missing.any():
        return positions
    filled, frames = positions.copy(), np.arange(len(positions))
    for joint in np.flatnonzero(missing.any(axis=0)).tolist():
        seen = frames[~missing[:, joint]]
        bounds = np.concatenate([[-1], seen, [len(frames)]])
        widest = np.diff(bounds).argmax()
        first, last = bounds[widest] + 2, bounds[widest + 1]
        if not len(seen) or last - first + 1 > longest_gap(fps):
            raise PosejaxError(
                f"{name}: joint {names[joint]!r} is missing (empty or NaN) from frame {first} to "
                f"{last}. Gaps of up to {MAX_GAP_SECONDS} s are filled: cut the clip there, or "
                "leave the joint out."
            )
        for axis in range(3):
            filled[:, joint, axis] = np.interp(frames, seen, positions[seen, joint, axis])
    frame, joint = np.argwhere(missing)[0]
    logger.warning(
        "%s: filled gaps in %d frames, the first at frame %d of joint %r.",
        *(name, missing.any(axis=1).sum(), frame + 1, names[joint]),
    )
    return filled


def find_missing(positions: np.ndarray) -> np.ndarray:
    """`[T, J]`, true for NaN, and for the frames of zeros that trackers write on seeing nobody."""
    nobody = ~positions.any(axis=(1, 2)) & (positions.shape[1] > 1)
    return ~np.isfinite(positions).all(axis=-1) | nobody[:, None]


def longest_gap(fps: float) -> int:
    """The most frames in a row that are filled."""
    return max(1, round(MAX_GAP_SECONDS * fps))


def _posed(tree: Skeleton, fps: float, positions: np.ndarray) -> Motion:
    """The motion, with its first frame as the rest pose."""
    offsets = positions[0] - positions[0, list(tree.parents)]
    offsets[tree.root] = 0
    return Motion.from_positions(dataclasses.replace(tree, offsets=offsets), fps, positions)
