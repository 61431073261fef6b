import dataclasses
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from posejax.formats.files import read_motion
from posejax.geometry.motion import Motion
from posejax.skeletons import as_motion, find_body, make_rig, merge_doubles, retarget, with_tree
from tests.skeletons.doubled import RIGS, doubled, parting
from tests.skeletons.rigs import positions_only, reordered, rigged

CASES = Path(__file__).parent / "cases"
FILES = ["doubled_limbs.bvh", "mmd_d_bones.bvh"]
SEEN = 12


def motion_of(name):
    return doubled(name) if name in RIGS else read_motion(CASES / name)


def carried_on(motion, seen=SEEN):
    """The rest of a motion, from its true body alone."""
    past, positions = motion[:seen], motion.positions()
    joint_map = find_body(past)
    body = joint_map.body(positions[seen:])
    return as_motion(past, retarget(make_rig(past, joint_map), positions[seen - 1], body))


def slid(motion):
    return np.ptp(motion.translations, axis=0).max(axis=1) > 1e-6


def without_spines_controls(motion):
    """Several of them are in one place, and only happen to rotate together in this walk."""
    names = motion.skeleton.names
    return [j for j, name in enumerate(names) if "MCH-spine" not in name and "spine_fk" not in name]


@pytest.mark.parametrize("name", [*RIGS, *FILES])
@pytest.mark.parametrize("seen", [1, SEEN])
def test_copies_stay_together_on_their_own_channels(name, seen):
    motion = motion_of(name)
    future = carried_on(motion, seen)
    assert future.skeleton is motion.skeleton
    assert_allclose(parting(motion, future, without_spines_controls(motion)), 0, atol=1e-6)
    moving = np.ptp(motion.positions(), axis=0).max(axis=1) > 0
    errors = np.linalg.norm(future.positions() - motion[seen:].positions(), axis=-1)
    assert errors.mean(axis=0)[moving].max() < 4
    assert not (slid(future) & ~slid(motion))[moving].any()


@pytest.mark.parametrize("name", RIGS)
def test_copies_stay_together_in_any_order_and_without_rotations(name):
    motion = doubled(name)
    motion = reordered(motion, np.random.default_rng(0).permutation(len(motion.skeleton)))
    assert parting(motion, carried_on(motion))[0] < 1e-6
    # Without rotations, nothing holds a spine that runs down from the waist and back up.
    allowed = 1 if name == "Rigify" else 1e-6
    assert parting(motion, carried_on(positions_only(motion)))[0] < allowed


@pytest.mark.parametrize("name", RIGS)
def test_merging_changes_no_pose_and_can_be_undone(name):
    motion = doubled(name)
    merged = merge_doubles(motion, find_body(motion))
    assert merged.skeleton.parents != motion.skeleton.parents
    for ours, theirs in zip(merged.world(), motion.world(), strict=True):
        assert_allclose(ours, theirs, atol=1e-9)
    restored = with_tree(merged[1:], motion[:1])
    assert_allclose(restored.matrices(), motion[1:].matrices(), atol=1e-9)
    assert_allclose(restored.translations, motion[1:].translations, atol=1e-9)


def test_a_copy_that_is_set_aside_follows_too():
    motion = doubled("MMD")
    names, translations = motion.skeleton.names, motion.translations.copy()
    translations[:, names.index("左足D")] += [2, 0, 0]
    future = carried_on(dataclasses.replace(motion, translations=translations)).positions()
    apart = future[:, names.index("左足首D")] - future[:, names.index("左足首")]
    assert_allclose(np.linalg.norm(apart, axis=-1), 2, atol=1e-3)


def test_a_copy_with_a_twist_of_its_own_stays_on_its_original():
    motion = doubled("Rigify")
    names, rotations = motion.skeleton.names, motion.rotations.copy()
    joint, child = names.index("DEF-forearm.L"), names.index("DEF-forearm.L.001")
    twist = np.outer(np.sin(np.arange(len(motion))) / 30, motion.translations[0, child])
    twist = Rotation.from_rotvec(twist)
    rotations[:, joint] = (Rotation.from_rotvec(rotations[:, joint]) * twist).as_rotvec()
    rotations[:, child] = (twist.inv() * Rotation.from_rotvec(rotations[:, child])).as_rotvec()
    motion = dataclasses.replace(motion, rotations=rotations)
    future = carried_on(motion)
    assert_allclose(parting(motion, future, without_spines_controls(motion)), 0, atol=1e-6)
    assert_array_equal(slid(future) & ~slid(motion), False)


def test_hands_that_touch_are_no_copies():
    motion = rigged("Mixamo")[:1]
    names, positions = motion.skeleton.names, motion.positions()
    positions[:, names.index("rig:LeftHandIndex2")] = positions[:, names.index("rig:RightHand")]
    touching = Motion.from_positions(motion.skeleton, 30, positions)
    assert merge_doubles(touching, find_body(motion)) is touching


def test_a_limbs_socket_stays_with_the_pelvis():
    motion = doubled("Rigify")
    pelvis, socket = map(motion.skeleton.names.index, ("ORG-spine", "MCH-thigh_parent.L"))
    before, after = (x.world()[0] for x in (motion[:1], carried_on(motion)))
    turns = after[:, [pelvis, socket]] @ before[:, [pelvis, socket]].mT
    assert_allclose(turns[:, 0], turns[:, 1], atol=1e-6)
