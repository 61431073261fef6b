"""Euler angles in any order of axes, as BVH and AMC files hold them."""

import warnings

import numpy as np
from scipy.spatial.transform import Rotation


def from_euler(axes: str, angles: np.ndarray) -> np.ndarray:
    """Exponential maps `[T, 3]` of the product, left to right, of turns `[T, len(axes)]`."""
    # Multiplying by one elementary quaternion at a time is several times faster than SciPy's way.
    vector, real = np.zeros((3, len(angles))), np.ones(len(angles))
    for axis, half in zip(axes, angles.T / 2, strict=True):
        i = "XYZ".index(axis)
        j, k = (i + 1) % 3, (i + 2) % 3
        cos, sin = np.cos(half), np.sin(half)
        vector[i], real = cos * vector[i] + sin * real, cos * real - sin * vector[i]
        vector[j], vector[k] = cos * vector[j] + sin * vector[k], cos * vector[k] - sin * vector[j]
    sine = np.sqrt(np.sum(vector**2, axis=0))
    angle = np.copysign(2 * np.arctan2(sine, np.abs(real)), real)
    return (vector * (angle / np.where(sine > 0, sine, 1))).T


def to_euler(axes: str, expmaps: np.ndarray) -> np.ndarray:
    """Angles `[T, 3]` about three distinct `axes`, whose curves have no jumps to interpolate."""
    rotations = Rotation.from_rotvec(np.array(expmaps, np.float64))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")  # The angles still give the rotation.
        angles = rotations.as_euler(axes)
    # Every rotation has a second set of angles, which takes over as the middle one passes ±90°.
    twins = angles * [1, -1, 1] + np.pi
    swaps = _distance(twins[1:], angles[:-1]) < _distance(angles[1:], angles[:-1])
    use_twin = np.concatenate([[0], np.cumsum(swaps) % 2]).astype(bool)
    return np.unwrap(np.where(use_twin[:, None], twins, angles), axis=0)


def _distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.abs((first - second + np.pi) % (2 * np.pi) - np.pi).sum(axis=-1)
