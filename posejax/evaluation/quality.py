"""Five measures of generated motion, each against the clip that it continues.

All are taken on the 15 joints of `BODY`, at 30 Hz, with y up and in leg lengths. The first four
judge the second half of what was generated.
"""

from typing import NamedTuple

import numpy as np

from posejax.errors import PosejaxError
from posejax.geometry.heading import canonical_axes
from posejax.geometry.motion import Motion
from posejax.geometry.resampling import frame_stride, interpolate
from posejax.skeletons import BODY, JointMap, find_body
from posejax.skeletons.body import HEADING_WEIGHTS, LEGS, PELVIS, mirrored
from posejax.skeletons.orientation import leg_length

__all__ = ["MotionQuality", "motion_quality"]

MEASURES = ("style_distance", "liveliness", "foot_slide", "floor_error", "jerk")
# The least and the most. That of `foot_slide` depends on the clip.
LIMITS = {
    "style_distance": (0.0, 0.12),
    "liveliness": (0.7, 1.4),
    "floor_error": (-0.04, 0.04),
    "jerk": (0.0, 1.5),
}

_RATE = 30.0
_SNIPPET_LAGS = np.array([0, 6, 12, 18])  # Frames: now, and 0.2, 0.4 and 0.6 s before.
_FLOOR = np.array([1.0, 0.0, 1.0])


class MotionQuality(NamedTuple):
    """The five measures, and the one limit that depends on the clip.

    Attributes:
        style_distance: the mean distance from a snippet of 0.6 s to the nearest of the clip or of
            its mirror image. A replay scores 0, so it measures likeness and not invention.
        liveliness: the joints' mean speed about the pelvis, as a share of the clip's.
        foot_slide: the median horizontal speed of the slower ankle, in leg lengths a second.
        floor_error: the 10% quantile of the lower ankle's height, less the clip's.
        jerk: the 99% quantile of the joints' mean third difference, seam included, as a share of
            the clip's.
        slide_limit: 1.5 times the clip's own `foot_slide`, plus 0.03.
    """

    style_distance: float
    liveliness: float
    foot_slide: float
    floor_error: float
    jerk: float
    slide_limit: float

    def within_limits(self) -> dict[str, bool]:
        """For each measure, whether it is."""
        limits = LIMITS | {"foot_slide": (0.0, self.slide_limit)}
        return {n: bool(limits[n][0] <= getattr(self, n) <= limits[n][1]) for n in MEASURES}

    @property
    def passes(self) -> bool:
        return all(self.within_limits().values())


def motion_quality(
    clip: Motion, future: Motion, joint_map: JointMap | None = None
) -> MotionQuality:
    """Judges the `future` of a `clip` of a person. `joint_map` is by default found in the clip."""
    joint_map = joint_map or find_body(clip)
    positions = np.concatenate([clip.positions(), future.positions()])
    body = joint_map.body(positions) @ joint_map.axes.T
    whole = Motion.from_positions(BODY, clip.fps, body / leg_length(body[: len(clip)]))
    # The frames at 30 Hz include the last observed one.
    stride, now = frame_stride(clip.fps, _RATE), len(clip) - 1
    before, after = (int(frames / stride + 1e-9) for frames in (now, len(future)))
    if before < _SNIPPET_LAGS[-1] or after < 4:
        raise PosejaxError("Motion quality needs 0.6 s of the clip, and 0.2 s after it.")
    body = interpolate(whole, now + stride * np.arange(-before, after + 1), _RATE).positions()
    half = before + 1 + after // 2
    seen, late = body[: before + 1], body[half:]
    known = np.concatenate([_snippets(seen), _snippets(mirrored(seen))])
    return MotionQuality(
        style_distance=_nearest(_snippets(body[half - _SNIPPET_LAGS[-1] :]), known).mean(),
        liveliness=_speed(late) / (_speed(seen) + 1e-12),
        foot_slide=_slide(late),
        floor_error=_floor(late) - _floor(seen),
        jerk=_jerk(body[before - 2 :]) / (_jerk(seen) + 1e-12),
        slide_limit=1.5 * _slide(seen) + 0.03,
    )


def _snippets(body: np.ndarray) -> np.ndarray:
    """`[T - 18, 4 · 15, 3]`, each seen from its last pelvis's place on the ground and heading."""
    now = np.arange(_SNIPPET_LAGS[-1], len(body))
    points = body[now[:, None] - _SNIPPET_LAGS].reshape(len(now), -1, 3)
    axes = canonical_axes(HEADING_WEIGHTS, BODY.up_vector, body[now])
    return (points - body[now, PELVIS, None] * _FLOOR) @ axes.swapaxes(1, 2)


def _nearest(snippets: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The RMS joint distance from each snippet to the nearest known one."""
    ours, theirs = (each.reshape(len(each), -1) for each in (snippets, known))
    norms = (theirs**2).sum(axis=1)
    parts = np.array_split(ours, 1 + len(ours) // 1024)
    least = np.concatenate([(norms - 2 * part @ theirs.T).min(axis=1) for part in parts])
    return np.sqrt(np.maximum(least + (ours**2).sum(axis=1), 0) / snippets.shape[1])


def _speed(body: np.ndarray) -> float:
    return float(np.linalg.norm(np.diff(body - body[:, PELVIS, None], axis=0), axis=-1).mean())


def _slide(body: np.ndarray) -> float:
    steps = np.linalg.norm(np.diff(body[:, LEGS[:, 2]], axis=0) * _FLOOR, axis=-1)
    return float(np.median(steps.min(axis=1)) * _RATE)


def _floor(body: np.ndarray) -> float:
    return float(np.quantile(body[:, LEGS[:, 2], 1].min(axis=1), 0.1))


def _jerk(body: np.ndarray) -> float:
    return float(np.quantile(np.linalg.norm(np.diff(body, 3, axis=0), axis=-1).mean(axis=1), 0.99))
