"""Turns world positions into a motion with rotations that passes exactly through them."""

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.errors import PosejaxError
from posejax.geometry import anatomy
from posejax.geometry.aiming import aim, cross, dot, outer, turn, unit
from posejax.geometry.body import body_size, find_pelvis
from posejax.geometry.motion import Motion

__all__ = ["as_motion"]

# As a share of the body's size: less than this is rounding.
_ROUNDING = 5e-5
# A limb twists with its elbow or knee once that is bent by more than about 20°.
_STIFFNESS = 0.05
_HINGES = (("arm", anatomy.ELBOW), ("leg", anatomy.KNEE))


def as_motion(motion: Motion, positions: np.ndarray) -> Motion:
    """The frames that follow a motion, on its skeleton, from their world positions `[T, J, 3]`.

    They have rotations if the motion has. What positions cannot show, such as the twist of a lone
    bone, stays as in the motion's last frame. A joint's translation changes only where no rotation
    of its parent brings it to its place.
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
    last, pelvis = motion[-1:], find_pelvis([motion])
    was_turned, was_placed = (array[0] for array in last.world())
    rounding = _ROUNDING * body_size(last, pelvis)
    local = np.repeat(last.matrices(), len(positions), axis=0)
    translations = np.repeat(last.translations.astype(np.float64), len(positions), axis=0)
    turned, placed = {-1: np.eye(3)}, {-1: np.zeros(3)}
    below = set(skeleton.subtree(pelvis))
    for joint in skeleton.order:
        parent = skeleton.parents[joint]
        back = turned[parent].swapaxes(-1, -2)
        needed = turn(back, positions[:, joint] - placed[parent])
        if parent < 0 or np.abs(needed - translations[:, joint]).max() > rounding:
            translations[:, joint] = needed
        placed[joint] = placed[parent] + turn(turned[parent], translations[:, joint])
        turned[joint] = turned[parent] @ local[:, joint]
        if joint in below:
            old, new = was_placed - was_placed[joint], positions - placed[joint][:, None]
            prior = turned[joint] @ was_turned[joint].T
            turned[joint] = _change(last, joint, old, new, prior, rounding) @ was_turned[joint]
            local[:, joint] = back @ turned[joint]
    rotations = Rotation.from_matrix(local.reshape(-1, 3, 3)).as_rotvec()
    return Motion(skeleton, motion.fps, translations, rotations.reshape(positions.shape))


def _change(
    last: Motion, joint: int, old: np.ndarray, new: np.ndarray, prior: np.ndarray, rounding: float
) -> np.ndarray:
    """How a joint turns in the world `[T, 3, 3]`, as the joints about it go from `old` to `new`."""
    skeleton = last.skeleton
    lengths = np.linalg.norm(old, axis=-1)
    children = list(skeleton.children[joint])
    direct = [child for child in children if lengths[child] > rounding]
    # Bones of no length hide the joints that show how this one is turned.
    for child in children:
        if lengths[child] <= rounding:
            children += skeleton.children[child]
    further = [child for child in children if lengths[child] > rounding and child not in direct]
    stretch = np.abs(np.linalg.norm(new[:, direct], axis=-1) - lengths[direct]).max(axis=0)
    rigid = [child for child, x in zip(direct, stretch, strict=True) if x < 0.01 * lengths[child]]
    if not rigid and joint == skeleton.root and len(direct) == 1:
        return prior
    if not (bones := rigid or direct):
        if len(further) < 2:
            return prior
        # The two that are farthest apart, such as the hips, stand in for a bone.
        spans = np.linalg.norm(old[further, None] - old[further], axis=-1)
        a, b = (further[k] for k in np.unravel_index(spans.argmax(), spans.shape))
        before, after = unit(old[a] - old[b]), unit(new[:, a] - new[:, b])
        return aim(before, after, _pull(old, new, further) + 1e-3 * prior)
    longest = max(bones, key=lambda child: lengths[child])
    before, after = unit(old[longest]), unit(new[:, longest])
    after = np.where(dot(after, after) > 0.5, after, turn(prior, before))
    if np.linalg.norm(cross(old[bones], before), axis=-1).max() > 4 * rounding:
        return aim(before, after, _pull(old, new, bones) + 1e-12 * prior)
    hint = _STIFFNESS * prior + (10 * _pull(old, new, further) if further else 0)
    part, ends = anatomy.part_of(skeleton.names[longest]), list(skeleton.children[longest])
    if part and part[:2] in _HINGES and ends:
        end = max(ends, key=lambda child: lengths[child])
        hinge = cross(after, unit(new[:, end] - new[:, longest]))
        hint = hint + outer(hinge, cross(before, unit(old[end] - old[longest])))
    return aim(before, after, hint)


def _pull(old: np.ndarray, new: np.ndarray, joints: list[int]) -> np.ndarray:
    """The hint `[T, 3, 3]` that carries some joints along, the farthest most."""
    return outer(new[:, joints], old[joints]).sum(axis=1) / (old[joints] ** 2).sum()
