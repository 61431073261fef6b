"""The protocol `inbetween`: gaps of 5 to 45 frames at 30 Hz, beside two interpolations."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from posejax.data.dataset import Clip
from posejax.errors import PosejaxError
from posejax.evaluation.rows import Row, group_rows
from posejax.evaluation.scores import Scores
from posejax.geometry.motion import Motion
from posejax.geometry.resampling import resample
from posejax.skeletons import JointMap, find_body
from posejax.viz.report import Section
from posejax.viz.tables import Cell, Table

logger = logging.getLogger(__name__)

PROTOCOL, METRIC = "inbetween", "inbetween_mpjpe"
RATE, GAPS = 30.0, (5, 15, 30, 45)

_LEAST_CONTEXT = 10  # Frames on each side of a gap.
_WINDOWS = 16  # The most of each group and length.

# (all that came before, all that follows, the frames between) -> those frames
Fill = Callable[[Motion, Motion, int], Motion]


def linear(before: np.ndarray, after: np.ndarray, frames: int) -> np.ndarray:
    """Each joint on the straight line between two clips `[T, J, 3]`."""
    progress = np.arange(1, frames + 1)[:, None, None] / (frames + 1)
    return before[-1] + progress * (after[0] - before[-1])


def cubic(before: np.ndarray, after: np.ndarray, frames: int) -> np.ndarray:
    """The Hermite curve that also keeps the last step before the gap, and the first after it."""
    progress = np.arange(1, frames + 1)[:, None, None] / (frames + 1)
    chord = after[0] - before[-1]
    leaving, landing = ((frames + 1) * (x[1] - x[0]) - chord for x in (before[-2:], after))
    bend = (1 - progress) * leaving - progress * landing
    return linear(before, after, frames) + progress * (1 - progress) * bend


def gaps_in(motions: Sequence[Motion], frames: int, count: int) -> Iterator[tuple[Motion, int]]:
    """Up to `count` evenly spaced gaps that do not overlap: a clip, and the gap's first frame."""
    places = [
        (motion, start)
        for motion in motions
        for start in range(_LEAST_CONTEXT, len(motion) - frames - _LEAST_CONTEXT + 1, frames)
    ]
    count = min(count, len(places))
    return (places[(2 * n + 1) * len(places) // (2 * count)] for n in range(count))


def gap_errors(
    fill: Fill, motions: Sequence[Motion], joint_map: JointMap, frames: int, count: int
) -> np.ndarray:
    """`[W, 3]`: the body's mean error in each gap, for `fill`, `linear`, `cubic`."""
    errors = []
    for motion, start in gaps_in(motions, frames, count):
        stop = start + frames
        around = joint_map.body(motion[start - 2 : stop + 2].positions())
        ours = joint_map.body(fill(motion[:start], motion[stop:], frames).positions())
        found = [ours, *(line(around[:2], around[-2:], frames) for line in (linear, cubic))]
        errors.append(np.linalg.norm(found - around[2:-2], axis=-1).mean(axis=(1, 2)))
    return np.reshape(errors, (-1, 3))


def inbetween_scores(model: Any, clips: Sequence[Clip], source: str, split: str) -> Scores:
    """Scores `model.inbetween` on clips of one skeleton and unit."""
    groups: dict[str, list[Motion]] = {}
    for clip in clips:
        groups.setdefault(clip.group, []).append(resample(clip.motion, RATE))
    joint_map = find_body(max((clip.motion for clip in clips), key=len))
    metres = clips[0].motion.skeleton.metres_per_unit
    scale, unit = (1000 * metres, "mm") if metres else (1.0, "file units")
    logger.info("Scoring %d %s groups under %s.", len(groups), split, PROTOCOL)
    refused = []

    def fill(before: Motion, after: Motion, frames: int) -> Motion:
        try:
            return model.inbetween(before, after, frames / RATE)
        except PosejaxError as error:  # A jump in the data must not cost all the scores.
            refused.append(error)
            line = linear(before[-1:].positions(), after[:1].positions(), frames)
            return Motion.from_positions(before.skeleton, RATE, line)

    rows: dict[str, list[Row]] = {"metrics": [], "baseline": [], "cubic": []}
    lines: list[list[Cell]] = []
    total = 0
    for frames in GAPS:
        found = {
            n: gap_errors(fill, groups[n], joint_map, frames, _WINDOWS) for n in sorted(groups)
        }
        if not (means := {name: scale * e.mean(axis=0) for name, e in found.items() if len(e)}):
            continue
        mean, count = np.mean(list(means.values()), axis=0), sum(map(len, found.values()))
        head = {"split": split, "metric": METRIC, "protocol": PROTOCOL}
        when = {"frame": frames, "ms": round(1000 * frames / RATE, 3)}
        for column, own in enumerate(rows.values()):
            values = {name: each[column] for name, each in means.items()}
            own += [row | when for row in group_rows(head, values, mean[column])]
        shares = (f"{error / (mean[1] + 1e-12):.2f}" for error in mean[::2])
        lines.append([str(frames), str(count), *(f"{error:.4g}" for error in mean), *shares])
        total += count
    if not total:
        seconds = (GAPS[0] + 2 * _LEAST_CONTEXT) / RATE
        raise PosejaxError(f"In-betweens are not scored: no {split} clip is {seconds:.2g} s long.")
    if len(refused) == total:
        raise refused[0]
    results = {
        "protocols": [PROTOCOL],
        "baselines": {PROTOCOL: "linear interpolation"},
        "windows": {PROTOCOL: total},
        "groups": sorted(groups),
        "units": {METRIC: unit},
        "notices": [
            f"{len(refused)} of {total} gaps were refused, and count as linear. {error}"
            for error in refused[:1]
        ],
        **rows,
    }
    header = ["frames", "gaps", "this model", "linear", "cubic", "model / linear", "cubic / linear"]
    note = f"The mean distance of the 15 joints in the world, in {unit}, over a gap at 30 Hz."
    table = Table(f"In-betweens, {source} {split} split", header, lines, [note])
    return Scores(results, [table], lambda: [Section("In-betweens", [table])])
