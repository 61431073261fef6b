import json
import os

import numpy as np
import pytest

import posejax
from posejax.data.dataset import Benchmark
from posejax.errors import PosejaxError
from posejax_datasets import load
from tests.datasets.files import all_clips, names, notes, prepared, waves

TAKES = {
    "S1": ("Walking", "Walking 1", "TakingPhoto"),
    "S5": ("Photo 2", "WalkDog"),
    "S9": ("Walking 1", "Photo"),
}
KEPT = [0, 1, 2, 3, 6, 7, 8, 12, 13, 14, 15, 17, 18, 19, 25, 26, 27]


def millimetres(subject, take):
    return 1000 * waves(130, 96, [int(subject[1:]), *take.encode()])


def write_bundle(path, subjects):
    np.savez(prepared(path), positions_3d=subjects)
    return path


def write_npz(path, takes_by_subject=TAKES):
    subjects = {
        s: {t: (millimetres(s, t) / 1000).astype(np.float32).reshape(-1, 32, 3) for t in takes}
        for s, takes in takes_by_subject.items()
    }
    return write_bundle(path, subjects)


def write_h5(folder):
    h5py = pytest.importorskip("h5py")
    for subject, takes in TAKES.items():
        for take in takes:
            path = prepared(folder / subject / "MyPoses/3D_positions" / f"{take}.h5")
            with h5py.File(path, "w") as file:
                file["3D_positions"] = millimetres(subject, take).T
    return folder


def write_cdf(folder, kind="D3_Positions"):
    writer = pytest.importorskip("cdflib.cdfwrite")
    spec = {"Variable": "Pose", "Data_Type": 45, "Num_Elements": 1, "Rec_Vary": True}
    for subject, takes in TAKES.items():
        for take in takes:
            file = writer.CDF(
                prepared(folder / subject / "MyPoseFeatures" / kind / f"{take}.cdf"),
                cdf_spec={"Majority": "row_major"},
            )
            file.write_var(
                spec | {"Dim_Sizes": [130, 96]}, var_data=millimetres(subject, take)[None]
            )
            file.close()
    return folder


def test_three_forms_of_h36m_give_one_dataset(tmp_path):
    dataset = load(write_npz(tmp_path / "data_3d_h36m.npz"))
    assert (dataset.name, dataset.fps) == ("h36m_positions", 50)
    assert dataset.benchmark == Benchmark(("dlow",), "uniform", 25, True, 100)
    assert names(dataset)["test"] == ["S9/takingphoto", "S9/walking 1"]
    clips = all_clips(dataset)
    assert {clip.group for clip in clips.values()} == {"walking", "takingphoto", "walkingdog"}
    written = millimetres("S9", "Photo").reshape(-1, 32, 3)[:, KEPT] / 1000
    np.testing.assert_allclose(clips["S9/takingphoto"].motion.positions(), written, atol=1e-6)
    assert "1 of 2 takes of S9/walking" in dataset.missing
    assert not any("S1/walking" in entry.split() for entry in dataset.missing)

    # The release's other files outnumber the positions.
    for kind in ("D3_Angles", "D3_Positions_mono", "D3_Positions"):
        write_cdf(tmp_path / "cdf", kind)
    for other in (tmp_path / "cdf", write_h5(tmp_path / "h5"), write_npz(tmp_path / "renamed.npz")):
        assert load(other).fingerprint == dataset.fingerprint


def test_s11_directions_is_left_out_and_runs_that_tested_on_it_go_on(tmp_path):
    takes = TAKES | {"S11": ("Directions", "Directions 1")}
    dataset = load(write_npz(tmp_path / "data_3d_h36m.npz", takes))
    assert names(dataset)["test"] == ["S11/directions 1", "S9/takingphoto", "S9/walking 1"]
    assert "Left out, as in the papers: S11/directions." in dataset.notes
    assert not any("S11/directions" in entry for entry in dataset.missing)
    as_in_the_papers = write_npz(tmp_path / "other.npz", TAKES | {"S11": ("Directions 1",)})
    assert load(as_in_the_papers).fingerprint == dataset.fingerprint

    run, config = tmp_path / "run", tmp_path / "run" / "config.json"
    posejax.fit("zero_velocity", dataset, run)
    stored = json.loads(config.read_text())
    config.write_text(json.dumps(stored | {"data_fingerprint": "0" * 16}))
    with pytest.raises(PosejaxError, match="other data"):
        posejax.fit("zero_velocity", dataset, run)
    # What posejax 0.3.0 gives this file.
    config.write_text(json.dumps(stored | {"data_fingerprint": "4e042514b3b739c7"}))
    posejax.fit("zero_velocity", dataset, run)


def test_another_part_of_the_release_is_refused_with_the_forms_that_work(tmp_path):
    with pytest.raises(PosejaxError, match=r"Poses_D3_Positions.*VideoPose3D.*h3\.6m\.zip"):
        load(write_cdf(tmp_path, "D3_Angles"))


def test_a_missing_library_is_named_with_its_remedy(tmp_path, monkeypatch):
    write_h5(tmp_path)
    (tmp_path / "h5py.py").write_text("raise ImportError('No module named h5py')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("posejax.formats.isolation._idle", {})
    with pytest.raises(PosejaxError, match=r'h5py.*pip install "\.\[formats\]"'):
        load(tmp_path)


@pytest.mark.parametrize("write", [write_h5, write_cdf])
def test_a_cut_off_file_is_named(tmp_path, write):
    file = next(write(tmp_path).rglob("WalkDog.*"))
    file.write_bytes(file.read_bytes()[:3000])
    with pytest.raises(PosejaxError, match=r"WalkDog\.\w+ is damaged"):
        load(tmp_path)


def test_a_bundle_runs_no_code(tmp_path):
    class Call:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    with pytest.raises(PosejaxError, match="could run code"):
        load(write_bundle(tmp_path / "data_3d_h36m.npz", {"S1": {"Walking": Call()}}))
    assert not (tmp_path / "made").exists()


def test_humaneva_is_split_as_in_the_papers(tmp_path):
    takes = {
        "Train/S1": ("Walking 1 chunk0", "Box 1 chunk7"),
        "Train/S3": ("Walking 1 chunk0",),
        "Validate/S3": ("Walking 1 chunk2", "Walking 1 chunk4"),
    }
    subjects = {
        s: {t: waves(90, 45, list((s + t).encode())).reshape(-1, 15, 3) for t in own}
        for s, own in takes.items()
    }
    write_bundle(tmp_path / "data_3d_humaneva15.npz", subjects)
    dataset = load(tmp_path)
    assert names(dataset) == {
        "train": ["Train/S1/Walking 1 chunk0"],
        "validation": ["Train/S1/Box 1 chunk7"],
        "test": ["Validate/S3/Walking 1 chunk2"],
    }
    assert "Validate/S3/Walking 1 chunk4" in notes(dataset)
    assert "Train/S2/jog" in dataset.missing


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("file", "windows", "ade"),
    [("data_3d_h36m.npz", 4938, 0.5905), ("data_3d_humaneva15.npz", 188, 0.5652)],
)
def test_real_positions_give_the_literatures_windows(mocap, file, windows, ade):
    dataset = load(mocap / file)
    seen, horizon = dataset.benchmark.context, dataset.benchmark.horizon
    errors = []
    for clip in dataset.splits["test"]:
        positions = clip.motion.positions()
        poses = (positions - positions[:, :1]).reshape(len(positions), -1)
        for onset in range(seen, len(poses) - horizon, seen):
            future = poses[onset : onset + horizon]
            errors.append(np.linalg.norm(future - poses[onset - 1], axis=-1).mean())
    assert len(errors) == windows
    assert np.mean(errors) == pytest.approx(ade, abs=1e-4)

    train, validation = (len(dataset.splits[split]) for split in ("train", "validation"))
    assert 0.08 < validation / (train + validation) < 0.13
    assert not dataset.copies
    # With the true tree, limbs keep their length; and the left is on the left of a walker.
    walk = next(clip.motion for clip in dataset.splits["test"] if clip.group == "walking")
    joint = dict(zip(walk.skeleton.names, walk.positions().swapaxes(0, 1), strict=True))
    assert np.linalg.norm(walk.translations[:, 1:], axis=-1).std(axis=0).max() < 0.02
    for part in ("Hip", "Shoulder"):
        ahead = np.cross(joint[f"Left{part}"] - joint[f"Right{part}"], [0, 0, 1])
        assert (ahead[1:] * np.diff(joint["Hips"], axis=0)).sum() > 0
