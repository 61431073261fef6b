import numpy as np
import pybvh
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from posejax.formats.files import read_motion, write_motion
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton
from posejax.skeletons.posing import with_rotations
from tests.formats.samples import by_name, random_motion
from tests.formats.test_bvh import bvhio_positions
from tests.skeletons.rigs import in_layout, positions_only, rigged


def rigid(motion):
    """The same directions, with every bone as long as in the first frame."""
    lengths = np.linalg.norm(motion.translations, axis=-1, keepdims=True)
    lengths[:, motion.skeleton.root] = 1
    return Motion(motion.skeleton, motion.fps, motion.translations * lengths[0] / lengths)


@pytest.mark.parametrize("name", ["Human3.6M's 17", "COCO", "SMPL"])
def test_rigid_bones_get_constant_offsets_and_other_readers_agree(name, tmp_path):
    motion, path = rigid(in_layout(name)), tmp_path / "a.bvh"
    write_motion(motion, path)
    back, names = read_motion(path), motion.skeleton.names
    assert [len(own) for own in back.skeleton.channels] == [6] + [3] * (len(back.skeleton) - 1)
    assert_allclose(by_name(back, names), motion.positions(), atol=0.2)
    theirs = bvhio_positions(path, len(motion) - 1)
    assert_allclose([theirs[name] for name in names], motion.positions()[-1], atol=0.2)
    assert_allclose(pybvh.read_bvh_file(path).node_positions(), back.positions(), atol=1e-4)


def test_a_rigs_positions_get_back_its_joints_and_the_twist_of_its_limbs():
    motion = rigged("Mixamo")
    fitted = with_rotations(positions_only(motion))
    assert fitted.skeleton.names == motion.skeleton.names
    limbs = [j for j, x in enumerate(motion.skeleton.names) if x.endswith(("Arm", "Leg", "Hips"))]
    true = motion.world()[0][:, limbs]
    errors = fitted.world()[0][:, limbs] @ true[0] @ true.swapaxes(2, 3)
    assert Rotation.from_matrix(errors.reshape(-1, 3, 3)).magnitude().max() < 0.15


def test_a_bone_that_passes_opposite_to_its_rest_does_not_flip():
    angles = np.linspace(0, 2 * np.pi, 61)
    ends = np.stack([np.sin(angles), -np.cos(angles), 0.01 * np.sin(angles / 2)], axis=1)
    ends /= np.linalg.norm(ends, axis=1, keepdims=True)
    positions = np.stack([0 * ends, 0 * ends + [1, 0, 0], ends + np.array([1, 0, 0])], axis=1)
    skeleton = Skeleton(("a", "b", "c"), (-1, 0, 1), np.zeros((3, 3)))
    turns = with_rotations(Motion.from_positions(skeleton, 30, positions)).matrices()[:, 1]
    assert Rotation.from_matrix(turns[1:] @ turns[:-1].swapaxes(1, 2)).magnitude().max() < 0.3


@given(st.integers(0, 2**31), st.integers(1, 8), st.integers(1, 5), st.booleans())
def test_any_positions_on_any_tree_are_kept(seed, joints, frames, collapse):
    skeleton = random_motion(seed, joints, shuffle=True).skeleton
    positions = np.random.default_rng(seed).normal(size=(frames, joints, 3))
    if collapse:
        positions[0], positions[:, -1] = 0, positions[:, 0]
    fitted = with_rotations(Motion.from_positions(skeleton, 30, positions))
    assert_allclose(by_name(fitted, skeleton.names), positions, atol=0.02)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_bones_that_have_no_length_in_the_first_frame_are_written(tmp_path):
    positions = np.zeros((5, 4, 3))
    positions[:, 1:, 1] = 1
    positions[:, 2:, 0] = np.arange(5)[:, None] * [0.1, -0.1]
    skeleton = Skeleton(("root", "top", "a", "b"), (-1, 0, 1, 1), np.eye(4, 3, -1))
    write_motion(Motion.from_positions(skeleton, 30, positions), tmp_path / "opening.bvh")
    read = read_motion(tmp_path / "opening.bvh")
    assert_allclose(read.positions(), positions, atol=1e-4)
