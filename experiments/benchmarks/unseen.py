"""A humanoid on people, rigs and sensors that it was not trained on, as a share of glide's error.

python -m experiments.benchmarks.unseen DATA [--model=RUN_FOLDER] [--finetune]
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import posejax
import posejax_datasets
from posejax import BodyPredictor, Motion
from posejax.evaluation import glide
from posejax.methods.base import Inputs
from posejax.skeletons import body_motion, find_body
from posejax.viz.tables import Table

_SECONDS = (0.1, 0.4, 1.0)
_LEAST_PAST, _BETWEEN_WINDOWS = 0.5, 0.5  # In seconds.
_BATCH = 64
_LEVEL = 0.9
_TUNING_SECONDS = 300
# The joints of the pose estimator, among the 17 of Human3.6M's positions.
_ESTIMATED = [3, 2, 1, 4, 5, 6, 0, 8, 9, 10, 16, 15, 14, 11, 12, 13]


class Trial(NamedTuple):
    """What the model is shown, and the true positions `[T, J, 3]` of the same joints."""

    shown: Motion
    truth: np.ndarray


def measure(model: BodyPredictor, trials: Sequence[Trial]) -> list[str]:
    """The windows, the share of glide's error at each time, and how often the region holds.

    The clips share a skeleton. Forecasts are made on it, and scored on the body's 15 joints.
    """
    example = max((trial.shown for trial in trials), key=len)
    function, joint_map, fps = model.world_function(example), find_body(example), example.fps
    assert function.apply is not None
    frames, pasts, bodies, truths, glides = round(fps), [], [], [], []
    for shown, truth in trials:
        positions, body = shown.positions(), body_motion(shown, joint_map)
        true_body, upright = joint_map.body(truth) @ joint_map.axes.T, body.positions()
        for onset in range(
            round(_LEAST_PAST * fps), len(shown) - frames + 1, round(_BETWEEN_WINDOWS * fps)
        ):
            numbers = np.arange(onset - function.history, onset).clip(0)
            pasts.append(positions[numbers])
            bodies.append(upright[numbers])
            truths.append(true_body[onset : onset + frames])
            glides.append(glide(body[:onset], frames, pelvis=0))

    @jax.jit
    def forecast(past: jax.Array, body: jax.Array) -> tuple[jax.Array, jax.Array]:
        assert function.apply is not None
        inputs = Inputs(body, frames, fps, (_LEVEL,))
        radii = model.method.sample(model.weights, inputs, jax.random.key(0), 0).radii
        return joint_map.weights @ function.apply(past) @ joint_map.axes.T, radii[:, 0]

    batches = np.resize(np.arange(len(pasts)), (-(-len(pasts) // _BATCH), _BATCH))
    found = [
        forecast(*(np.stack([x[n] for n in some]) for x in (pasts, bodies))) for some in batches
    ]
    futures, radii = (np.concatenate(part)[: len(pasts)] for part in zip(*found, strict=True))
    ours, theirs = (np.linalg.norm(np.subtract(x, truths), axis=-1) for x in (futures, glides))
    horizons = [round(seconds * fps) - 1 for seconds in _SECONDS]
    shares = [f"{ours[:, n].mean() / theirs[:, n].mean():.3f}" for n in horizons]
    return [f"{len(pasts):,}", *shares, f"{np.mean(ours <= radii):.2f}"]


def as_recorded(motions: Sequence[Motion]) -> list[Trial]:
    return [Trial(motion, motion.positions()) for motion in motions]


def trials_in(data: Path) -> Iterator[tuple[str, list[Trial]]]:
    """Those whose files are in the folder."""
    if (data / "data_3d_h36m.npz").exists():
        clips = {
            c.name: c.motion
            for c in posejax_datasets.load(data / "data_3d_h36m.npz").splits["test"]
        }
        yield "Human3.6M, S11", as_recorded([m for n, m in clips.items() if n.startswith("S11/")])
        if files := sorted(data.glob("h36m_estimated/S9/*.npz")):
            yield "Human3.6M, S9 from a pose estimator", [_estimated(f, clips) for f in files]
    if files := sorted(data.glob("bvh_walk_run/**/*.bvh")):
        yield "Bandai Namco's walks and runs", as_recorded(list(map(posejax.read_motion, files)))


def _estimated(file: Path, clips: dict[str, Motion]) -> Trial:
    shown = posejax.read_motion(file)
    name = (
        file.stem.lower()
        .replace("walktogether", "walkingtogether")
        .replace("walkdog", "walkingdog")
    )
    true = clips[f"S9/{name.replace('photo', 'takingphoto')}"]
    gain = (true.skeleton.metres_per_unit or 1.0) / (shown.skeleton.metres_per_unit or 1.0)
    count = min(len(shown), len(true))
    return Trial(shown[:count], gain * true.positions()[:count, _ESTIMATED])


def fine_tuning(model: str, motions: Sequence[Motion]) -> Iterator[list[str]]:
    """Five minutes from every second take of one person train, and the other takes are scored."""
    frames = round(_TUNING_SECONDS / len(motions[::2]) * motions[0].fps)
    given, trials = [motion[:frames] for motion in motions[::2]], as_recorded(motions[1::2])
    yield ["as it is", *measure(posejax.load(model), trials)]
    for label, recipe in (
        ("fine-tuned", posejax.recipe("humanoid:finetune", {"start": model})),
        ("from nothing", posejax.recipe("humanoid:quick")),
    ):
        yield [label, *measure(posejax.fit(recipe, given), trials)]


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.benchmarks.unseen", None, __doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the datasets")
    parser.add_argument("--model", default="humanoid", help="a run folder of --config=humanoid")
    parser.add_argument("--finetune", action="store_true", help="train on five minutes of S11")
    arguments = parser.parse_args()
    needed = ["data_3d_h36m.npz", *["bvh_walk_run"] * (not arguments.finetune)]
    if not any((arguments.data / name).exists() for name in needed):
        parser.error(f"{arguments.data} lacks {' or '.join(needed)}.")
    every = trials_in(arguments.data)
    if arguments.finetune:
        rows = list(fine_tuning(arguments.model, [trial.shown for trial in next(every)[1]]))
    else:
        model = posejax.load(arguments.model)
        rows = [[name, *measure(model, trials)] for name, trials in every]
    header = ["", "windows", *(f"{1000 * s:.0f} ms" for s in _SECONDS), "in the 90% region"]
    print(Table("world_mpjpe, as a share of glide's", header, rows).to_text())


if __name__ == "__main__":
    main()
