"""Arrays in NumPy files, pickles, HDF5 and JSON, and the process that native parsers run in."""

import json
import pickle
import subprocess
import sys

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from posejax.errors import PosejaxError
from posejax.formats import isolation
from posejax.formats.files import is_motion_file, read_motion, read_motions
from tests.formats.samples import CASES, NAMES, WALK, npy, npz, save

SCORED = np.concatenate([WALK, np.full((30, 9, 1), 0.9)], axis=-1)
LAID_OUT = {
    "joints first.npy": npy(WALK.swapaxes(0, 1)),
    "axes before joints.npy": npy(WALK.swapaxes(1, 2)),
    "time last.npy": npy(WALK.transpose(1, 2, 0)),
    "axes first.npy": npy(WALK.T),
    "flat and turned.npy": npy(WALK.reshape(30, -1).T),
    "flat with scores.npy": npy(SCORED.reshape(30, -1)),
    "beside velocities.npz": npz(world=WALK, joint_velocity=WALK / 9, keypoints_2d=SCORED),
    "beside angles.npz": npz(joints3d=WALK, body_pose=np.zeros((30, 63))),
    "bare.pkl": pickle.dumps(WALK),
    "list of frames.pkl": pickle.dumps(list(WALK)),
    "named.json": json.dumps({"names": NAMES, "positions": WALK.tolist()}),
}


@pytest.mark.parametrize("name", LAID_OUT)
def test_arrays_however_they_are_laid_out(tmp_path, name):
    path = save(tmp_path, name, LAID_OUT[name])
    assert_allclose(read_motion(path, fps=30).positions(), WALK)


def test_a_generators_samples_are_clips_of_their_own_lengths(tmp_path, caplog):
    results = {"motion": np.stack([WALK, WALK + 1]).transpose(0, 2, 3, 1), "lengths": [30, 12]}
    path = save(tmp_path, "results.npy", npy(np.array(results)))
    assert [len(motion) for motion in read_motions(path, fps=20)] == [30, 12]
    assert_allclose(read_motion(path, fps=20, clip="1").positions(), WALK[:12] + 1)
    assert not caplog.text
    read_motion(path, fps=20)
    assert "has 2 clips" in caplog.text
    with pytest.raises(PosejaxError, match="no clip 'run'"):
        read_motion(path, fps=20, clip="run")


def endless():
    nested = {}
    nested |= dict.fromkeys(map(str, range(100)), nested)
    return pickle.dumps(nested)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.npy", npy(np.tile([0, 0.6, 0, 0.8], (30, 9, 1))), "quaternions"),
        ("a.npy", npy(np.tile(np.eye(3), (30, 9, 1, 1))), "rotation matrices"),
        ("a.npy", npy(np.ones((30, 263))), "HumanML3D's features"),
        ("a.npz", npz(keypoints=WALK[..., :2]), "2D keypoints"),
        ("a.json", '[{"instances": [{"keypoints": [[1, 2], [3, 4]]}]}]', "2D keypoints"),
        ("a.npz", npz(keypoints=np.load(CASES / "keypoints2d_score.npy"), names=NAMES), "2D"),
        ("a.json", "[" * 100_000, "not JSON"),
        ("a.pkl", endless(), "past the limit"),
        ("a.pkl", pickle.dumps([[[[0.0] * 3] * 999] * 999] * 999), "past the limit"),
        ("a.h5", b"\x89HDF\r\n\x1a\n" + bytes(99), "damaged, or is no HDF5"),
        ("a.cdf", (CASES / "pose.cdf").read_bytes()[:500], "damaged, or is no CDF"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_refusals(tmp_path, name, content, message):
    with pytest.raises(PosejaxError, match=message):
        read_motion(save(tmp_path, name, content), fps=30)


def test_mmpose_people_are_followed_when_their_order_changes(tmp_path, caplog):
    frames = [
        {"frame_id": frame, "instances": [{"keypoints": (pose + x).tolist()} for x in shifts]}
        for frame, pose in enumerate(WALK)
        for shifts in [(0,) if frame == 7 else (3, 0) if frame % 2 else (0, 3)]
    ]
    first, second = read_motions(save(tmp_path, "a.json", json.dumps(frames)), fps=30)
    assert_allclose(first.positions(), WALK)
    assert_allclose(second.positions(), WALK + 3, atol=0.01)
    assert "filled gaps in 1 frames" in caplog.text


def test_someone_seen_on_and_off_does_not_refuse_the_main_person(tmp_path, caplog):
    people = np.stack([WALK, WALK + 3])
    people[1, 5:25] = np.nan
    motions = read_motions(save(tmp_path, "a.npy", npy(people)), fps=30)
    assert [len(motion) for motion in motions] == [30, 5, 5]
    people[1] = WALK + 3
    people[1, :16, :4] = people[1, 14:, 4:] = np.nan
    assert len(read_motions(save(tmp_path, "a.npy", npy(people)), fps=30)) == 1
    assert "Left out one further person" in caplog.text


def test_hdf5_gives_its_groups_and_attributes_but_no_other_file(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["positions"] = WALK
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs["fps"], file["take/joints"], file["take/names"] = 50, WALK + 1, NAMES
        file["positions"] = h5py.ExternalLink(tmp_path / "other.h5", "positions")
    with h5py.File(tmp_path / "weights.h5", "w") as file:
        file["bias"] = np.ones(9)
    (motion,) = read_motions(tmp_path / "a.h5")
    assert (motion.fps, motion.skeleton.names) == (50, NAMES)
    assert_allclose(motion.positions(), WALK + 1)
    assert not is_motion_file(tmp_path / "weights.h5")


@pytest.mark.parametrize(
    ("library", "patience", "message"),
    [
        ("import os; os._exit(139)", 60, "crashed"),
        ("import time; time.sleep(99)", 0.2, "did not finish"),
        ("raise ImportError('no ufbx')", 60, r'pip install "\.\[formats\]"'),
    ],
    ids=["crash", "hang", "absent"],
)
def test_a_failing_library_is_a_refusal(tmp_path, monkeypatch, library, patience, message):
    save(tmp_path, "ufbx.py", library)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(isolation, "TIMEOUT_SECONDS", patience)
    monkeypatch.setattr(isolation, "_idle", {})
    with pytest.raises(PosejaxError, match=message):
        read_motion(save(tmp_path, "a.fbx", "Kaydara"))


def test_the_parsers_process_ends_quietly_with_ours():
    code = "import sys, posejax; print(len(posejax.read_motion(sys.argv[1])))"
    command = [sys.executable, "-W", "error", "-c", code, CASES / "markers.c3d"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("30\n", "")
