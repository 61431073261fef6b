import dataclasses

import numpy as np
import pytest

from posejax.data.representation import Representation
from posejax.data.synthetic import perform
from posejax.geometry.foot_contact import has_planted_feet, root_correction

UP, FPS = np.array([0.0, 1, 0]), 25


def stepping(frames=200):
    """Hips and two feet `[T, 3, 3]`. Each foot stands for 10 frames, then swings ahead for 10."""
    positions = np.zeros((frames, 3, 3))
    positions[:, 0, 1], positions[:, 0, 2] = 1, 0.04 * np.arange(frames)
    for foot in (1, 2):
        swings = (np.arange(frames) // 10 + foot) % 2
        positions[:, foot, 1], positions[:, foot, 2] = 0.1 * swings, np.cumsum(0.08 * swings)
    return positions


def test_a_body_that_skates_and_floats_is_put_back():
    past, true = np.split(stepping(), [30])
    error = np.arange(1, 171)[:, None] * [0.004, 0, -0.008] + 0.05 * UP
    shift = root_correction(past, true + error[:, None], UP, FPS, np.ones(170))
    np.testing.assert_allclose((shift + error)[-50:], 0, atol=0.03)
    assert not root_correction(past, true + error[:, None], UP, FPS, np.zeros(170)).any()


def test_a_joint_that_drags_beside_the_planted_one_does_not_pull_the_body():
    standing = np.zeros((60, 3, 3))
    standing[:, 0, 1], standing[:, 2, 2] = 1, 0.008 * np.arange(60)
    shift = root_correction(standing[:10], standing[10:], UP, FPS, np.ones(50))
    assert np.abs(shift).max() < 0.004  # Of the 0.4 that it drags.


def test_a_leap_is_not_held_back():
    past = stepping(30)
    flight = past[-1] + np.arange(1, 9)[:, None, None] * [0, 0.01, 0.12]
    assert np.abs(root_correction(past, flight, UP, FPS, np.ones(8))).max() < 0.05  # Of 0.96.


def test_a_treadmill_gives_no_footing():
    walk = stepping()
    in_place = walk - walk[:, :1] * [1, 0, 1]
    assert has_planted_feet([(walk[:, 0], walk)], UP, FPS)
    assert not has_planted_feet([(in_place[:, 0], in_place)], UP, FPS)


def test_after_the_first_second_a_forecast_keeps_a_foot_planted_and_the_legs_pace():
    representation = Representation.fit([perform(action) for action in ("walking", "waving")])
    travel = dataclasses.replace(representation.travel, footing=False)
    motion = perform("walking", subject=2)
    planted, loose = (
        each.continue_motion(motion[:50], each.encode(motion[50:])).positions()
        for each in (representation, dataclasses.replace(representation, travel=travel))
    )
    true = motion[50:].positions()

    def speeds(positions):
        return np.linalg.norm(np.diff(positions[40:, :, ::2], axis=0), axis=-1)

    np.testing.assert_allclose(planted[:25], loose[:25], atol=1e-2)
    assert speeds(planted).min(axis=1).mean() < 0.4 * speeds(loose).min(axis=1).mean()
    assert speeds(planted)[:, 0].mean() == pytest.approx(speeds(true)[:, 0].mean(), rel=0.1)
