"""Real files from other programs, against what other readers find in them."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

from posejax.errors import PosejaxError
from posejax.formats.files import is_motion_file, read_motion, read_motions
from posejax.formats.smpl import approximate_skeleton
from posejax.skeletons.names import part_of, side_of
from tests.formats.samples import by_name

pytestmark = pytest.mark.real_data

# Up, the unit, and how many of the listed frames and joints are rightly left out.
EXPORTS = {
    "aist.pkl": ("y", 1, 0, 2),
    "cmu_85_02.c3d": ("z", 0.001, 0, 0),
    "cmu_85_04.fbx": ("y", 0.01, 0, 0),
    "commas.trc": ("z", 0.001, 0, 0),
    "freemocap_by_frame.csv": ("z", None, 0, 535),
    "freemocap_squat.csv": ("z", None, 0, 0),
    "gait.c3d": ("z", 0.001, 301, 0),
    "h36m_S9_Walking.h5": ("z", 0.001, 0, 0),
    "humanml3d_joints.npy": ("y", None, 0, 0),
    "mdm_results.npy": ("y", None, 0, 0),
    "mediapipe.csv": ("-y", None, 0, 0),
    "mixamo_walk.fbx": ("y", 0.01, 0, 0),
    "motive.csv": ("y", 0.001, 0, 0),
    "opensim_run.trc": ("y", 0.001, 0, 20),
    "optitrack_walk.c3d": ("z", 0.001, 0, 3),
    "pose2sim.trc": ("y", 1, 0, 0),
    "robot.glb": ("y", 1, 0, 0),
    "soldier.glb": ("y", 1, 0, 0),
    "vicon_markers.csv": ("z", 0.001, 0, 1),
    "vicon_trial.c3d": ("z", 0.001, 0, 84),
    "vicon_with_angles.csv": ("z", 0.001, 0, 0),
}


@pytest.fixture(scope="module")
def exports(mocap):
    return mocap / "exports"


@pytest.mark.parametrize("name", EXPORTS)
def test_frames_rate_joints_unit_and_up(exports, shared, name):
    with (shared / "expected/exports.csv").open() as file:
        listed = next(row for row in csv.DictReader(file) if row["file"] == name)
    stated = float(listed["fps"]) if listed["fps"].isdigit() else None
    motion = read_motion(exports / name, fps=None if stated else 30)
    skeleton = motion.skeleton
    lost = int(listed["frames"]) - len(motion), int(listed["joints"]) - len(skeleton)
    assert (skeleton.up, skeleton.metres_per_unit, *lost) == EXPORTS[name]
    assert motion.fps == (stated or 30)
    assert is_motion_file(exports / name)


@pytest.mark.parametrize(
    ("name", "joint", "first"),
    [
        ("pose2sim.trc", "RHip", (-0.0650, 0.9015, -1.4006)),
        ("cmu_85_02.c3d", "Male:LFWT", (116.398, 1075.617, 991.908)),
    ],
)
def test_first_positions(exports, name, joint, first):
    assert_allclose(by_name(read_motion(exports / name), [joint])[0, 0], first, atol=1e-3)


@pytest.mark.parametrize("name", ["humanml3d_joints.npy", "mdm_results.npy"])
def test_unnamed_smpl_joints_get_all_their_bones(exports, name):
    assert read_motion(exports / name, fps=20).skeleton.parents == approximate_skeleton().parents


@pytest.mark.parametrize(
    "name", ["freemocap_squat.csv", "pose2sim.trc", "cmu_85_02.c3d", "vicon_with_angles.csv"]
)
def test_no_leg_hangs_from_the_other(exports, name):
    skeleton = read_motion(exports / name, fps=30).skeleton
    bones = [(skeleton.names[parent], skeleton.names[child]) for parent, child in skeleton.bones]
    legs = [(a, b) for a, b in bones if part_of(b) and part_of(b).limb == "leg" and part_of(b).rank]
    assert len(legs) > 6
    assert all(side_of(above) == side_of(below) for above, below in legs)


def test_2d_keypoints_are_refused(exports):
    with pytest.raises(PosejaxError, match="2D keypoints"):
        read_motion(exports / "mmpose_2d.npy")


def test_every_clip_of_a_glb_is_read(exports):
    assert len(read_motions(exports / "robot.glb")) == 14
    assert len(read_motion(exports / "robot.glb", clip="Jump")) == 18


def test_one_take_of_human36m_is_the_same_in_hdf5_and_in_videopose3d(mocap, exports):
    if not (mocap / "data_3d_h36m.npz").exists():
        pytest.skip("the positions are not unpacked")
    metres = read_motion(mocap / "data_3d_h36m.npz", clip="S9/Walking")
    millimetres = read_motion(exports / "h36m_S9_Walking.h5")
    assert (metres.fps, metres.skeleton.metres_per_unit) == (50, 1)
    assert np.abs(1000 * metres.positions() - millimetres.positions()).max() < 0.1
