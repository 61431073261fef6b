"""The rigid parts of a body, and the lines between its joints that show how each is rotated."""

import numpy as np

from posejax.skeletons.body import ARMS, BODY, HEAD, LEGS, LIMBS, NECK, PELVIS

__all__ = [
    "CHEST",
    "HIPS",
    "LINES",
    "LOWER",
    "NORMALS",
    "SHOULDERS",
    "SKULL",
    "SPINE",
    "UNROTATED",
    "UPPER",
    "WAIST",
    "aims",
    "guides",
]

# `CHEST` follows the spine exactly, and `SHOULDERS` the line between the shoulders.
HIPS, WAIST, CHEST, SHOULDERS = range(4)
UPPER, SKULL, LOWER, UNROTATED = np.arange(4, 8), 8, np.arange(9, 13), 13

# The lines. A limb's and the skull's have the numbers of their segments.
_ACROSS_HIPS, SPINE, _SEAT, _ACROSS_SHOULDERS = range(4)
_JOINT = np.eye(len(BODY))
# `[13, 15]`, from the body's joints to its lines.
LINES = np.stack(
    [
        _JOINT[LEGS[0, 0]] - _JOINT[LEGS[1, 0]],
        _JOINT[NECK] - _JOINT[PELVIS],
        _JOINT[PELVIS] - _JOINT[LEGS[:, 0]].mean(axis=0),
        _JOINT[ARMS[0, 0]] - _JOINT[ARMS[1, 0]],
        *(_JOINT[LIMBS[:, 1]] - _JOINT[LIMBS[:, 0]]),
        _JOINT[HEAD] - _JOINT[NECK],
        *(_JOINT[LIMBS[:, 2]] - _JOINT[LIMBS[:, 1]]),
    ]
)

# A segment's twist follows guides. The first four are the trunk's lines, and the others are normal
# to two lines: where the hips and the chest face, and the hinges of the elbows and knees.
_HIPS_FRONT, _CHEST_FRONT, _HINGES = 4, 5, np.arange(6, 10)
_PAIRS = np.array(
    [(_ACROSS_HIPS, SPINE), (_ACROSS_SHOULDERS, SPINE), *zip(UPPER, LOWER, strict=True)]
)
# `[3, 13, 10]`: a guide is the lines times the first, plus the cross product of the other two.
NORMALS = np.zeros((3, len(LINES), 4 + len(_PAIRS)))
NORMALS[0, :4, :4] = np.eye(4)
NORMALS[[[1], [2]], _PAIRS.T, 4 + np.arange(len(_PAIRS))] = 1

# The weights of the trunk's guides for a limb, where a hinge at a right angle has 1.
_STIFFNESS, _CROSSWISE_STIFFNESS = 0.05, 0.3


def aims() -> np.ndarray:
    """`[13, 14]`, the line that each segment follows exactly. `UNROTATED` has none."""
    lines = np.eye(len(LINES), UNROTATED + 1)
    lines[:, CHEST] = lines[:, WAIST]
    return lines


def guides(sizes: np.ndarray) -> np.ndarray:
    """`[10, 14]`, how much each guide counts for each segment's twist, given the lines' lengths."""
    weights = np.zeros((NORMALS.shape[-1], UNROTATED + 1))
    weights[[_SEAT, SPINE], HIPS] = (sizes[_SEAT] / sizes[SPINE]) ** 2, 0.0025
    weights[[_ACROSS_HIPS, _ACROSS_SHOULDERS], WAIST] = 1
    weights[_ACROSS_SHOULDERS, CHEST] = weights[SPINE, SHOULDERS] = 1
    # Otherwise a limb twists as little as it can against the trunk.
    chest, hips = (SPINE, _ACROSS_SHOULDERS, _CHEST_FRONT), (SPINE, _ACROSS_HIPS, _HIPS_FRONT)
    weights[np.ix_(chest, [*UPPER[:2], *LOWER[:2], SKULL])] = _STIFFNESS
    weights[np.ix_(hips, [*UPPER[2:], *LOWER[2:]])] = _STIFFNESS
    # Limbs mostly swing about the line across the trunk, which stays a guide past half a turn.
    weights[_ACROSS_SHOULDERS, [*UPPER[:2], *LOWER[:2]]] = _CROSSWISE_STIFFNESS
    weights[_ACROSS_HIPS, [*UPPER[2:], *LOWER[2:]]] = _CROSSWISE_STIFFNESS
    weights[_HINGES, UPPER] = weights[_HINGES, LOWER] = 1
    return weights
