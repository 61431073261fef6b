import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

import posejax_datasets
from posejax.data import people_of
from posejax.data.dataset import SPLITS
from posejax.errors import PosejaxError
from posejax.formats.files import write_motion
from posejax.formats.inferred.up_axis import with_skeleton_fields
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import y_up_rotation
from posejax.skeletons import BODY, body_motion, find_body
from tests.skeletons.rigs import about_y, in_layout, moved, positions_only, rigged, true_body
from tests.walkers import walker


def take(seed, family="Mixamo", frames=60, fps=30):
    """A walk that is no copy of any other."""
    motion = moved(rigged(family, frames), about_y(seed / 7))
    return dataclasses.replace(motion, fps=fps)


def load(folder, files, **options):
    for name, motion in files.items():
        write_motion(motion, folder / name)
    return posejax_datasets.load(folder, name="people", **options)


def clips_of(dataset):
    return {clip.name: clip for split in SPLITS for clip in dataset.splits[split]}


def subjects_of(dataset):
    return [{clip.group for clip in dataset.splits[split]} for split in SPLITS]


def test_any_skeletons_and_rates_become_bodies_at_their_own_rates(tmp_path):
    z_up = with_skeleton_fields(moved(take(0, "Unreal", 240, 120), y_up_rotation("z").T), up="z")
    files = {
        "ann/a.npz": z_up,
        "bo/a.bvh": take(1, "DAZ", 150, 100),
        "cy/a.csv": moved(in_layout("COCO"), about_y(1)),
        "cy/short.bvh": take(2, frames=20),
        "cy/no_arms.bvh": walker(),
    }
    dataset = load(tmp_path, files)
    clips = clips_of(dataset)
    assert {name: round(clip.motion.fps, 2) for name, clip in clips.items()} == {
        "ann/a": 60,
        "bo/a": 50,
        "cy/a": 30,
    }
    assert all(BODY.difference(clip.motion.skeleton) is None for clip in clips.values())
    assert_allclose(clips["ann/a"].motion.positions(), true_body("Unreal", 240)[::2], atol=1e-3)
    assert sorted(map(len, subjects_of(dataset))) == [1, 1, 1]
    notes = " ".join(dataset.notes)
    assert "cy/no_arms. Found no whole human body" in notes and "a glitch: cy/short" in notes
    assert posejax_datasets.load(tmp_path, name="people").fingerprint == dataset.fingerprint


def test_subjects_are_split_by_duration_and_those_who_share_a_take_are_one(tmp_path):
    files = {f"s{k}/a.npz": take(k, frames=30 + k % 3) for k in range(26)}
    files |= {"twin/a.npz": files["s3/a.npz"], "twin/b.npz": take(40, frames=30)}
    dataset = load(tmp_path, files)
    train, validation, test = subjects_of(dataset)
    assert (len(validation), len(test), len(train | validation | test)) == (2, 2, 26)
    assert not train & (validation | test) and not validation & test
    assert "twin/a" not in clips_of(dataset) and clips_of(dataset)["twin/b"].group == "s3"


def test_cmu_takes_get_their_true_rate_their_finest_copy_and_their_usual_split(tmp_path):
    fine = take(0, frames=150, fps=60)
    files = {
        "cmu_fine/02/02_01.npz": fine,
        "cmu_coarse/02/02_01.npz": fine[::5],
        "cmu_coarse/05/05_01.npz": take(1, frames=30, fps=12),
        "cmu_coarse/75/75_01.npz": take(2, frames=90, fps=12),
        "cmu_fine/87/87_01.npz": take(3, frames=90, fps=60),
        "own/88_01.npz": take(4, frames=30, fps=12),
    }
    for name, motion in files.items():
        write_motion(motion, tmp_path / "a/b/c/d" / name)
    dataset = posejax_datasets.load(tmp_path / "a/b/c/d", name="people")
    rates = {name[-5:]: clip.motion.fps for name, clip in clips_of(dataset).items()}
    assert rates == {"02_01": 60, "05_01": 12, "75_01": 6, "87_01": 60, "88_01": 12}
    assert len(clips_of(dataset)) == 5
    assert subjects_of(dataset) == [{"75", "87", "88"}, {"02"}, {"05"}]


def test_the_users_own_split_is_kept(tmp_path):
    files = {f"train/s{k}/a.npz": take(k) for k in range(4)} | {"test/s0/b.npz": take(9)}
    assert [clip.name for clip in load(tmp_path, files).splits["test"]] == ["test/s0/b"]


def test_a_folder_without_people_is_refused_with_the_reason(tmp_path):
    with pytest.raises(PosejaxError, match=r"shows a whole person.*only 9 joints"):
        load(tmp_path, {"a.bvh": walker()})


def test_glitches_gaps_and_a_leading_pose_are_cut_out():
    motion = positions_only(take(0, frames=300))
    positions = motion.positions()
    positions[100, motion.skeleton.names.index("rig:LeftHand")] += 80
    positions[200:210] = np.nan
    positions[0] = Motion(motion.skeleton, 30, motion.skeleton.offsets[None]).positions()[0]
    dataset = people_of([Motion.from_positions(motion.skeleton, 30, positions)])
    assert dataset.notes[0] == "Glitches were cut out of: motions[0]."
    # The only take is split in time, with gaps of a second, and not piece by piece.
    assert [[(c.name, len(c.motion)) for c in dataset.splits[split]] for split in SPLITS] == [
        [("motions[0][4:97]", 93)],
        [("motions[0][104:198][54:94]", 40)],
        [("motions[0][212:300][47:88]", 41)],
    ]
    expected = body_motion(motion, find_body(motion)).positions()[259:]
    assert_allclose(dataset.splits["test"][0].motion.positions(), expected, atol=1e-3)


def test_the_pieces_of_a_take_stay_in_one_split():
    motions = []
    for seed in range(4):
        motion = positions_only(take(seed, frames=200))
        positions = motion.positions()
        positions += np.random.default_rng(seed).normal(0, 0.1, positions.shape)
        positions[[65, 130]] = np.nan
        motions.append(Motion.from_positions(motion.skeleton, 30, positions))
    splits = people_of(motions).splits
    takes = [[clip.name[: len("motions[0]")] for clip in splits[split]] for split in SPLITS]
    assert [(len(set(names)), len(names)) for names in takes] == [(2, 6), (1, 3), (1, 3)]
    assert len({name for names in takes for name in names}) == 4


def test_jitter_is_no_glitch_and_one_long_take_is_split_in_time():
    motion = positions_only(take(0, frames=400))
    noisy = motion.positions() + np.random.default_rng(0).normal(0, 4, motion.translations.shape)
    dataset = people_of([Motion.from_positions(motion.skeleton, 30, noisy)])
    assert [len(dataset.splits[split][0].motion) for split in SPLITS] == [240, 40, 60]
    assert dataset.fingerprint


def test_motions_that_are_all_too_short_are_refused():
    with pytest.raises(PosejaxError, match="Add longer clips"):
        people_of([take(0, frames=10)])


@pytest.mark.real_data
def test_a_take_in_cmus_own_files_matches_its_copy_as_positions(mocap, tmp_path):
    for file in ("samples/amc/01.asf", "samples/amc/01_01.amc"):
        (tmp_path / file[12:]).symlink_to(mocap / file)
    ours = posejax_datasets.load(tmp_path, name="people").splits["train"][0]
    theirs = np.load(mocap / "cmu_60hz/01/01_01.npz")["positions"][: len(ours.motion)]
    millimetres = 1000 * ours.motion.skeleton.metres_per_unit * ours.motion.positions()
    assert (ours.group, ours.motion.fps) == ("01", 60)
    assert_allclose(
        millimetres[:, 3:], theirs[:, [4, 5, 6, 8, 9, 10, 12, 13, 14, 16, 17, 18]], atol=2
    )
