"""Times a live forecast, from a frame in to world positions out, on a rig of 66 joints.

python -m experiments.benchmarks.live [CASE ...]
"""

import argparse
import dataclasses
import importlib.util
import itertools
import math
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import posejax
from experiments.cli import terminal
from posejax import Motion, Skeleton
from posejax.data.splitting import dataset_of
from posejax.data.synthetic import perform
from posejax.geometry.resampling import resample
from posejax.inference.export import export_onnx
from posejax.methods.base import Inputs
from posejax.runs.plan import plan
from posejax.viz.tables import Table

CASES = ("mixer", "sampler", "humanoid", "futures")
HEADER = ["case", "median ms", "99th percentile ms", "start s", "memory growth MB"]

_ACTIONS = ("walking", "waving", "walking", "waving")
_FINGERS = (4, 4, 3, 3, 3)  # The joints of each, which bring 32 to 66.
_SEVENTEEN = [0, 1, 2, 3, 6, 7, 8, 12, 13, 14, 15, 17, 18, 19, 25, 26, 27]
_WARM_UP = 50


def with_fingers(motion: Motion) -> Motion:
    """The synthetic body, with fingers that curl."""
    assert motion.rotations is not None
    old = motion.skeleton
    names, parents, offsets = list(old.names), list(old.parents), list(old.offsets)
    for side, (finger, joints) in itertools.product(("Left", "Right"), enumerate(_FINGERS)):
        for joint in range(joints):
            parents.append(len(names) - 1 if joint else names.index(f"{side}Hand"))
            names.append(f"{side}Finger{finger}_{joint}")
            offsets.append(np.array([0, 30, 0] if joint else [20 * finger - 40, 80, 5]))
    skeleton = Skeleton(tuple(names), tuple(parents), np.array(offsets), old.metres_per_unit)
    phases = np.arange(len(motion))[:, None, None] / 8 + np.arange(len(old), len(names))[:, None]
    rotations = np.concatenate([motion.rotations, np.sin(phases) * [0.3, 0, 0]], axis=1)
    return Motion.from_rotations(skeleton, motion.fps, rotations, motion.translations[:, 0])


def seventeen_joints(motion: Motion) -> Motion:
    """Bare positions at 50 Hz, as the `dlow` protocol has them."""
    parents = (-1, 0, 1, 2, 0, 4, 5, 0, 7, 8, 9, 8, 11, 12, 8, 14, 15)
    positions = resample(motion, 50).positions()[:, _SEVENTEEN]
    names = tuple(motion.skeleton.names[joint] for joint in _SEVENTEEN)
    offsets = (positions[0] - positions[0, list(parents)]) * (np.arange(17) > 0)[:, None]
    return Motion.from_positions(Skeleton(names, parents, offsets, 0.001), 50, positions)


def untrained(name: str, clips: list[Motion], **changes: int) -> Any:
    """A model of the `quick` preset's size, with its stages' first weights."""
    recipe: Any = posejax.recipe(name)
    recipe = dataclasses.replace(recipe, method=dataclasses.replace(recipe.method, **changes))
    steps, random = plan(recipe, dataset_of(clips)), np.random.default_rng(0)
    weights: Any = {}
    for stage in steps.stages:
        weights = stage.weights(jax.jit(stage.init)(jax.random.key(0), weights))

    def perturbed(leaf: Any) -> Any:
        """XLA would leave out a product with zeros."""
        idle = leaf.dtype == np.float32 and not leaf.any()
        return random.normal(0, 1e-3, leaf.shape).astype(np.float32) if idle else leaf

    return steps.finish(jax.tree.map(perturbed, jax.device_get(weights)))


def timed(name: str, start: Callable[[], Callable[[int], Any]], frames: int) -> list[str]:
    """A row for the function of the frame's number that `start` makes."""
    print(f"Timing {name}.", file=sys.stderr)
    began = time.perf_counter()
    call = start()
    call(0)
    starting, times = time.perf_counter() - began, np.ones(_WARM_UP + frames)
    for number in range(len(times)):
        if number == _WARM_UP:
            memory = _resident()
        began = time.perf_counter()
        call(number)
        times[number] = time.perf_counter() - began
    figures = [*1000 * np.percentile(times[_WARM_UP:], [50, 99]), starting, _resident() - memory]
    return [name, *(f"{figure:.2f}" for figure in figures)]


def live_rows(name: str, model: Any, clip: Motion, frames: int, onnx: bool) -> list[list[str]]:
    positions = clip.positions()

    def stream() -> Callable[[int], Any]:
        # A minute of history fills the memory. There and back, the frames never jump.
        order = np.r_[: len(clip), len(clip) - 2 : 0 : -1]
        minute = math.ceil(60 * clip.fps / len(order))
        live = model.stream(clip.take(np.tile(order, minute)))
        return lambda number: (live.step(positions[order[number % len(order)]]), live.region)

    def runtime() -> Callable[[int], Any]:
        import onnxruntime

        with tempfile.TemporaryDirectory() as folder:
            history = int(export_onnx(model, Path(folder, "model.onnx"), clip)["history"])
            options = onnxruntime.SessionOptions()
            options.intra_op_num_threads = 1  # The operations are too small to share.
            session = onnxruntime.InferenceSession(Path(folder, "model.onnx"), options)
        past, starts = positions[None].astype(np.float32), len(positions) - history
        return lambda n: session.run(None, {"past": past[:, n % starts :][:, :history]})

    others = [timed(f"{name}, onnxruntime", runtime, frames)] if onnx else []
    return [timed(name, stream, frames), *others]


def futures_row(clips: list[Motion], frames: int) -> list[str]:
    """The network alone: features in, and 50 futures with their probabilities out."""
    model = untrained("sampler", clips, history=25, horizon=100)
    weights, past = jax.device_put(model.weights), model.representation.encode(clips[0][:25])[None]

    def start() -> Callable[[int], Any]:
        key, inputs = jax.random.key(0), Inputs(past, 100)
        draw = jax.jit(lambda weights, inputs: model.method.sample(weights, inputs, key, 50)[:2])
        return lambda _: jax.device_get(draw(weights, inputs))

    return timed("50 futures", start, frames)


def _resident() -> float:
    """This process's memory in MB; where the system does not tell, its peak."""
    if (counts := Path("/proc/self/statm")).exists():
        return int(counts.read_text().split()[1]) * resource.getpagesize() / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m experiments.benchmarks.live", None, __doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument("--frames", type=int, default=500, help="to time in each case")
    parser.add_argument("--no-onnx", action="store_true", help="leave onnxruntime out")
    given = parser.parse_args(arguments)
    if set(given.cases) - set(CASES) or given.frames < 1:
        parser.error(f"give cases among {', '.join(CASES)}, and at least one frame")
    onnx = not given.no_onnx and all(map(importlib.util.find_spec, ("onnx", "onnxruntime")))
    terminal.dispatch_inline()
    takes = [perform(action, subject=number) for number, action in enumerate(_ACTIONS, 1)]
    clips, rows = list(map(with_fingers, takes)), []
    for name in given.cases or CASES:
        if name == "futures":
            rows.append(futures_row(list(map(seventeen_joints, takes)), given.frames // 5 + 1))
        else:
            model = posejax.load(name) if name == "humanoid" else untrained(name, clips)
            rows += live_rows(name, model, clips[0], given.frames, onnx)
    print(Table("Live forecasts of one second", HEADER, rows).to_text())


if __name__ == "__main__":
    main()
