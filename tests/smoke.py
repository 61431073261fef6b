"""Every packaged method, from training to prediction, in as few steps as will do.

`make stacks` runs this file on the oldest and the newest supported packages. The suite covers the
same ground on the pinned ones, and so does not collect it.
"""

import numpy as np
import pytest

import posejax
import posejax_datasets
from experiments.cli.configs import load_config, packaged_configs
from experiments.main import main
from posejax.settings import flatten
from tests.walkers import walkers

CASES = [*((name, "float32") for name in packaged_configs()), ("wgail", "bfloat16")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clips")
    for number, motion in enumerate(walkers(8, frames=120)):
        posejax.write_motion(motion, folder / ("walk", "run")[number % 2] / f"{number}.bvh")
    return folder


def brief(name, precision):
    """The smoke preset, with no stage longer than two steps."""
    fields = flatten(load_config(f"{name}:smoke", {}).to_dict())
    lengths = [field for field in fields if field.endswith((".steps", "_steps", ".iterations"))]
    changes = {field: min(fields[field], 2) for field in lengths if type(fields[field]) is int}
    return posejax.recipe(f"{name}:smoke", changes | {"precision": precision})


@pytest.mark.parametrize(("name", "precision"), CASES)
def test_it_trains_saves_loads_and_predicts(name, precision, folder, tmp_path):
    if name == "humanoid":  # The walkers have no arms.
        clip, *data = (posejax.example_motion(seed=seed)[:75] for seed in range(4))
    else:
        clip, data = posejax.read_motion(folder / "walk" / "0.bvh"), posejax_datasets.load(folder)
    trained = posejax.fit(brief(name, precision), data, workdir=tmp_path)
    future = posejax.load(tmp_path).predict(clip, seconds=0.4).positions()
    assert future.shape == (round(0.4 * clip.fps), len(clip.skeleton), 3)
    assert np.isfinite(future).all()
    np.testing.assert_array_equal(future, trained.predict(clip, seconds=0.4).positions())


def test_the_command_line_scores_resumes_and_draws(folder, tmp_path):
    workdir, picture = tmp_path / "run", tmp_path / "next.gif"
    flags = tmp_path / "run.flags"
    flags.write_text(f"--config=simlpe:smoke\n--config.data.path={folder}\n--workdir={workdir}\n")
    train = [f"--flagfile={flags}", "--config.method.cloning.steps=2", "--nojax_debug_nans"]
    assert main(train) == 0
    scores = (workdir / "results.json").read_text().partition('"metrics"')[2]

    # Without its model, the run has to read its last checkpoint.
    (workdir / "model").rename(tmp_path / "model")
    assert main(train) == 0
    assert scores and scores == (workdir / "results.json").read_text().partition('"metrics"')[2]

    clip = f"--input={folder / 'walk' / '0.bvh'}"
    assert main(["--mode=predict", f"--workdir={workdir}", clip, f"--output={picture}"]) == 0
    assert picture.read_bytes().startswith(b"GIF")
