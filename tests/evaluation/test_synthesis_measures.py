import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from posejax.data.demonstrations import HISTORY
from posejax.evaluation import synthesis


def test_errors_are_scaled_by_the_range_and_cover_the_truths_frames():
    samples = np.array([[[1.0, 0], [1, 2], [99, 99]], [[0, 0], [0, 0], [99, 99]]])
    errors = synthesis.normalised_errors(samples, np.zeros((2, 2)), np.array([2.0, 8.0]))
    np.testing.assert_allclose(errors, [(1 / 4 + 0 + 1 / 4 + 1 / 16) / 4, 0])


def test_aligned_rivals_start_together_and_hold_their_ends():
    paths = [np.arange(HISTORY + steps)[:, None] for steps in (2, 9)]
    rivals = synthesis.rival_paths(np.random.default_rng(0), paths, 3, aligned=True)
    assert sorted(rivals[..., 0].tolist()) == [[5, 6, 6], [5, 6, 7]]


def test_other_rivals_are_all_the_stretches_that_are_long_enough():
    paths = [np.arange(HISTORY + steps)[:, None] for steps in (2, 4)]
    rivals = synthesis.rival_paths(np.random.default_rng(0), paths, 3, aligned=False)
    assert sorted(rivals[..., 0].tolist()) == [[5, 6, 7], [6, 7, 8]]


def test_a_code_takes_the_mode_of_the_nearest_mean():
    known, modes = np.array([[0.0], [4], [5], [7]]), np.array(["walk", "walk", "run", "run"])
    found = synthesis.nearest_centre(np.array([[3.9], [4.1]]), known, modes)
    assert found.tolist() == ["walk", "run"]


@given(st.floats(0.6, 3), st.sampled_from([25, 30, 120]))
def test_stride_frequency_ignores_harmonics_and_posture(hertz, fps):
    phase = 2 * np.pi * hertz * np.arange(10 * fps) / fps
    path = np.stack([np.sin(phase), 9 + 0.6 * np.cos(2 * phase)], axis=1)
    assert synthesis.stride_frequency(path, fps) == pytest.approx(hertz, abs=0.02)


def test_pace_finds_a_freeze():
    path = np.array([0.0, 1, 2, 2, 2, 4])[:, None] * [3, 4]
    assert synthesis.mean_speeds(path, 2).tolist() == [5, 2.5, 0, 5]


def test_distances_match_scipy():
    path, poses = np.split(np.random.default_rng(0).normal(size=(700, 9)), [600])
    expected = cdist(path, poses).min(axis=1) / 3
    np.testing.assert_allclose(synthesis.distances_to_data(path, poses), expected)
