"""Retargeting: moves all of a skeleton's joints with the 15 of its body.

Vectors are `[3, ..., T, N]` here. With x, y and z first, every sum over joints is one matrix
product and the rest runs along rows, which compiles and runs several times faster.
"""

from typing import Any, NamedTuple

import numpy as np

from posejax.geometry.motion import Motion
from posejax.geometry.vectors import dot, matmul, namespace
from posejax.skeletons.body import PELVIS
from posejax.skeletons.joint_map import JointMap
from posejax.skeletons.rigging import Rig, make_rig
from posejax.skeletons.segments import LINES, NORMALS, SPINE

__all__ = ["Retargeter", "retarget"]

# A spine that is straighter than this shortens less than it is asked to, and does not buckle.
_LEAST_SLACK = 0.01
# Without rotations, bones are as noisy as the joints, so their lengths are averaged for this long.
_SMOOTHING_SECONDS = 0.5


class Retargeter(NamedTuple):
    """From a skeleton's positions to its body's and back, in NumPy or in JAX under `jit`.

    Attributes:
        joint_map: where the body is in the skeleton.
        rig: how the skeleton follows the body.
        smoothing: the frames over which the lengths of its bones are averaged.
    """

    joint_map: JointMap
    rig: Rig
    smoothing: int

    @classmethod
    def of(cls, motion: Motion, joint_map: JointMap) -> "Retargeter":
        smoothing = 1 if motion.rotations is not None else round(_SMOOTHING_SECONDS * motion.fps)
        return cls(joint_map, make_rig(motion, joint_map), smoothing)

    def to_body(self, positions: Any) -> Any:
        """`[..., 15, 3]` with y up, from `[..., J, 3]`."""
        return matmul(matmul(self.joint_map.weights, positions), self.joint_map.axes.T)

    def from_body(self, past: Any, future: Any) -> Any:
        """`[..., T, J, 3]` after `past` `[..., H, J, 3]`, from the body's `[..., T, 15, 3]`."""
        last, rig = past[..., -1, :, :], self.rig
        if self.smoothing > 1:
            bones = matmul(rig.to_bones, past[..., -self.smoothing :, :, :])
            lengths = (dot(bones, bones) + 1e-20) ** 0.5
            growth = lengths.mean(axis=-3) / lengths[..., -1, :, :] - 1
            is_bone = np.abs(rig.to_bones.sum(axis=1)) < 1e-6  # Not a place in the world.
            last = last + matmul(rig.from_bones * is_bone, bones[..., -1, :, :] * growth)
        return retarget(rig, last, matmul(future, self.joint_map.axes))


def retarget(rig: Rig, last: Any, future: Any) -> Any:
    """The skeleton's positions `[..., T, J, 3]` that go with its body's, on its own bones.

    Each bone rotates with the segment of the body that it belongs to. The chains that lead to
    the body's joints are then bent towards them, from the trunk outwards.

    Args:
        rig: from `make_rig`. Under `jax.jit`, close over it.
        last: the skeleton's last world positions `[..., J, 3]`, as a NumPy or a JAX array.
        future: the body's world positions `[..., T, 15, 3]`.
    """
    xp = namespace(future)
    last = xp.broadcast_to(last[..., None, :, :], (*future.shape[:-3], 1, *last.shape[-2:]))
    last, future = xp.moveaxis(last, -1, 0), xp.moveaxis(future, -1, 0)
    # Far from the origin, single precision would blur the short bones.
    origin = future[..., :1, PELVIS : PELVIS + 1]
    last, future = last - origin, future - origin
    bones = matmul(last, rig.to_bones.T)
    lengths = _length(bones)
    lines = matmul(xp.concat([matmul(last, rig.weights.T), future], axis=-2), LINES.T)
    bones = _rotated(rig, bones, lines, lengths)

    goal = matmul(future, (np.eye(len(rig.weights)) - rig.weights @ rig.anchors).T)
    to_body = rig.weights @ rig.from_bones
    for shares in rig.reaches:
        bones = bones + matmul(goal - matmul(bones, to_body.T), shares.T)
        bones = bones * (lengths / _length(bones))
    positions = origin + matmul(future, rig.anchors.T) + matmul(bones, rig.from_bones.T)
    return xp.moveaxis(positions, 0, -1)


def _rotated(rig: Rig, bones: Any, lines: Any, lengths: Any) -> Any:
    """The last frame's bones, rotated as the body's lines are from that frame to the T others.

    A bone keeps its angle to its segment's line. About that line it twists by the angle that best
    aligns the segment's guide vectors.
    """
    sizes = _length(lines)
    lines = lines / sizes
    direct, first, second = (matmul(lines, selection) for selection in NORMALS)
    guides = direct + _cross(first, second)
    hint = matmul(guides[None, ..., 1:, :] * guides[:, None, ..., :1, :], rig.guides)
    aims = matmul(lines, rig.aims)
    before, after = aims[..., :1, :], aims[..., 1:, :]
    along = _dot(bones, before)
    across = bones - along * before
    normal = _cross(before, bones)
    twisted = _dot(hint, across[:, None]) + _cross(_dot(hint, normal[:, None]), after)
    twisted = twisted - _dot(twisted, after) * after + rig.unturned * bones
    width = _length(across)
    if rig.spine.any():
        stretch = sizes[..., 1:, SPINE : SPINE + 1] - sizes[..., :1, SPINE : SPINE + 1]
        width = width * (1 + rig.spine * (_curve_gain(rig, along, lengths, stretch) - 1))
    return along * after + twisted * (width / _length(twisted))


def _curve_gain(rig: Rig, along: Any, lengths: Any, stretch: Any) -> Any:
    """How many times deeper the spine's curve gets, as the way between its ends stretches."""
    xp = namespace(along)
    chord, arc = matmul(along, rig.spine[:, None]), matmul(lengths, rig.spine[:, None])
    was, now = (1 - x * x / (arc * arc) for x in (chord, chord + stretch))
    return xp.sqrt((xp.where(now > 0, now, 0) + _LEAST_SLACK) / (was + _LEAST_SLACK))


def _dot(first: Any, second: Any) -> Any:
    """Written out, since XLA runs that three times faster than a sum over the first axis."""
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


def _length(vectors: Any) -> Any:
    """Never quite zero, so that a vector of no length can be divided by it."""
    return namespace(vectors).sqrt(_dot(vectors, vectors) + 1e-30)


def _cross(first: Any, second: Any) -> Any:
    parts = [first[k - 2] * second[k - 1] - first[k - 1] * second[k - 2] for k in range(3)]
    return namespace(first).stack(parts)
