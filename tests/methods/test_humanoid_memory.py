"""The search for similar moments in a person's own past."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from posejax.methods.humanoid.memory import (
    NOW,
    RECALLED_TIMES,
    Matches,
    Memory,
    match_every_frame,
    read_matches,
    recall,
)
from posejax.skeletons.body import BODY, mirrored

FPS = 12.0
REST = np.linalg.solve(np.eye(15) - (np.array(BODY.parents)[:, None] == range(15)), BODY.offsets)


def improvised(frames, seed=0):
    """Smooth motion that never repeats."""
    rates, phases = np.random.default_rng(seed).uniform(0.1, 0.6, (2, 15, 3))
    return REST + 0.05 * np.sin(np.arange(frames)[:, None, None] * rates + 20 * phases)


def turned(body, angle):
    return body @ Rotation.from_rotvec([0, angle, 0]).as_matrix().T


@pytest.mark.parametrize("image", [lambda body: body, mirrored], ids=["plain", "mirrored"])
def test_it_recalls_what_followed_the_same_moment_wherever_that_was(image):
    earlier = improvised(200)
    again = turned(image(earlier[40:70]), 2.0) + np.array([5, 0, -3])
    found = recall(np.concatenate([earlier, again[:15]]), FPS)
    expected = again[14 + np.rint(RECALLED_TIMES * FPS).astype(int)] - again[14, 0]
    assert np.abs(found - expected).max() < 0.1 * np.abs(expected - expected[NOW]).max()


def test_turning_moving_rescaling_and_mirroring_change_nothing_else():
    body = improvised(150)
    found = recall(1000 * turned(mirrored(body), 1.0) + [70, 5, 9], FPS)
    np.testing.assert_allclose(mirrored(turned(found, -1.0)) / 1000, recall(body, FPS), atol=1e-5)


def test_a_short_clip_has_nothing_to_recall_and_a_still_one_recalls_itself():
    assert not recall(improvised(20), FPS).any() and recall(improvised(21), FPS).any()
    np.testing.assert_allclose(
        recall(np.tile(REST, (50, 1, 1)), FPS) - REST + REST[0], 0, atol=1e-6
    )


def test_training_recalls_as_a_forecast_does_and_never_from_the_future():
    body, now = improvised(700), np.array([[10], [21], [300], [600]])
    spoiled = np.concatenate([body[:601], improvised(99, seed=1)])

    def read(body, played=FPS):
        matches = Matches(*(part[now[:, 0]] for part in match_every_frame(body, FPS)))
        return read_matches(body, now, matches, np.full(now.shape, played))

    expected = [recall(body[: frame + 1], FPS) for frame in now[:, 0]]
    np.testing.assert_allclose(read(body), expected, atol=1e-6)
    np.testing.assert_allclose(read(body, 40 * FPS), read(spoiled, 40 * FPS), atol=1e-6)


@pytest.mark.parametrize("fps", [4.0, 30.0])
def test_a_stream_recalls_the_same_in_bounded_memory(fps):
    body, memory = improvised(round(170 * fps)), Memory(fps)
    size = memory._body.nbytes
    for end in range(7, len(body), 7):
        memory.extend(body[end - 7 : end] + 1)
        memory.extend(body[end - 7 : end], new=0)  # As after a gap was filled in.
        if end % (7 * round(3 * fps)) == 0:
            np.testing.assert_allclose(memory.recall(), recall(body[:end], fps), atol=1e-8)
    assert memory._body.nbytes == size < body.nbytes / 2
