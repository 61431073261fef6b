"""Run folders that released versions wrote, which every later one must open."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import posejax
from experiments.main import main
from posejax.runs import folder as run_folder
from posejax.training.checkpoints import Checkpoints

FIXTURES = Path(__file__).parent / "fixtures"
RUNS = sorted(path.parent for path in FIXTURES.glob("*/*/config.json"))


def test_every_method_has_one():
    assert {run.name for run in RUNS} == {"wgail", "dct_gcn", "hpgan", "cvae_gail", "mixer"}


@pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.parent.name}/{run.name}")
def test_it_opens_and_predicts_as_it_did(run, tmp_path):
    copy = shutil.copytree(run, tmp_path / "run")
    model = posejax.load(copy)
    future = model.predict(posejax.read_motion(run.parent / "input.npz"), 0.2)
    with np.load(run.parent / "futures.npz") as futures:
        np.testing.assert_allclose(future.positions(), futures[run.name], atol=0.1)
    assert run_folder.read_config(copy).name == run.name
    with Checkpoints(copy) as checkpoints:
        jax.tree.map(np.testing.assert_array_equal, checkpoints.restore().inherited, model.weights)


def test_one_scores_again_as_it_did(tmp_path):
    copy = shutil.copytree(FIXTURES / "version1" / "dct_gcn", tmp_path / "run")

    def scores():
        return [row["value"] for row in json.loads((copy / "results.json").read_text())["metrics"]]

    before = scores()
    assert main(["--mode=eval", f"--workdir={copy}"]) == 0
    np.testing.assert_allclose(scores(), before, rtol=1e-3)


def test_the_same_command_still_opens_a_run_whose_preset_has_changed(tmp_path, capsys):
    copy = shutil.copytree(FIXTURES / "version1" / "mixer", tmp_path / "run")
    stored = run_folder.read_config(copy)
    command = [f"--config=mixer:{stored.preset}", f"--workdir={copy}"]
    command += ["--config.data.groups=walking", "--config.eval.frames=2"]
    for flag in ("method.cloning.batch=3", "method.cloning.tempo=0.2", "seed=7"):
        assert main([*command, f"--config.{flag}"]) == 1
    # As if it had been stopped before it saved its model.
    shutil.rmtree(copy / "model")
    assert main(command) == 0
    assert "keeps the settings with which posejax 0.1.0 started it" in capsys.readouterr().err
    assert run_folder.read_config(copy).method == stored.method
    before, after = posejax.load(FIXTURES / "version1" / "mixer"), posejax.load(copy)
    assert after.method == before.method
    jax.tree.map(np.testing.assert_array_equal, after.weights, before.weights)
