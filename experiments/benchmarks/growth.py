"""How preparation and a step's time grow with the data: Human3.6M's frames, and ten times as many.

python -m experiments.benchmarks.growth
"""

import argparse
import os
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import posejax
from experiments.benchmarks import measure
from experiments.cli import terminal
from posejax.viz.tables import Table

_CLIP_FRAMES = 1300
_CLIPS = 210  # With the frames above, Human3.6M at 25 Hz.
_JOINTS = 32


def write_clips(folder: Path, count: int) -> None:
    """Random walks of a chain of joints."""
    names = ("Hips", *(f"Joint{n}" for n in range(1, _JOINTS)))
    skeleton = posejax.Skeleton(names, tuple(range(-1, _JOINTS - 1)), np.ones((_JOINTS, 3)))
    for number in range(count):
        steps = np.random.default_rng(number).normal(0, 0.01, (_CLIP_FRAMES, _JOINTS, 3))
        walk = steps.cumsum(axis=0)
        walk[:, 17:] = 0  # About as many angles move as in Human3.6M.
        motion = posejax.Motion.from_rotations(skeleton, 25.0, walk, walk[:, 0])
        posejax.write_motion(motion, folder / f"{number}.npz")


def one_size(folder: Path, seconds: float) -> list[str]:
    """Prepares the clips with nothing cached, and then times `mixer`'s step on their angles."""
    os.environ["POSEJAX_CACHE"] = str(folder / "cache")
    from experiments.benchmarks.cases import stage_case
    from posejax.runs.plan import plan
    from posejax_datasets import load

    terminal.dispatch_inline()
    recipe: Any = posejax.recipe("mixer", {"features": "angles"})
    started = time.perf_counter()
    stage = plan(recipe, load(folder / "clips")).stages[0]
    preparing = time.perf_counter() - started
    case = stage_case(stage, lambda _: {}, "float32", steps=20)
    timing = measure.time_calls(case.run, seconds, case.steps)
    return [f"{preparing:.1f}", f"{timing.memory / 1e9:.2f}", f"{1000 * timing.median:.1f}"]


def main() -> None:
    argparse.ArgumentParser("python -m experiments.benchmarks.growth", None, __doc__).parse_args()
    rows = []
    for clips in (_CLIPS, 10 * _CLIPS):
        with tempfile.TemporaryDirectory() as name:
            write_clips(Path(name, "clips"), clips)
            rows.append([f"{clips * _CLIP_FRAMES:,}", *measure.apart(one_size, Path(name), 3.0)])
    print(Table("Growth", ["frames", "preparing, s", "peak GB", "step, ms"], rows).to_text())


if __name__ == "__main__":
    main()
