import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from posejax.errors import PosejaxError
from posejax.formats.files import read_motion, write_motion
from posejax.geometry.motion import Motion
from posejax.skeletons import BODY, as_motion, find_body, make_rig, retarget
from tests.skeletons.markers import marked
from tests.skeletons.rigs import FAMILIES, in_layout, positions_only, rigged

SEEN = 10
MOTIONS = {
    **{family: rigged(family) for family in FAMILIES},
    **{name: in_layout(name) for name in ("COCO", "SMPL", "OpenPose's 25", "Kinect v2")},
    "markers": marked("Plug-in Gait"),
}
every_motion = pytest.mark.parametrize("motion", MOTIONS.values(), ids=MOTIONS)


def parts(motion):
    """The rig, the last frame seen, and the true future of the body and of all joints."""
    joint_map, positions = find_body(motion[:SEEN]), motion.positions()
    rig = make_rig(motion[:SEEN], joint_map)
    return rig, positions[SEEN - 1], joint_map.weights @ positions[SEEN:], positions[SEEN:]


def apart(first, second):
    return np.linalg.norm(first - second, axis=-1)


@every_motion
def test_the_true_body_brings_the_joints_near_the_truth(motion):
    rig, last, body, truth = parts(motion)
    carried = retarget(rig, last, body)
    assert apart(rig.weights @ carried, body).mean(axis=0).max() < 2
    loose = [j for j, name in enumerate(motion.skeleton.names) if "Footsteps" not in name]
    assert apart(carried, truth)[:, loose].mean(axis=0).max() < 7
    assert_allclose(retarget(rig, last, (rig.weights @ last)[None])[0], last, atol=1e-9)


@pytest.mark.parametrize("name", [name for name in MOTIONS if name != "markers"])
def test_bones_keep_their_lengths_whatever_the_body_does(name):
    skeleton, (rig, last, body, _) = MOTIONS[name].skeleton, parts(MOTIONS[name])
    carried = retarget(rig, last, body + np.random.default_rng(0).normal(0, 15, body.shape))
    for parent, child in skeleton.bones:
        if (
            skeleton.names[parent].lower() not in ("root", "reference", "ik_foot_root")
            or "ASF" in name
        ):
            lengths = apart(carried[:, parent], carried[:, child])
            assert_allclose(lengths, apart(last[parent], last[child]), atol=1e-6)


@given(st.sampled_from(list(MOTIONS)), st.integers(0, 2**31))
def test_carrying_turns_moves_and_scales_with_its_input(name, seed):
    random, (rig, last, body, _) = np.random.default_rng(seed), parts(MOTIONS[name])
    scale = 10 ** random.uniform(-3, 2)
    matrix = scale * Rotation.from_rotvec(random.normal(0, 2, 3)).as_matrix()
    shift = scale * random.normal(0, 500, 3)
    expected = retarget(rig, last, body) @ matrix + shift
    actual = retarget(rig, last @ matrix + shift, body @ matrix + shift)
    assert_allclose(actual, expected, atol=1e-6 * scale)


@pytest.mark.parametrize("name", ["Mixamo", "COCO", "markers"])
@pytest.mark.parametrize("turn", [(0, np.pi, 0), (np.pi, 0, 0), (1, 2, -1)])
def test_a_body_that_turns_as_a_whole_takes_every_joint_along(name, turn):
    rig, last, _, _ = parts(MOTIONS[name])
    turned = Rotation.from_rotvec(turn).apply(last) + 30
    assert_allclose(retarget(rig, last, (rig.weights @ turned)[None])[0], turned, atol=1e-6)


def test_a_reference_root_stays_and_a_foots_control_follows_the_foot():
    names, (rig, last, body, _) = rigged("Unreal").skeleton.names, parts(rigged("Unreal"))
    carried = retarget(rig, last, body)
    assert_allclose(carried[:, [0, names.index("ik_foot_root")]], 0, atol=1e-9)
    assert apart(carried[:, names.index("ik_foot_l")], carried[:, names.index("foot_l")]).max() < 1


def test_a_spine_bends_to_bring_the_neck_nearer():
    rig, last, _, _ = parts(in_layout("SMPL"))
    body = rig.weights @ last
    body[1:9] -= 0.03 * (body[1] - body[0])
    stiff = dataclasses.replace(rig, spine=0 * rig.spine)
    ours, other = (
        apart(rig.weights @ retarget(x, last, body[None])[0], body)[1] for x in (rig, stiff)
    )
    assert ours < 0.7 * other


def test_jax_agrees_in_batches_far_from_the_origin():
    rig, last, body, _ = parts(rigged("Mixamo"))
    lasts, bodies = np.stack([last, last + 5000]), np.stack([body, body[::-1] + 5000])
    theirs = jax.jit(lambda last, future: retarget(rig, last, future))(lasts, bodies)
    assert theirs.dtype == np.float32
    assert_allclose(theirs[1], retarget(rig, lasts[1], bodies[1]), atol=0.01)
    assert_allclose(retarget(rig, last, bodies[:1])[0], theirs[0], atol=0.001)


def test_on_the_body_itself_a_future_with_its_bone_lengths_is_kept():
    rotations = np.random.default_rng(0).normal(0, 0.5, (5, 15, 3))
    motion = positions_only(Motion.from_rotations(BODY, 30, rotations, rotations[:, 0]))
    positions = motion.positions()
    rig = make_rig(motion[:1], find_body(motion[:1]))
    assert_allclose(retarget(rig, positions[0], positions[1:]), positions[1:], atol=1e-9)


@every_motion
def test_as_motion_passes_through_the_positions_on_the_same_channels(motion, tmp_path):
    rig, last, body, _ = parts(motion)
    carried = retarget(rig, last, body).astype(np.float32)
    future = as_motion(motion[:SEEN], carried)
    assert future.skeleton is motion.skeleton and future.fps == motion.fps
    assert_allclose(future.positions(), carried, atol=0.02)
    if motion.rotations is None:
        assert future.rotations is None
        return
    slid = np.ptp(future.translations, axis=0).any(axis=1)
    assert_array_equal(slid, np.ptp(motion.translations, axis=0).any(axis=1))
    turns = np.concatenate([motion[SEEN - 1 : SEEN].matrices(), future.matrices()])
    steps = Rotation.from_matrix((turns[1:] @ turns[:-1].swapaxes(2, 3)).reshape(-1, 3, 3))
    assert steps.magnitude().max() < 0.25
    write_motion(future, tmp_path / "next.bvh")
    assert len(read_motion(tmp_path / "next.bvh").skeleton) == len(motion.skeleton)


def test_as_motion_keeps_the_last_frames_rotations_while_nothing_moves():
    motion = rigged("DAZ")
    twisted = dataclasses.replace(motion, rotations=motion.rotations + 0.3)
    held = as_motion(twisted, twisted.positions()[[-1, -1]])
    assert_allclose(held.matrices(), twisted.matrices()[[-1, -1]], atol=1e-6)


def test_as_motion_reaches_positions_that_no_rotation_can():
    motion = rigged("Unreal")
    positions = motion.positions()[:4] + np.random.default_rng(0).normal(
        0, 3, (4, len(motion.skeleton), 3)
    )
    assert_allclose(as_motion(motion, positions).positions(), positions, atol=1e-6)
    with pytest.raises(PosejaxError, match="need shape"):
        as_motion(motion, positions[:, 1:])
