"""A motion with rotations that passes exactly through given world positions.

`geometry.ik` keeps bones rigid, and so may miss the positions. Here they are final: a bone
stretches where it must, and the twists, which they leave open, follow the elbows and knees.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.errors import PosejaxError
from posejax.geometry.body import body_size, find_pelvis
from posejax.geometry.motion import Motion
from posejax.geometry.vectors import cross, dot, namespace, outer, transform, unit
from posejax.skeletons.body import LEGS, NECK, PELVIS
from posejax.skeletons.doubles import merge_doubles, with_tree
from posejax.skeletons.finding import find_body
from posejax.skeletons.joint_map import JointMap
from posejax.skeletons.layouts import find_layout, layout_names
from posejax.skeletons.names import Arm, Leg, part_of
from posejax.skeletons.stick_figure import StickFigure

__all__ = ["as_motion", "with_rotations"]

# As a share of the body's size: less than the first is the rounding of arithmetic, and less than
# the second that of a file which gives whole millimetres.
_ROUNDING, _FILE_ROUNDING = 5e-5, 1.5e-3
# A limb twists with its elbow or knee once that is bent by more than about 20°.
_STIFFNESS = 0.05
# Radians a second, about a bone whose twist the positions leave open.
_MAX_TWIST_SPEED = 8.0
_HINGES = (("arm", Arm.ELBOW), ("leg", Leg.KNEE))


def as_motion(motion: Motion, positions: np.ndarray, joint_map: JointMap | None = None) -> Motion:
    """The frames that follow a motion, on its skeleton, from their world positions `[T, J, 3]`.

    They have rotations if the motion has. What positions cannot show, such as the twist of a lone
    bone, stays as in the motion's last frame. A joint's translation changes only where no rotation
    of its parent brings it to its place. Doubled joints rotate together. Which of them leads is
    told by the motion's `joint_map`, which is looked for if it is needed and not given.
    """
    skeleton, positions = motion.skeleton, np.asarray(positions, np.float64)
    if positions.shape[1:] != (len(skeleton), 3):
        raise PosejaxError(
            f"The positions need shape [frames, {len(skeleton)}, 3], not {list(positions.shape)}."
        )
    if motion.rotations is None:
        return Motion.from_positions(skeleton, motion.fps, positions)
    if not len(positions):
        return motion[:0]
    joint_map = joint_map or _map_if_doubled(motion)
    merged = merge_doubles(motion, joint_map) if joint_map else motion
    if joint_map is None or merged is motion:
        return _solve(motion, positions, skeleton.names, _ROUNDING, find_pelvis([motion]))
    # With so many joints outside the body's own tree, only the map tells which is the pelvis.
    trunk = np.flatnonzero(joint_map.weights[[PELVIS, NECK, *LEGS[:, 0]]].any(axis=0))
    pelvis = StickFigure(positions, skeleton.parents).common_ancestor(trunk.tolist())
    return with_tree(_solve(merged, positions, skeleton.names, _ROUNDING, pelvis), motion)


def _map_if_doubled(motion: Motion) -> JointMap | None:
    """The body, if some joints share their place with others, other than with their parents."""
    figure = StickFigure(motion[-1:].positions(), motion.skeleton.parents)
    distinct = np.unique(figure.first_coincident)
    if (figure.lengths[np.ix_(distinct, distinct)] < 5 * figure.tiny).sum() == len(distinct):
        return None
    try:
        return find_body(motion)
    except PosejaxError:  # A hand or an animal.
        return None


def with_rotations(motion: Motion) -> Motion:
    """A motion of positions alone as one of rotations, with its first frame as the rest pose.

    A bone that keeps its length gets a constant offset. Where several such bones start at a joint
    and move against one another, each gets a joint of its own there, as `left_hip_bone` for
    `left_hip`. These come after the motion's own joints.
    """
    skeleton, positions = motion.skeleton, motion.positions()
    names, parents = list(skeleton.names), list(skeleton.parents)
    informative = layout_names(names, find_layout(positions, names))
    rounding = _FILE_ROUNDING * body_size(motion, skeleton.root)
    places = list(range(len(names)))
    for parent, children in enumerate(skeleton.children):
        for child in _independent_bones(positions, parent, children, rounding):
            name = f"{names[child]}_bone"
            while name in names:
                name += "_"
            parents[child] = len(names)
            names, parents, places = [*names, name], [*parents, parent], [*places, parent]
    positions = positions[:, places]
    offsets = positions[0] - positions[0, parents]
    offsets[skeleton.root] = 0
    tree = dataclasses.replace(
        skeleton, names=tuple(names), parents=tuple(parents), offsets=offsets, channels=None
    )
    rest = Motion.from_rotations(tree, motion.fps, 0 * positions[:1], positions[:1, skeleton.root])
    padded = [*informative, *[""] * (len(names) - len(informative))]
    return _solve(rest, positions, padded, _FILE_ROUNDING, find_pelvis([rest]))


def aim(before: np.ndarray, after: np.ndarray, hint: np.ndarray) -> np.ndarray:
    """The rotation `[..., 3, 3]` that takes one direction exactly to another, nearest to a hint.

    Args:
        before: unit vectors `[..., 3]`.
        after: where they are to point.
        hint: `[..., 3, 3]`, which settles the twist about the bone. It is a weighted sum of
            rotations to stay near, and of `outer(new, old)` for further vectors to align.
    """
    first = _any_normal(before)
    second = cross(before, first)
    wanted = transform(hint, first) + cross(transform(hint, second), after)
    wanted = wanted - dot(wanted, after) * after
    # For a bone that is reversed, every twist is as near as any other.
    normal = unit(namespace(after).where(dot(wanted, wanted) > 1e-30, wanted, _any_normal(after)))
    return outer(after, before) + outer(normal, first) + outer(cross(after, normal), second)


def _any_normal(directions: np.ndarray) -> np.ndarray:
    x, y = np.eye(3, dtype=np.float32)[:2]
    other = namespace(directions).where(directions[..., :1] * directions[..., :1] < 0.5, x, y)
    return unit(other - dot(other, directions) * directions)


def _independent_bones(
    positions: np.ndarray, parent: int, children: Sequence[int], rounding: float
) -> list[int]:
    """The children at the ends of rigid bones, if no one rotation of the parent can place them."""
    bones = positions[:, children] - positions[:, [parent]]
    lengths = np.linalg.norm(bones, axis=-1)
    is_long = lengths.max(axis=0, initial=0) > rounding
    is_rigid = np.abs(lengths - lengths[0]).max(axis=0) < rounding
    if is_long.sum() < 2:
        return []
    bones = bones[:, is_long]
    fitted = aim(unit(bones[0, 0]), unit(bones[:, 0]), _covariance(bones[0], bones, slice(None)))
    if np.abs(transform(fitted[:, None], bones[0]) - bones).max() < rounding / 2:
        return []
    return np.array(children)[is_long & is_rigid].tolist()


def _solve(
    motion: Motion, positions: np.ndarray, names: Sequence[str], share: float, pelvis: int
) -> Motion:
    """Fits each joint in turn from where it really landed, so that errors do not add up."""
    skeleton, last = motion.skeleton, motion[-1:]
    last_world, last_places = (array[0] for array in last.world())
    rounding = share * body_size(last, pelvis)
    local = np.repeat(last.matrices(), len(positions), axis=0)
    translations = np.repeat(last.translations.astype(np.float64), len(positions), axis=0)
    world, places = {-1: np.eye(3)}, {-1: np.zeros(3)}
    below = set(skeleton.subtree(pelvis))
    for joint in skeleton.order:
        parent = skeleton.parents[joint]
        back = world[parent].swapaxes(-1, -2)
        needed = transform(back, positions[:, joint] - places[parent])
        if parent < 0 or np.abs(needed - translations[:, joint]).max() > rounding:
            translations[:, joint] = needed
        places[joint] = places[parent] + transform(world[parent], translations[:, joint])
        world[joint] = world[parent] @ local[:, joint]
        if joint in below:
            old, new = last_places - last_places[joint], positions - places[joint][:, None]
            prior = world[joint] @ last_world[joint].T
            change = _rotation_change(last, names, joint, old, new, prior, rounding)
            world[joint] = change @ last_world[joint]
            local[:, joint] = back @ world[joint]
    rotations = Rotation.from_matrix(local.reshape(-1, 3, 3)).as_rotvec()
    return Motion(skeleton, motion.fps, translations, rotations.reshape(positions.shape))


def _rotation_change(
    last: Motion,
    names: Sequence[str],
    joint: int,
    old: np.ndarray,
    new: np.ndarray,
    prior: np.ndarray,
    rounding: float,
) -> np.ndarray:
    """A joint's change of world rotation `[T, 3, 3]`, as its neighbours go from `old` to `new`."""
    skeleton, lengths = last.skeleton, np.linalg.norm(old, axis=-1)
    children = list(skeleton.children[joint])
    direct = [child for child in children if lengths[child] > rounding]
    # Bones of no length hide the joints that show how this one is rotated.
    for child in children:
        if lengths[child] <= rounding:
            children += skeleton.children[child]
    further = [child for child in children if lengths[child] > rounding and child not in direct]
    stretch = np.abs(np.linalg.norm(new[:, direct], axis=-1) - lengths[direct]).max(axis=0)
    rigid = [child for child, x in zip(direct, stretch, strict=True) if x < 0.01 * lengths[child]]
    if not rigid and joint == skeleton.root and len(direct) == 1:
        return prior
    if not (bones := rigid or direct):
        # The two that are farthest apart, such as the hips, stand in for a bone.
        spans = np.linalg.norm(old[further, None] - old[further], axis=-1)
        if spans.max(initial=0) <= rounding:
            return prior
        a, b = (further[k] for k in np.unravel_index(spans.argmax(), spans.shape))
        before, after = unit(old[a] - old[b]), unit(new[:, a] - new[:, b])
        return aim(before, after, _covariance(old, new, further) + 1e-3 * prior)
    longest = max(bones, key=lambda child: lengths[child])
    before, after = unit(old[longest]), unit(new[:, longest])
    after = np.where(dot(after, after) > 0.5, after, transform(prior, before))
    if np.linalg.norm(cross(old[bones], before), axis=-1).max() > 4 * rounding:
        return aim(before, after, _covariance(old, new, bones) + 1e-12 * prior)
    hint = _STIFFNESS * prior + (10 * _covariance(old, new, further) if further else 0)
    part, ends = part_of(names[longest]), list(skeleton.children[longest])
    if part and part[:2] in _HINGES and ends:
        end = max(ends, key=lambda child: lengths[child])
        hinge = cross(after, unit(new[:, end] - new[:, longest]))
        hint = hint + outer(hinge, cross(before, unit(old[end] - old[longest])))
    change = aim(before, after, hint)
    if skeleton.parents[joint] >= 0:
        change = prior @ _limit_twist(prior.swapaxes(-1, -2) @ change, before, last.fps)
    return change


def _limit_twist(rotations: np.ndarray, bone: np.ndarray, fps: float) -> np.ndarray:
    """The rotations `[T, 3, 3]`, which follow the identity, with no sudden twist about a bone.

    The least twist flips where a bone passes opposite to its rest, or a hinge bends backwards.
    """
    previous = np.concatenate([np.eye(3)[None], rotations[:-1]])
    steps = Rotation.from_matrix(previous.swapaxes(1, 2) @ rotations).as_quat(canonical=True)
    twists, limit = 2 * np.arctan2(steps[:, :3] @ bone, steps[:, 3]), _MAX_TWIST_SPEED / fps
    if np.abs(twists).max() <= limit:
        return rotations
    lags = [0.0]
    for twist in twists.tolist():
        behind = math.remainder(lags[-1] + twist, math.tau)
        lags.append(behind - max(-limit, min(limit, behind)))
    return rotations @ Rotation.from_rotvec(-np.outer(lags[1:], bone)).as_matrix()


def _covariance(old: np.ndarray, new: np.ndarray, joints: list[int] | slice) -> np.ndarray:
    """The hint `[T, 3, 3]` that aligns some joints; the farthest weigh most."""
    return outer(new[:, joints], old[joints]).sum(axis=1) / ((old[joints] ** 2).sum() or 1.0)
