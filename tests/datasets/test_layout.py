import shutil
from pathlib import PurePosixPath

import pytest

from posejax.errors import PosejaxError
from posejax_datasets import load
from posejax_datasets.layout import places_of
from tests.datasets.files import names, notes, write_clips, write_h36m, write_ntu

TRAIN, VALIDATION, TEST, OUT = "train", "validation", "test", None


@pytest.mark.parametrize(
    "layout",
    [
        {"train/a": TRAIN, "test/a": TEST, "val/a": VALIDATION, "stray": OUT, "old/a": OUT},
        {"set/train/a": TRAIN, "set/test/a": TEST, "stray": OUT},
        {"walk/a": TRAIN, "b": TRAIN, "test/a": TEST},
        {"walk/train/a": TRAIN, "walk/test/a": TEST, "run/train/a": TRAIN, "run/b": OUT},
        {"Training Data/a": TRAIN, "TestSet/a": TEST, "02-valid/a": VALIDATION},
        {"trainset/a": TRAIN, "hold_out/a": TEST},
        {"train/a": TRAIN, "eval/a": VALIDATION, "TEST/a": TEST},
        {"bvh_train/a": TRAIN, "bvh_test/a": TEST},
        {"train/a": TRAIN, "test_seen/a": TEST, "test_unseen/a": TEST},
        {"train/a": TRAIN, "test/a": TEST, "train_old/a": OUT, "backup/train/a": OUT},
        {"train/training/a": TRAIN, "test/training/a": TEST},
        {"training/train/a": TRAIN, "training/test/a": TEST, "stray": OUT},
        {"train/a": TRAIN, "train/test/a": TEST, "stray": OUT},
        {"train": TRAIN, "test": TEST},
        {"walk_train": TRAIN, "walk_test": TEST, "run_train": TRAIN, "run_test": TEST},
        # None of these is a split.
        {"test/a": TRAIN, "test/b": TRAIN},
        {"a": TRAIN, "b": TRAIN, "test": TRAIN},
        {"strength_training/a": TRAIN, "balance_test/a": TRAIN, "contest/a": TRAIN},
    ],
)
def test_the_users_split_holds(layout):
    paths = {PurePosixPath(f"{name}.bvh"): split for name, split in layout.items()}
    found = {path: place.split for path, place in places_of(paths).items()}
    assert found == {path: split for path, split in paths.items() if split}


def test_groups_lie_above_or_below_the_split():
    for paths in (["walk/train/a", "run/test/a"], ["train/train/walk/a", "test/test/run/a"]):
        places = places_of([PurePosixPath(path) for path in paths])
        assert [place.group for place in places.values()] == ["walk", "run"]


def write_split(folder):
    write_clips(folder / "train", 3)
    write_clips(folder / "test", 2, seed=10)
    return folder


def test_strays_change_nothing_but_the_notes(tmp_path):
    clean = load(write_split(tmp_path))
    write_clips(tmp_path, 1, seed=20)
    write_clips(tmp_path / "old", 1, joint="Chest")
    dataset = load(tmp_path)
    assert dataset.fingerprint == clean.fingerprint
    assert "outside your split (test, train): old/take0.bvh, take0.bvh." in notes(dataset)


@pytest.mark.parametrize("packed", [("test",), ("train", "test")])
def test_a_split_may_be_packed(tmp_path, packed):
    clean = load(write_split(tmp_path))
    for split in packed:
        shutil.make_archive(tmp_path / split, "zip", tmp_path / split)
    assert load(tmp_path).summary() == clean.summary()
    for split in packed:
        shutil.rmtree(tmp_path / split)
    write_clips(tmp_path, 1, seed=20)
    assert load(tmp_path).fingerprint == clean.fingerprint


def test_an_unclear_layout_is_refused(tmp_path):
    write_clips(tmp_path / "train", 1)
    write_clips(tmp_path / "final", 2, seed=10)
    with pytest.raises(PosejaxError, match=r"none named test.*final/take0"):
        load(tmp_path)


def test_the_users_split_holds_for_the_files_of_a_public_dataset(tmp_path):
    for subject, split in ((1, "test"), (2, "train"), (3, "train")):
        write_ntu(tmp_path / f"ntu/{split}/S001C001P00{subject}R001A007.skeleton", seed=subject)
    assert names(load(tmp_path / "ntu"))["test"] == ["test/S001C001P001R001A007"]
    # A split that agrees with the benchmark's leaves it the benchmark.
    write_h36m(tmp_path / "h36m/train")
    (tmp_path / "h36m/test").mkdir()
    shutil.move(tmp_path / "h36m/train/S5", tmp_path / "h36m/test")
    assert load(tmp_path / "h36m").name == "h36m"
