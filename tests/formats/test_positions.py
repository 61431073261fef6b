import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from posejax.errors import PosejaxError
from posejax.formats.inferred.up_axis import with_skeleton_fields
from posejax.formats.positions import infer_parents, motion_from_positions, with_skeleton
from posejax.formats.smpl import approximate_skeleton
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import AXES, Skeleton, y_up_rotation
from posejax.geometry.subsets import keep_joints, match_joints
from posejax.skeletons.layouts import LAYOUTS, find_layout
from posejax.skeletons.names import part_of
from tests.formats.samples import by_name, random_motion

BODY = approximate_skeleton()
STANDING = np.repeat(Motion(BODY, 30, BODY.offsets[None]).positions(), 40, axis=0)


def test_the_tree_of_a_moving_chain_is_recovered():
    parents = (3, 0, -1, 2, 2, 4)
    names = ("a", "b", "Pelvis", "d", "e", "f")
    motion = with_skeleton_fields(random_motion(0, frames=60), names=names, parents=parents)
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
    other = with_skeleton_fields(random_motion(2, shuffle=True), names="fedcba").skeleton
    moved = with_skeleton(motion, other)
    assert moved.skeleton.difference(other) is None
    assert_allclose(by_name(moved, "abcdef"), motion.positions())
    with pytest.raises(PosejaxError, match="joint 'a' is extra"):
        with_skeleton(motion, BODY)


def test_a_reference_joint_left_at_the_origin_does_not_turn_the_world():
    walking = STANDING * [0.5, 1, 1] + np.arange(40)[:, None, None] * [0, 0, 0.3]
    positions = np.concatenate([np.zeros((40, 1, 3)), walking], axis=1)
    assert motion_from_positions(positions, 30, "a").skeleton.up == "y"


def swaying(seed=0, joints=22):
    """`[60, joints, 3]` of the average body, standing on y = 0 with every joint in motion."""
    rng, body = np.random.default_rng(seed), approximate_skeleton(joints)
    phases = np.linspace(0, 6, 60)[:, None, None] + 6 * rng.random((joints, 3))
    return Motion.from_rotations(body, 30, 0.15 * np.sin(phases), [1, 0.95, 2]).positions()


@pytest.mark.parametrize("names", [None, BODY.names], ids=["unnamed", "named"])
@pytest.mark.parametrize("up", AXES)
def test_all_six_directions_are_told_without_a_floor(names, up):
    positions = (swaying() + 5) @ y_up_rotation(up)
    skeleton = motion_from_positions(positions, 30, "a", names=names).skeleton
    assert skeleton.up == up
    assert (positions[0, 15] - positions[0, 7]) @ skeleton.up_vector > 1.3


@pytest.mark.parametrize("joints", [22, 24])
def test_an_unnamed_layout_gets_its_own_tree_and_keeps_its_numbers(joints):
    skeleton = motion_from_positions(swaying(joints=joints), 30, "a").skeleton
    assert skeleton.parents == approximate_skeleton(joints).parents
    assert skeleton.names[3] == "joint3"


def test_joints_in_another_order_are_no_layout():
    shuffled = swaying()[:, np.random.default_rng(0).permutation(22)]
    assert find_layout(shuffled, ["?"] * 22) is None


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_no_layout_has_a_bone_from_one_limb_to_another(layout):
    tree = Skeleton(layout.names, layout.parents, np.zeros((len(layout.names), 3)))
    for parent, child in tree.bones:
        above, below = part_of(tree.names[parent]), part_of(tree.names[child])
        along = (above.limb, above.side) == (below.limb, below.side)
        assert along or "trunk" in (above.limb, below.limb) or "hip" in tree.names[parent]


def test_names_keep_a_leg_off_the_other_ankle():
    # In a squat the ankles stand still, and are as rigid as any bone.
    order = [8, 7, 5, 4, 2, 1, 0]
    positions = swaying()[:, order]
    positions[:, :2] = positions[0, :2] * [0.3, 1, 1] + [0.7, 0, 0]
    names = [BODY.names[joint] for joint in order]
    assert infer_parents(positions, names) == (2, 3, 4, 5, 6, 6, -1)
    assert {infer_parents(positions, "abcdefg")[ankle] for ankle in (0, 1)} & {0, 1}


@pytest.mark.parametrize(
    ("name", "limb", "side"),
    [
        *[("mixamorig:LeftUpLeg", "leg", "l"), ("Foot.R", "leg", "r"), ("LKNE", "leg", "l")],
        *[("RWRA", "arm", "r"), ("rradius", "arm", "r"), ("A:LUArm", "arm", "l")],
        *[("left_foot_index", "leg", "l"), ("RightHandRing2", "arm", "r"), ("leg", "leg", "")],
        *[("LFHD", "trunk", ""), ("root", "trunk", ""), ("SpineShoulder", "trunk", "")],
    ],
)
def test_names_are_placed_on_the_body(name, limb, side):
    assert (part_of(name).limb, part_of(name).side) == (limb, side)


def test_a_root_that_is_really_at_zero_is_no_gap(caplog):
    walking = swaying() + np.arange(60)[:, None, None] * [0, 0, 0.02]
    for positions in (walking - walking[:, :1], walking - walking[0, 0]):
        assert_allclose(motion_from_positions(positions, 30, "a").positions(), positions, atol=1e-9)
    assert not caplog.text


def test_a_hand_that_is_always_zero_was_never_seen(caplog):
    positions = swaying() - swaying()[:, :1]
    positions[:, 21] = 0
    motion = motion_from_positions(positions, 30, "a", names=BODY.names)
    assert motion.skeleton.names == BODY.names[:21]
    assert "left out 'right_wrist'" in caplog.text


def test_frames_before_and_after_the_body_is_in_view_are_cut(caplog):
    positions = np.pad(swaying(), ((20, 40), (0, 0), (0, 0)), constant_values=np.nan)
    positions[20:23, 16:] = np.nan
    assert_allclose(motion_from_positions(positions, 30, "a").positions(), swaying()[3:])
    assert "kept frames 24 to 80 of 120" in caplog.text


def test_angles_that_only_their_numbers_give_away_get_a_warning(caplog):
    rng = np.random.default_rng(0)
    phases = np.linspace(0, 9, 90)[:, None, None] + 6 * rng.random((24, 3))
    motion_from_positions(0.2 * rng.normal(size=(24, 3)) + 0.3 * np.sin(phases), 30, "a")
    assert "may hold angles" in caplog.text
    caplog.clear()
    motion_from_positions(swaying()[:, :21] + 0.005 * rng.normal(size=(60, 21, 3)), 30, "a")
    assert not caplog.text


@given(st.integers(0, 99), st.sets(st.integers(0, 5), min_size=1))
def test_kept_joints_stay_where_they_were_and_as_they_were_turned(seed, kept):
    motion, kept = random_motion(seed, shuffle=True), sorted(kept)
    for ours, before in zip(keep_joints(motion, kept).world(), motion.world(), strict=True):
        assert_allclose(ours, before[:, kept], atol=1e-9)


def test_joints_are_chosen_by_name_short_name_or_pattern():
    names = ["A:Hips", "A:LeftArm", "A:LeftHand", "A:Head"]
    assert match_joints(["Head", "Left*"], names, "a") == [1, 2, 3]
    with pytest.raises(PosejaxError, match=r"no joint 'A:Hip'\. Did you mean A:Hips"):
        match_joints(["A:Hip"], names, "a")
