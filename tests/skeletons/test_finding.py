import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from posejax.errors import PosejaxError
from posejax.formats.inferred.up_axis import with_skeleton_fields
from posejax.formats.positions import motion_from_positions
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import AXES, Skeleton, direction, y_up_rotation
from posejax.skeletons import BODY, body_motion, find_body
from tests.skeletons.markers import SETS, marked
from tests.skeletons.rigs import (
    FAMILIES,
    about_y,
    in_layout,
    moved,
    positions_only,
    renamed,
    reordered,
    rigged,
    true_body,
)

TRUTH = true_body("Mixamo")
LAYOUT_NAMES = [
    *("Human3.6M's 17", "COCO", "SMPL's body", "SMPL", "OpenPose's 25", "Kinect v2"),
    *("MediaPipe", "HumanEva", "MPII", "OpenPose's 18"),
]


def found(motion, corrections=""):
    return find_body(motion, corrections).weights @ motion.positions()


def assert_is_the_walker(body, limbs=1.0, trunk=8.0):
    errors = np.linalg.norm(body - TRUTH[: len(body)], axis=-1).mean(axis=0)
    assert errors[3:].max() < limbs, errors
    assert errors[:3].max() < trunk, errors


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("frames", [40, 3])
def test_each_family_is_found_by_its_names_and_without_them(family, frames):
    motion, truth = rigged(family, frames), true_body(family, frames)
    names = motion.skeleton.names
    for variant in (
        motion,
        positions_only(motion),
        renamed(motion),
        renamed(motion, [name.upper() for name in names]),
        renamed(motion, [f"take|actor{name.replace(':', '').lower()}" for name in names]),
    ):
        joint_map = find_body(variant)
        assert_allclose(joint_map.weights @ motion.positions(), truth, atol=1e-6, err_msg=joint_map)
        assert not joint_map.mirrored
        assert_array_equal(joint_map.up, [0, 1, 0])


@pytest.mark.parametrize("name", LAYOUT_NAMES)
def test_each_layout_is_found_with_names_without_and_in_another_order(name):
    motion = in_layout(name)
    positions, weights = motion.positions(), find_body(motion).weights
    assert_allclose(weights.sum(axis=1), 1)
    assert_is_the_walker(weights @ positions, trunk=20 if name == "Kinect v2" else 8)
    assert_array_equal(find_body(motion_from_positions(positions, 30, name)).weights, weights)
    order = np.random.default_rng(0).permutation(len(motion.skeleton))
    assert_is_the_walker(found(motion_from_positions(positions[:, order], 30, name)), trunk=20)


@pytest.mark.parametrize("name", SETS)
def test_markers_give_the_joints_between_them(name):
    motion = marked(name)
    joint_map = find_body(motion)
    assert_allclose(joint_map.weights.sum(axis=1), 1)
    assert_is_the_walker(joint_map.weights @ motion.positions(), limbs=12, trunk=13)
    assert not joint_map.mirrored


@given(st.sampled_from(list(FAMILIES)), st.integers(0, 2**31), st.booleans())
def test_turning_moving_scaling_and_reordering_keep_the_map(family, seed, nameless):
    random, motion = np.random.default_rng(seed), rigged(family)
    order, scale = random.permutation(len(motion.skeleton)), 10 ** random.uniform(-3, 2)
    other = moved(motion, scale * about_y(random.uniform(0, 7)), scale * random.normal(0, 900, 3))
    other = reordered(other, order)
    before, after = find_body(motion), find_body(renamed(other) if nameless else other)
    assert_array_equal(after.weights, before.weights[:, order])
    assert_array_equal(after.up, before.up)
    assert not after.mirrored


@pytest.mark.parametrize("up", AXES)
@pytest.mark.parametrize("mirrored", [False, True])
def test_the_body_corrects_the_axes(up, mirrored):
    motion = moved(rigged("Mixamo"), y_up_rotation(up).T * [-1 if mirrored else 1, 1, 1])
    joint_map = find_body(motion)
    assert_array_equal(joint_map.up, direction(up))
    assert joint_map.mirrored == mirrored == ("left-handed" in str(joint_map))
    body = body_motion(motion, joint_map)
    assert (body.skeleton.names, body.skeleton.up, body.fps) == (BODY.names, "y", 30)
    assert_allclose(body.positions(), TRUTH, atol=1e-9)


def test_an_up_along_no_axis_is_found():
    tilt = Rotation.from_rotvec([1.0, 0, 1.0]).as_matrix()
    motion = moved(rigged("Mixamo"), tilt)
    joint_map = find_body(motion)
    assert joint_map.up @ tilt[:, 1] > 0.99
    assert_allclose(joint_map.axes @ joint_map.up, [0, 1, 0], atol=1e-9)


@pytest.mark.parametrize("heading", [0, 0.7, np.pi / 2])
def test_a_body_that_lies_on_the_floor_is_not_stood_up(heading):
    still = rigged("Mixamo")[:1]
    still = dataclasses.replace(still, rotations=0 * still.rotations)
    lying = moved(still, about_y(heading) @ y_up_rotation("z"), [0, 10, 0])
    assert_array_equal(find_body(lying).up, [0, 1, 0])


def test_a_body_that_shows_no_front_is_not_called_mirrored():
    skeleton = dataclasses.replace(BODY, offsets=BODY.offsets * [-1, 1, 0])
    flat = Motion(skeleton, 30, skeleton.offsets[None])
    assert not find_body(renamed(flat, [name.upper() for name in BODY.names])).mirrored


@pytest.mark.parametrize("name", ["Human3.6M's 17", "COCO", "SMPL", "MediaPipe"])
def test_noise_and_gaps_change_nothing(name):
    random, motion = np.random.default_rng(0), in_layout(name)
    positions = motion.positions() + random.normal(0, 1.5, motion.translations.shape)
    positions[5:20, motion.skeleton.names.index("left_elbow")] = positions[30] = np.nan
    noisy = Motion.from_positions(motion.skeleton, 30, positions)
    for variant in (noisy, renamed(noisy)):
        assert_array_equal(find_body(variant).weights, find_body(motion).weights)
    body = body_motion(noisy, find_body(noisy)).positions()
    assert np.isnan(body[5:20, 4]).all() and np.isfinite(body[5:20, 6:]).all()


def test_the_body_itself_is_the_identity():
    motion = Motion.from_positions(BODY, 30, np.random.default_rng(0).normal(size=(4, 15, 3)))
    joint_map = find_body(motion)
    assert_array_equal(joint_map.weights, np.eye(15))
    assert_allclose(body_motion(motion, joint_map).positions(), motion.positions())
    with pytest.raises(PosejaxError, match="is for 15 joints"):
        body_motion(rigged("Unity"), joint_map)


def test_corrections_win_and_the_logs_line_is_one():
    motion = rigged("Mixamo")
    joint_map = find_body(motion, " Left_Wrist = lefthandindex1, neck=rig:Spine2+Neck,")
    assert "neck=Spine2+Neck," in str(joint_map) and "left_wrist=LeftHandIndex1," in str(joint_map)
    assert_allclose(joint_map.weights.sum(axis=1), 1)
    assert_array_equal(find_body(motion, str(joint_map).split(";")[0]).weights, joint_map.weights)


def test_corrections_supply_what_neither_names_nor_shape_can():
    motion = marked("Plug-in Gait")
    motion = renamed(motion, [name.replace("RELB", "x7") for name in motion.skeleton.names])
    motion = renamed(motion, [name.replace("RUPA", "x8") for name in motion.skeleton.names])
    with pytest.raises(PosejaxError, match=r"nothing stands for right_elbow\..*--body="):
        find_body(motion)
    assert_is_the_walker(found(motion, "right_elbow=x7"), limbs=12, trunk=13)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("LeftHand", "cannot read 'LeftHand'"),
        ("neck=", "cannot read 'neck='"),
        ("left_wirst=LeftHand", "Did you mean left_wrist"),
        ("left_wrist=LeftHnd", "Did you mean LeftHand"),
        ("neck=Neck,neck=Spine", "gives neck twice"),
        ("left_wrist=LeftForeArm", "left_elbow and left_wrist are in the same place"),
    ],
)
def test_a_bad_correction_is_explained(text, message):
    with pytest.raises(PosejaxError, match=message):
        find_body(rigged("Mixamo"), text)


def creature(joints, seed=0):
    """A wriggling rig, from each joint's name, parent and offset."""
    names, parents, offsets = zip(*joints, strict=True)
    skeleton = Skeleton(names, [names.index(x) if x else -1 for x in parents], offsets)
    phases = np.random.default_rng(seed).uniform(0, 6, (len(names), 3))
    rotations = np.sin(np.arange(30)[:, None, None] / 4 + phases) * [0.2, 0.03, 0.03]
    return Motion.from_rotations(skeleton, 30, rotations, np.zeros((30, 3)))


def chain(parent, names, offsets):
    return list(zip(names.split(), [parent, *names.split()], offsets, strict=False))


def hand():
    joints = [("RightHand", "", (0, 0, 0))]
    for k, finger in enumerate(("Thumb", "Index", "Middle", "Ring", "Pinky")):
        names = " ".join(f"RightHand{finger}{n}" for n in range(1, 5))
        offsets = [(2 * k - 4, 9 if k else 3, 0), (0, 4, 0), (0, 2.7, 0), (0, 2.2, 0)]
        joints += chain("RightHand", names, offsets)
    return creature(joints)


def horse():
    spine = [(0, 140, 0), (0, 0, 45), (0, 0, 50), (0, 20, 20), (0, 40, 40), (0, -30, 40)]
    joints = chain("", "Hips Spine Spine1 Neck Head HeadEnd", spine)
    joints += chain("Hips", "Tail Tail1", [(0, 0, -20), (0, -50, -10)])
    for side, x in (("Left", 15), ("Right", -15)):
        fore = [(x, -25, 5), (0, -35, -10), (0, -40, 0), (0, -35, 0)]
        hind = [(x, -10, 0), (0, -40, 15), (0, -40, -20), (0, -48, 0)]
        joints += chain("Spine1", "*Arm *ForeArm *Hand *Hoof".replace("*", side), fore)
        joints += chain("Hips", "*UpLeg *Leg *Foot *Toe".replace("*", side), hind)
    return creature(joints)


def cloud(seed, count):
    random = np.random.default_rng(seed)
    points = random.uniform(-1, 1, (count, 3)) * [30, 90, 15] + random.normal(
        0, 0.1, (20, count, 3)
    )
    return motion_from_positions(points, 30, "cloud")


def upper_body():
    motion = in_layout("MediaPipe")
    names = motion.skeleton.names[:25]
    return motion_from_positions(motion.positions()[:, :25], 30, "half", names=names)


@pytest.mark.parametrize("make", [hand, horse, upper_body])
@pytest.mark.parametrize("nameless", [False, True])
def test_what_is_no_person_is_refused(make, nameless):
    with pytest.raises(PosejaxError, match=r"no whole human body|four legs"):
        find_body(renamed(make()) if nameless else make())


@pytest.mark.parametrize("count", [5, 17, 22, 33, 60])
def test_a_cloud_of_markers_is_refused(count):
    for seed in range(6):
        with pytest.raises(PosejaxError, match="no whole human body"):
            find_body(cloud(seed, count))


def test_nothing_at_all_is_refused():
    motion = positions_only(rigged("Unity"))
    for values in (0.0, np.nan):
        with pytest.raises(PosejaxError, match="no whole human body"):
            find_body(dataclasses.replace(motion, translations=motion.translations * values))
    with pytest.raises(PosejaxError, match="no frames"):
        find_body(with_skeleton_fields(motion[:0], up="z"))


def test_jax_is_not_imported():
    check = "import sys, posejax.skeletons; assert 'jax' not in sys.modules"
    subprocess.run([sys.executable, "-c", check], check=True)
