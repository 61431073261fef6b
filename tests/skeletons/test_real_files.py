import numpy as np
import pytest
from numpy.testing import assert_array_equal

from posejax.errors import PosejaxError
from posejax.formats.files import read_motion
from posejax.skeletons import as_motion, find_body, make_rig, retarget
from posejax.skeletons.orientation import leg_length
from tests.skeletons.rigs import renamed

pytestmark = pytest.mark.real_data

# The neck, the head and the left limbs, as the files name them.
RIGS = {
    "samples/amc/01_01.amc": "upperneck head lhumerus lradius lwrist lfemur ltibia lfoot",
    "samples/bvh/20tab_mocapbank.bvh": "Neck Head LeftShoulder LeftElbow LeftWrist LeftHip "
    "LeftKnee LeftAnkle",
    "samples/bvh/20tab_freebvh.bvh": "Neck Head LeftArm LeftForeArm LeftHand LeftUpLeg LeftLeg "
    "LeftFoot",
    "samples/bvh/threejs_pirouette.bvh": "neck head lShldr lForeArm lHand lThigh lShin lFoot",
    "bvh_walk_run/walk/dataset-2_walk_normal_001.bvh": "Neck Head UpperArm_L LowerArm_L Hand_L "
    "UpperLeg_L LowerLeg_L Foot_L",
    "cmu_60hz/02/02_01.npz": "Neck Head LeftShoulder LeftElbow LeftWrist LeftHip LeftKnee "
    "LeftAnkle",
}
OTHERS = {
    "exports/soldier.glb": "Neck Head UpperArm.L LowerArm.L Hand.L UpperLeg.L LowerLeg.L Foot.L",
    "exports/mediapipe.csv": "12+13 8+9 12 14 16 24 26 28",
    "exports/gait.c3d": "RSHO+LSHO (none) LSHO LELB LWRI LASI LKNE+LKNE_2 LANK+LANK_2",
    "h36m_estimated/S9/Walking.npz": "thorax upper_neck left_shoulder left_elbow left_wrist "
    "left_hip left_knee left_ankle",
}


@pytest.mark.parametrize(("file", "expected"), (RIGS | OTHERS).items(), ids=[*RIGS, *OTHERS])
def test_the_body_is_found(mocap, file, expected):
    motion = read_motion(mocap / file, fps=30)
    joint_map = find_body(motion)
    entries = [entry.split("=") for entry in str(joint_map).split(";")[0].split(",")[1:]]
    assert [source for role, source in entries if "right" not in role] == expected.split()
    assert_array_equal(joint_map.up, motion.skeleton.up_vector)
    assert not joint_map.mirrored


@pytest.mark.parametrize("file", RIGS)
def test_names_are_not_needed_and_the_true_body_carries_the_rest(mocap, file):
    motion = read_motion(mocap / file)
    joint_map, positions = find_body(motion), motion.positions()[30:60]
    assert_array_equal(find_body(renamed(motion)).weights, joint_map.weights)
    body = joint_map.body(positions)
    carried, leg = retarget(make_rig(motion, joint_map), positions[0], body), leg_length(body)
    assert np.linalg.norm(joint_map.body(carried) - body, axis=-1).mean() < 0.005 * leg
    assert np.linalg.norm(carried - positions, axis=-1).mean() < 0.05 * leg
    assert np.abs(as_motion(motion[:31], carried).positions() - carried).max() < 1e-4 * leg


@pytest.mark.parametrize("file", ["commas.trc", "optitrack_walk.c3d", "vicon_markers.csv"])
def test_markers_on_one_limb_are_refused(mocap, file):
    with pytest.raises(PosejaxError, match="no whole human body"):
        find_body(read_motion(mocap / "exports" / file))
