"""Sweeps, and the comparison of their runs, on the methods that need no training."""

import csv
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import posejax
from experiments.main import main
from experiments.tables.compare import compare
from experiments.tables.definitions import Run
from experiments.tables.sweep import parse_grid, sweep
from posejax.errors import PosejaxError
from posejax.runs import reporting, window_errors

SMALL = {"data.groups": "walking", "eval.frames": 2, "eval.protocols": "every5"}
SMALL["features"] = "positions"
GRID = {"method.keep_velocity": [False, True]}
STILL, MOVING = (f"zero_velocity-quick-keep_velocity={value}" for value in (False, True))


@pytest.fixture(scope="module", autouse=True)
def no_reports():
    """Drawing them would take most of the time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reporting, "write", lambda *_: None)
        patch.setattr(posejax.Scores, "sections", lambda _: [], raising=False)
        yield


@pytest.fixture(scope="module")
def swept(tmp_path_factory, no_reports):
    workdir = tmp_path_factory.mktemp("sweep")
    return workdir, sweep("zero_velocity", workdir=workdir, grid=GRID, seeds=[0, 1], changes=SMALL)


def command(workdir, *flags):
    small = [f"--config.{field}={value}" for field, value in SMALL.items()]
    return main(["--mode=sweep", "--config=zero_velocity", f"--workdir={workdir}", *small, *flags])


def copied(swept, tmp_path):
    return shutil.copytree(swept[0], tmp_path / "runs")


def words(capsys):
    return " ".join(capsys.readouterr().out.split())


def test_settings_are_ranked_by_their_validation_error(swept):
    workdir, ranking = swept
    best, worst = ranking.trials
    assert (best.settings, best.deviation) == ({"method.keep_velocity": True}, 0)
    assert best.folders == [workdir / f"{MOVING}-seed{seed}" for seed in (0, 1)]
    rows = json.loads((worst.folders[0] / "results.json").read_text())["baseline"]
    assert {row["split"] for row in rows} == {"validation"}
    errors = [row["value"] for row in rows if (row["metric"], row["group"]) == ("mpjpe", "mean")]
    assert worst.mean == pytest.approx(np.mean(errors))
    assert "validation split" in repr(ranking)


def test_finished_runs_are_skipped_and_a_failed_one_stops_no_other(swept, tmp_path, monkeypatch):
    workdir = copied(swept, tmp_path)
    (workdir / f"{STILL}-seed7").write_text("A file is in this run's way.")
    monkeypatch.setattr("posejax.training.loop.train", None)
    monkeypatch.setattr("posejax.runs.scoring.score", None)
    only = [f"--only={text}" for text in ("False-seed7", "seed0", "seed1")]
    assert command(workdir, "--grid=method.keep_velocity=no,yes", "--seeds=7,0,1", *only) == 1
    with (workdir / "sweep.csv").open() as file:
        rows = [(r["rank"], r["method.keep_velocity"], r["seed"]) for r in csv.DictReader(file)]
    assert rows == [
        ("1", "True", "0"),
        ("1", "True", "1"),
        ("2", "False", "0"),
        ("2", "False", "1"),
    ]
    assert "seed7 failed" in (workdir / "sweep.md").read_text()


def test_one_setting_is_scored_on_test_and_keeps_its_earlier_errors(swept, tmp_path, capsys):
    workdir = copied(swept, tmp_path)
    flags = "--grid=method.keep_velocity=no,yes", "--only=True", "--config.eval.split=test"
    assert command(workdir, *flags) == 0
    assert "test split" in words(capsys)
    kept = (workdir / f"{MOVING}-seed0" / "errors.1.npz").read_bytes()
    assert kept == (swept[0] / f"{MOVING}-seed0" / "errors.npz").read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": GRID, "changes": {"eval.split": "test"}}, "never on test"),
        ({"grid": {"eval.split": ["test"]}}, "off the grid"),
        ({"grid": {"method.keep_velocty": [True]}}, "Did you mean method.keep_velocity"),
        ({"grid": {"eval.frames": [2, "many"]}}, "cannot be 'many'"),
        ({"grid": {"features": "angles"}}, "a list of values"),
        ({"grid": {"seed": [0, 1]}}, "--seeds"),
        ({"grid": GRID, "changes": {"method.keep_velocity": True}}, "is on the grid"),
        ({"changes": {"precision": "float8"}}, "Every run failed.*precision"),
    ],
)
def test_a_mistaken_sweep_trains_nothing(tmp_path, options, message):
    with pytest.raises(PosejaxError, match=message):
        sweep("zero_velocity", workdir=tmp_path / "runs", **options)
    assert not (tmp_path / "runs").exists()


def test_a_grid_takes_tuples_and_paths():
    flags = ["a.widths=(16,16), (32,),[]", "config.b=1", "b=2"]
    assert parse_grid(flags) == {"a.widths": ["(16,16)", "(32,)", "[]"], "b": ["1", "2"]}
    values = "../a/b", "../a_b", "é" * 300, "é" * 301
    names = {Run("in/mine.py:quick", (("start", value),)).name("") for value in values}
    assert len(names) == 4
    assert all("/" not in name and len(name.encode()) < 230 for name in names)


def test_compare_groups_seeds_and_pairs_the_windows(swept, tmp_path, capsys):
    best, worst = swept[1].trials
    compare([*worst.folders, *best.folders], tmp_path)
    printed = words(capsys)
    assert f"Differences from {STILL} (2 seeds)" in printed
    figures = printed.split(f"{MOVING} (2 seeds) mpjpe in mm ")[2].split()[2:5]
    ours, theirs = (window_errors.read(t.folders[0], "every5").errors for t in (best, worst))
    mean, low, high = map(float, figures)
    assert mean == pytest.approx((ours["mpjpe"] - theirs["mpjpe"])[:, 1].mean(), abs=0.01)
    assert low < mean < high < 0


@pytest.mark.parametrize("fault", ["absent", "damaged", "another run's"])
def test_compare_does_without_a_runs_errors(swept, tmp_path, capsys, fault):
    folders = [copied(swept, tmp_path) / f"{STILL}-seed0", tmp_path / "runs" / f"{MOVING}-seed0"]
    others, path = (folder / "errors.npz" for folder in folders)
    path.write_bytes(others.read_bytes() if fault == "another run's" else path.read_bytes()[:99])
    if fault == "absent":
        path.unlink()
    compare(folders, tmp_path)
    printed = words(capsys)
    assert "No paired interval" in printed
    assert "Differences" not in printed


def test_errors_of_a_later_format_are_refused(tmp_path):
    np.savez(tmp_path / "errors.npz", format_version=window_errors.FORMAT_VERSION + 1)
    with pytest.raises(PosejaxError, match="Upgrade posejax"):
        window_errors.read(tmp_path, "all")


def test_errors_of_format_1_still_sum_to_their_runs_scores():
    stored = Path(__file__).parents[1] / "fixtures" / "version3_errors"
    rows = json.loads((stored / "results.json").read_text())["metrics"]
    kept = window_errors.read(stored, "every5")
    means = [row["value"] for row in rows if row["group"] == "mean"]
    assert kept.errors["mpjpe"].mean(axis=0) == pytest.approx(means, rel=1e-5)
    assert (kept.span, set(kept.selection.groups)) == (15, {"walking"})


@pytest.mark.parametrize(("mode", "module"), [("train", "commands"), ("sweep", "tables")])
def test_a_mistaken_field_is_reported_before_training_is_imported(mode, module, monkeypatch):
    monkeypatch.setitem(sys.modules, f"experiments.cli.{module}", None)
    assert main([f"--mode={mode}", "--config=mixer", "--config.method.polcy.width=3"]) == 1
