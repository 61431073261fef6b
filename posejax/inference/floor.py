"""Finds the true vertical of a clip from a tilted camera, from its planted feet and its posture."""

import functools
import logging

import numpy as np
from numpy.linalg import norm

from posejax.geometry.motion import Motion
from posejax.geometry.vectors import cross, dot, length, unit
from posejax.skeletons import JointMap
from posejax.skeletons.body import HEADING_WEIGHTS, LEGS, NECK, PELVIS
from posejax.skeletons.orientation import leg_length

logger = logging.getLogger(__name__)

SECONDS, RATE = 30.0, 15.0
_LEAST_TILT, _LEAST_LEAN = np.tan(np.radians([7.0, 9.0]))
# In legs: the spread of the footprints that shows a floor, and how far they may be from its plane.
_LEAST_SPREAD, _ROUGHNESS = 0.25, 0.06
_ARCH = 0.06  # In legs, from the ankle forward to the centre of pressure.
_GRAVITY = 11.5  # In legs a second squared.


def recent_positions(motion: Motion) -> tuple[np.ndarray, float]:
    """As many of a clip's positions as `true_up` needs, and their rate."""
    stride = max(1, round(motion.fps / RATE))
    frames = np.arange(len(motion))[::-stride][: round(SECONDS * RATE)][::-1]
    return motion.take(frames).positions(), motion.fps / stride


def true_up(positions: np.ndarray, fps: float, joint_map: JointMap) -> np.ndarray:
    """The unit vector that is up: that of `joint_map`, unless the feet in `[T, J, 3]` show a tilt.

    A camera's tilt leans the floor and the body alike. On a slope or a stair only the floor leans.
    """
    body = joint_map.body(positions) @ joint_map.axes.T
    lean, tilt = _slopes(body / leg_length(body), fps)
    if tilt is not None:
        _warn_once(
            f"The floor under the feet is tilted by {_degrees(tilt)} degrees, and the body with "
            "it, as from a tilted camera. The forecast keeps to that floor."
        )
        return unit(np.array([tilt[0], 1, tilt[1]])) @ joint_map.axes
    if lean is not None:
        _warn_once(
            f"The body leans by {_degrees(lean)} degrees throughout, and its feet show no floor. "
            "If the camera is tilted, level the positions or give a clip with a few steps in it."
        )
    return joint_map.up


def _slopes(body: np.ndarray, fps: float) -> tuple[np.ndarray | None, np.ndarray | None]:
    """For `[T, 15, 3]` in legs with y up: a lean that no floor explains, and a floor's tilt.

    Each is None or `[2]`, the x and z of an up vector whose y is 1.
    """
    ankles, trunk = body[:, LEGS[:, 2]], body[:, NECK] - body[:, PELVIS]
    legs = body[:, PELVIS, None] - ankles
    standing = (length(legs).max(axis=(1, 2)) > 0.8) & (unit(trunk)[:, 1] > 0.6)
    standing &= dot(unit(trunk), unit(legs.mean(axis=1)))[:, 0] > 0.8
    if standing.sum() < max(0.8 * fps, 3):
        return None, None
    up = unit((legs.mean(axis=1) + trunk)[standing].mean(axis=0))
    middle = body[:, PELVIS] + 0.2 * trunk
    velocities = np.gradient(middle, axis=0)[standing] * fps
    speeds = length(np.gradient(ankles, axis=0))[standing] * fps
    ankles, middle, trunk = ankles[standing], middle[standing], trunk[standing].mean(axis=0)
    # A planted foot is slow beside the body, and hardly above the other.
    raised = dot(ankles - ankles[:, ::-1], up).clip(0)
    planted = np.exp(-((speeds / (0.3 + 0.3 * length(velocities)[:, None])) ** 2) - 5 * raised)
    if planted.sum() < 2:
        return None, None

    # On average, the centre of mass is above the centre of pressure, which is before the ankle.
    ahead = unit(cross(HEADING_WEIGHTS @ body[standing], up))
    line = (planted * ((middle - _ARCH * ahead)[:, None] - ankles)).sum(axis=(0, 1))
    lean = line[::2] / line[1]
    # Whoever speeds up or turns leans that way.
    pushed = length(velocities[-2:].mean(axis=0) - velocities[:2].mean(axis=0))[0]
    doubt = pushed * fps / len(velocities) / _GRAVITY

    feet = (ankles - np.average(ankles, (0, 1), np.repeat(planted, 3, -1))).reshape(-1, 3)
    weights = planted.ravel() / planted.sum()
    variances, directions = np.linalg.eigh((weights * feet[:, ::2].T) @ feet[:, ::2])
    shown = directions[:, variances > _LEAST_SPREAD**2]
    places = feet[:, ::2] @ shown
    slopes = -(weights * feet[:, 1]) @ places / variances[variances > _LEAST_SPREAD**2]
    floor, across = shown @ slopes, lean - shown @ (lean @ shown)
    slants = norm(floor) > _LEAST_TILT / 2
    if slants and lean @ floor < 0.5 * floor @ floor:
        return None, None  # A slope.
    leans = norm(across) > _LEAST_TILT + doubt
    leans &= trunk[::2] @ across > 0.3 * trunk[1] * across @ across
    # A straight walk shows the floor only along it, but nobody leans across it for long.
    walks = np.median(norm(ahead[:, ::2] @ shown, axis=1)) > 0.9
    flat = weights @ np.abs(places @ slopes + feet[:, 1]) < _ROUGHNESS
    if flat and ((leans and walks) or (slants and norm(floor + across) > _LEAST_TILT)):
        return None, floor + across
    return lean if leans and norm(lean) > _LEAST_LEAN and standing.mean() > 0.6 else None, None


def _degrees(slope: np.ndarray) -> int:
    return round(np.degrees(np.arctan(norm(slope))))


@functools.lru_cache(maxsize=1)
def _warn_once(message: str) -> None:
    logger.warning(message)
