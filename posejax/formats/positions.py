"""Motions from bare positions, as a pose estimator or a marker system gives them."""

import dataclasses
import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits, text
from posejax.formats.inferred import up_axis, validation
from posejax.formats.inferred.gaps import (
    MAX_GAP_SECONDS,
    KeptGaps,
    fill_gaps,
    find_gaps,
    find_holes,
    frames_in_view,
    has_long_gaps,
    warn_of_holes,
)
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Axis, Skeleton
from posejax.geometry.subsets import match_joints, parents_among
from posejax.skeletons.layouts import find_layout, layout_names
from posejax.skeletons.names import is_whole_body
from posejax.skeletons.trees import infer_parents

__all__ = [
    "Points",
    "Take",
    "by_subject",
    "infer_parents",
    "motion_from_positions",
    "posed",
    "to_motion",
    "with_skeleton",
]

logger = logging.getLogger(__name__)

_Track = TypeVar("_Track")


@dataclasses.dataclass(frozen=True, eq=False)
class Points:
    """One person's positions as a file gives them, with whatever else it says.

    Attributes:
        positions: `[T, J, 3]`, evenly spaced in time, with gaps as they were written.
        fps: frames a second, if the file or the user gave it.
        place: how a message refers to them.
        confidence: `[T, J]`, where 0 means not seen.
        usual_up: the direction that is up in most files of this kind.
        usual_joints: the joints to keep unless the user chooses; all of them if empty.
    """

    positions: np.ndarray
    fps: float | None
    place: str
    names: Sequence[str] | None = None
    parents: Sequence[int] | None = None
    metres_per_unit: float | None = None
    confidence: np.ndarray | None = None
    usual_up: Axis | None = None
    usual_joints: Sequence[int] = ()


class Take(NamedTuple):
    """One person in one clip. `clip` is its name, in a file that names its clips.

    A person who has a name of their own in the file can be chosen as a clip by that `name`.
    """

    content: Motion | Points
    clip: str = ""
    name: str = ""

    @property
    def size(self) -> int:
        """Frames × joints."""
        own = self.content
        return (own.translations if isinstance(own, Motion) else own.positions).size // 3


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
    return to_motion(Points(positions, fps, name, names, parents, metres_per_unit))


def to_motion(
    points: Points,
    joints: Sequence[str] | None = None,
    up: Axis | None = None,
    keep: KeptGaps = "none",
) -> Motion:
    """The points as a motion: gaps filled, and the tree and up axis inferred if need be.

    A joint with a long gap is left out, unless `joints` names it. The gaps to `keep` stay NaN.
    """
    place, names = points.place, _checked_names(points)
    positions = np.asarray(points.positions, np.float64)
    if points.names is None:
        validation.refuse_angles(positions, place)
    validation.refuse_2d_keypoints(positions, place)
    if (fps := points.fps) is None:
        raise text.missing_rate(place)
    gaps = find_gaps(positions, names, points.confidence)
    kept = np.array(match_joints(joints, names, place) if joints else _usual_joints(points, names))
    # A known layout is recognised by all its joints, so this comes before any is left out.
    some = slice(None, None, max(1, len(positions) // 256))
    sample = np.where(gaps[some, :, None], np.nan, positions[some])
    layout, whole = find_layout(sample, names), sample[~gaps[some].any(axis=1)]
    anatomical = layout_names(names, layout)

    frames = frames_in_view(gaps[:, kept], fps, place, holes=keep != "none")
    recorded, gaps = positions[frames], gaps[frames]
    holes = find_holes(gaps[:, kept], fps)
    shown = gaps[~holes]
    if keep == "all":
        kept = kept[_repairable(shown[:, kept], [names[j] for j in kept], place)]
    else:
        warn_of_holes(holes, place)
        kept = kept[_usable(shown[:, kept], fps, [names[j] for j in kept], joints or (), place)]
    own, kept_anatomical = (tuple(each[joint] for joint in kept) for each in (names, anatomical))
    positions = recorded[~holes][:, kept] if holes.any() else recorded[:, kept]
    positions = fill_gaps(positions, shown[:, kept], fps, own, None if keep == "all" else place)

    if stated := points.parents or (layout and len(layout.names) == len(names) and layout.parents):
        parents = parents_among(stated, kept.tolist())
    else:
        parents = infer_parents(positions, own if len(kept) == len(names) else kept_anatomical)
        if not layout:
            validation.warn_if_not_rigid(positions, place, own)
    # A few chosen joints may not show which way the body stands.
    body = (whole, anatomical) if joints and len(whole) else (positions, kept_anatomical)
    up = up or _find_up(points, *body)
    skeleton = Skeleton(own, parents, np.zeros((len(own), 3)), points.metres_per_unit, up)
    motion = posed(skeleton, fps, positions)
    if keep != "all" and not holes.any():
        return motion
    recorded = np.where(gaps[..., None], np.nan, recorded)[:, kept]
    if keep != "all":
        recorded[~holes] = positions
    return Motion.from_positions(motion.skeleton, fps, recorded)


def close_gaps(
    motion: Motion, place: str, joints: Sequence[str] | None = None, keep: KeptGaps = "none"
) -> Motion:
    """A motion whose gaps are filled, or whose joints are left out, as a file's would be."""
    own = motion.skeleton
    points = Points(
        motion.positions(), motion.fps, place, own.names, own.parents, own.metres_per_unit
    )
    return to_motion(points, joints, own.up, keep)


def by_subject(points: Points) -> list[Points]:
    """Each person, where names such as `Ann:Head` and `Bo:Head` show more than one."""
    names = points.names or ()
    subjects: dict[str, list[int]] = {}
    for joint, name in enumerate(names):
        subjects.setdefault(name.rpartition(":")[0], []).append(joint)
    people = [own for key, own in subjects.items() if key and is_whole_body(names[j] for j in own)]
    if len(people) < 2:
        return [points]
    limits.check_limit(len(people), limits.MAX_PEOPLE, "people", points.place)
    return [
        dataclasses.replace(
            points,
            positions=points.positions[:, own],
            names=[names[joint] for joint in own],
            parents=points.parents and parents_among(points.parents, own),
            confidence=None if points.confidence is None else points.confidence[:, own],
            usual_joints=(),
        )
        for own in people
    ]


def longest_first(tracks: list[_Track], length: Callable[[_Track], int], name: str) -> list[_Track]:
    """A tracker's people, as many as a clip may have."""
    # A tracker gives a new id to whoever it finds again, so this is no reason to refuse the file.
    if len(tracks) > limits.MAX_PEOPLE:
        logger.warning(
            "%s has %d tracks. The %d longest are read.", name, len(tracks), limits.MAX_PEOPLE
        )
    return sorted(tracks, key=length, reverse=True)[: limits.MAX_PEOPLE]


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
    return posed(tree, motion.fps, positions)


def posed(tree: Skeleton, fps: float, positions: np.ndarray) -> Motion:
    """The motion of `[T, J, 3]` on a tree, with its first frame as the rest pose."""
    offsets = positions[0] - positions[0, list(tree.parents)]
    offsets[tree.root] = 0
    return Motion.from_positions(dataclasses.replace(tree, offsets=offsets), fps, positions)


def _checked_names(points: Points) -> tuple[str, ...]:
    """A name for each joint, once the size, the names and any tree are known to be valid."""
    frames, joints, _ = points.positions.shape
    limits.check_size(frames, joints, points.place)
    names = tuple(points.names or (f"joint{joint}" for joint in range(joints)))
    if len(names) != joints:
        raise PosejaxError(
            f"{points.place} has {joints} joints but {len(names)} names. Give one each."
        )
    try:
        Skeleton(names, tuple(points.parents or range(-1, joints - 1)), np.zeros((joints, 3)))
    except PosejaxError as error:
        raise PosejaxError(f"{points.place}: {error}") from error
    return names


def _usual_joints(points: Points, names: Sequence[str]) -> Sequence[int]:
    usual = points.usual_joints or range(len(names))
    if others := [name for joint, name in enumerate(names) if joint not in usual]:
        logger.warning(
            "%s: kept the body, and left out %s.", points.place, text.quote_names(others)
        )
    return usual


def _usable(
    gaps: np.ndarray, fps: float, names: list[str], asked: Sequence[str], place: str
) -> np.ndarray:
    """`[J]`, the joints whose gaps are short, and those that were asked for by name."""
    named = np.array([name in asked or name.split(":")[-1] in asked for name in names])
    if unseen := [names[joint] for joint in np.flatnonzero(named & gaps.all(axis=0))]:
        raise PosejaxError(
            f"{place}: {text.quote_names(unseen)} is never seen. Choose other joints."
        )
    long = has_long_gaps(gaps, fps)
    lost, forced = ([names[j] for j in np.flatnonzero(long & x)] for x in (~named, named))
    reason = f"missing for over {MAX_GAP_SECONDS} s or in most frames"
    if len(lost) == len(names):
        raise PosejaxError(
            f"{place}: every joint is {reason}. Cut the clip, or name the joints whose gaps to "
            "fill: --joints, or joints= in Python."
        )
    if lost:
        logger.warning(
            "%s: left out %s, %s. To fill a joint's gaps instead, name it among the joints to "
            "keep, or use --mode=repair (in Python, keep_gaps=True and repair).",
            *(place, text.quote_names(lost), reason),
        )
    if forced:
        logger.warning(
            "%s: %s is %s, and is guessed there.", place, text.quote_names(forced), reason
        )
    return named | ~long


def _repairable(gaps: np.ndarray, names: list[str], place: str) -> np.ndarray:
    """`[J]`, the joints that are seen in a quarter of the frames, or as often as any."""
    seen = 1 - gaps.mean(axis=0)
    usable = seen >= min(0.25, seen.max())
    if lost := [names[joint] for joint in np.flatnonzero(~usable)]:
        logger.warning("%s: left out %s, missing in most frames.", place, text.quote_names(lost))
    return usable


def _find_up(points: Points, positions: np.ndarray, names: Sequence[str]) -> Axis:
    hint = (points.usual_up, up_axis.WEAK_HINT) if points.usual_up else None
    from_camera = points.confidence is not None or "left_eye_inner" in names
    if from_camera and not points.metres_per_unit and validation.is_image_landmarks(positions):
        hint = ("-y", up_axis.STRONG_HINT)
    up = up_axis.infer_up(positions, names, hint)
    if up.startswith("-"):
        stretched = " Its x and y seem to be shares of an image, which stretches the body."
        logger.warning(
            "%s: up is taken to be %s, as in a camera's axes. If it is not, state it: --up, or "
            "up= in Python.%s",
            *(points.place, up, stretched if hint == ("-y", up_axis.STRONG_HINT) else ""),
        )
    return up
