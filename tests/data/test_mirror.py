import dataclasses

import jax
import numpy as np
import pytest

from posejax.data.augmentation import Augmentation
from posejax.data.mirror import find_mirror
from posejax.data.representation import Representation
from posejax.geometry.motion import Motion
from posejax.methods.bc import Cloning, Supervised
from posejax.models.mixer import JointMixer
from posejax.skeletons.names import left_right_pairs
from posejax.skeletons.symmetry import mirror_joints
from posejax.training.program import Program
from tests.skeletons.rigs import FAMILIES, in_layout, renamed, rigged
from tests.walkers import SKELETON, positions_only, problem, walker, walkers


@pytest.mark.parametrize("features", ["angles", "positions"])
@pytest.mark.parametrize("sides", ["Left{} Right{}", "L{} R{}", "{}l {}r", "rig:l{} rig:r{}"])
def test_the_mirror_of_a_walk_is_half_a_cycle_later(features, sides):
    legs = [side.format(joint) for side in sides.split() for joint in ("hip", "knee", "foot")]
    motions = [renamed(motion, ["Hips", *legs, "Spine", "Head"]) for motion in walkers()]
    representation = Representation.fit(motions, features, "channel")
    mirrored = find_mirror(representation)(representation.encode(walker()))
    np.testing.assert_allclose(mirrored, representation.encode(walker(phase=np.pi)), atol=1e-3)


@pytest.mark.parametrize(
    ("layout", "root_channels"), [("Human3.6M's 17", True), ("COCO", False), ("MediaPipe", False)]
)
def test_bare_positions_mirror_about_a_vertical_plane(layout, root_channels):
    """COCO and MediaPipe have no pelvis, so their positions are measured from the left hip."""
    motion = in_layout(layout)
    names = motion.skeleton.names
    other = [
        name.replace("left", "<").replace("right", "left").replace("<", "right") for name in names
    ]
    image = motion.positions()[:, [names.index(name) for name in other]] * [-1, 1, 1]
    image = Motion.from_positions(motion.skeleton, motion.fps, image)
    for clips in ([motion, image], [renamed(motion), renamed(image)]):
        representation = Representation.fit(clips, "positions", root_channels=root_channels)
        mirrored = find_mirror(representation)(representation.encode(motion))
        np.testing.assert_allclose(mirrored, representation.encode(image), atol=1e-4)


def test_the_roots_turn_is_mirrored_too():
    def curve(phase, sign):
        motion = walker(phase=phase)
        motion.rotations[:, 0, 1] = sign * np.linspace(0, 2, len(motion))
        return motion

    representation = Representation.fit(walkers(), "angles", root_channels=True)
    mirrored = find_mirror(representation)(representation.encode(curve(0, 1)))
    np.testing.assert_allclose(mirrored, representation.encode(curve(np.pi, -1)), atol=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_shape_gives_the_same_pairs_as_the_names(family):
    motion = rigged(family)[:1]
    by_names = mirror_joints(motion)
    assert (by_names != np.arange(len(by_names))).sum() >= 12
    # A rig's controls have no bones to compare.
    bones = [not name.startswith("ik_") for name in motion.skeleton.names]
    np.testing.assert_array_equal(mirror_joints(renamed(motion))[bones], by_names[bones])


def test_a_letter_that_only_looks_like_a_side_makes_no_pair():
    names = [
        "Collar",
        "pelvis",
        "RCAL",
        "LCAL",
        "L_arm_L",
        "R_arm_R",
        "左_L",
        "左_R",
        "LHip",
        "Rhip",
    ]
    assert left_right_pairs(names) == [(3, 2), (4, 5), (6, 7), (8, 9)]


def test_a_benchmark_that_keeps_the_heading_is_mirrored_only_for_a_model_that_drops_it():
    representation = Representation.fit(walkers(), "positions", keep_root_rotation=True)
    assert find_mirror(representation) is None
    assert find_mirror(representation, any_heading=True) is not None


def lopsided(motion):
    offsets = SKELETON.offsets * np.where(np.isin(np.arange(9), (2, 3)), 3, 1)[:, None]
    skeleton = dataclasses.replace(SKELETON, offsets=offsets)
    return Motion.from_rotations(skeleton, 25, motion.rotations, motion.translations[:, 0])


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (renamed, "tell left from right"),
        (lopsided, "not mirror images"),
        (
            lambda motion: positions_only(renamed(motion, [*SKELETON.names[:8], "LeftHand"])),
            "'LeftHand' has no counterpart",
        ),
    ],
)
def test_mirroring_that_is_asked_for_and_impossible_warns_once(spoil, reason, caplog):
    representation = Representation.fit([spoil(motion) for motion in walkers(2)], "positions")
    Augmentation().sampler(representation, 4, 4)
    assert not caplog.messages
    for _ in range(2):
        Augmentation(mirror=0.5).sampler(representation, 4, 4)
    assert [reason in message for message in caplog.messages] == [True]


def test_a_mixer_that_was_saved_without_a_mirror_image_resumes_without_one():
    task, key = problem("positions", [positions_only(m) for m in walkers(2)]), jax.random.key(0)
    plain, symmetric = (
        Supervised(JointMixer(10, 5, 4, 0, symmetric=x), Cloning(2, 4)).stages(task)[0]
        for x in (False, True)
    )
    saved, fresh = (jax.eval_shape(stage.init, key, {}) for stage in (plain, symmetric))
    leaves = [np.zeros(leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(saved)]
    assert len(jax.tree.leaves(fresh)) > len(leaves)
    state, _ = Program(symmetric, key, "float32").start({}, leaves)
    assert jax.tree.structure(state) == jax.tree.structure(saved)
