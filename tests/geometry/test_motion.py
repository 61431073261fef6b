import dataclasses

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from posejax import Motion, PosejaxError, Skeleton
from posejax.geometry.body import body_frame, body_size, find_pelvis
from posejax.geometry.ik import fit_motion
from posejax.geometry.kinematics import forward_kinematics
from posejax.geometry.resampling import resample
from posejax.geometry.unwrapping import unwrap
from tests.walkers import SKELETON, positions_only, walker, with_reference_joint


def test_forward_kinematics_by_hand_with_joints_in_any_order():
    arm = Skeleton(("hand", "shoulder", "elbow"), (2, -1, 1), [[1, 0, 0], [0, 0, 0], [2, 0, 0]])
    quarter = [0, 0, np.pi / 2]
    motion = Motion.from_rotations(arm, 30, np.array([[[0, 0, 0], quarter, quarter]]), [[5, 0, 0]])
    np.testing.assert_allclose(motion.positions()[0], [[4, 2, 0], [5, 0, 0], [5, 2, 0]], atol=1e-12)


def test_forward_kinematics_agrees_under_jit():
    motion = walker(5, heading=1.0)
    compiled = jax.jit(lambda *arrays: forward_kinematics(SKELETON, *arrays)[1])
    found = compiled(motion.matrices(), motion.translations)
    np.testing.assert_allclose(found, motion.positions(), atol=1e-4)


def test_positions_survive_without_rotations():
    motion = walker(5, heading=1.0)
    np.testing.assert_allclose(positions_only(motion).positions(), motion.positions(), atol=1e-9)


@pytest.mark.parametrize(
    ("names", "parents"), [("ab", (-1, -1)), ("abc", (-1, 2, 1)), ("aa", (-1, 0)), ("ab", (-1, 5))]
)
def test_a_skeleton_must_be_a_tree_of_distinct_names(names, parents):
    with pytest.raises(PosejaxError):
        Skeleton(tuple(names), parents, np.zeros((len(names), 3)))


def test_the_difference_names_the_joint():
    other = dataclasses.replace(SKELETON, names=(*SKELETON.names[:-1], "Skull"))
    assert "'Skull'" in SKELETON.difference(other)
    assert SKELETON.difference(dataclasses.replace(SKELETON, offsets=SKELETON.offsets * 2)) is None


@pytest.mark.parametrize(("fps", "stride"), [(59.99999, 2), (120.00005, 4), (30.00003, 1)])
def test_nearly_whole_ratios_keep_frames_exactly(fps, stride):
    motion = walker(41, fps=fps)
    np.testing.assert_array_equal(resample(motion, 30).rotations, motion.rotations[::stride])


def test_resampling_is_slerp_by_time():
    turns = Rotation.random(40, rng=1)
    point = Skeleton(("root",), (-1,), np.zeros((1, 3)))
    seconds = np.arange(40) / 239
    motion = Motion.from_rotations(
        point, 239, turns.as_rotvec()[:, None], seconds[:, None] * [1, 2, 3]
    )
    found, times = resample(motion, 100), np.arange(17) / 100
    np.testing.assert_allclose(
        found.matrices()[:, 0], Slerp(seconds, turns)(times).as_matrix(), atol=1e-9
    )
    np.testing.assert_allclose(found.positions()[:, 0], times[:, None] * [1, 2, 3], atol=1e-12)


def test_unwrapping_follows_a_spin_past_pi():
    spin = np.linspace(0, 15, 90)[:, None] * np.array([0.6, 0, 0.8])
    wrapped = Rotation.from_rotvec(spin).as_rotvec()
    np.testing.assert_allclose(unwrap(wrapped[:, None])[:, 0], spin, atol=1e-9)


def test_the_pelvis_is_found_below_a_reference_joint():
    motion = walker(heading=2.0)
    hung = with_reference_joint(motion)
    assert (find_pelvis([motion]), find_pelvis([hung])) == (0, 1)
    assert body_size(hung, 1) == pytest.approx(100)
    np.testing.assert_allclose(body_frame(hung, 1)[2][:, 1:], body_frame(walker(), 0)[2], atol=1e-9)


def test_fitted_rotations_reach_the_positions():
    motion = with_reference_joint(walker(40, heading=2.5))
    fitted = fit_motion(motion[:10], motion[10:].positions(), pelvis=1)
    np.testing.assert_allclose(fitted.positions(), motion[10:].positions(), atol=0.05)
