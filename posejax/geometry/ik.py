"""Inverse kinematics: joint rotations from joint positions."""

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.geometry.body import body_size
from posejax.geometry.motion import Motion

# How hard a joint is pulled to its last known rotation, against bones of the body's own size.
# Enough to settle the twist about a lone bone, and too little to bend the bone itself.
PRIOR_WEIGHT = 1e-5


def fit_rotations(
    start: Motion, pelvis: int, positions: np.ndarray, turn_pelvis: bool
) -> np.ndarray:
    """The rotations that bring rigid bones nearest to some positions.

    Args:
        start: its last frame gives the bone lengths, and the twists that positions cannot show.
        pelvis: only this joint and those below it are fitted.
        positions: `[T, J, 3]`, with the pelvis at the origin.
        turn_pelvis: whether `positions` has the world's axes, rather than the pelvis's own.

    Returns:
        Exponential maps `[T, J, 3]`. The pelvis's is in the axes of `positions`.
    """
    skeleton, last = start.skeleton, start[-1:]
    bones, size = last.translations[0], body_size(last, pelvis)
    local = np.repeat(last.matrices(), len(positions), axis=0)
    local[:, pelvis] = last.world()[0][0, pelvis] if turn_pelvis else np.eye(3)
    turned: dict[int, np.ndarray] = {}
    placed = {pelvis: positions[:, pelvis]}
    for joint in skeleton.subtree(pelvis):
        parent = turned.get(skeleton.parents[joint], np.eye(3))
        if joint != pelvis:
            placed[joint] = placed[skeleton.parents[joint]] + parent @ bones[joint]
        turned[joint] = parent @ local[:, joint]
        children = list(skeleton.children[joint])
        if children and (joint != pelvis or turn_pelvis):
            # Aim from where the joint really landed, so that errors do not add up along a limb.
            aims = positions[:, children] - placed[joint][:, None]
            covariance = aims.swapaxes(1, 2) @ bones[children] / size**2
            turned[joint] = _nearest_rotation(covariance + PRIOR_WEIGHT * turned[joint])
            local[:, joint] = parent.swapaxes(-1, -2) @ turned[joint]
    return Rotation.from_matrix(local.reshape(-1, 3, 3)).as_rotvec().reshape(positions.shape)


def fit_motion(start: Motion, positions: np.ndarray, pelvis: int) -> Motion:
    """A motion with rotations on the skeleton of `start`, through world `positions` `[T, J, 3]`."""
    assert start.rotations is not None
    origin, count = positions[:, pelvis], len(positions)
    rotations = fit_rotations(start, pelvis, positions - origin[:, None], turn_pelvis=True)
    posed = Motion(start.skeleton, start.fps, start.translations[[-1] * count], rotations)
    return place_pelvis(posed, pelvis, Rotation.from_rotvec(rotations[:, pelvis]), origin)


def place_pelvis(motion: Motion, pelvis: int, turn: Rotation, origin: np.ndarray) -> Motion:
    """The motion with its pelvis at a world rotation and position. Joints above it are still."""
    assert motion.rotations is not None
    if (parent := motion.skeleton.parents[pelvis]) >= 0:
        parent_turn, parent_origin = (array[0, parent] for array in motion[:1].world())
        turn = Rotation.from_matrix(parent_turn.T) * turn
        origin = (origin - parent_origin) @ parent_turn
    translations, rotations = motion.translations.copy(), motion.rotations.copy()
    translations[:, pelvis], rotations[:, pelvis] = origin, turn.as_rotvec()
    return Motion(motion.skeleton, motion.fps, translations, rotations)


def _nearest_rotation(matrices: np.ndarray) -> np.ndarray:
    """Kabsch's solution, for `[T, 3, 3]`."""
    left, _, right = np.linalg.svd(matrices)
    left[:, :, 2] *= np.sign(np.linalg.det(left @ right))[:, None]
    return left @ right
