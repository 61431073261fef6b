import shutil

import numpy as np
import pytest

from posejax.data.dataset import SPLITS
from posejax.data.takes import leading_still_frames, usual_rate
from posejax.errors import PosejaxError
from posejax.formats.files import READ_SUFFIXES, read_motion
from posejax_datasets.listing import SUFFIXES
from posejax_datasets.loading import load_dataset
from tests.datasets.files import all_clips, names, notes, waves, write_bvh, write_clips


def load(path, **options):
    return load_dataset(str(path), **options)


def frame_numbers(clip):
    return clip.motion.translations[:, 0, 0].round().astype(int)


def test_every_subfolder_is_a_group_in_every_split(tmp_path):
    write_clips(tmp_path / "walk", 7)
    write_clips(tmp_path / "run" / "monday", 3, seed=10)
    dataset = load(tmp_path)
    assert dataset.name == "folder"
    for clips in dataset.splits.values():
        assert {clip.group for clip in clips} == {"run", "walk"}
        assert [clip.name for clip in clips] == sorted(clip.name for clip in clips)
    assert sum(map(len, dataset.splits.values())) == len(all_clips(dataset)) == 10


def test_a_clip_comes_back_as_the_reader_gave_it(tmp_path):
    stored = all_clips(load(write_clips(tmp_path, 3), unit="cm"))["take1"].motion
    read = read_motion(tmp_path / "take1.bvh")
    assert stored.rotations.dtype == stored.translations.dtype == np.float32
    np.testing.assert_array_equal(stored.rotations, read.rotations.astype(np.float32))
    np.testing.assert_array_equal(stored.skeleton.offsets, read.skeleton.offsets)
    assert stored.skeleton.channels == read.skeleton.channels
    assert stored.skeleton.metres_per_unit == 0.01


def test_groups_keeps_a_group_with_the_same_split(tmp_path):
    write_clips(tmp_path / "walk", 5)
    write_clips(tmp_path / "run", 5, seed=10)
    both, one = names(load(tmp_path)), names(load(tmp_path, groups=("run",)))
    assert one == {split: [n for n in both[split] if n.startswith("run")] for split in SPLITS}
    with pytest.raises(PosejaxError, match="Did you mean walk"):
        load(tmp_path, groups=("wallk",))


def test_folders_named_train_and_test_are_the_split(tmp_path):
    write_clips(tmp_path / "train" / "walk", 4)
    write_clips(tmp_path / "Test" / "walk", 2, seed=3)
    dataset = load(tmp_path)
    assert names(dataset)["test"] == ["Test/walk/take0", "Test/walk/take1"]
    assert "train/walk/take3" not in all_clips(dataset)
    assert dataset.expected_groups == ("walk",)


def test_copies_of_a_file_are_used_once(tmp_path):
    write_clips(tmp_path, 3)
    for number in range(3):
        shutil.copy(tmp_path / f"take{number}.bvh", tmp_path / f"z{number}.bvh")
    dataset = load(tmp_path)
    assert sorted(all_clips(dataset)) == ["take0", "take1", "take2"]
    assert "z1 (as take1)" in notes(dataset)


def test_a_single_file_is_split_in_time_with_gaps(tmp_path):
    dataset = load(write_bvh(tmp_path / "long.bvh", frames=600))
    train, validation, test = (frame_numbers(dataset.splits[split][0]) for split in SPLITS)
    assert (train[0], test[-1]) == (0, 599)
    assert validation[0] - train[-1] == test[0] - validation[-1] == 31


def test_of_two_clips_one_is_tested_on_whole(tmp_path):
    write_bvh(tmp_path / "a.bvh", 0, frames=200)
    write_bvh(tmp_path / "b.bvh", 1, frames=90)
    assert names(load(tmp_path)) == {"train": ["a"], "validation": ["a[160:200]"], "test": ["b"]}


def test_two_short_clips_validate_on_training_and_say_so(tmp_path):
    dataset = load(write_clips(tmp_path, 2))
    assert names(dataset)["validation"] == names(dataset)["train"] != names(dataset)["test"]
    assert "repeats training" in notes(dataset)


def test_short_clips_are_kept_but_not_held_out(tmp_path):
    write_clips(tmp_path, 3)
    for number in range(6):
        write_bvh(tmp_path / f"short{number}.bvh", 9 + number, frames=1 + 5 * number)
    assert sum(name.startswith("short") for name in names(load(tmp_path))["train"]) == 6


@pytest.mark.parametrize(
    ("native", "rate"),
    [(59.99999, 30), (120.00005, 30), (239, 30), (29.97, 30), (50, 25), (100, 25), (24, 24)],
)
def test_usual_rate(native, rate):
    assert usual_rate(native) == rate


def test_mixed_rates_are_brought_to_the_commonest(tmp_path):
    write_clips(tmp_path, 3, frames=200, fps=120)
    write_bvh(tmp_path / "other.bvh", 7, frames=200, fps=100)
    clips = all_clips(load(tmp_path))
    assert {clip.motion.fps for clip in clips.values()} == {30}
    np.testing.assert_array_equal(frame_numbers(clips["take0"]), np.arange(0, 200, 4))
    other = clips["other"].motion.translations[:, 0, 0]
    np.testing.assert_allclose(other, np.arange(60) * 100 / 30, atol=1e-3)
    assert load(tmp_path, rate=60).fps == 60


def test_leading_rest_poses_are_dropped_and_noted(tmp_path):
    for count in (0, 1, 4):
        write_bvh(tmp_path / f"rest{count}.bvh", count, rest_frames=count)
    dataset = load(tmp_path)
    for clip in all_clips(dataset).values():
        np.testing.assert_array_equal(frame_numbers(clip), np.arange(60))
    assert "T-pose was dropped from rest1, rest4." in notes(dataset)


def test_positions_alone_make_a_dataset(tmp_path):
    for seed in range(3):
        points = waves(60, 18, seed).reshape(60, 6, 3) + np.arange(6)[:, None]
        np.save(tmp_path / f"clip{seed}.npy", points)
    dataset = load(tmp_path, fps=30)
    motions = [clip.motion for clip in all_clips(dataset).values()]
    assert len({motion.skeleton.parents for motion in motions}) == 1
    last = all_clips(dataset)["clip2"].motion
    assert last.rotations is None
    np.testing.assert_allclose(last.positions(), points, atol=1e-5)


def test_every_readable_format_is_looked_for():
    assert set(SUFFIXES) >= {*READ_SUFFIXES, ".asf"}


def test_a_readers_warning_is_kept_as_a_note(tmp_path):
    file = write_clips(tmp_path, 3) / "take1.bvh"
    file.write_text(file.read_text().replace("Frames: 60", "Frames: 61"))
    assert "take1.bvh declares 61 frames" in notes(load(tmp_path))


def test_stray_files_are_passed_over(tmp_path):
    clean = load(write_clips(tmp_path, 3))
    (tmp_path / "__MACOSX").mkdir()
    (tmp_path / "runs" / "model").mkdir(parents=True)
    np.savez(tmp_path / "runs" / "model" / "weights.npz", positions=np.zeros((9, 4, 3)))
    for name in ("__MACOSX/take0.bvh", "._take0.bvh", ".DS_Store", "notes.txt", "runs/config.json"):
        (tmp_path / name).write_text("Recorded on Monday, 3 takes.\n")
    (tmp_path / "loop").symlink_to(tmp_path)
    assert load(tmp_path).fingerprint == clean.fingerprint


def test_the_file_with_another_skeleton_is_named(tmp_path):
    write_bvh(write_clips(tmp_path, 3) / "a.bvh", joint="Chest")
    with pytest.raises(PosejaxError, match=r"a\.bvh has another skeleton.*'Chest'"):
        load(tmp_path)


@pytest.mark.parametrize(
    "damage", [lambda text: text[:-30], lambda text: text.replace("\n17.0000", "\nnan")]
)
def test_a_damaged_file_is_named(tmp_path, damage):
    file = write_clips(tmp_path, 3) / "take1.bvh"
    file.write_text(damage(file.read_text()))
    with pytest.raises(PosejaxError, match=r"take1\.bvh.*line"):
        load(tmp_path)


def test_too_little_data_is_refused(tmp_path):
    with pytest.raises(PosejaxError, match="does not exist"):
        load(tmp_path / "absent")
    with pytest.raises(PosejaxError, match="holds no motion files"):
        load(tmp_path)
    with pytest.raises(PosejaxError, match=r"too little motion.*the longest has 60"):
        load(write_clips(tmp_path, 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "h3.6m"}, "Did you mean h36m"),
        ({"name": "h36m"}, "holds no Human3.6M files"),
        ({"name": "synthetic"}, "reads no files"),
        ({"rate": -1}, "data.rate"),
        ({"unit": "feet"}, "data.unit"),
        ({"body_model": "absent.npz"}, "absent.npz does not exist"),
    ],
)
def test_wrong_options_are_refused(tmp_path, options, message):
    with pytest.raises(PosejaxError, match=message):
        load(tmp_path, **options)


@pytest.mark.real_data
def test_real_walks_and_runs(mocap):
    dataset = load(mocap / "bvh_walk_run")
    assert len(all_clips(dataset)) == 76
    assert all({c.group for c in clips} == {"run", "walk"} for clips in dataset.splits.values())
    assert "T-pose" not in notes(dataset)


@pytest.mark.real_data
def test_a_real_t_pose_is_found(mocap):
    assert leading_still_frames(read_motion(mocap / "samples/bvh/01_01.bvh")) == 1
    assert leading_still_frames(read_motion(mocap / "samples/amc/01_01.amc")) == 0


def test_files_in_other_formats_are_noted(tmp_path):
    folder = write_clips(tmp_path / "mine", 3)
    for name in ("README.md", "LICENSE", "notes.txt", "photo.JPG", "take0.mp4"):
        (folder / name).write_text("Recorded on Monday.")
    assert "Passed over" not in notes(load(folder))
    (folder / "take3.mvnx").write_text("<mvnx/>")
    assert "posejax reads: take3.mvnx." in notes(load(folder))
    archive = shutil.make_archive(tmp_path / "packed", "zip", folder)
    assert "posejax reads: packed.zip/take3.mvnx." in notes(load(archive))


def test_joints_and_up_reach_the_reader(tmp_path):
    assert len(load(write_clips(tmp_path, 3)).skeleton) == 3
    skeleton = load(tmp_path, joints=("Hips", "Spine"), up="-y").skeleton
    assert (skeleton.names, skeleton.up) == (("Hips", "Spine"), "-y")
