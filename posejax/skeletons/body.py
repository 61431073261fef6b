"""The 15 joints that every human skeleton has, or implies."""

from typing import Any

import numpy as np

from posejax.geometry.skeleton import Skeleton

__all__ = ["ARMS", "BODY", "HEAD", "LEGS", "LIMBS", "NECK", "PELVIS"]

# An adult who stands with the arms hanging, and faces +z.
_JOINTS = {
    "pelvis": (-1, (0, 0.98, 0)),
    "neck": (0, (0, 0.48, 0)),
    "head": (1, (0, 0.13, 0.02)),
    "left_shoulder": (1, (0.18, -0.04, 0)),
    "left_elbow": (3, (0.03, -0.28, 0)),
    "left_wrist": (4, (0, -0.25, 0.03)),
    "right_shoulder": (1, (-0.18, -0.04, 0)),
    "right_elbow": (6, (-0.03, -0.28, 0)),
    "right_wrist": (7, (0, -0.25, 0.03)),
    "left_hip": (0, (0.09, -0.06, 0)),
    "left_knee": (9, (0, -0.42, 0.01)),
    "left_ankle": (10, (0, -0.42, -0.01)),
    "right_hip": (0, (-0.09, -0.06, 0)),
    "right_knee": (12, (0, -0.42, 0.01)),
    "right_ankle": (13, (0, -0.42, -0.01)),
}

BODY = Skeleton(
    names=tuple(_JOINTS),
    parents=tuple(parent for parent, _ in _JOINTS.values()),
    offsets=np.array([offset for _, offset in _JOINTS.values()]),
    metres_per_unit=1.0,
)

PELVIS, NECK, HEAD = range(3)
# `[4, 3]`: the left arm, the right arm, the left leg and the right leg, each from the trunk out.
LIMBS = np.arange(3, 15).reshape(4, 3)
ARMS, LEGS = LIMBS[:2], LIMBS[2:]

# `[15]`: they sum the joints into a vector across the hips and shoulders, which gives the heading.
HEADING_WEIGHTS = np.zeros(len(BODY), np.float32)
HEADING_WEIGHTS[LIMBS[:, 0]] = 0.5, -0.5, 1, -1

MIRROR_JOINTS = np.r_[:3, LIMBS[[1, 0, 3, 2]].ravel()]


def mirrored(points: Any) -> Any:
    """`[..., 15, 3]`, with left and right swapped."""
    return points[..., MIRROR_JOINTS, :] * np.array([-1, 1, 1], np.float32)
