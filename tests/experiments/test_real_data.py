"""Zero-velocity on real data, against an independent implementation's figures."""

import csv
import json

import pytest

from experiments.main import main

pytestmark = pytest.mark.real_data

TOLERANCE = {"angle_error": 0.002, "mpjpe": 0.05}


@pytest.mark.parametrize(
    ("dataset", "folder", "protocols", "rows"),
    [("h36m", "h3.6m", "windows8,windows256", 352), ("cmu", "cmu_mocap", "windows8", 96)],
)
def test_zero_velocity(mocap, shared, tmp_path, dataset, folder, protocols, rows):
    flags = [f"--config.data.path={mocap / folder}", f"--config.eval.protocols={protocols}"]
    assert main(["--config=zero_velocity", f"--workdir={tmp_path}", *flags]) == 0
    results = json.loads((tmp_path / "results.json").read_text())
    with (shared / "expected" / "zero_velocity.csv").open() as file:
        expected = [row for row in csv.DictReader(file) if row["dataset"] == dataset]
    assert len(expected) == rows
    for source in ("metrics", "baseline"):
        found = {(r["metric"], r["protocol"], r["group"], r["frame"]): r for r in results[source]}
        for row in expected:
            key = row["metric"], row["protocol"], row["group"], int(row["frame"])
            assert found[key]["value"] == pytest.approx(
                float(row["value"]), abs=TOLERANCE[key[0]]
            ), key
    if dataset == "h36m":
        assert len(results["data"]["missing"]) == 23
        dropped = {copy["name"] for copy in results["data"]["copies"]}
        assert dropped == {f"{take}_{n}" for take in ("S6/posing", "S8/smoking") for n in (1, 2)}
        assert "S6/posing_1" in (tmp_path / "report.html").read_text()
        assert "11 of 15 actions" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("file", "windows", "ade", "fde"),
    [("data_3d_h36m.npz", 4938, 0.5905, 0.8752), ("data_3d_humaneva15.npz", 188, 0.5652, 0.7493)],
)
def test_zero_velocity_under_dlow(mocap, tmp_path, file, windows, ade, fde):
    flags = [f"--config.data.path={mocap / file}", f"--workdir={tmp_path}"]
    assert main(["--config=zero_velocity", *flags]) == 0
    results = json.loads((tmp_path / "results.json").read_text())
    means = {row["metric"]: row["value"] for row in results["metrics"] if row["group"] == "mean"}
    assert results["windows"]["dlow"] == windows and "quality" in results["protocols"]
    assert (means["ade"], means["fde"]) == pytest.approx((ade, fde), abs=0.001)


def test_trained_clips_of_a_subfolder_are_not_scored(mocap, tmp_path):
    clips, flags = mocap / "bvh_walk_run", [f"--workdir={tmp_path}", "--config.eval.protocols=all"]
    assert main(["--config=zero_velocity", f"--config.data.path={clips}", *flags]) == 0
    assert main(["--mode=eval", f"--config.data.path={clips / 'run'}", *flags]) == 0
    assert "4 of 8 test clips were in the model" in (tmp_path / "report.html").read_text()
