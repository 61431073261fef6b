import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from posejax import PosejaxError
from posejax.data.bones import bone_lengths, bone_map, stretch
from posejax.data.layout import kinematic_links
from posejax.data.representation import Representation
from posejax.data.windows import build_buffer, every_window, sample_windows
from tests.walkers import positions_only, walker, walkers, with_reference_joint

FEATURES = ("angles", "positions")


@pytest.mark.parametrize("features", FEATURES)
@pytest.mark.parametrize("normalise", ["global", "channel", "range", "metres", "millimetres"])
def test_decoding_undoes_encoding(features, normalise):
    representation, motion = Representation.fit(walkers(), features, normalise), walker(cadence=2)
    poses = representation.poses(motion)
    decoded = representation.decode(representation.encode(motion), poses[0])
    np.testing.assert_allclose(decoded, poses, atol=1e-3)


def test_only_moving_channels_are_features():
    assert Representation.fit(walkers(), "angles").width == 5
    assert Representation.fit(walkers(), "positions").width == 15
    with_root = Representation.fit(walkers(), "angles", root_channels=True)
    np.testing.assert_allclose(
        with_root.encode(walker(heading=2))[1, 5:], [0, 0, 0.048, 0, 0, 0], atol=1e-6
    )


def test_angles_about_pi_stay_continuous():
    motion = walker()
    near_pi = motion.rotations.copy()
    near_pi[:, 7, 2] += np.pi
    wrapped = dataclasses.replace(motion, rotations=Rotation.from_rotvec(near_pi).as_rotvec())
    features = Representation.fit([wrapped], "angles", "metres").encode(wrapped)
    assert np.abs(np.diff(wrapped.rotations, axis=0)).max() > 6
    assert np.abs(np.diff(features, axis=0)).max() < 0.15


@pytest.mark.parametrize(
    ("features", "change", "keep"),
    [
        ("angles", None, False),
        ("angles", with_reference_joint, False),
        ("positions", with_reference_joint, False),
        ("positions", positions_only, False),
        ("positions", None, True),
    ],
)
def test_true_poses_lead_along_the_true_path(features, change, keep):
    change = change or (lambda motion: motion)
    representation = Representation.fit([change(m) for m in walkers()], features, "global", keep)
    motion = change(walker(80, cadence=1.05, heading=-2.0))
    future = representation.continue_motion(motion[:30], representation.encode(motion[30:]))
    errors = np.linalg.norm(future.positions() - motion[30:].positions(), axis=-1).max(axis=1)
    assert errors[0] < 0.5
    assert errors[-1] < 25  # After a walk of 250.


def test_poses_alone_make_a_walk_travel():
    representation = Representation.fit(walkers())
    start = representation.rest_motion()
    path = representation.continue_motion(start, representation.encode(walker()), follow=False)
    travelled = np.linalg.norm(path.positions()[-1, 0] - start.positions()[0, 0])
    assert travelled == pytest.approx(480, rel=0.15)


def test_unlearnable_data_is_refused():
    with pytest.raises(PosejaxError, match="features=positions"):
        Representation.fit([positions_only(walker())], "angles")
    with pytest.raises(PosejaxError, match="No joint moves"):
        Representation.fit([walker(cadence=0)], "angles")


def test_links_follow_the_tree():
    links = kinematic_links(Representation.fit(walkers(), "positions"))[::3, ::3]
    expected = np.eye(5, dtype=bool)  # Left knee, left foot, right knee, right foot, head.
    expected[[0, 1, 2, 3], [1, 0, 3, 2]] = True
    np.testing.assert_array_equal(links, expected)


def test_bones_are_measured_and_stretched():
    representation = Representation.fit(walkers(), "positions")
    bones, features = bone_map(representation), representation.encode(walker(7))
    factors = np.array([1.0, 1.5, 0.5, 2.0, 1.0])
    lengths = bone_lengths(bones, stretch(bones, features, factors)) * representation.scale[0]
    np.testing.assert_allclose(lengths, np.tile(45 * factors, (7, 1)), rtol=1e-4)


@given(st.lists(st.integers(1, 30), min_size=1, max_size=5), st.integers(1, 6), st.integers(1, 6))
def test_every_window_stays_inside_one_clip(lengths, context, horizon):
    starts = np.cumsum([0, *lengths])
    expected = [
        (start + at, start)
        for start, length in zip(starts, lengths, strict=False)
        for at in range(length)
        if at >= context and at + horizon <= length
    ]
    assert list(zip(*every_window(lengths, context, horizon), strict=True)) == expected


def test_a_short_history_repeats_the_first_frame_and_is_never_reversed():
    corpus = build_buffer([np.arange(5.0)[:, None], np.arange(10.0, 16)[:, None]], 2, 2)
    windows = sample_windows(corpus, jax.random.key(0), 200, history=4, horizon=2, reverse=1.0)
    assert set(map(tuple, np.asarray(windows)[..., 0].tolist())) == {
        (0, 0, 0, 1, 2, 3),
        (0, 0, 1, 2, 3, 4),
        (10, 10, 10, 11, 12, 13),
        (10, 10, 11, 12, 13, 14),
        (15, 14, 13, 12, 11, 10),
    }
