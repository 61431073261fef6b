"""The worked example of docs/own_model.md, as the page gives it."""

import json
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest

import posejax
from experiments.main import main
from posejax import registry
from posejax.methods import Cloning
from posejax.runs import folder

PAGE = (Path(__file__).parents[2] / "docs" / "own_model.md").read_text()
BLOCKS = re.findall(r"```\w+\n(.*?)```", PAGE, re.DOTALL)


def test_the_example_learns_and_predicts(tmp_path, monkeypatch):
    code, commands = BLOCKS[:2]
    assert len(code.splitlines()) < 60
    monkeypatch.chdir(tmp_path)
    Path("tiny_mlp.py").write_text(code)
    posejax.write_motion(posejax.example_motion("walking"), "walk.bvh")
    train, predict = (shlex.split(line)[1:] for line in commands.splitlines())
    assert main([*train, "--config=tiny_mlp.py:smoke"]) == 0
    results = json.loads(Path("runs/tiny/results.json").read_text())
    assert results["metrics"][-1]["value"] < 0.8 * results["baseline"][-1]["value"]
    del registry._CLASSES["tiny_mlp"]  # As in a new process.
    assert main(predict) == 0
    assert Path("next.gif").stat().st_size > 1000


def page(tmp_path):
    """What the page's Python defines."""
    (tmp_path / "page.py").write_text("\n".join([BLOCKS[0], *BLOCKS[2:]]))
    return runpy.run_path(str(tmp_path / "page.py"))


def test_the_new_loss_adds_the_accelerations(tmp_path):
    loss = registry.build(registry.describe(page(tmp_path)["SmoothCloning"](smoothness=0.5))).loss
    frames = np.arange(5.0).reshape(1, 5, 1) ** 2  # An acceleration of 2.
    plain = Cloning().loss(frames, frames + 1, "l1")
    assert loss(frames, frames + 1, "l1") == pytest.approx(plain + 0.5 * 2**2)


def test_the_new_stage_goes_on_from_cloning_and_lowers_its_loss(tmp_path):
    names, clips = page(tmp_path), [posejax.example_motion("walking", seed=n) for n in range(3)]
    cloning = names["SmoothCloning"](steps=2, validations=1)
    method = names["FarSighted"](names["TinyMlp"](width=8), cloning, steps=300)
    posejax.fit(posejax.ForecastRecipe(method, features="positions"), clips, tmp_path / "run")
    history = folder.read(tmp_path / "run" / "training.json")
    assert [stage["name"] for stage in history["stages"]] == ["bc", "last_frame"]
    losses = np.array(history["curves"]["last_frame/loss"])[:, 1]
    assert losses[-10:].mean() < 0.9 * losses[:10].mean()
