"""A run folder and a saved model lose nothing, and recover from damage."""

import dataclasses
import json
import os
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import posejax
import posejax_datasets
from experiments.main import main
from posejax import PosejaxError
from posejax.runs import folder
from posejax.runs.recipes import as_recipe

STORED = Path(__file__).parents[1] / "fixtures" / "version2"


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(STORED / "dct_gcn", tmp_path / "run")


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def predict(run, output, clip=STORED / "input.npz"):
    flags = [f"--workdir={run}", f"--input={clip}", f"--output={output}", "--seconds=0.2"]
    return main(["--mode=predict", *flags])


def test_saving_deletes_nothing(run, tmp_path):
    mine = [tmp_path / "saved" / ".git" / "HEAD", tmp_path / "saved.partial" / "notes"]
    for path in mine:
        path.parent.mkdir(parents=True)
        path.write_text("mine")
    for _ in range(2):
        posejax.save(posejax.load(run), tmp_path / "saved")
    assert [path.read_text() for path in mine] == ["mine", "mine"]
    assert posejax.load(tmp_path / "saved").method == posejax.load(run).method


@pytest.mark.parametrize("name", ["model.json", "arrays.npz"])
def test_saving_keeps_another_programs_file_of_the_same_name(run, tmp_path, name):
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs" / name).write_text("{}")
    with pytest.raises(PosejaxError, match="something other than a model"):
        posejax.save(posejax.load(run), tmp_path / "theirs")


@pytest.mark.parametrize("output", ["new/../in.npz", "soft.npz", "hard.npz", "new/../soft.npz"])
def test_no_name_for_the_input_overwrites_it(run, tmp_path, output, capsys):
    clip = shutil.copy(STORED / "input.npz", tmp_path / "in.npz")
    (tmp_path / "soft.npz").symlink_to(clip)
    os.link(clip, tmp_path / "hard.npz")
    assert predict(run, tmp_path / output, clip) == 1
    assert "is the input" in capsys.readouterr().err
    assert clip.read_bytes() == (STORED / "input.npz").read_bytes()


@pytest.mark.parametrize("name", ["arrays.npz", "model.json"])
def test_training_again_rebuilds_a_cut_model(run, name):
    before, recipe = posejax.load(run), folder.read_recipe(run)
    cut(run / "model" / name)
    with pytest.raises(PosejaxError, match="rerun the training command"):
        posejax.load(run)
    posejax.fit(recipe, posejax_datasets.load(**recipe.data), run)
    jax.tree.map(np.testing.assert_array_equal, posejax.load(run).weights, before.weights)


def test_cut_records_do_not_block_prediction_and_scoring_rewrites_them(run, tmp_path):
    before = json.loads((run / "training.json").read_text())
    cut(run / "results.json")
    cut(run / "training.json")
    assert predict(run, tmp_path / "next.npz") == 0
    assert main(["--mode=eval", f"--workdir={run}"]) == 0
    assert folder.read(run / "results.json")["stages"] == before["stages"]
    assert folder.read(run / "training.json")["curves"] == before["curves"]


def test_the_data_fields_of_a_cut_config_are_given_up_with_a_warning(run, caplog):
    assert folder.stored_data(run)["groups"] == ["walking"]
    cut(run / "config.json")
    assert folder.stored_data(run) == {}
    assert "config.json is missing, damaged" in caplog.text


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("version2/dct_gcn", "version1/dct_gcn"),
        ("version2/dct_gcn", "version2/mixer"),
        ("version2_root_motion/zero_velocity", "version2_root_motion/constant_velocity"),
    ],
)
def test_another_models_scores_never_replace_a_runs(name, other, tmp_path):
    run = shutil.copytree(STORED.parent / name, tmp_path / "run")
    model, before = posejax.load(STORED.parent / other), (run / "results.json").read_bytes()
    model = dataclasses.replace(model, weights=jax.tree.map(lambda x: 2 * x, model.weights))
    with pytest.raises(PosejaxError, match="does not hold this model"):
        posejax.evaluate(model, posejax_datasets.load(groups=["walking"]), workdir=run)
    assert (run / "results.json").read_bytes() == before


def test_a_run_with_more_fields_is_another_run(tmp_path):
    best_of = folder.read_recipe(STORED / "hpgan")
    settings = best_of.settings()
    del settings["method"]["losses"]["best_of"]
    folder.claim(tmp_path, plain := as_recipe(settings), None)
    for other in (best_of, dataclasses.replace(plain, extra={"note": 1})):
        with pytest.raises(PosejaxError, match="holds a different run"):
            folder.claim(tmp_path, other, None)
