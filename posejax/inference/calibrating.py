"""Calibrates regions on a tracker's own clips, by running a stream over them."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.inference.futures import Region
from posejax.inference.live import Stream
from posejax.inference.regions import Calibration
from posejax.skeletons.body import LIMBS

_LEAST_PAST, _BETWEEN_FORECASTS = 0.5, 0.25  # In seconds.


def calibrate(
    start: Callable[[Motion], Stream],
    clips: Sequence[Motion] | Motion,
    truths: Sequence[Motion | ArrayLike] | Motion | None,
) -> Calibration:
    """`Model.calibrate`. `start` makes a stream with regions from a history."""
    clips = [clips] if isinstance(clips, Motion) else clips
    truths = [truths] if isinstance(truths, Motion) else truths
    if not isinstance(clips, Sequence) or {type(clip) for clip in clips} != {Motion}:
        raise PosejaxError("Give a list of Motions to calibrate on.")
    if truths is not None and len(truths) != len(clips):
        raise PosejaxError(f"There are {len(clips)} clips and {len(truths)} truths. Give one each.")
    for number, clip in enumerate(clips, 1):
        if what := clips[0].difference(clip):
            raise PosejaxError(f"Clips 1 and {number} differ in {what}. Calibrate each tracker.")
    goals = list(map(_true_positions, clips, clips if truths is None else truths))
    live, errors, radii = start(max(clips, key=len)), [], []
    for clip, goal in zip(clips, goals, strict=True):
        for onset, region in regions_along(live, clip, _BETWEEN_FORECASTS):
            miss = region.centre.positions() - goal[onset : onset + len(region.radii)]
            if np.isfinite(miss).all(axis=-1).any(axis=-1).all():
                errors.append(np.linalg.norm(miss, axis=-1))
                radii.append(region.radii)
    assert live.sizer is not None
    found = live.sizer.fitted(errors, radii)
    if truths is not None or live.joint_map is None:
        return found
    body = np.concatenate([live.joint_map.body(positions) for positions in goals])
    return dataclasses.replace(found, sensor_error=error_in_bones(body))


def error_in_bones(body: np.ndarray) -> float:
    """The mean error of joints `[T, 15, 3]` that would make rigid limbs vary as much in length.

    An error that leaves the lengths alone, such as a constant offset, does not show.
    """
    lengths = np.linalg.norm(np.diff(body[:, LIMBS], axis=2), axis=-1).reshape(len(body), -1)
    deviations = np.ma.masked_invalid(lengths).std(axis=0).filled(0)
    # A length has the errors of two joints along one axis, and a distance those of one in three.
    return float(deviations.mean() / math.sqrt(2) * math.sqrt(8 / math.pi))


def regions_along(live: Stream, clip: Motion, seconds: float) -> Iterator[tuple[int, Region]]:
    """Every so many `seconds`, the first frame of a future within the clip, and its region."""
    first, stride = (max(1, round(each * clip.fps)) for each in (_LEAST_PAST, seconds))
    positions, frames = clip.positions(), len(live.forecast())
    live.restart()
    for onset, frame in enumerate(positions[: max(len(clip) - frames, 0)], 1):
        live.observe(frame)
        if onset >= first and (onset - first) % stride == 0:
            live.forecast()
            yield onset, live.region


def _true_positions(clip: Motion, truth: Motion | ArrayLike) -> np.ndarray:
    """In the clip's unit."""
    if isinstance(truth, Motion):
        ours, theirs = clip.skeleton.metres_per_unit, truth.skeleton.metres_per_unit
        truth = truth.positions() * (theirs / ours if ours and theirs else 1)
    positions = np.asarray(truth, np.float64)
    if positions.shape != clip.translations.shape:
        raise PosejaxError(
            f"A clip has positions of shape {clip.translations.shape}, and its truth "
            f"{positions.shape}. Give the same frames and joints, with NaN for what is not known."
        )
    return positions
