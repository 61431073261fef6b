"""Doubled joints, such as Rigify's ORG and DEF bones, which must stay together.

`merge_doubles` makes each copy a child of the joint that it follows, so that whatever moves a joint
and its descendants moves the copies too. `with_tree` goes back to the file's own tree.
"""

import dataclasses

import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.spatial.transform import Rotation

from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.geometry.resampling import following
from posejax.geometry.vectors import transform
from posejax.skeletons.body import HEAD, LIMBS, NECK, PELVIS
from posejax.skeletons.joint_map import JointMap
from posejax.skeletons.orientation import leg_length
from posejax.skeletons.stick_figure import StickFigure, sample_frames

__all__ = ["in_one_tree", "merge_doubles", "with_tree"]

# In lengths of the leg: how far apart two joints are in one place, and a copy that is set aside.
_SAME_PLACE, _BESIDE = 0.005, 0.1
# In radians: how much two joints that rotate as one may differ, and a joint that clearly rotates.
_SAME_ROTATION, _CLEAR_ROTATION = 0.01, 0.1
# A copy's bone goes with the original if it stays there within this share of its length.
_STEADY = 0.05
# A translation that changes by less than this share of the longest bone stays as it was.
_ROUNDING = 1e-3


def merge_doubles(motion: Motion, joint_map: JointMap) -> Motion:
    """The same joints and world poses, with each copy of a joint as that joint's child.

    The body's joints and their ancestors stay in their chains. A motion without copies is
    returned as it is.
    """
    if len(motion.skeleton) != len(joint_map.names) or not len(motion):
        raise PosejaxError("To merge doubled joints, give a motion with frames, and its joint map.")
    parents = _merged_parents(sample_frames(motion), joint_map)
    if parents == motion.skeleton.parents:
        return motion
    merged = _with_parents(motion, parents)
    changed = np.not_equal(parents, motion.skeleton.parents)[:, None]
    offsets = np.where(changed, np.nan_to_num(merged.translations[-1]), motion.skeleton.offsets)
    skeleton = dataclasses.replace(merged.skeleton, offsets=offsets)
    return dataclasses.replace(merged, skeleton=skeleton)


def with_tree(motion: Motion, past: Motion) -> Motion:
    """A motion that follows `merge_doubles(past, ...)`, on the skeleton of `past` itself."""
    if motion.skeleton.parents == past.skeleton.parents:
        return motion
    result = _with_parents(motion, past.skeleton.parents)
    if result.rotations is not None:
        # A bone that was rigid must not need channels for its position.
        last = past.translations[-1]
        changes = np.abs(result.translations - last).max(axis=(0, 2), initial=0)
        rigid = changes < _ROUNDING * np.quantile(np.linalg.norm(last, axis=-1), 0.95)
        rigid &= np.not_equal(motion.skeleton.parents, past.skeleton.parents)
        result.translations[:, rigid] = last[rigid]
    return following(past, dataclasses.replace(result, skeleton=past.skeleton))


def in_one_tree(weights: np.ndarray, figure: StickFigure, leg: float) -> np.ndarray:
    """A map's `weights` `[15, J]`, with the copy of each part that is nearest to the others.

    Two copies that both led to joints of the body could not be merged.
    """
    weights, above = weights.copy(), figure.above
    same = figure.lengths < _SAME_PLACE * leg
    taken = above[weights[LIMBS[0]].any(axis=0)].any(axis=0)
    for rows in (*LIMBS[1:], [NECK], [HEAD], [PELVIS]):
        if (np.count_nonzero(weights[rows], axis=1) == 1).all():
            # A collar bone may start in the neck's place, and is no copy of it.
            shared = (above & taken).sum(axis=1) - 1.5 * taken * (rows[0] == NECK)
            joints = weights[rows].argmax(axis=1)
            end = joints[-1]
            better = same[end] & (shared > shared[end] + 0.5) & ~above[:, end]
            better &= (above @ same[joints].T).all(axis=1)
            if better.any():
                chain = same[joints] & above[np.argmax(better * shared)]
                weights[rows] = np.eye(len(figure))[figure.first_coincident[chain.argmax(axis=1)]]
        taken |= above[weights[rows].any(axis=0)].any(axis=0)
    return weights


def _with_parents(motion: Motion, parents: tuple[int, ...]) -> Motion:
    skeleton = dataclasses.replace(motion.skeleton, parents=parents)
    axes, places = motion.world()
    if motion.rotations is None:
        return Motion.from_positions(skeleton, motion.fps, places)
    translations, rotations = (np.array(x, float) for x in (motion.translations, motion.rotations))
    joints = np.flatnonzero(np.not_equal(parents, motion.skeleton.parents))
    above = np.array(parents)[joints]
    if len(motion):
        back = axes[:, above].swapaxes(2, 3)
        translations[:, joints] = transform(back, places[:, joints] - places[:, above])
        local = Rotation.from_matrix((back @ axes[:, joints]).reshape(-1, 3, 3))
        rotations[:, joints] = local.as_rotvec().reshape(len(motion), -1, 3)
    return Motion(skeleton, motion.fps, translations, rotations)


def _merged_parents(motion: Motion, joint_map: JointMap) -> tuple[int, ...]:
    own = np.array(motion.skeleton.parents)
    axes, places = motion.world()
    above = StickFigure(places, motion.skeleton.parents).above
    in_body = np.asarray(above[joint_map.weights.any(axis=0)].any(axis=0))
    apart = _differences(places) / (leg_length(joint_map.body(places)) or np.nan)
    # Rotations since the last frame, since a copy's axes may differ from the original's.
    turned = _differences(axes @ axes[-1].swapaxes(1, 2)) / np.sqrt(2)
    same, rigid = apart < _SAME_PLACE, turned < _SAME_ROTATION
    joints, depths = np.arange(len(own)), above.sum(axis=1)
    # To be in its parent's place says nothing of a joint, unless it rotates away from the parent.
    copies = same & (rigid | ~same[joints, own, None] | (in_body & ~rigid[joints, own, None]))
    # A socket that is fixed beside a limb, on the same parent, does not swing with the limb.
    copies &= rigid | ~rigid[joints, own, None] | (own != own[:, None])
    copies |= in_body & rigid & (apart < _BESIDE) & (turned[joints, own, None] > _CLEAR_ROTATION)
    # Of several joints in one place, the last on the way to a limb's end carries the next bone.
    costs = np.where(rigid, 0, turned) - 1e-6 * in_body * depths

    parents, leaders, may_lead = own.copy(), joints.copy(), in_body.copy()
    # For each joint, its nearest ancestor that leads to the body, or that ancestor's original.
    starts = joints.copy()
    for joint in np.lexsort((depths, -(above & in_body).sum(axis=1))):
        if in_body[joint]:
            # No rotation of their parent holds two such bones together, as it would two collars.
            twins = in_body & same[joint] & (own == own[joint]) & ~same[joint, own[joint]]
            if motion.rotations is None and twins[:joint].any():
                parents[joint] = twins.argmax()
            continue
        parent = own[joint]
        starts[joint] = starts[parent]
        if (original := leaders[parent]) != parent:
            bone = transform(axes[:, original].mT, places[:, joint] - places[:, original])
            if np.linalg.norm(bone.std(axis=0)) <= _STEADY * np.linalg.norm(bone[-1]):
                parents[joint] = original
        found = np.flatnonzero(copies[joint] & may_lead)
        # Hands that touch throughout a short clip are no copies: the two must be on one limb.
        found = found[((above[found] | above.T[found]) & same[starts[joint]]).any(axis=1)]
        if len(found):
            # The original's bone leads to where those of its copies do.
            ends = same[(same[joint] & ~in_body)[own]].any(axis=0) & ~same[joint]
            bonus = 1e-3 * above[ends].any(axis=0) + 1e-7 * (joints == parents[joint])
            leader = found[np.argmin((costs[joint] - bonus)[found])]
            if leader != parents[joint]:
                parents[joint] = leaders[joint] = starts[joint] = leader
        may_lead[joint] = leaders[joint] == joint
    return tuple(parents.tolist())


def _differences(values: np.ndarray) -> np.ndarray:
    """`[J, J]`, the root mean square over time of the distance between values `[T, J, ...]`."""
    paths = values.swapaxes(0, 1).reshape(values.shape[1], -1)
    return squareform(pdist(paths)) / np.sqrt(len(values))
