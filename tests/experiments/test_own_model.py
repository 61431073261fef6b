"""The worked example of docs/own_model.md, as the page gives it."""

import json
import re
import shlex
from pathlib import Path

import posejax
from experiments.main import main
from posejax import registry

PAGE = (Path(__file__).parents[2] / "docs" / "own_model.md").read_text()


def test_the_example_learns_and_predicts(tmp_path, monkeypatch):
    code, commands = re.findall(r"```\w+\n(.*?)```", PAGE, re.DOTALL)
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
