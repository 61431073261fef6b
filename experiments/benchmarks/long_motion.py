"""A humanoid's long forecasts under the five measures of motion quality, and how long one takes.

python -m experiments.benchmarks.long_motion DATA [--cmu=CMU_FOLDER] [--model=RUN_FOLDER]
"""

import argparse
import functools
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

import posejax
import posejax_datasets
from posejax import Model, Motion
from posejax.evaluation import motion_quality
from posejax.evaluation.quality import MEASURES
from posejax.seeds import random_key
from posejax.skeletons import find_body
from posejax.viz.tables import Table

_STRETCH_SECONDS = 10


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


def measure(predict: Callable[..., Motion], clips: Sequence[Motion], seconds: float) -> list[str]:
    """The clips that pass, those outside each limit, and the median time of a forecast."""
    found, times = [], []
    for clip in clips:
        started = time.perf_counter()
        future = predict(clip, seconds)
        times.append(time.perf_counter() - started)
        found.append(motion_quality(clip, future, find_body(clip)))
    outside = [sum(not each.within_limits()[name] for each in found) for name in MEASURES]
    passing = f"{sum(each.passes for each in found)} of {len(found)}"
    return [passing, *map(str, outside), f"{np.median(times):.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.benchmarks.long_motion", None, __doc__)
    parser.add_argument("data", type=Path, help="the folder that holds bvh_walk_run and lafan1")
    parser.add_argument("--cmu", type=Path, help="the folder that the model was trained on")
    parser.add_argument("--model", default="humanoid", help="a run folder of --config=humanoid")
    arguments = parser.parse_args()
    model, rows = posejax.load(arguments.model), []
    for name, clips in clips_in(arguments.data, arguments.cmu):
        rows += [[name, "all", f"{s} s", *measure(model.predict, clips, s)] for s in (20, 60)]
        last_seconds = [clip[-round(clip.fps) :] for clip in clips]
        rows.append([name, "1 s", "20 s", *measure(model.predict, last_seconds, 20)])
        control = functools.partial(without_replay, model)
        rows.append([f"{name}, without replay", "all", "20 s", *measure(control, clips, 20)])
    if not rows:
        parser.error(f"{arguments.data} has neither bvh_walk_run nor lafan1.")
    header = ["", "past", "forecast", "pass", *MEASURES, "time, s"]
    print(Table("Clips within all five limits, and outside each", header, rows).to_text())


if __name__ == "__main__":
    main()
