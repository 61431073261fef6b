"""Finds where a clip shows a way of getting along, such as a walk, a run or a crawl.

Bodies are `[T, 15, 3]`, with y up and in leg lengths. Points and velocities on the floor are
complex numbers, as in `ground_path`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from posejax.geometry.ground_path import TO_COMPLEX
from posejax.inference.motion_matching import stays_in_place
from posejax.skeletons.body import HEADING_WEIGHTS, LEGS, PELVIS

STRIDE_SECONDS = 0.45  # The deviation of the Gaussian filter that takes out a stride's sway.

_LEAST_SPEED, _FASTEST_TURN, _LEAST_SECONDS = 0.3, 1.2, 1.5
_RECENT_SECONDS = 4.0
# A frame costs 1 at these differences from the gait: in speed as a share, in rate of turning, and
# in the angle from where the body faces to where it goes.
_SPEED_TOLERANCE, _TURN_TOLERANCE, _ANGLE_TOLERANCE = 0.15, 0.6, 0.4
_LARGEST_COST = 30.0


class Gait(NamedTuple):
    """A clip's latest.

    Attributes:
        pace: in leg lengths a second.
        angle: from where the body faces to where it goes, which is π for a backward walk.
        belt: the velocity that a treadmill takes away, or 0.
        costs: `[T]`, how unlike it each frame is.
    """

    pace: float
    angle: float
    belt: complex
    costs: np.ndarray


def find_gait(body: np.ndarray, fps: float, speed: float | None = None) -> Gait | None:
    """With a `speed`, it is the part of the clip whose own speed is the nearest."""
    belt = _belt(body, fps)
    track = smoothed(body[:, PELVIS] @ TO_COMPLEX, STRIDE_SECONDS * fps)
    velocities = np.gradient(track) * fps + belt
    speeds, turning = np.abs(velocities), np.gradient(np.unwrap(np.angle(velocities))) * fps
    runs, _ = ndimage.label((speeds > _LEAST_SPEED) & (np.abs(turning) < _FASTEST_TURN))
    least = min(_LEAST_SECONDS * fps, 0.8 * len(body))
    going = np.flatnonzero((runs > 0) & (np.bincount(runs)[runs] >= least))
    if not len(going):
        return None
    recent = going[-math.ceil(_RECENT_SECONDS * fps) :]
    pace = np.quantile(speeds[recent], 0.6)
    if speed is not None:
        pace = np.clip(speed, *np.quantile(speeds[going], [0.25, 0.75]))
    bearings = velocities * smoothed(facing(body), STRIDE_SECONDS * fps).conj()
    angle = np.angle(bearings[recent].sum())
    costs = (
        ((speeds / pace - 1) / _SPEED_TOLERANCE) ** 2
        + (turning / _TURN_TOLERANCE) ** 2
        + (np.angle(bearings * np.exp(-1j * angle)) / _ANGLE_TOLERANCE) ** 2
    )
    return Gait(float(pace), float(angle), belt, np.minimum(costs, _LARGEST_COST))


def facing(body: np.ndarray) -> np.ndarray:
    """`[T]`, the way that the hips and shoulders face."""
    return -1j * (HEADING_WEIGHTS @ body @ TO_COMPLEX)


def smoothed(values: np.ndarray, deviation: float) -> np.ndarray:
    """A Gaussian filter of `[T]`, which leaves a straight line as it is, to its ends."""
    line = np.linspace(values[0], values[-1], len(values))
    reach = math.ceil(4 * deviation) + 1
    padded = np.pad(values - line, reach, mode="reflect", reflect_type="odd")
    return line + ndimage.gaussian_filter1d(padded, deviation)[reach:-reach]


def _belt(body: np.ndarray, fps: float) -> complex:
    """Someone who stays in place goes along as fast as the foot that is down goes back."""
    ankles = body[:, LEGS[:, 2]]
    velocities = np.gradient(ankles @ TO_COMPLEX, axis=0) * fps
    down = velocities[ankles[..., 1] <= np.quantile(ankles[..., 1], 0.25)]
    belt = -complex(np.median(down.real), np.median(down.imag))
    return belt if stays_in_place(body, fps) and abs(belt) > _LEAST_SPEED else 0j
