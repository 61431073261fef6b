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
from posejax.formats.text import warn_once
from tests.formats.samples import by_name, npz, save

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


def model(folder, name, joints, height):
    """A body model whose pelvis is at `height`, so that a test can tell which one was taken."""
    fields = {"shapedirs": np.zeros((1, 3, 2))}
    if joints:
        fields |= {"J_regressor": np.ones((joints, 1)), "v_template": [[0, height, 0]]}
    save(folder, name, npz(**fields))


@pytest.mark.parametrize(
    ("width", "gender", "height"), [(156, "female", 2), (156, "male", 1), (165, "female", 3)]
)
def test_the_model_is_chosen_by_family_and_gender(tmp_path, width, gender, height):
    for own, value in (("male", 1), ("female", 2)):
        model(tmp_path, f"models/dmpls/{own}/model.npz", 0, 0)
        model(tmp_path, f"models/smpl/SMPL_{own.upper()}.npz", 24, 9)
        model(tmp_path, f"models/smplh/{own}/model.npz", 52, value)
    model(tmp_path, "models/smplx/SMPLX_NEUTRAL.npz", 55, 3)
    path = clip(tmp_path, poses=POSES[:, :width], gender=gender)
    assert read_amass(path, body_model=tmp_path / "models").skeleton.offsets[0, 1] == height


def test_the_rate_of_the_smplx_release_is_doubted_and_can_be_overridden(tmp_path, caplog):
    warn_once.cache_clear()
    (folder := tmp_path / "TotalCapture").mkdir()
    assert read_motion(clip(folder, mocap_frame_rate=120)).fps == 120
    assert "TotalCapture, where the SMPL+H release has 60 Hz" in caplog.text
    assert read_motion(folder / "clip.npz", fps=60).fps == 60
    long = {"poses": np.zeros((120, 165)), "trans": np.zeros((120, 3)), "mocap_time_length": 2}
    read_motion(clip(tmp_path, mocap_frame_rate=120, **long))
    assert "120 frames in 2.00 s make 60 Hz" in caplog.text
    assert read_motion(clip(tmp_path, mocap_framerate=100), fps=60).fps == 100


@pytest.mark.parametrize(
    ("turn", "place", "up"),
    [(90, (0, 0, 1.2), "z"), (0, (3, 3, 0.6), "z"), (0, (0, 1.2, 0), "y"), (180, (0, 0, 4), "-y")],
    ids=["standing", "lying on a bed", "in the model's axes", "before a camera"],
)
def test_up_in_a_file_with_the_keys_of_amass(tmp_path, turn, place, up):
    poses = np.zeros((4, 165))
    poses[:, 0] = np.radians(turn)
    assert read_motion(clip(tmp_path, poses=poses, trans=[place] * 4)).skeleton.up == up


def test_an_estimators_matrices_within_a_dict_are_read_as_rotations(tmp_path):
    matrices = Rotation.from_rotvec(POSES[:, :72].reshape(-1, 3)).as_matrix().reshape(4, 24, 3, 3)
    person = {"global_orient": matrices[:, :1], "body_pose": matrices[:, 1:], "transl": TRANS}
    motion = read_motion(save(tmp_path, "a.pkl", pickle.dumps({1: person})), fps=30)
    assert_allclose(motion.rotations.reshape(4, 66), POSES[:, :66], atol=1e-12)
