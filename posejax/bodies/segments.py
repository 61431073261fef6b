"""The rigid parts of a body, and how each turns from one pose to another."""

from typing import Any

import numpy as np

from posejax.bodies.standard import ARMS, BODY, HEAD, LEGS, LIMBS, NECK, PELVIS
from posejax.geometry.aiming import aim, cross, outer, unit

__all__ = [
    "CHEST",
    "HIPS",
    "LOWER",
    "SHOULDERS",
    "SKULL",
    "UNTURNED",
    "UPPER",
    "WAIST",
    "segment_turns",
]

# `CHEST` follows the spine exactly, and `SHOULDERS` the line between the shoulders.
HIPS, WAIST, CHEST, SHOULDERS = range(4)
UPPER, SKULL, LOWER, UNTURNED = np.arange(4, 8), 8, np.arange(9, 13), 13

_JOINT = np.eye(len(BODY), dtype=np.float32)
_SPINE = _JOINT[NECK] - _JOINT[PELVIS]
_ACROSS_HIPS, _ACROSS_SHOULDERS = (_JOINT[x[0, 0]] - _JOINT[x[1, 0]] for x in (LEGS, ARMS))
_SEAT = _JOINT[PELVIS] - _JOINT[LEGS[:, 0]].mean(axis=0)
# `[13, 15]`, the line along each segment.
_LINES = np.stack(
    [
        *(_ACROSS_HIPS, _SPINE, _SPINE, _ACROSS_SHOULDERS),
        *(_JOINT[LIMBS[:, 1]] - _JOINT[LIMBS[:, 0]]),
        _JOINT[HEAD] - _JOINT[NECK],
        *(_JOINT[LIMBS[:, 2]] - _JOINT[LIMBS[:, 1]]),
    ]
)
# `[2, 4, 15]`, two lines that settle the twist of each of the trunk's segments.
_GUIDES = np.array(
    [
        [_SEAT, _ACROSS_HIPS, _ACROSS_SHOULDERS, _SPINE],
        [0.05 * _SPINE, 0.5 * _ACROSS_SHOULDERS, 0 * _SPINE, 0 * _SPINE],
    ]
)
_VECTORS = np.concatenate([_LINES, *_GUIDES])
_CARRIERS = np.array([CHEST, CHEST, HIPS, HIPS, CHEST])
# A limb twists with its elbow or knee once that is bent by more than about 20°.
_STIFFNESS = 0.05


def segment_turns(before: Any, after: Any) -> Any:
    """The segments' rotations `[..., 14, 3, 3]` between two poses `[..., 15, 3]` of a body."""
    xp = after.__array_namespace__()
    old, new = _VECTORS @ before, _VECTORS @ after
    # In lengths of the spine, so that nothing depends on the unit.
    size = xp.sqrt((old[..., WAIST : WAIST + 1, :] ** 2).sum(axis=-1, keepdims=True))
    guides = outer(new[..., len(_LINES) :, :] / size, old[..., len(_LINES) :, :] / size)
    old, new = unit(old[..., : len(_LINES), :]), unit(new[..., : len(_LINES), :])
    trunk = aim(old[..., :4, :], new[..., :4, :], guides[..., :4, :, :] + guides[..., 4:, :, :])

    # The head is given a second bone that repeats its first, which makes no hinge.
    hinges = (cross(x[..., 4:9, :], x[..., np.array([*LOWER, SKULL]), :]) for x in (new, old))
    hint = outer(*hinges) + _STIFFNESS * trunk[..., _CARRIERS, :, :]
    upper = aim(old[..., 4:9, :], new[..., 4:9, :], hint)
    lower = aim(old[..., 9:, :], new[..., 9:, :], upper[..., :4, :, :])
    unturned = xp.broadcast_to(np.eye(3, dtype=np.float32), trunk[..., :1, :, :].shape)
    return xp.concat([trunk, upper, lower, unturned], axis=-3)
