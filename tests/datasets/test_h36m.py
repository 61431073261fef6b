import logging

import numpy as np
import pytest

from posejax.data.dataset import Benchmark
from posejax.errors import PosejaxError
from posejax_datasets.loading import load_dataset
from tests.datasets.files import all_clips, names, notes, write_cmu, write_h36m


def test_standard_split_at_every_second_frame(tmp_path):
    dataset = load_dataset(str(write_h36m(tmp_path)))
    assert names(dataset) == {
        "train": ["S1/walking_1", "S1/walking_2"],
        "validation": ["S11/walking_1", "S11/walking_2"],
        "test": ["S5/walking_1", "S5/walking_2"],
    }
    assert dataset.benchmark == Benchmark(("windows8", "windows256", "all"), "h36m", 50)
    clip = dataset.splits["test"][0]
    rows = np.loadtxt(tmp_path / "S5/walking_1.txt", delimiter=",")[::2]
    assert (clip.group, clip.motion.fps) == ("walking", 25)
    # The files hold each rotation's inverse.
    np.testing.assert_allclose(-clip.motion.rotations[:, 1:].reshape(45, -1), rows[:, 6:], 1e-6)


def test_an_incomplete_copy_is_named_on_every_opening(tmp_path, caplog):
    (write_h36m(tmp_path, ("S1", "S5")) / "S5/walking_2.txt").unlink()
    load_dataset(str(tmp_path))
    caplog.clear()
    with caplog.at_level(logging.INFO):
        dataset = load_dataset(str(tmp_path))
    assert len(dataset.missing) == 210 - 3
    assert len(dataset.expected_groups) == 15
    assert names(dataset)["validation"][0].startswith("S1/")
    for words in ("as Human3.6M", "S5/walking_2.txt", "1 of 15 actions", "one of two trials"):
        assert words in caplog.text


def test_another_rate_does_not_claim_the_papers_windows(tmp_path):
    dataset = load_dataset(str(write_h36m(tmp_path)), rate=50)
    assert len(dataset.splits["test"][0].motion) == 90
    assert dataset.benchmark.protocols == ("all",)
    assert "25 Hz only" in notes(dataset)


def test_a_copy_without_the_test_subject_is_refused(tmp_path):
    with pytest.raises(PosejaxError, match=r"no test files of Human3\.6M \(S5\)"):
        load_dataset(str(write_h36m(tmp_path, ("S1",))))
    with pytest.raises(PosejaxError, match=r"needs --config\.data\.path"):
        load_dataset(name="h36m")


def test_an_ambiguous_folder_is_refused(tmp_path):
    write_h36m(tmp_path / "a")
    write_cmu(tmp_path / "cmu")
    with pytest.raises(PosejaxError, match="several datasets: h36m, cmu"):
        load_dataset(str(tmp_path))
    assert load_dataset(str(tmp_path), "h36m").name == "h36m"
    write_h36m(tmp_path / "b")
    with pytest.raises(PosejaxError, match="two copies"):
        load_dataset(str(tmp_path), "h36m")


@pytest.mark.real_data
def test_real_copy(mocap):
    dataset = load_dataset(str(mocap / "h3.6m"))
    assert (len(all_clips(dataset.with_copies())), len(dataset.missing)) == (187, 23)
    assert dataset.with_copies().fingerprint == "12edbfad43df0092"  # As in release 0.2.0.
    assert set(all_clips(dataset.with_copies())) - set(all_clips(dataset)) == {
        f"{take}_{trial}" for take in ("S6/posing", "S8/smoking") for trial in (1, 2)
    }
    assert "lacks directions, discussion, sittingdown, waiting" in notes(dataset)
    rows = np.loadtxt(mocap / "h3.6m/dataset/S5/walking_1.txt", delimiter=",")[::2, 6:]
    stored = all_clips(dataset)["S5/walking_1"].motion.rotations[:, 1:]
    np.testing.assert_allclose(-stored.reshape(rows.shape), rows, atol=1e-6)
