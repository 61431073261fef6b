"""Infers the up axis of a file that does not state one."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from posejax.formats.inferred.sampling import sampled_frames
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import AXES, DIRECTIONS, Axis
from posejax.skeletons.names import Arm, Leg, Trunk, part_of

__all__ = ["infer_up", "with_inferred_up", "with_skeleton_fields"]

# The weight of a prior on the up axis. A body that stands upright along an axis scores 1.
WEAK_HINT, STRONG_HINT = 0.5, 1.1

# Files put their floor at y = 0 or z = 0. Touching any other plane through zero is chance.
_MAY_BE_FLOOR = np.isin(AXES, ("y", "z"))
# Few files have a negative axis up, so that needs more evidence.
_NEGATIVE_AXIS_PENALTY = 0.15 * (DIRECTIONS.sum(axis=1) < 0)


def with_skeleton_fields(motion: Motion, **fields: Any) -> Motion:
    """The same motion, with some of the skeleton's fields replaced."""
    return dataclasses.replace(motion, skeleton=dataclasses.replace(motion.skeleton, **fields))


def with_inferred_up(motion: Motion) -> Motion:
    """A motion with rotations, with `up` as its poses and its rest pose suggest."""
    skeleton = motion.skeleton
    rest = _uprightness(Motion(skeleton, 1, skeleton.offsets[None]).positions(), skeleton.names)
    stands = rest is not None and rest.max() > 0.9
    hint = (AXES[int(np.argmax(rest))], WEAK_HINT) if rest is not None and stands else None
    positions = motion[sampled_frames(len(motion))].positions()
    return with_skeleton_fields(motion, up=infer_up(positions, skeleton.names, hint))


def infer_up(
    positions: np.ndarray, names: Sequence[str], hint: tuple[Axis, float] | None = None
) -> Axis:
    """The direction along which `[T, J, 3]` stands, rests on a floor and does not travel.

    `hint` is the direction that the kind of file suggests, and the weight of that prior.
    """
    positions = positions[sampled_frames(len(positions))]
    # A reference joint that stays at the origin is no part of the body.
    moves = np.ptp(positions, axis=0).max(axis=-1) > 1e-9 * np.ptp(positions)
    heights = (positions[:, moves] if moves.mean() > 0.75 else positions) @ DIRECTIONS.T
    extent = np.ptp(heights, axis=1).mean(axis=0)
    if not (size := extent.max()) > 0:
        return hint[0] if hint else "y"
    upright = _uprightness(positions, names)
    if upright is None:
        upright = _uprightness_by_shape(heights / size)
    lowest, middle = heights.min(axis=1) / size, heights.mean(axis=1) / size
    flattest = extent == extent.min()
    rests = (lowest > -0.05) & (lowest < np.where(flattest, 0.08, 0.15)) & (middle > -1.5 * lowest)
    floor = rests.mean(axis=0) * _MAY_BE_FLOOR * 0.6 * (1 + flattest + upright.clip(0))
    travel = 0.4 * np.clip(np.ptp(middle, axis=0) - 1, 0, 1)
    scores = upright + floor - travel - _NEGATIVE_AXIS_PENALTY
    if hint:
        scores[AXES.index(hint[0])] += hint[1]
    return AXES[int(scores.argmax())]


def _uprightness(positions: np.ndarray, names: Sequence[str]) -> np.ndarray | None:
    """For each direction `[6]`, its mean cosine with the line from the feet to the head."""
    levels = np.array([_level(name) for name in names])
    known = levels[levels >= 0]
    if not len(known) or known.min() == known.max():
        return None
    top, bottom = (positions[:, levels == x].mean(axis=1) for x in (known.max(), known.min()))
    lines = (top - bottom) @ DIRECTIONS.T
    length = np.linalg.norm(top - bottom, axis=-1).mean()
    return lines.mean(axis=0) / length if length > 0 else None


def _level(name: str) -> int:
    """How high a joint is on a standing body, from 0 to 4, or −1 where that is not known."""
    part = part_of(name)
    if part is None or "root" in name.lower():  # A root is often a mark on the floor.
        return -1
    if part.limb == "leg":
        return max(0, Leg.ANKLE - int(part.rank))
    if part.limb == "arm":
        return 3 if part.rank <= Arm.SHOULDER else -1
    return 2 if part.rank == Trunk.PELVIS else 3 if part.rank < Trunk.NECK else 4


def _uprightness_by_shape(heights: np.ndarray) -> np.ndarray:
    """Like `_uprightness`, from `[T, J, 6]` alone: a body is long, with two feet and one head."""
    extent = np.ptp(heights, axis=1).mean(axis=0)
    points = heights[..., :3]
    widths = np.zeros(len(AXES))
    for index in range(len(AXES)):
        end = heights[..., index] <= heights[..., index].min(axis=1, keepdims=True) + 0.07
        across = points * (DIRECTIONS[index] == 0)
        centre = (across * end[..., None]).sum(axis=1) / end.sum(axis=1)[:, None]
        reach = np.linalg.norm(across - centre[:, None], axis=-1) * end
        widths[index] = np.median(reach.max(axis=1))
    # With few joints, or with neither end as narrow as a head, the two ends look alike.
    opposite = np.roll(widths, 3)
    is_clear = (np.minimum(widths, opposite) < 0.04) & (heights.shape[1] >= 9)
    return extent * (0.85 + 0.15 * np.tanh((widths - opposite) / 0.06) * is_clear)
