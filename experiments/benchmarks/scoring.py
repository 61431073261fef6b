"""The time to score 50 futures of each of Human3.6M's test windows under `dlow`.

python -m experiments.benchmarks.scoring data_3d_h36m.npz [--model=RUN_FOLDER]
"""

import argparse
import functools
import sys
import time

import numpy as np

import posejax
import posejax_datasets
from experiments.benchmarks import measure
from experiments.cli import terminal
from posejax.errors import PosejaxError
from posejax.viz.tables import Table

_SAMPLES = 50
_STEP_METRES = 0.005


def random_walks(past: np.ndarray, frames: int) -> np.ndarray:
    """Futures `[B, 50, frames, J, 3]` that cost almost nothing, so that scoring takes the time."""
    return past[:, None, -1:] + _walks(frames, past.shape[2])


@functools.cache
def _walks(frames: int, joints: int) -> np.ndarray:
    steps = np.random.default_rng(0).normal(0, _STEP_METRES, (_SAMPLES, frames, joints, 3))
    return steps.cumsum(axis=1, dtype=np.float32)


def timed(path: str, run: str | None) -> list[str]:
    """One call of `evaluate`, with its compilation, baseline and intervals."""
    dataset = posejax_datasets.load(path)
    model = posejax.load(run) if run else random_walks
    started, used = time.perf_counter(), time.process_time()
    results = posejax.evaluate(model, dataset, "dlow", samples=_SAMPLES).results
    seconds = time.perf_counter() - started, time.process_time() - used
    figures = [*(f"{s:.1f}" for s in seconds), f"{measure.peak_memory() / 1e9:.2f}"]
    return [run or "random walks", f"{results['windows']['dlow']:,}", *figures]


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.benchmarks.scoring", None, __doc__)
    parser.add_argument("data", help="Human3.6M's 3D positions, such as data_3d_h36m.npz")
    parser.add_argument("--model", help="a run folder, in place of random walks")
    arguments = parser.parse_args()
    terminal.dispatch_inline()
    terminal.keep_freed_memory()
    try:
        row = timed(arguments.data, arguments.model)
    except PosejaxError as error:
        sys.exit(f"error: {error}")
    header = ["futures", "windows", "seconds", "processor seconds", "peak GB"]
    print(Table("Scoring under dlow", header, [row]).to_text())


if __name__ == "__main__":
    main()
