"""The body's own frame: its pelvis, its size, and its pose without the root's motion."""

from collections.abc import Sequence

import numpy as np

from posejax.geometry.motion import Motion

# The longest chain of bones from an adult's pelvis, which runs down to the toes.
_HUMAN_REACH_IN_METRES = 1.2


def find_pelvis(motions: Sequence[Motion]) -> int:
    """The joint whose motion is the root motion.

    It is the root, unless the file puts the hips below a reference joint, as many exporters do.
    """
    skeleton = motions[0].skeleton
    pelvis = skeleton.root
    while motions[0].rotations is not None and skeleton.children[pelvis]:
        child = max(skeleton.children[pelvis], key=lambda joint: len(skeleton.subtree(joint)))
        if len(skeleton.subtree(child)) < 0.75 * len(skeleton):
            break
        size = body_size(motions[0], child)
        travel = max(np.ptp(motion.translations[:, child], axis=0).max() for motion in motions)
        coincides = np.abs(motions[0].translations[:, child]).max() < 1e-6 * size
        if not (travel > 0.1 * size or (coincides and len(skeleton.children[pelvis]) == 1)):
            break
        pelvis = child
    return pelvis


def body_size(motion: Motion, pelvis: int) -> float:
    """The length of the longest chain of bones from the pelvis, in the motion's units."""
    some_frames = motion.translations[:: max(1, len(motion) // 32)]
    lengths = np.median(np.linalg.norm(some_frames, axis=-1), axis=0)
    reach = {pelvis: 0.0}
    for joint in motion.skeleton.subtree(pelvis)[1:]:
        reach[joint] = reach[motion.skeleton.parents[joint]] + float(lengths[joint])
    return max(reach.values()) or 1.0


def metres_per_unit(motion: Motion, pelvis: int) -> float:
    """The skeleton's unit or, where that is unknown, what it would be for an adult.

    The guess sets the scale of features and thresholds. No result is reported in it.
    """
    return motion.skeleton.metres_per_unit or _HUMAN_REACH_IN_METRES / body_size(motion, pelvis)


def body_frame(
    motion: Motion, pelvis: int, keep_rotation: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Splits a motion into where the body is and how it is posed.

    Returns:
        The frame's world rotation `[T, 3, 3]` (the pelvis's, or the identity with
        `keep_rotation`), its origin `[T, 3]`, and the joints' positions in it `[T, J, 3]`.
        Joints that are not below the pelvis are put at the origin.
    """
    rotations, positions = motion.world()
    origin = positions[:, pelvis]
    rotation = rotations[:, pelvis]
    if keep_rotation:
        rotation = np.broadcast_to(np.eye(3), rotation.shape)
    inside = np.isin(np.arange(len(motion.skeleton)), motion.skeleton.subtree(pelvis))
    return rotation, origin, ((positions - origin[:, None]) @ rotation) * inside[:, None]


def body_angles(motion: Motion, pelvis: int) -> np.ndarray:
    """Exponential maps `[T, J, 3]`, zero for the pelvis and for joints that are not below it."""
    assert motion.rotations is not None
    below = np.isin(np.arange(len(motion.skeleton)), motion.skeleton.subtree(pelvis)[1:])
    return motion.rotations * below[:, None]
