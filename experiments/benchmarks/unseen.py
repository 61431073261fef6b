"""A humanoid on people, rigs and sensors that it was not trained on, as a share of glide's error.

python -m experiments.benchmarks.unseen DATA [--model=RUN_FOLDER] [--finetune]
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

import posejax
import posejax_datasets
from posejax import BodyPredictor, Motion
from posejax.evaluation import glide
from posejax.methods.base import Inputs
from posejax.methods.humanoid.memory import Memory
from posejax.skeletons import body_motion, find_body
from posejax.viz.tables import Table

_SECONDS = (0.1, 0.4, 1.0)
_LEAST_PAST, _BETWEEN_WINDOWS = 0.5, 0.5  # In seconds.
_BATCH = 64
_LEVEL = 0.9
_TUNING_SECONDS = 300
_SOMOF_PAST, _SOMOF_FRAMES = 16, [1, 3, 7, 9, 13]
# The joints of the pose estimator, among the 17 of Human3.6M's positions.
_ESTIMATED = [3, 2, 1, 4, 5, 6, 0, 8, 9, 10, 16, 15, 14, 11, 12, 13]


class Trial(NamedTuple):
    """What the model is shown, and the true positions `[T, J, 3]` of the same joints."""

    shown: Motion
    truth: np.ndarray


def measure(model: BodyPredictor, trials: Sequence[Trial]) -> list[list[str]]:
    """The windows, the share of glide's error at each time, and how often the region holds.

    The second row is without the model's memory. The clips share a skeleton. Forecasts are made on
    it, and scored on the body's 15 joints.
    """
    example = max((trial.shown for trial in trials), key=len)
    joint_map, fps = find_body(example), example.fps
    frames, history = round(fps), model.codec(example, 1.0).history
    windows, truths, glides = [], [], []
    for shown, truth in trials:
        positions, body = shown.positions(), body_motion(shown, joint_map)
        true_body, upright = joint_map.body(truth) @ joint_map.axes.T, body.positions()
        memory, step = Memory(fps), round(_BETWEEN_WINDOWS * fps)
        for onset in range(round(_LEAST_PAST * fps), len(shown) - frames + 1, step):
            memory.extend(upright[max(onset - step, 0) : onset])
            numbers = np.arange(onset - history, onset).clip(0)
            windows.append((positions[numbers], upright[numbers], memory.recall()))
            truths.append(true_body[onset : onset + frames])
            glides.append(glide(body[max(onset - frames, 0) : onset], frames, pelvis=0))

    @jax.jit
    def forecast(past: Array, body: Array, recalled: Array) -> tuple[Array, Array]:
        bound, key = jax.vmap(model.bind(example), (0, None)), jax.random.key(0)
        future = bound(Inputs(past, recalled=recalled), key).centre.positions
        inputs = Inputs(body, frames, fps, (_LEVEL,), recalled=recalled)
        radii = model.method.sample(model.weights, inputs, key, 0).radii
        return joint_map.weights @ future @ joint_map.axes.T, radii[:, 0]

    batches = np.resize(np.arange(len(windows)), (-(-len(windows) // _BATCH), _BATCH))
    pasts, bodies, recalled = map(np.stack, zip(*windows, strict=True))
    horizons, rows = [round(seconds * fps) - 1 for seconds in _SECONDS], []
    for remembered in (1, 0):
        found = [forecast(pasts[n], bodies[n], remembered * recalled[n]) for n in batches]
        futures, radii = (np.concatenate(part)[: len(pasts)] for part in zip(*found, strict=True))
        ours, theirs = (np.linalg.norm(np.subtract(x, truths), axis=-1) for x in (futures, glides))
        shares = [f"{ours[:, n].mean() / theirs[:, n].mean():.3f}" for n in horizons]
        rows.append([f"{len(pasts):,}", *shares, f"{np.mean(ours <= radii):.2f}"])
    return rows


def somof_errors(model: BodyPredictor, files: Sequence[Path]) -> dict[str, float]:
    """SoMoF's mean VIM, in centimetres, of the model and of zero-velocity."""
    errors = []
    for clip in map(posejax.read_motion, files):
        past, truth = clip[:_SOMOF_PAST], clip[_SOMOF_PAST:].positions()
        future = model.predict(past, len(truth) / clip.fps).positions()
        errors.append([future - truth, past.positions()[-1] - truth])
    lengths = np.linalg.norm(errors, axis=(-2, -1))[..., _SOMOF_FRAMES].mean(axis=(0, 2))
    return dict(zip(("the model", "zero-velocity"), 100 * lengths, strict=True))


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
    for name, folder in (("Bandai Namco's walks and runs", "bvh_walk_run"), ("LAFAN1", "lafan1")):
        if files := sorted(data.glob(f"{folder}/**/*.bvh")):
            yield name, as_recorded(list(map(posejax.read_motion, files)))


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
    yield ["as it is", *measure(posejax.load(model), trials)[0]]
    for label, recipe in (
        ("fine-tuned", posejax.recipe("humanoid:finetune", {"start": model})),
        ("from nothing", posejax.recipe("humanoid:quick")),
    ):
        yield [label, *measure(posejax.fit(recipe, given), trials)[0]]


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
        model, rows = posejax.load(arguments.model), []
        for name, trials in every:
            whole, control = measure(model, trials)
            rows += [[name, *whole], ["without memory", *control]]
        if files := sorted(arguments.data.glob("somof_valid/*.npz")):
            for name, error in somof_errors(model, files).items():
                print(f"Mean VIM on SoMoF's validation windows, {name}: {error:.1f}")
    header = ["", "windows", *(f"{1000 * s:.0f} ms" for s in _SECONDS), "in the 90% region"]
    print(Table("world_mpjpe, as a share of glide's", header, rows).to_text())


if __name__ == "__main__":
    main()
