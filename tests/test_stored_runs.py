"""Run folders that released versions wrote, which every later one must open."""

import dataclasses
import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import posejax
import posejax_datasets
from experiments.main import main
from experiments.tables.benchmarks import BUILT_IN
from experiments.tables.definitions import Row, TableSpec, horizons
from experiments.tables.store import Store, summary
from posejax.formats.arrays import NpzFields
from posejax.formats.npz import read_ours
from posejax.runs import folder
from posejax.training.checkpoints import Checkpoints
from tests.fixtures import make_runs
from tests.walkers import walkers

FIXTURES = Path(__file__).parent / "fixtures"
RUNS = sorted(path.parent for path in FIXTURES.glob("*/*/config.json"))
each_run = pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.parent.name}/{run.name}")
# Some of the flags with which the runs of version 1 were made.
OLD_FLAGS = {
    "mixer": {"method.policy.body_width": 2, "method.policy.context": 1, "eval.frames": 2},
    "wgail": {"method.adversarial.critic.head": "2", "eval.frames": 2},
    "hpgan": {"method.discriminator.judge.width": 2, "eval.frames": 5},
}


def results_of(workdir):
    return json.loads((workdir / "results.json").read_text())


def predicts_as_it_did(model, run):
    future = model.predict(posejax.read_motion(run.parent / "input.npz"), 0.2)
    with np.load(run.parent / "futures.npz") as futures:
        np.testing.assert_allclose(future.positions(), futures[run.name], atol=0.1)


def test_every_method_has_one():
    assert {run.name for run in RUNS} == set(make_runs.RUNS)


@each_run
def test_it_opens_and_predicts_as_it_did(run, tmp_path):
    copy = shutil.copytree(run, tmp_path / "run")
    predicts_as_it_did(posejax.load(copy), run)
    assert folder.read_recipe(copy).name == run.name
    if run.name not in ("zero_velocity", "constant_velocity"):  # They train no stage.
        with Checkpoints(copy) as checkpoints:
            assert checkpoints.restore().inherited


@each_run
def test_it_resumes_to_the_same_poses(run, tmp_path):
    """From its oldest checkpoint, so that a run of several stages trains the last one again."""
    copy = shutil.copytree(run, tmp_path / "run")
    for lost in [copy / "model", *sorted(copy.glob("checkpoints/*"))[1:]]:
        shutil.rmtree(lost)
    recipe = folder.read_recipe(copy)
    predicts_as_it_did(posejax.fit(recipe, posejax_datasets.load(**recipe.data), copy), run)
    assert json.loads((copy / "model" / "model.json").read_text())["behaviour"]["outputs"]
    with Checkpoints(copy) as checkpoints:
        newest = checkpoints.restore()
    if len(newest.records) > 1:  # A stage was trained, and so a checkpoint was written.
        assert newest.behaviour["outputs"]


def test_a_stored_motion_with_gaps_opens_with_the_same_joints_missing():
    expected = posejax.read_motion(FIXTURES / "version3" / "input.npz")[:10].positions().copy()
    expected[3:5, 0] = expected[6, 7] = np.nan
    found = read_ours(NpzFields(FIXTURES / "version3" / "gaps.npz")).positions()
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_stored_scores_open_with_the_figure_and_settings_of_their_run():
    run, row = FIXTURES / "version3" / "dct_gcn", Row("dct_gcn:smoke")
    table = TableSpec(BUILT_IN, horizons(BUILT_IN, "all", "mpjpe", (80,)), [row])
    store = Store(run.parent / "scores")
    (record,) = store.records(table, row)
    means = {r["frame"]: r["value"] for r in results_of(run)["metrics"] if r["group"] == "mean"}
    assert summary([record], table.columns[0]).mean == means[2]
    assert folder.recipe_in(store.configs[record.config]).method == folder.read_recipe(run).method


def test_one_scores_again_as_it_did(tmp_path):
    copy = shutil.copytree(FIXTURES / "version1" / "dct_gcn", tmp_path / "run")
    before = results_of(copy)
    assert main(["--mode=eval", f"--workdir={copy}"]) == 0
    values = (
        [row["value"] for row in results["metrics"]] for results in (results_of(copy), before)
    )
    np.testing.assert_allclose(*values, rtol=1e-3)
    assert results_of(copy)["notices"] == before["notices"]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["mixer", "wgail", "hpgan"])
def test_the_same_command_still_opens_a_run_whose_preset_has_changed(name, tmp_path, capsys):
    copy = shutil.copytree(FIXTURES / "version1" / name, tmp_path / "run")
    command = [f"--config={name}:smoke", f"--workdir={copy}", "--config.data.groups=walking"]
    command += [f"--config.{field}={value}" for field, value in OLD_FLAGS[name].items()]
    old_field = "method.mirror" if name == "hpgan" else "method.cloning.tempo"
    for flag in (f"{old_field}=0.2", "seed=7"):
        assert main([*command, f"--config.{flag}"]) == 1
        assert "holds a different run" in capsys.readouterr().err
    # As if it had been stopped before it saved its model.
    shutil.rmtree(copy / "model")
    assert main(command) == 0
    before, after = posejax.load(FIXTURES / "version1" / name), posejax.load(copy)
    assert after.method == before.method
    jax.tree.map(np.testing.assert_array_equal, after.weights, before.weights)


def test_fit_opens_a_run_whose_preset_has_changed(tmp_path):
    copy = shutil.copytree(FIXTURES / "version1" / "wgail", tmp_path / "run")
    data = posejax_datasets.load(groups=["walking"])
    recipe = posejax.recipe("wgail:smoke", OLD_FLAGS["wgail"])
    assert recipe.method != posejax.fit(recipe, data, copy).method == posejax.load(copy).method
    edited = dataclasses.replace(recipe, method=dataclasses.replace(recipe.method, actions=9))
    with pytest.raises(posejax.PosejaxError, match=r"config.method.actions is \d, not 9"):
        posejax.fit(edited, data, copy)
    # A field that is set counts as the user's even where it has the value of today's preset.
    steps = {"method.cloning.steps": recipe.method.cloning.steps}
    with pytest.raises(posejax.PosejaxError, match=r"config.method.cloning.steps is"):
        posejax.fit(posejax.recipe("wgail:smoke", OLD_FLAGS["wgail"] | steps), data, copy)


def test_a_run_that_was_trained_with_copies_resumes_with_them_and_is_not_scored_on_them(
    tmp_path, capsys
):
    motions = walkers(5)
    motions.append(motions[2][10:])
    for name, number in {"train/a": 0, "train/b": 1, "train/copy": 5, "val/c": 3}.items():
        posejax.write_motion(motions[number], tmp_path / "clips" / f"{name}.npz")
    for name, number in {"test/leaked": 2, "test/clean": 4}.items():
        posejax.write_motion(motions[number], tmp_path / "clips" / f"{name}.npz")
    run = tmp_path / "run"
    command = ["--config=zero_velocity", f"--workdir={run}", "--config.eval.protocols=all"]
    command += [f"--config.data.path={tmp_path / 'clips'}"]
    assert main([*command, "--config.data.keep_copies"]) == 0
    assert results_of(run)["windows"] == {"all": 132}
    assert main(command) == 1
    assert "keep_copies" in capsys.readouterr().err

    # 0.2.0 kept them unasked, and its models had no record of their clips.
    settings, model = (
        json.loads((run / n).read_text()) for n in ("config.json", "model/model.json")
    )
    del settings["config"]["data"]["keep_copies"], model["model"]["provenance"]
    (run / "config.json").write_text(json.dumps(settings | {"started_by": "0.2.0"}))
    (run / "model" / "model.json").write_text(json.dumps(model))
    for arguments in (command, command, ["--mode=eval", f"--workdir={run}"]):
        assert main(arguments) == 0
        assert results_of(run)["windows"] == {"all": 66}
        assert "left out: test/leaked" in (run / "report.html").read_text()
