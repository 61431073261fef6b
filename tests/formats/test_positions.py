import numpy as np
import pytest
from numpy.testing import assert_allclose

from posejax.errors import PosejaxError
from posejax.formats.positions import infer_parents, motion_from_positions, with_skeleton
from posejax.formats.smpl import approximate_skeleton
from posejax.formats.upright import restate
from posejax.geometry.motion import Motion
from tests.formats.samples import by_name, random_motion

BODY = approximate_skeleton()
STANDING = np.repeat(Motion(BODY, 30, BODY.offsets[None]).positions(), 40, axis=0)


def test_the_tree_of_a_moving_chain_is_recovered():
    parents = (3, 0, -1, 2, 2, 4)
    names = ("a", "b", "Pelvis", "d", "e", "f")
    motion = restate(random_motion(0, frames=60), names=names, parents=parents)
    offsets = motion.skeleton.offsets / np.linalg.norm(motion.skeleton.offsets, axis=1)[:, None]
    positions = Motion(
        motion.skeleton, 30, np.tile(offsets, (60, 1, 1)), motion.rotations
    ).positions()
    assert infer_parents(positions, names) == parents


def test_joints_that_coincide_still_make_a_tree():
    assert infer_parents(np.ones((2, 4, 3)), "abcd").count(-1) == 1


@pytest.mark.parametrize("names", [None, BODY.names], ids=["unnamed", "named"])
@pytest.mark.parametrize(("shift", "up"), [(0, "y"), (1, "z"), (2, "x")])
def test_up_is_the_axis_the_body_stands_along(names, shift, up):
    positions = np.roll(STANDING * [0.5, 1, 1] + 3, shift, axis=-1)
    assert motion_from_positions(positions, 30, "a", names=names).skeleton.up == up


def test_someone_lying_on_the_floor_does_not_turn_the_world():
    lying = STANDING[..., [0, 2, 1]]
    lying = lying - [0, lying[..., 1].min(), 0]
    assert motion_from_positions(lying, 30, "a", names=BODY.names).skeleton.up == "y"


def test_frames_of_zeros_are_gaps_and_long_gaps_are_refused():
    positions = STANDING.copy()
    positions[5:20] = 0
    assert_allclose(motion_from_positions(positions, 30, "a").positions(), STANDING, atol=1e-12)
    positions[20] = np.nan
    with pytest.raises(PosejaxError, match="body is missing from frame 6 to 21"):
        motion_from_positions(positions, 30, "a")


def test_with_skeleton_changes_the_tree_and_not_the_positions():
    motion = motion_from_positions(random_motion(1).positions(), 30, "a", names="abcdef")
    other = restate(random_motion(2, shuffle=True), names="fedcba").skeleton
    moved = with_skeleton(motion, other)
    assert moved.skeleton.difference(other) is None
    assert_allclose(by_name(moved, "abcdef"), motion.positions())
    with pytest.raises(PosejaxError, match="joint 'a' is extra"):
        with_skeleton(motion, BODY)


def test_a_reference_joint_left_at_the_origin_does_not_turn_the_world():
    walking = STANDING * [0.5, 1, 1] + np.arange(40)[:, None, None] * [0, 0, 0.3]
    positions = np.concatenate([np.zeros((40, 1, 3)), walking], axis=1)
    assert motion_from_positions(positions, 30, "a").skeleton.up == "y"
