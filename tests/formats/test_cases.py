"""Each made-up file in cases/ gives the motion that it was made from, or the right refusal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from posejax.errors import PosejaxError
from posejax.formats.files import is_motion_file, read_motion
from tests.formats.samples import CASES, NAMES, PARENTS, WALK, save

PREFIXED = tuple(f"A:{name}" for name in NAMES)
NUMBERED = tuple(f"joint{joint}" for joint in range(9))
# The file's names, its unit in metres, whether it has a rate, and the size of its numbers.
WALKS = {
    "plain.csv": (NAMES, None, True, 1),
    "unity_pos_rot.csv": (NAMES, None, True, 1),
    "motive_bones.csv": (PREFIXED, 1, True, 1),
    "freemocap_empty_timestamp.csv": (NAMES, None, False, 1),
    "dict_results.npy": (NUMBERED, None, False, 1),
    "nested_positions_3d.npz": (NUMBERED, None, False, 1),
    "joints_beside_matrices.npz": (NUMBERED, None, False, 1),
    "markers.trc": (NAMES, 1, True, 1),
    "markers.c3d": (NAMES, 0.001, True, 1000),
    "pose.cdf": (NUMBERED, None, False, 1000),
    "mmpose_style.json": (NAMES, None, False, 1),
}


def read(name, **options):
    return read_motion(CASES / name, **{"fps": 30} | options)


@pytest.mark.parametrize("name", WALKS)
def test_the_same_walk_in_every_format(name):
    names, unit, has_rate, scale = WALKS[name]
    motion = read(name, fps=7 if has_rate else 30)
    skeleton = motion.skeleton
    assert (skeleton.names, skeleton.metres_per_unit, skeleton.up) == (names, unit, "y")
    assert motion.fps == 30
    assert names == NUMBERED or skeleton.parents == PARENTS
    assert_allclose(motion.positions() / scale, WALK, atol=1e-4)
    assert is_motion_file(CASES / name)
    if not has_rate:
        with pytest.raises(PosejaxError, match="does not give its frame rate"):
            read(name, fps=None)


@pytest.mark.parametrize(
    "name", ["occluded_zero.csv", "occluded_minus_one.csv", "occluded_confidence0.npy"]
)
def test_an_unseen_joint_is_a_gap(name, caplog):
    motion = read(name)
    assert_allclose(motion.positions(), WALK, atol=0.01)
    assert motion.skeleton.parents[3] in (0, 1)
    assert "filled gaps in 3 frames" in caplog.text


def test_a_joint_with_a_long_gap_is_left_out_unless_it_is_named(caplog):
    motion = read("one_joint_long_gap.csv")
    assert (len(motion), motion.skeleton.names) == (45, NAMES[:3] + NAMES[4:])
    assert "left out 'LHand'" in caplog.text
    filled = read("one_joint_long_gap.csv", joints=NAMES).positions()
    assert filled.shape == (45, 9, 3)
    assert_allclose(filled[:30], WALK, atol=0.2)
    assert "'LHand' is missing" in caplog.text


@pytest.mark.parametrize(
    "name", ["smpl_named_parts.npz", "smpl_pose_body.npz", "smpl_y_up.npz", "aist_style.pkl"]
)
def test_smpl_in_its_forms(name):
    motion = read(name)
    assert (motion.rotations.shape, motion.fps, motion.skeleton.up) == ((30, 22, 3), 30, "y")
    assert_allclose(motion.rotations.reshape(30, 66), np.load(CASES / "smpl_angles.npy")[:, :66])
    assert_allclose(motion.positions()[0, [0, 15]], [[0, 0.72, 0.02], [0, 1.32, 0.03]], atol=0.005)


@pytest.mark.parametrize("way", ["trajectories", "two_sections", "with_angles"])
def test_vicon(way):
    motion = read(f"vicon_{way}.csv")
    skeleton = motion.skeleton
    assert (motion.fps, skeleton.metres_per_unit, skeleton.up) == (100, 0.001, "z")
    assert skeleton.names == PREFIXED
    assert_allclose(motion.positions(), WALK[..., [0, 2, 1]] * [1000, -1000, 1000], atol=0.1)


@pytest.mark.parametrize(
    ("name", "head"),
    [("mediapipe_numbered.csv", (0.5, 0.1, -0.8)), ("y_down_unnamed.npy", (0, -0.75, -0.02))],
)
def test_a_cameras_y_points_down(name, head, caplog):
    assert read(name, up="z").skeleton.up == "z"
    assert not caplog.text
    motion = read(name)
    assert (motion.positions().shape, motion.skeleton.up) == ((30, 9, 3), "-y")
    assert_allclose(motion.positions()[0, 2], head, atol=1e-6)
    assert "up is taken to be -y" in caplog.text


@pytest.mark.parametrize(
    ("name", "head"), [("plain.bvh", (0, 170, 2)), ("crawling.bvh", (-70.477, 77.652, 2))]
)
def test_a_crawl_has_the_same_sky_as_a_walk(name, head, caplog):
    motion = read(name)
    assert (motion.positions().shape, motion.skeleton.up, caplog.text) == ((30, 14, 3), "y", "")
    assert_allclose(motion.positions()[0, 2], head, atol=1e-3)


def test_a_glb_in_which_only_the_root_moves():
    motion = read("skeleton.glb", fps=None)
    skeleton = motion.skeleton
    assert (motion.fps, skeleton.metres_per_unit, skeleton.up) == (30, 1, "y")
    assert (skeleton.names, skeleton.parents) == (NAMES, PARENTS)
    assert_allclose(motion.positions()[:, :3], WALK[:, :3], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("smpl_angles.npy", "angles, not positions"),
        ("keypoints2d_score.npy", "2D keypoints.*score"),
        ("keypoints2d_flat.npy", "2D keypoints.*pairs"),
        ("dlc_2d.csv", "2D keypoints"),
    ],
)
def test_refusals_name_the_real_cause_before_asking_for_a_rate(name, cause):
    with pytest.raises(PosejaxError, match=cause) as refusal:
        read(name, fps=None)
    assert len(str(refusal.value)) < len(str(CASES)) + 200


def test_names_in_the_code_pages_of_japan_and_china(tmp_path, caplog):
    names = read("mmd_sjis.bvh").skeleton.names
    assert names[:2] == ("全ての親", "センター")
    content = (CASES / "plain.bvh").read_text().replace("LKnee", "左膝")
    assert "左膝" in read_motion(save(tmp_path, "a.bvh", content.encode("gbk"))).skeleton.names
    assert not caplog.text
