import csv
import dataclasses
import itertools

import bvhio
import numpy as np
import pybvh
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from posejax.errors import PosejaxError
from posejax.formats.bvh import parse_bvh
from posejax.formats.bvh_writer import format_bvh
from posejax.formats.euler import from_euler, to_euler
from posejax.formats.expmap import h36m_skeleton
from posejax.formats.files import read_motion, write_motion
from posejax.geometry.motion import Motion
from tests.formats.samples import BVH, BVH_POSITIONS, by_name, random_motion

ORDERS = ["".join(order) for order in itertools.permutations("XYZ")]
HEAD = BVH[: BVH.index("Frames:")]


def parse(content):
    return parse_bvh(content.encode() if isinstance(content, str) else content, "a.bvh")[0]


def test_positions_worked_out_on_paper():
    motion = parse(BVH)
    assert motion.skeleton.names == ("rig:Hips", "Épaule gauche", "Épaule gaucheEnd")
    assert (motion.fps, motion.skeleton.metres_per_unit) == (25, None)
    assert_allclose(motion.positions(), BVH_POSITIONS, atol=1e-12)


SAVED = {
    "mark": BVH.encode("utf-8-sig"),
    "utf-16": BVH.encode("utf-16"),
    "utf-16 unmarked": BVH.encode("utf-16-be"),
    "code page": BVH.encode("cp1252"),
    "decomposed": BVH.replace("É", "E\u0301"),
    "windows": BVH.replace("\n", "\r\n"),
    "old mac": BVH.replace("\n", "\r"),
    "tabs": BVH.replace(" ", "\t"),
    "blank lines": BVH.replace("\n", " \n\n"),
    "case": BVH.replace("ROOT", "root").replace("MOTION", "Motion").replace("rotation", "ROTATION"),
    "braces": BVH.replace("\n  {", " {").replace("\n    {", "{"),
    "decimal commas": BVH.replace(".", ","),
    "wrapped rows": BVH.replace("3.0 ", "3.0\n"),
    "comment": "# exported\n" + BVH,
}


@pytest.mark.parametrize("way", SAVED)
def test_files_as_people_save_them(way):
    motion = parse(SAVED[way])
    assert (motion.skeleton.names, motion.fps) == (parse(BVH).skeleton.names, 25)
    assert_allclose(motion.positions(), BVH_POSITIONS, atol=1e-12)


@pytest.mark.parametrize("declared", [0, 1, 900])
def test_wrong_frame_count_warns(declared, caplog):
    assert len(parse(BVH.replace("Frames: 2", f"Frames: {declared}"))) == 2
    assert f"declares {declared} frames but holds 2" in caplog.text


REFUSED = {
    "line 20: 7 values where 9": BVH[:-9],
    "line 20: 'nan'": BVH.replace("1.5", "nan"),
    "line 17.*frames is past the limit": BVH.replace("Frames: 2", "Frames: 99999999999"),
    "nested joints is past": "ROOT a {\n" + "JOINT b {\n" * 50_000,
    "1,001 joints is past": "ROOT a {\n" + "JOINT b { OFFSET 0 0 0 }\n" * 50_000,
    "'rig:Hips' is never closed": BVH.replace("}\nMOTION", "MOTION"),
    "line 9: CHANNELS": BVH.replace("CHANNELS 3", "CHANNELS 4"),
    "no OFFSET": BVH.replace("OFFSET 0.0 10.0 0.0", ""),
    "no MOTION": BVH[: BVH.index("MOTION")],
    "no frames": HEAD + "Frames: 0\nFrame Time: 0.1\n",
    "--fps": BVH.replace("0.04", "0"),
    "not a BVH": "",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(PosejaxError, match=f"a.bvh.*{message}"):
        parse(REFUSED[message])


def test_each_root_is_a_person():
    body = BVH[BVH.index("ROOT") : BVH.index("MOTION")]
    content = (
        f"HIERARCHY\n{body}{body}MOTION\nFrames: 1\nFrame Time: 1\n" + "0 " * 9 + "7 " + "0 " * 8
    )
    first, second = parse_bvh(content.encode(), "a.bvh")
    assert_allclose(second.positions() - first.positions(), [[[7, 0, 0]] * 3])


def test_a_spin_is_continuous_in_the_motion_and_in_the_file():
    turn = np.arange(0, 800, 10)
    rows = "".join(f"0 0 0 0 0 {(y + 180) % 360 - 180} 0 {y} 0\n" for y in turn)
    motion = parse(f"{HEAD}Frames: 80\nFrame Time: 0.1\n{rows}")
    assert_allclose(motion.rotations[:, :2, 1].T, np.radians([turn, turn]), atol=1e-9)
    written = np.loadtxt(format_bvh(motion[::2], "b.bvh").decode().splitlines()[-40:])
    assert_allclose(written[:, [5, 7]].T, [turn[::2]] * 2, atol=1e-5)


@pytest.mark.parametrize("axes", ORDERS)
def test_euler_angles_match_scipy(axes):
    angles = np.random.default_rng(0).uniform(-7, 7, (50, 3))
    expected = Rotation.from_euler(axes, angles).as_rotvec()
    assert_allclose(from_euler(axes, angles), expected, atol=1e-12)
    assert_allclose(from_euler(axes, to_euler(axes, expected)), expected, atol=1e-9)


@given(st.integers(0, 999), st.integers(1, 8), st.booleans())
def test_any_tree_in_any_order_round_trips(seed, joints, stretch):
    motion = random_motion(seed, joints, shuffle=True)
    motion.translations[1] *= 1 + stretch
    back = parse(format_bvh(motion, "a.bvh"))
    assert len(back.skeleton) == joints
    assert_allclose(by_name(back, motion.skeleton.names), motion.positions(), atol=1e-4)


def test_layout_is_kept_and_grows_only_where_needed():
    motion = parse(BVH)
    assert parse(format_bvh(motion, "a.bvh")).skeleton.channels == motion.skeleton.channels
    hinged = dataclasses.replace(motion.skeleton, channels=((), ("Xrotation",), ()))
    back = parse(format_bvh(dataclasses.replace(motion, skeleton=hinged), "a.bvh"))
    assert [len(own) for own in back.skeleton.channels] == [6, 1, 0]
    assert_allclose(back.positions(), BVH_POSITIONS, atol=1e-5)


def bvhio_positions(path, frame):
    root = bvhio.readAsHierarchy(str(path))
    root.loadPose(frame)
    return {joint.Name: list(joint.PositionWorld) for joint, _, _ in root.layout()}


def assert_bvhio_agrees(motion, path):
    write_motion(motion, path)
    theirs = bvhio_positions(path, len(motion) - 1)
    ours = by_name(motion, theirs)[-1]
    assert_allclose(list(theirs.values()), ours, atol=1e-4 * np.abs(ours).max())


def test_bvhio_reads_a_skeleton_that_never_was_bvh(tmp_path):
    rotations = np.random.default_rng(0).normal(size=(3, 32, 3))
    motion = Motion.from_rotations(h36m_skeleton(), 50, rotations, 100 * rotations[:, 0])
    assert_bvhio_agrees(motion, tmp_path / "a.bvh")


def test_pybvh_reads_what_we_write(tmp_path):
    write_motion(parse(BVH.replace("Épaule gauche", "Spine")), tmp_path / "a.bvh")
    theirs = pybvh.read_bvh_file(tmp_path / "a.bvh").node_positions()
    assert_allclose(theirs, BVH_POSITIONS, atol=1e-5)


@pytest.mark.real_data
def test_samples_match_expected_positions_and_read_back(mocap, shared, tmp_path):
    with (shared / "expected/bvh_positions.csv").open() as file:
        table = list(csv.DictReader(file))
    assert len({row["file"] for row in table}) == 13
    for name, rows in itertools.groupby(table, lambda row: row["file"]):
        motion = read_motion(mocap / "samples/bvh" / name)
        assert motion.skeleton.up == ("z" if name == "pybvh_test1.bvh" else "y")
        for row in rows:
            assert len(motion) == int(row["frames"])
            assert motion.fps == pytest.approx(float(row["fps"]), abs=1e-3)
            pose = by_name(motion[int(row["frame"]) :][:1], [row["joint"]])
            assert_allclose(pose[0, 0], [float(row[axis]) for axis in "xyz"], atol=1e-3)
        assert_bvhio_agrees(motion[-2:], tmp_path / name)
        assert read_motion(tmp_path / name).skeleton.channels == motion.skeleton.channels
