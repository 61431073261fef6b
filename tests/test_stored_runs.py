"""Run folders that released versions wrote, which every later one must open."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import posejax
from experiments import run_folder
from experiments.main import main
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
