"""A rig's motion as signals that can be blended, filtered and interpolated linearly."""

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.geometry.motion import Motion
from posejax.geometry.resampling import following
from posejax.geometry.unwrapping import unwrap
from posejax.geometry.vectors import dot, length, unit

_RIGID = 0.01  # A bone is, if its length varies by less than this share.


def to_channels(motion: Motion) -> np.ndarray:
    """`[T, C]`: each joint's translation and, with no change of sign over time, its quaternion."""
    if motion.rotations is None:
        return np.array(motion.translations, float).reshape(len(motion), -1)
    turns = Rotation.from_rotvec(np.array(motion.rotations, float).reshape(-1, 3)).as_quat()
    turns = turns.reshape(len(motion), -1, 4)
    turns[1:] *= np.cumprod(np.where(dot(turns[1:], turns[:-1]) < 0, -1, 1), axis=0)
    return np.concatenate([motion.translations, turns], axis=-1).reshape(len(motion), -1)


def from_channels(past: Motion, channels: np.ndarray) -> Motion:
    """The frames that follow `past`, on its own bones."""
    joints = channels.reshape(len(channels), len(past.skeleton), -1)
    if past.rotations is None:
        return with_rigid_bones(past, Motion(past.skeleton, past.fps, joints))
    rotations = Rotation.from_quat(joints[..., 3:].reshape(-1, 4)).as_rotvec()
    rotations = unwrap(rotations.reshape(len(joints), -1, 3))
    return following(past, Motion(past.skeleton, past.fps, joints[..., :3], rotations))


def with_rigid_bones(past: Motion, future: Motion) -> Motion:
    """Without rotations, a blend shortens bones. Those that were rigid get their length back."""
    if past.rotations is not None:
        return future
    lengths = length(past.translations)
    rigid = np.ptp(lengths, axis=0) < _RIGID * lengths[-1]
    # A root, or a hip below a reference joint, is a place and not a bone.
    still = np.ptp(past.positions(), axis=0).max(axis=-1) == 0
    rigid[still[list(past.skeleton.parents)]] = rigid[past.skeleton.root] = False
    bones = np.where(rigid, unit(future.translations) * lengths[-1], future.translations)
    return Motion(future.skeleton, future.fps, bones)
