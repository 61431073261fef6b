import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from posejax.data.synthetic import FPS, SUBJECTS, perform
from posejax.data.synthetic.actions import ACTIONS

take = functools.cache(perform)


def track(motion, *joints):
    return motion.positions()[:, [motion.skeleton.names.index(joint) for joint in joints]]


def forward(motion):
    return motion.matrices()[:, 0, :, 2]


@given(st.sampled_from(sorted(ACTIONS)), st.integers(0, 10**6))
def test_any_subject_moves_smoothly_above_the_floor(action, subject):
    motion = perform(action, subject, frames=100)
    assert 10 < motion.positions()[..., 1].min() < 30
    assert np.abs(np.diff(motion.rotations, axis=0)).max() < 0.8


@pytest.mark.parametrize("action", ACTIONS)
def test_knees_point_forward_and_elbows_do_not_overextend(action):
    motion = take(action)
    for side in ("Left", "Right"):
        hip, knee, ankle = track(motion, f"{side}UpLeg", f"{side}Leg", f"{side}Foot").swapaxes(0, 1)
        assert (np.sum((knee - (hip + ankle) / 2) * forward(motion), axis=-1) > 0).all()
        elbow = motion.rotations[:, motion.skeleton.names.index(f"{side}ForeArm"), 0]
        assert 0 < elbow.min() <= elbow.max() < 2.7


@pytest.mark.parametrize("action", ACTIONS)
def test_feet_on_the_floor_do_not_slide(action):
    balls = track(take(action), "LeftToeBase", "RightToeBase")
    down = balls[..., 1] < balls[..., 1].min() + 1
    slides = np.linalg.norm(np.diff(balls, axis=0), axis=-1)[down[1:] & down[:-1]]
    assert len(slides) > 50
    assert slides.max() < 4


@pytest.mark.parametrize(
    ("action", "slowest", "fastest", "flies"),
    [("walking", 0.8, 1.7, False), ("running", 2, 4, True)],
)
def test_gaits_travel_the_way_they_face(action, slowest, fastest, flies):
    motion = take(action)
    velocity = np.gradient(motion.translations[:, 0], axis=0) * FPS / 1000
    assert slowest < np.sum(velocity * forward(motion), axis=-1).mean() < fastest
    assert np.ptp(np.unwrap(np.arctan2(velocity[:, 0], velocity[:, 2]))) > 0.3
    balls = track(motion, "LeftToeBase", "RightToeBase")[..., 1]
    assert (balls.min(axis=1) > 70).any() == flies


@pytest.mark.parametrize("action", ACTIONS)
def test_no_take_repeats_itself(action):
    poses = take(action).rotations[:, 1:].reshape(300, -1)
    closest = min(np.abs(poses[lag:] - poses[:-lag]).mean() for lag in range(10, 150))
    assert closest > 0.1 * np.abs(poses - poses.mean(axis=0)).mean()


def test_subjects_are_reproducible_distinct_and_held_out():
    np.testing.assert_array_equal(perform("waving").rotations, take("waving").rotations)
    assert not np.allclose(perform("waving", 2).skeleton.offsets, take("waving").skeleton.offsets)
    subjects = [subject for split in SUBJECTS.values() for subject in split]
    assert len(subjects) == len(set(subjects))
