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
        assert "11 of 15 actions" in (tmp_path / "report.html").read_text()
