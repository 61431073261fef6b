"""AMASS and 3DPW, which share the SMPL joints."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from posejax.errors import PosejaxError
from posejax.formats.amass import read_amass
from posejax.formats.files import read_motion, read_motions
from posejax.formats.smpl import approximate_skeleton
from tests.formats.samples import by_name, save

RNG = np.random.default_rng(0)
POSES, TRANS = 0.3 * RNG.normal(size=(4, 165)), RNG.normal(size=(4, 3))


def clip(folder, **changes):
    fields = {"poses": POSES, "trans": TRANS, "mocap_frame_rate": 59.99999, "gender": b"female"}
    np.savez(folder / "clip.npz", **fields | {"betas": [2.0, 0.0, 5.0]} | changes)
    return folder / "clip.npz"


def test_amass_without_a_model(tmp_path):
    motion = read_motion(clip(tmp_path))
    assert (motion.fps, motion.skeleton.metres_per_unit) == (59.99999, 1)
    assert_allclose(motion.rotations.reshape(4, 66), POSES[:, :66])


def test_amass_takes_its_bones_from_the_model_of_its_gender(tmp_path):
    regressor, vertices, directions = (RNG.normal(size=s) for s in [(52, 9), (9, 3), (9, 3, 2)])
    (tmp_path / "smplh/female").mkdir(parents=True)
    model = {"J_regressor": regressor, "v_template": vertices, "shapedirs": directions}
    np.savez(tmp_path / "smplh/female/model.npz", **model)
    poses = np.zeros((4, 156))
    poses[:, :3] = POSES[:, :3]
    motion = read_amass(clip(tmp_path, poses=poses), body_model=tmp_path / "smplh")
    rest = (regressor @ (vertices + 2 * directions[..., 0]))[:22]
    for frame, positions in enumerate(motion.positions()):
        turned = Rotation.from_rotvec(poses[frame, :3]).apply(rest - rest[0])
        assert_allclose(positions, turned + rest[0] + TRANS[frame])
    with pytest.raises(PosejaxError, match="no male body model"):
        read_amass(clip(tmp_path, gender="male"), body_model=tmp_path / "smplh")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trans": TRANS[:3]}, "'trans' needs shape"),
        ({"poses": POSES[:, :60]}, "'poses' has shape"),
        ({"trans": TRANS * [[1], [np.nan], [1], [1]]}, "'trans': row 2 holds NaN"),
        ({"mocap_frame_rate": 0}, "must be positive"),
    ],
)
def test_amass_refusals(tmp_path, changes, message):
    with pytest.raises(PosejaxError, match=message):
        read_motion(clip(tmp_path, **changes))


@pytest.mark.real_data
def test_the_approximate_body_stays_near_the_markers(mocap):
    path = mocap / "samples/amass/dmpl_sample.npz"
    joints = by_name(read_motion(path), ["left_ankle", "right_knee", "left_elbow", "right_wrist"])
    with np.load(path) as file:
        labels = list(file["marker_labels"])
        markers = file["marker_data"][:, [*map(labels.index, [b"LANK", b"RKNE", b"LELB", b"ROWR"])]]
    assert np.nanmean(np.linalg.norm(joints - markers, axis=-1), axis=0).max() < 0.12


def test_3dpw_keeps_both_rotations_and_positions(tmp_path):
    poses, positions = 0.3 * RNG.normal(size=(2, 4, 72)), RNG.normal(size=(2, 4, 72))
    content = pickle.dumps({"poses": list(poses), "jointPositions": list(positions)}, protocol=2)
    motions = read_motions(save(tmp_path, "a.pkl", content))
    assert_allclose([motion.positions().reshape(4, 72) for motion in motions], positions)
    assert_allclose([motion.rotations.reshape(4, 72) for motion in motions], poses)
    assert motions[1].skeleton.names == approximate_skeleton(24).names


def test_a_pickle_of_something_else_says_what_it_holds(tmp_path):
    with pytest.raises(PosejaxError, match=r"neither 3D joint positions nor .* labels \(2,\)"):
        read_motion(save(tmp_path, "a.pkl", pickle.dumps({"labels": [1, 2]})))
