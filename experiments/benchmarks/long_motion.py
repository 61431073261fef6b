"""A humanoid's long forecasts under the five measures of motion quality, and how long one takes.

python -m experiments.benchmarks.long_motion DATA [--cmu=CMU_FOLDER] [--model=RUN_FOLDER]
    [--parts | --rollouts]
"""

import argparse
import functools
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import posejax
import posejax_datasets
from posejax import Model, Motion
from posejax.evaluation import motion_quality
from posejax.evaluation.quality import MEASURES, MotionQuality
from posejax.inference import motion_matching, replay
from posejax.seeds import random_key
from posejax.viz.tables import Table

_STRETCH_SECONDS = 10
# For each part: the past that it matters most for, what does it, and what takes that one's place.
PARTS: dict[str, tuple[str, Any, str, Any]] = {
    "the running statistics": ("all", motion_matching, "_STATISTICS_COST", 0.0),
    "foot locking": ("1 s", replay, "lock_feet", lambda clip, future, _: future.motion),
    "the shift against slide": ("1 s", replay, "_without_slide", lambda *_: None),
    "the jerk limit": ("1 s", replay, "limit_jerk", lambda clip, future, _: future),
}


def without_replay(model: Model, clip: Motion, seconds: float) -> Motion:
    """The control. With no memory to replay, the network runs on its own output."""
    inputs = model.codec(clip, seconds).read(clip)
    positions = model.bind(clip, seconds)(inputs, random_key(0)).centre.positions
    return Motion.from_positions(clip.skeleton, clip.fps, positions)


def stretches(motions: Sequence[Motion]) -> list[Motion]:
    """Every whole ten seconds of each clip."""
    lengths = [round(_STRETCH_SECONDS * motion.fps) for motion in motions]
    return [
        motion[end - length : end]
        for motion, length in zip(motions, lengths, strict=True)
        for end in range(length, len(motion) + 1, length)
    ]


def clips_in(data: Path, cmu: Path | None) -> Iterator[tuple[str, list[Motion]]]:
    """Those whose files are there."""
    if files := sorted(data.glob("bvh_walk_run/**/*.bvh")):
        yield "Bandai Namco's walks and runs", list(map(posejax.read_motion, files))
    if files := sorted(data.glob("lafan1/*.bvh")):
        yield "LAFAN1", stretches(list(map(posejax.read_motion, files)))
    if cmu is not None:
        test = posejax_datasets.load(cmu, "people").splits["test"]
        yield "CMU's test subjects", stretches([clip.motion for clip in test])


def counts(found: Sequence[MotionQuality]) -> list[str]:
    """The clips that pass, and those outside each limit."""
    outside = [sum(not each.within_limits()[name] for each in found) for name in MEASURES]
    return [f"{sum(each.passes for each in found)} of {len(found)}", *map(str, outside)]


def measure(predict: Callable[..., Motion], clips: Sequence[Motion], seconds: float) -> list[str]:
    """`counts`, and the median time of a forecast."""
    found, times = [], []
    for clip in clips:
        started = time.perf_counter()
        future = predict(clip, seconds)
        times.append(time.perf_counter() - started)
        found.append(motion_quality(clip, future))
    return [*counts(found), f"{np.median(times):.2f}"]


def rows_of(model: Model, clips: Sequence[Motion], every: int, parts: bool) -> Iterator[list[str]]:
    """Each row's part that is left out, past, forecast and `measure`."""
    some = clips[::every]
    pasts = {"all": some, "1 s": [clip[-round(clip.fps) :] for clip in some]}
    if parts:
        for part, (past, *patch) in PARTS.items():
            with mock.patch.object(*patch):
                yield [part, past, "20 s", *measure(model.predict, pasts[past], 20)]
        control = functools.partial(without_replay, model)
        yield ["replay", "all", "20 s", *measure(control, some, 20)]
    else:
        yield ["", "all", "20 s", *measure(model.predict, clips, 20)]
        yield ["", "all", "60 s", *measure(model.predict, some, 60)]
        yield ["", "1 s", "20 s", *measure(model.predict, pasts["1 s"], 20)]


def rollout_rows(model: Model, clips: Sequence[Motion]) -> list[list[str]]:
    """The network alone, from one second of past."""
    pasts = [clip[-round(clip.fps) :] for clip in clips]
    return [["1 s", "20 s", *measure(functools.partial(without_replay, model), pasts, 20)]]


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.benchmarks.long_motion", None, __doc__)
    parser.add_argument("data", type=Path, help="the folder that holds bvh_walk_run and lafan1")
    parser.add_argument("--cmu", type=Path, help="the folder that the model was trained on")
    parser.add_argument("--model", default="humanoid", help="a run folder of --config=humanoid")
    parser.add_argument("--every", type=int, default=4, help="later rows take one clip in so many")
    tables = parser.add_mutually_exclusive_group()
    tables.add_argument("--parts", action="store_true", help="leaves out each part in turn")
    tables.add_argument("--rollouts", action="store_true", help="the network on its own output")
    arguments = parser.parse_args()
    if arguments.every < 1:
        parser.error("--every must be at least 1.")
    model = posejax.load(arguments.model)
    rows, parts = [], arguments.parts
    for name, clips in clips_in(arguments.data, arguments.cmu):
        if arguments.rollouts:
            rows += [[name, *row] for row in rollout_rows(model, clips[:: arguments.every])]
        else:
            found = rows_of(model, clips, arguments.every, parts)
            rows += [[name, *row[not parts :]] for row in found]
    if not rows:
        parser.error(f"{arguments.data} has neither bvh_walk_run nor lafan1.")
    header = ["clips", *["without"] * arguments.parts, "past", "forecast", "pass", *MEASURES]
    title = "Clips within all five limits, and outside each"
    print(Table(title, [*header, "time, s"], rows).to_markdown())


if __name__ == "__main__":
    main()
