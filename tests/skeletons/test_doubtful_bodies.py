"""Markers, robots and cartoons: what is found in them, and when that is called doubtful."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from posejax.errors import PosejaxError
from posejax.formats.files import read_motion
from posejax.formats.positions import motion_from_positions
from posejax.geometry.motion import Motion
from posejax.skeletons import BODY, find_body, make_rig, retarget
from tests.skeletons.markers import SETS, marked
from tests.skeletons.rigs import FAMILIES, moved, renamed, rigged, true_body
from tests.skeletons.robots import robot

CASES = Path(__file__).parent / "cases"


def case(name):
    return read_motion(CASES / name, fps=15)


def sources(motion, corrections=""):
    line = str(find_body(motion, corrections)).split(";")[0]
    return dict(entry.split("=") for entry in line.split(","))


def without(motion, *words):
    kept = {j: x for j, x in enumerate(motion.skeleton.names) if not any(w in x for w in words)}
    positions = motion.positions()[:, list(kept)]
    return motion_from_positions(positions, motion.fps, "some", names=list(kept.values()))


@pytest.mark.parametrize("name", ["clusters_no_knee.trc", "clusters_called_mirrored.trc"])
def test_a_knee_without_markers_is_between_the_clusters(name):
    motion = case(name)
    joint_map, found = find_body(motion), sources(motion)
    assert found["left_ankle"] == "L.Heel+L.Midfoot.Sup+L.Midfoot.Lat"
    assert found["left_knee"].count("L.Thigh") == found["left_knee"].count("L.Shank") == 3
    heights = joint_map.body(motion.positions())[..., 1].mean(axis=0)
    assert 480 < heights[BODY.names.index("right_knee")] < 590
    assert "no marker is on left_knee, left_ankle" in joint_map.doubts[0]


@pytest.mark.parametrize("name", ["clusters_called_mirrored.trc", "landmark_codes.trc"])
@pytest.mark.parametrize("frames", [slice(None), slice(3), slice(10, 18)])
def test_markers_tell_the_axes_handedness(name, frames):
    motion = case(name)[frames]
    assert not find_body(motion).mirrored
    assert find_body(moved(motion, np.diag([-1, 1, 1]))).mirrored


def test_a_clusters_markers_follow_their_own_segment():
    motion = case("clusters_no_knee.trc")
    joint_map, positions = find_body(motion), motion.positions()
    carried = retarget(make_rig(motion, joint_map), positions[0], joint_map.body(positions))
    on_thighs = ["Thigh" in name for name in motion.skeleton.names]
    assert np.linalg.norm(carried - positions, axis=-1).mean(axis=0)[on_thighs].max() < 40


def test_a_medial_marker_is_paired_with_the_lateral_one():
    found = sources(motion := case("medial_markers.trc"))
    assert found["left_knee"] == "L_knee_study+L_mknee_study"
    assert found["right_ankle"] == "R_ankle_study+R_mankle_study"
    assert not find_body(motion).doubts
    assert "medial markers alone" in find_body(without(marked("Qualisys"), "FLE")).doubts[0]


def test_calibration_markers_that_were_taken_off_are_passed_over():
    motion = marked("Qualisys")
    positions = motion.positions()
    positions[:, ["TAM" in name for name in motion.skeleton.names]] = np.nan
    assert sources(Motion.from_positions(motion.skeleton, 30, positions))["left_ankle"] == "L_FAL"


def test_landmark_codes_give_one_body_at_any_time():
    motion = case("landmark_codes.trc")
    found = sources(motion)
    assert (found["left_shoulder"], found["left_ankle"]) == ("L_SAJ", "L_FAL+L_TAM")
    assert (found["head"], found["right_wrist"]) == ("R_HDF+L_HDF", "R_UHE+R_RSP")
    for end in (3, 8, 20):
        assert_array_equal(find_body(motion[:end]).weights, find_body(motion).weights)


@pytest.mark.parametrize("make", [lambda: case("robot_links.npz"), lambda: robot("G1")])
def test_a_robots_head_is_above_its_neck_and_no_sensor_is_in_its_spine(make):
    for motion in (make(), without(make())):
        found = sources(motion)
        assert found["head"] in ("lidar_link", "mid360_link")
        assert found["neck"] == "left_shoulder_roll_link+right_shoulder_roll_link"
        assert "imu" not in found["pelvis"] and found["left_knee"] == "left_knee_link"
        assert not find_body(motion).doubts


def test_a_robot_without_wrists_is_told_so():
    with pytest.raises(PosejaxError, match="nothing stands for left_wrist, right_wrist"):
        find_body(robot("H1"))


def test_a_mascots_named_limbs_are_taken_with_one_warning(caplog):
    motion = case("mascot.bvh")
    found = sources(motion)
    limbs = [found[name] for name in BODY.names if name.startswith("left")]
    assert limbs == ["uparm_L", "lowarm_L", "hand_L", "upleg_L", "lowleg_L", "foot_L"]
    assert find_body(motion[:5]).doubts
    assert caplog.text.count("doubtful") == 1 and "an arm is 182% of a leg" in caplog.text
    assert not find_body(motion, ",".join(map("=".join, found.items()))).doubts


def test_names_alone_do_not_make_a_body():
    names = rigged("Unity").skeleton.names
    random = np.random.default_rng(0)
    values = random.normal(size=(20, len(names), 3)) * 10 ** random.uniform(-2, 2, (len(names), 1))
    with pytest.raises(PosejaxError, match="no whole human body"):
        find_body(motion_from_positions(values, 30, "angles", names=names))


def test_people_are_not_doubtful():
    for motion in (*map(rigged, FAMILIES), *map(marked, SETS)):
        assert not find_body(motion).doubts, motion.skeleton.names


def test_a_wrong_joint_is_doubtful():
    motion = rigged("Mixamo")
    assert find_body(motion, "head=Spine").doubts == ("the head is below the neck",)
    assert "other side" in find_body(motion, "left_wrist=LeftHandIndex2").doubts[-1]
    names = [name.replace("ForeArm", "Clavicle") for name in motion.skeleton.names]
    joint_map = find_body(renamed(motion, names))
    assert_array_equal(joint_map.body(motion.positions()), true_body("Mixamo"))
    assert "named otherwise are taken for left_elbow, right_elbow" in joint_map.doubts[0]


def test_mmds_names_are_read():
    motion = case("mmd_d_bones.bvh")
    found = sources(motion)
    assert (found["left_hip"], found["right_ankle"], found["head"]) == ("左足", "右足首", "頭")
    still = dataclasses.replace(motion[:1], rotations=0 * motion.rotations[:1])
    assert find_body(moved(still, np.diag([-1, 1, 1]))).mirrored
