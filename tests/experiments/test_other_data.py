"""Methods run on datasets whose skeletons and conventions differ from Human3.6M's."""

import json

import numpy as np
import pytest

import posejax
from experiments.main import main
from tests.datasets.files import write_pw3d


def results_of(workdir):
    return json.loads((workdir / "results.json").read_text())


def test_a_table_trains_dct_gcn_on_3dpw_and_then_reuses_the_run(tmp_path, capsys):
    for seed, split in enumerate(("train", "validation", "test")):
        write_pw3d(tmp_path / "data" / split / f"yard_0{seed}.pkl", seed=seed)
    command = [
        "--mode=table",
        "--table=dct_gcn_5",
        "--preset=smoke",
        "--only=dct_gcn-pw3d-smoke-eval.frames=30-positions",
    ]
    command += [f"--config.data.path={tmp_path / 'data'}", f"--workdir={tmp_path / 'tables'}"]
    assert main(command) == 0
    (run,) = (tmp_path / "tables" / "runs").iterdir()
    results = results_of(run)
    assert (results["units"], results["windows"]) == ({"mpjpe": "mm"}, {"all": 11})
    assert posejax.load(run).representation.width == 69  # All joints but the root.
    assert f"{results['metrics'][-1]['value']:.1f} [117.8]" in capsys.readouterr().out
    assert main(command) == 0
    assert results_of(run) == results


@pytest.mark.real_data
def test_hpgan_samples_real_ntu_clips(mocap, tmp_path):
    clips = mocap / "samples" / "ntu"
    assert (
        main(["--config=hpgan:smoke", f"--config.data.path={clips}", f"--workdir={tmp_path}"]) == 0
    )
    assert results_of(tmp_path)["data"]["name"] == "ntu"
    motion = posejax.read_motion(clips / "S001C001P001R001A001.skeleton")
    samples = posejax.load(tmp_path).sample(motion, seconds=3, samples=2)
    first, second = (sample.motion.positions() for sample in samples)
    assert first.shape == (90, 25, 3)
    assert np.abs(first[0] - motion.positions()[-1]).max() < 0.2
    assert np.abs(first - second).max() > 0.01
