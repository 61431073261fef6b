"""The protocol `quality`: `motion_quality` of ten-second forecasts from held-out clips."""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from posejax.data.dataset import Clip
from posejax.errors import PosejaxError
from posejax.evaluation.quality import MEASURES, MotionQuality, motion_quality
from posejax.evaluation.reports.quality import describe
from posejax.evaluation.rows import Row, group_rows
from posejax.evaluation.scores import Scores
from posejax.geometry.motion import Motion
from posejax.skeletons import find_body

logger = logging.getLogger(__name__)

PROTOCOL = "quality"
SECONDS = 10.0  # Of each forecast, and the most of its past.

_LEAST_SECONDS, _STEP_SECONDS = 1.0, 2.0
_FORECASTS = 8  # The most of each group.
_UNITS = {
    "style_distance": "leg lengths",
    "foot_slide": "leg lengths a second",
    "slide_limit": "leg lengths a second",
    "floor_error": "leg lengths",
}


class Excerpt(NamedTuple):
    """A past, and its true continuation if the clip goes on for `SECONDS`."""

    group: str
    past: Motion
    truth: Motion | None


def excerpts(clips: Sequence[Clip], least: int = 0) -> list[Excerpt]:
    """Evenly spaced ones of each group, from the clips of a second and `least` frames or more."""
    places: dict[str, list[tuple[Motion, int, int]]] = defaultdict(list)
    for clip in clips:
        motion, span = clip.motion, round(SECONDS * clip.motion.fps)
        if len(motion) >= max(least, _LEAST_SECONDS * motion.fps - 1e-6):
            onsets = range(span, len(motion) - span + 1, round(_STEP_SECONDS * motion.fps) or 1)
            places[clip.group] += [(motion, at, span) for at in onsets or [min(span, len(motion))]]
    found = []
    for group, own in sorted(places.items()):
        for index in np.linspace(0, len(own) - 1, min(len(own), _FORECASTS)).astype(int):
            motion, at, span = own[index]
            truth = motion[at : at + span] if at + span <= len(motion) else None
            found.append(Excerpt(group, motion[max(at - span, 0) : at], truth))
    return found


def with_quality(
    scores: Scores | None,
    forecast: Callable[[Motion, int], np.ndarray],
    clips: Sequence[Clip],
    source: str,
    split: str,
    least: int = 0,
) -> Scores:
    """Adds this protocol to the `scores` of the others, or a notice of why it does not apply.

    Args:
        scores: None if it is the only protocol, which then has to apply.
        forecast: from a past and a number of frames to world positions `[frames, J, 3]`.
        clips: the held-out ones, on one skeleton.
        source: the dataset's name.
        split: that of the clips.
        least: the fewest frames of a past that the model takes.
    """
    try:
        ours = describe(_results(forecast, clips, split, least), f"{source} {split} split")
    except PosejaxError as error:
        if scores is None:
            raise
        return scores.with_notices([str(error)])
    return ours if scores is None else scores.joined(ours)


def _results(
    forecast: Callable[[Motion, int], np.ndarray], clips: Sequence[Clip], split: str, least: int
) -> dict[str, Any]:
    unscored = "The quality of motion is not scored"
    if not (chosen := excerpts(clips, least)):
        seconds = max(_LEAST_SECONDS, least / clips[0].motion.fps)
        raise PosejaxError(f"{unscored}: no {split} clip is {seconds:.2g} s long.")
    try:
        joint_map = find_body(max((clip.motion for clip in clips), key=len))
    except PosejaxError as error:
        raise PosejaxError(f"{unscored}: no human body is found in the data.") from error
    logger.info("Scoring %d %s forecasts under %s.", len(chosen), split, PROTOCOL)
    ours, true, errors = defaultdict(list), defaultdict(list), []
    for group, past, truth in chosen:
        try:
            positions = forecast(past, round(SECONDS * past.fps))
        except PosejaxError as error:  # A model that diverges still has its other scores.
            errors.append(error)
            ours[group].append(_figures(None))
        else:
            future = Motion.from_positions(past.skeleton, past.fps, positions)
            ours[group].append(_figures(motion_quality(past, future, joint_map)))
        if truth is not None:
            true[group].append(_figures(motion_quality(past, truth, joint_map)))
    if len(errors) == len(chosen):
        raise PosejaxError(f"{unscored}: no forecast of {SECONDS:g} s succeeds. {errors[0]}")
    rows = _rows(ours, split)
    return {
        "protocols": [PROTOCOL],
        "baselines": {PROTOCOL: "true continuation"},
        "windows": {PROTOCOL: len(chosen)},
        "continuations": sum(map(len, true.values())),
        "groups": list(ours),
        "units": {row["metric"]: _UNITS.get(row["metric"], "share") for row in rows},
        "notices": [
            f"{len(errors)} of {len(chosen)} forecasts of {SECONDS:g} s failed, and count as "
            f"outside every limit. {error}"
            for error in errors[:1]
        ],
        "metrics": rows,
        "baseline": _rows(true, split),
    }


def _figures(quality: MotionQuality | None) -> dict[str, float]:
    """What is averaged of one future. One that failed has no measures, and is within no limit."""
    within = quality.within_limits() if quality else dict.fromkeys(MEASURES, False)
    # With their signs, a forecast that floats would make up for one that sinks.
    measures = {name: abs(value) for name, value in quality._asdict().items()} if quality else {}
    shares = {f"{name}_passes": float(inside) for name, inside in within.items()}
    return measures | shares | {"passes": float(all(within.values()))}


def _rows(groups: Mapping[str, Sequence[Mapping[str, float]]], split: str) -> list[Row]:
    """Each group's means, and the mean of those."""
    rows = []
    for metric in max((each for own in groups.values() for each in own), key=len, default=()):
        values = {group: [f[metric] for f in own if metric in f] for group, own in groups.items()}
        means = {group: np.mean(own) for group, own in values.items() if own}
        head = {"split": split, "metric": metric, "protocol": PROTOCOL}
        rows += group_rows(head, means, np.mean(list(means.values())))
    return rows
