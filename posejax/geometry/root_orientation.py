"""The pelvis's rotation, from the positions of the joints around it."""

from typing import Any, NamedTuple

import numpy as np

from posejax.geometry import quaternions
from posejax.geometry.body import body_frame, body_size
from posejax.geometry.motion import Motion
from posejax.geometry.vectors import length, matmul, namespace

# In body sizes.
_NO_BONE = 1e-5
_CLEAR = 0.02  # A joint this far off an axis shows the rotation about it, even through noise.
# Against the joints that are clear of the pelvis and fixed to it.
_NEAR_WEIGHT = 0.25
_MOVING_WEIGHT = 0.05


class RootOrientation(NamedTuple):
    """Weights that give the pelvis's rotation from the joints' offsets, in NumPy or JAX.

    Joints that are fixed to the pelvis give it exactly, unless they lie on one line. In Human3.6M
    only a bone of 0.1 mm leaves that line, which clean positions show and a tracker's do not.

    Attributes:
        exact: `[J, 3]`, for the fixed joints.
        rough: `[J, 3]`, with the nearest moving joints in place of very short bones.
        lengths: `[J]`, of those short bones, and 0 for other joints.
    """

    exact: Any
    rough: Any
    lengths: Any

    @classmethod
    def of(cls, motion: Motion, pelvis: int) -> "RootOrientation":
        """From a clip with rotations."""
        size = body_size(motion, pelvis)
        pose = body_frame(motion, pelvis)[2].mean(axis=0)
        lengths = np.linalg.norm(pose, axis=1)
        real = lengths > _NO_BONE * size
        directions = pose * real[:, None] / np.maximum(lengths, _NO_BONE * size)[:, None]
        fixed = _fixed_joints(motion, pelvis, pose / size) & real
        clear = fixed & (lengths > _CLEAR * size)
        rough = clear.astype(float)
        along, skeleton = np.full(len(pose), np.inf), motion.skeleton
        along[pelvis] = 0
        for joint in skeleton.subtree(pelvis)[1:]:
            bone = np.linalg.norm(motion.translations[-1, joint])
            along[joint] = along[skeleton.parents[joint]] + bone
        for joint in np.argsort(along):
            if _spread(pose[rough > 0]) > _CLEAR * size:
                break
            if not fixed[joint] and lengths[joint] > _CLEAR * size:
                rough[joint] = _MOVING_WEIGHT
        short = fixed & ~clear
        exact = clear + _NEAR_WEIGHT * short
        if (rough == clear).all() or _spread(directions[fixed]) < 0.1:
            exact, short = rough, np.zeros_like(short)
        weights = directions / np.maximum(lengths, _NO_BONE * size)[:, None]
        return cls(exact[:, None] * weights, rough[:, None] * weights, lengths * short)

    def rotations(self, offsets: Any) -> Any:
        """Quaternions `[T, 4]` from the joints' offsets `[T, J, 3]`."""
        xp = namespace(offsets)
        stretch = abs(length(offsets)[..., 0] - self.lengths) - 0.02 * self.lengths
        # One choice for all frames, or the change between the two would look like a jerk.
        clean = xp.max(xp.where(self.lengths > 0, stretch, 0.0)) <= 0
        weights = xp.where(clean, self.exact, self.rough)
        return quaternions.nearest_to(matmul(offsets.swapaxes(1, 2), weights))


def _fixed_joints(motion: Motion, pelvis: int, pose: np.ndarray) -> np.ndarray:
    """`[J]`: the pelvis's children, and as far as needed those of joints that never rotate."""
    assert motion.rotations is not None
    changes = np.ptp(motion.rotations, axis=0).max(axis=1)
    # A single pose shows no change, but a joint that cannot rotate has no rotation in it.
    stiff = (changes if changes.any() else np.abs(motion.rotations[-1]).max(axis=1)) < 1e-6
    fixed, level = np.zeros(len(pose), bool), [pelvis]
    while level and _spread(pose[fixed]) <= _CLEAR:
        children = [child for joint in level for child in motion.skeleton.children[joint]]
        fixed[children] = True
        level = [child for child in children if stiff[child]]
    return fixed


def _spread(vectors: np.ndarray) -> float:
    """How far `[N, 3]` stray from one line through the origin."""
    return float(np.linalg.svd(vectors, compute_uv=False)[1]) if len(vectors) > 1 else 0.0
