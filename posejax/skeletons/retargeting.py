"""Moves all of a skeleton's joints with the 15 of its body.

Vectors are `[3, ..., T, N]` here. With x, y and z first, every sum over joints is one matrix
product and the rest runs along rows, which compiles and runs several times faster.
"""

from typing import Any

import numpy as np

from posejax.skeletons.body import PELVIS
from posejax.skeletons.rigging import Rig
from posejax.skeletons.segments import LINES, NORMALS, SPINE

__all__ = ["retarget"]

# A spine that is straighter than this shortens less than it is asked to, and does not buckle.
_LEAST_SLACK = 0.01


def retarget(rig: Rig, last: Any, future: Any) -> Any:
    """The skeleton's positions `[..., T, J, 3]` that go with its body's, on its own bones.

    Each bone turns with the part of the body that it belongs to. The chains that lead to the
    body's joints then reach for them, from the trunk outwards.

    Args:
        rig: from `make_rig`. Under `jax.jit`, close over it.
        last: the skeleton's last world positions `[..., J, 3]`, as a NumPy or a JAX array.
        future: the body's world positions `[..., T, 15, 3]`.
    """
    xp = future.__array_namespace__()
    last = xp.broadcast_to(last[..., None, :, :], (*future.shape[:-3], 1, *last.shape[-2:]))
    last, future = xp.moveaxis(last, -1, 0), xp.moveaxis(future, -1, 0)
    # Far from the origin, single precision would blur the short bones.
    origin = future[..., :1, PELVIS : PELVIS + 1]
    last, future = last - origin, future - origin
    bones = last @ rig.to_bones.T
    lengths = _length(bones)
    lines = xp.concat([last @ rig.weights.T, future], axis=-2) @ LINES.T
    bones = _turned(rig, bones, lines, lengths)

    goal = future @ (np.eye(len(rig.weights)) - rig.weights @ rig.anchors).T
    to_body = rig.weights @ rig.from_bones
    for shares in rig.reaches:
        bones = bones + (goal - bones @ to_body.T) @ shares.T
        bones = bones * (lengths / _length(bones))
    return xp.moveaxis(origin + future @ rig.anchors.T + bones @ rig.from_bones.T, 0, -1)


def _turned(rig: Rig, bones: Any, lines: Any, lengths: Any) -> Any:
    """The last frame's bones, turned as the body's lines turn from that frame to the T others.

    A bone keeps its angle to its segment's line. About that line it twists by the angle that best
    carries the segment's guides along.
    """
    sizes = _length(lines)
    lines = lines / sizes
    guides = lines @ NORMALS[0] + _cross(lines @ NORMALS[1], lines @ NORMALS[2])
    hint = (guides[None, ..., 1:, :] * guides[:, None, ..., :1, :]) @ rig.guides
    aims = lines @ rig.aims
    before, after = aims[..., :1, :], aims[..., 1:, :]
    along = _dot(bones, before)
    across = bones - along * before
    normal = _cross(before, bones)
    twisted = _dot(hint, across[:, None]) + _cross(_dot(hint, normal[:, None]), after)
    twisted = twisted - _dot(twisted, after) * after + rig.unturned * bones
    width = _length(across)
    if rig.spine.any():
        stretch = sizes[..., 1:, SPINE : SPINE + 1] - sizes[..., :1, SPINE : SPINE + 1]
        width = width * (1 + rig.spine * (_bow(rig, along, lengths, stretch) - 1))
    return along * after + twisted * (width / _length(twisted))


def _bow(rig: Rig, along: Any, lengths: Any, stretch: Any) -> Any:
    """How many times deeper the spine's curve gets, as the way between its ends stretches."""
    xp = along.__array_namespace__()
    chord, arc = along @ rig.spine[:, None], lengths @ rig.spine[:, None]
    was, now = (1 - x * x / (arc * arc) for x in (chord, chord + stretch))
    return xp.sqrt((xp.where(now > 0, now, 0) + _LEAST_SLACK) / (was + _LEAST_SLACK))


def _dot(first: Any, second: Any) -> Any:
    """Written out, since XLA runs that three times faster than a sum over the first axis."""
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


def _length(vectors: Any) -> Any:
    """Never quite zero, so that a vector of no length can be divided by it."""
    return vectors.__array_namespace__().sqrt(_dot(vectors, vectors) + 1e-30)


def _cross(first: Any, second: Any) -> Any:
    parts = [first[k - 2] * second[k - 1] - first[k - 1] * second[k - 2] for k in range(3)]
    return first.__array_namespace__().stack(parts)
