import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from posejax.errors import PosejaxError
from posejax.formats.files import is_motion_file, read_motion, read_motions, write_motion
from posejax.formats.npz import format_npz
from tests.formats.samples import (
    AMC,
    ASF,
    BVH,
    CSV,
    expmap_text,
    npy,
    npz,
    ntu_text,
    random_motion,
    save,
)

POSITIONS = random_motion(0).positions()


WHOLE = {
    "a.BVH": BVH.encode(),
    "a.amc": AMC.encode(),
    "a.csv": CSV.encode(),
    "a.txt": expmap_text(np.ones((2, 99))).encode(),
    "a.skeleton": ntu_text([{1: np.ones((25, 3))}]).encode(),
    "a.npy": npy(POSITIONS),
    "a.npz": format_npz(random_motion(0), "a.npz"),
}
STRAY = {
    "__MACOSX/a.bvh": BVH,
    "._a.bvh": b"\0\5",
    ".DS_Store": b"\0",
    "a.asf": ASF,
    "README.txt": "Recorded in 2019.\n" + "-" * 120,
    "notes.txt": "",
    "labels.csv": "file,label,index,max\nwalk.bvh,walk,1,2\n",
    "shape.npz": npz(betas=np.zeros(16), gender="male"),
    "config.json": '{"joints": ["Hips", "Head"], "fps": 30}',
    "labels.pkl": pickle.dumps({"walk": 0, "run": 1}),
    "rig.pkl": pickle.dumps({"joints": ["Hips", "Head"]}),
    "model.npz": npz(v_template=np.ones((9, 3)), J_regressor=np.array(print, object)),
    "model.gltf": '{"asset": {"version": "2.0"}, "nodes": [{"name": "chair"}]}',
    "stats.npy": npy(np.array({"mean": np.zeros(66)})),
    "mean.npy": npy(np.zeros(66)),
}


@pytest.mark.parametrize("name", STRAY)
def test_stray_files_are_passed_over(tmp_path, name):
    assert not is_motion_file(save(tmp_path, name, STRAY[name]))


@pytest.mark.parametrize("name", WHOLE)
def test_motion_files_count_even_when_cut_off(tmp_path, name):
    assert is_motion_file(save(tmp_path, name, WHOLE[name]))
    assert is_motion_file(save(tmp_path, name, WHOLE[name][:120]))


@pytest.mark.parametrize("rotations", [True, False])
def test_our_npz_loses_nothing(tmp_path, rotations):
    motion = read_motion(save(tmp_path, "a.bvh", BVH), unit="in", up="z")
    motion = motion if rotations else dataclasses.replace(motion, rotations=None)
    write_motion(motion, tmp_path / "new/folder/a.NPZ")
    back = read_motion(tmp_path / "new/folder/a.NPZ", fps=1, unit="m")
    assert_equal(dataclasses.asdict(back), dataclasses.asdict(motion))
    assert (back.skeleton.metres_per_unit, back.skeleton.up) == (0.0254, "z")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.npy", npy(np.asfortranarray(POSITIONS))),
        ("a.npy", npy(POSITIONS.reshape(5, -1))),
        ("a.npy", npy(np.concatenate([POSITIONS, np.full((5, 6, 1), 0.5)], axis=-1))),
        ("a.npy", npy(np.stack([0 * POSITIONS, POSITIONS], axis=1))),
        ("a.npz", npz(reconstruction=POSITIONS, scores=np.ones(5))),
    ],
    ids=["plain", "flat", "confidence", "absent person", "only candidate"],
)
def test_arrays_from_pose_estimators(tmp_path, name, content):
    motion = read_motion(save(tmp_path, name, content), fps=25)
    assert (motion.fps, motion.rotations) == (25, None)
    assert_allclose(motion.positions(), POSITIONS)


def test_an_npz_may_state_names_tree_rate_and_people(tmp_path):
    known = {"joint_names": np.array(list("abcdef"), object), "parents": range(-1, 5), "fps": 50}
    path = save(tmp_path, "a.npz", npz(joints=[POSITIONS, POSITIONS + 1], **known))
    motion = read_motion(path, person=1)
    assert (motion.skeleton.names[5], motion.skeleton.parents[5], motion.fps) == ("f", 4, 50)
    assert_allclose(motion.positions(), POSITIONS + 1)


HUGE = npy(np.zeros((1, 6, 3))).replace(b"(1, 6, 3), }" + b" " * 9, b"(1000000000, 6, 3), }")


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("a.npy", npy(POSITIONS), {}, "--config.data.fps.*--fps.*fps="),
        ("a.npy", npy(POSITIONS[..., :2]), {}, "not 3D joint positions"),
        ("a.npy", HUGE, {}, "bytes is past the limit"),
        ("a.npy", npy(np.array([print], object)), {}, "names builtins.print"),
        ("a.npz", npz(a=POSITIONS, b=POSITIONS), {}, "cannot tell which"),
        ("a.npz", npz(format_version=4, translations=POSITIONS), {}, "format version 4"),
        ("a.mvnx", b"", {}, "no known format"),
        ("a.bvh", BVH, {"unit": "feet"}, "not a unit"),
        ("a.bvh", BVH, {"up": "w"}, "not an up axis"),
        ("a.bvh", BVH, {"fps": -1}, "positive"),
        ("a.bvh", BVH, {"person": 1}, "no person 1"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_refusals(tmp_path, name, content, options, message):
    with pytest.raises(PosejaxError, match=message):
        read_motion(save(tmp_path, name, content), **options)


def test_a_refused_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path, motion = save(tmp_path, "a.bvh", "old"), random_motion(0)
    (tmp_path / "folder.bvh").mkdir()
    for bad, target, message in [
        (dataclasses.replace(motion, rotations=np.nan * motion.rotations), path, "not finite"),
        (motion, tmp_path / "a.fbx", "end its name"),
        (motion, tmp_path / "folder.bvh", "Cannot write"),
    ]:
        with pytest.raises(PosejaxError, match=message):
            write_motion(bad, target)
    assert path.read_text() == "old"
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.bvh", "folder.bvh"]


@pytest.mark.parametrize(("up", "version"), [("z", 1), ("-y", 2)])
def test_our_npz_takes_a_new_version_only_where_it_needs_one(tmp_path, up, version):
    write_motion(read_motion(save(tmp_path, "a.bvh", BVH), up=up), tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as file:
        assert file["format_version"] == version
    assert read_motion(tmp_path / "a.npz").skeleton.up == up


def test_reading_needs_neither_jax_nor_matplotlib():
    code = (
        "import sys, posejax.formats.files; sys.exit(bool({'jax', 'matplotlib'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.real_data
def test_every_sample_reads(mocap):
    files = [path for path in (mocap / "samples").rglob("*") if is_motion_file(path)]
    assert len(files) == 24
    for path in files:
        assert all(np.isfinite(motion[::10].positions()).all() for motion in read_motions(path))
