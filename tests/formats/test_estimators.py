"""What pose estimators, body trackers and robots' simulators write."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from posejax.errors import PosejaxError
from posejax.formats.files import is_motion_file, read_motion, read_motions
from posejax.formats.smpl import approximate_skeleton
from tests.formats.samples import CASES, NAMES, PARENTS, WALK, npy, npz, save, table
from tests.formats.write_pickled_cases import FOLDER, PATH, POSE

PELVIS = approximate_skeleton().offsets[0]


def pickled(folder, content):
    return save(folder, "a.pkl", pickle.dumps(content))


@pytest.mark.parametrize(
    ("name", "lengths"),
    [("wham_output.pkl", [4, 2]), ("wham_compressed.pkl", [4, 2]), ("hmr4d_results.pt", [4])],
)
def test_wham_and_gvhmr_give_the_pose_in_the_world(name, lengths, caplog):
    assert [len(motion) for motion in read_motions(FOLDER / name, fps=30)] == lengths
    motion = read_motion(FOLDER / name, fps=30)
    assert_allclose(motion.rotations.reshape(4, 66), POSE[:, :66])
    assert_allclose(motion.positions()[:, 0], PATH + PELVIS)
    assert is_motion_file(FOLDER / name)
    assert "clips" not in caplog.text


@pytest.mark.parametrize("name", ["weights.pt", "network.pt", "tensors.pt"])
def test_a_scan_passes_over_other_files_of_pytorch(name):
    assert not is_motion_file(FOLDER / name)


@pytest.mark.parametrize("name", ["camera_and_world.pkl", "joblib_smpl.pkl"])
def test_the_walk_is_upright_and_travels(name):
    motion = read_motion(CASES / name, fps=15)
    pelvis, neck = motion.positions()[:, [0, 12]].swapaxes(0, 1)
    assert (len(motion), motion.skeleton.up) == (20, "y")
    assert np.linalg.norm(pelvis[-1] - pelvis[0]) == pytest.approx(1.39, abs=0.01)
    assert ((neck - pelvis)[:, 1] > 0.98 * np.linalg.norm(neck - pelvis, axis=1)).all()


def test_a_short_gap_in_frame_ids_is_interpolated(tmp_path, caplog):
    frames = np.array([0, 1, 2, 6, 7])
    pose, path = np.outer(np.arange(8) / 10, POSE[0]), np.outer(np.arange(8), [0, 0, 0.1])
    track = {"pose": pose[frames], "trans": path[frames], "frame_ids": 40 + frames}
    motion = read_motion(pickled(tmp_path, {0: track}), fps=30)
    assert_allclose(motion.rotations.reshape(8, 66), pose[:, :66], atol=1e-9)
    assert_allclose(motion.positions()[:, 0], path + PELVIS)
    assert "filled gaps in 3 frames, the first at frame 4" in caplog.text
    track = {"joints3d": WALK[frames], "frame_ids": frames}
    assert_allclose(read_motion(pickled(tmp_path, track), fps=30).positions(), WALK[:8], atol=0.03)


def test_a_long_gap_in_frame_ids_is_a_hole():
    positions = read_motion(CASES / "frame_ids_gap.pkl", fps=15).positions()
    assert positions.shape == (50, 22, 3)
    assert np.flatnonzero(np.isnan(positions).any(axis=(1, 2))).tolist() == [*range(15, 35)]
    assert [len(part) for part in read_motions(CASES / "frame_ids_gap.pkl", fps=15)] == [15, 15]


def test_a_pickle_of_two_people(caplog):
    with (CASES / "two_people.pkl").open("rb") as file:
        second = pickle.load(file)["person2"]
    motion = read_motion(CASES / "two_people.pkl", person=1)
    assert motion.fps == 15
    assert_allclose(motion.positions()[:, 0], second["trans"] + PELVIS)
    by_name = read_motion(CASES / "two_people.pkl", clip="person2")
    assert_allclose(by_name.positions(), motion.positions())
    assert "people" not in caplog.text
    read_motion(CASES / "two_people.pkl")
    assert "has 2 people. Person 0 is read" in caplog.text


def test_people_as_named_arrays_or_as_an_axis(tmp_path):
    path = save(tmp_path, "a.npz", npz(actor_a=WALK, actor_b=WALK + 1, joint_names=NAMES))
    assert_allclose(read_motion(path, fps=30, person=1).positions(), WALK + 1)
    both = {"pose_body": np.stack([POSE[:, 3:66]] * 2), "trans": np.stack([PATH, PATH + 1])}
    motion = read_motion(pickled(tmp_path, both | {"fps": 30}), person=1)
    assert_allclose(motion.positions()[:, 0], PATH + 1 + PELVIS)


def test_numbered_clips_without_frame_ids_stay_clips(tmp_path):
    path = pickled(tmp_path, {n: {"joints": WALK + n} for n in range(2)})
    assert_allclose(read_motion(path, fps=30, clip="1").positions(), WALK + 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"pose_aa": np.ones((4, 27, 3))}, "no SMPL model has 27"),
        ({"pose_aa": np.ones((4, 30, 3))}, "no SMPL model has 30"),
        ({"pose_aa": np.ones((4, 24, 3)), "dof": np.ones((4, 23))}, "robot's joint angles"),
        ({"dof_pos": np.ones((30, 27)), "local_body_pos": WALK}, "robot's joint angles"),
    ],
)
def test_a_robots_angles_are_neither_smpl_nor_positions(tmp_path, content, cause):
    with pytest.raises(PosejaxError, match=cause):
        read_motion(pickled(tmp_path, content), fps=30)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("robot_pose_aa.pkl", r"robot's joint angles.*27, 3\) is not SMPL"),
        ("robot_json.txt", "robot's joint angles: it is JSON"),
        ("imu_no_header.csv", "quaternions among its values"),
    ],
)
def test_refusals_name_the_real_cause(name, cause):
    with pytest.raises(PosejaxError, match=cause):
        read_motion(CASES / name)


def test_a_clock_among_unnamed_columns_is_refused(tmp_path):
    rows = np.column_stack([1e12 + 1e6 * np.arange(30), WALK.reshape(30, -1)[:, 1:]])
    with pytest.raises(PosejaxError, match="time stamps among its values"):
        read_motion(save(tmp_path, "a.csv", table([], rows)), fps=30)


@pytest.mark.parametrize(
    ("name", "positions", "names"),
    [
        ("body_positions.npz", "body_positions", "body_names"),
        ("bone_names.npz", "positions", "bone_names"),
    ],
)
def test_an_npz_gives_its_own_names(name, positions, names):
    motion = read_motion(CASES / name)
    with np.load(CASES / name) as file:
        assert (motion.skeleton.names, motion.fps) == (tuple(file[names]), 15)
        assert_allclose(motion.positions(), file[positions], atol=1e-6)


# No tree that would be inferred.
CHAIN = tuple(range(-1, 8))


@pytest.mark.parametrize(
    "tree",
    [
        {"parent_indices": CHAIN},
        {"joint_parents": (0, *CHAIN[1:])},
        {"parent_ids": np.add(CHAIN, 1)},
        {"parent_names": ("", *NAMES[:-1])},
        {"kintree_table": np.array([CHAIN, range(9)]).astype(np.uint32)},
    ],
    ids=lambda tree: next(iter(tree)),
)
def test_an_npz_gives_its_own_tree(tmp_path, tree):
    path = save(tmp_path, "a.npz", npz(positions=WALK, bone_names=NAMES, fps=30, **tree))
    assert read_motion(path).skeleton.parents == CHAIN != PARENTS


def test_other_lists_as_long_as_the_joints_are_no_names(tmp_path):
    others = {"bones": [{"length": 1}] * 9, "labels": ["walk"] * 9, "parent": [[1], [1, 2]] * 3}
    motion = read_motion(pickled(tmp_path, {"positions": WALK} | others), fps=30)
    assert motion.skeleton.names[0] == "joint0"


def test_a_robots_links_are_taken_and_not_its_motors(tmp_path):
    motors = {"joint_positions": np.ones((30, 6)), "joint_names": list("abcdef"), "fps": [50]}
    motion = read_motion(save(tmp_path, "a.npz", npz(body_pos_w=WALK, body_names=NAMES, **motors)))
    assert (motion.skeleton.names, motion.fps) == (NAMES, 50)
    assert_allclose(motion.positions(), WALK)
    assert len(read_motion(save(tmp_path, "a.npz", npz(body_pos_w=WALK, **motors))).skeleton) == 9


def test_rotations_after_the_positions_are_left_out(tmp_path, caplog):
    motion = read_motion(CASES / "positions_and_6d.npy", fps=15)
    assert motion.skeleton.up == "y"
    expected = np.load(CASES / "positions_and_6d.npy")[:, :186]
    assert_allclose(motion.positions().reshape(18, -1), expected, atol=1e-9)
    assert "left out the last 306 values" in caplog.text
    matrices = Rotation.random(30 * 9, 0).as_matrix().reshape(30, -1)
    path = save(tmp_path, "a.npy", npy(np.column_stack([WALK.reshape(30, -1), matrices])))
    assert_allclose(read_motion(path, fps=30).positions(), WALK)
    with pytest.raises(PosejaxError, match="holds rotations"):
        read_motion(save(tmp_path, "a.npy", npy(np.column_stack([WALK[:, 0], matrices]))), fps=30)


def test_noise_on_named_joints_is_called_noise(caplog):
    read_motion(CASES / "noisy_named.npz")
    assert "is noisy" in caplog.text
    assert "angles" not in caplog.text


@pytest.mark.parametrize("way", ["elsewhere", "later", "in another box"])
def test_in_mmpose_one_who_leaves_and_one_who_enters_are_two(tmp_path, way):
    shift = [1.2, 0, 0] if way == "elsewhere" else 0
    frames = [
        {
            "frame_id": frame + 20 * (is_second and way == "later"),
            "instances": [
                {
                    "keypoints": (pose + np.multiply(shift, is_second)).tolist(),
                    "bbox": [np.add([0, 0, 90, 200], 300 * (is_second and "box" in way)).tolist()],
                }
            ],
        }
        for frame, pose in enumerate(WALK)
        for is_second in [frame >= 12]
    ]
    second, first = read_motions(save(tmp_path, "a.json", json.dumps(frames)), fps=30)
    assert_allclose(first.positions(), WALK[:12])
    assert_allclose(second.positions(), WALK[12:] + shift)


def test_azure_kinect(tmp_path, caplog):
    content = json.loads((CASES / "kinect_bodies.json").read_text())
    names, frames = content["joint_names"], content["frames"]
    positions = np.array([frame["bodies"][0]["joint_positions"] for frame in frames])
    motion = read_motion(CASES / "kinect_bodies.json")
    skeleton = motion.skeleton
    assert (motion.fps, skeleton.up, skeleton.metres_per_unit) == (15, "-y", 0.001)
    assert skeleton.names == tuple(names)
    assert_allclose(motion.positions(), positions)
    assert is_motion_file(CASES / "kinect_bodies.json")

    # A frame is dropped, nobody is seen at first, and the bones are listed either way round.
    content["bone_list"] = [names[j : j + 2][:: (-1) ** j] for j in range(22)]
    del frames[5]
    for number, frame in enumerate(frames):
        frame |= {"frame_id": number, "bodies": frame["bodies"] if number else []}
    motion = read_motion(save(tmp_path, "a.json", json.dumps(content)))
    assert (motion.fps, motion.skeleton.parents) == (15, tuple(range(-1, 22)))
    assert_allclose(motion.positions()[5:], positions[6:])
    assert "filled gaps in 1 frames" in caplog.text
