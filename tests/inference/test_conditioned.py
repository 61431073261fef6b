"""The shipped network with a memory, a goal or a path, on synthetic people."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

import posejax
from posejax.inference.conditioned import follow_body, inbetween_body
from posejax.skeletons import body_motion, find_body
from posejax.skeletons.body import ARMS, mirrored
from posejax.skeletons.orientation import leg_length

WALK = posejax.example_motion("walking")
BODY = body_motion(WALK, find_body(WALK)).positions().astype(float)
FPS, LEG = WALK.fps, leg_length(BODY)


@pytest.fixture(scope="module")
def model():
    return posejax.load("humanoid")


def cubic(before, after, frames):
    ends, slopes = [before[-1], after[0]], [before[-1] - before[-2], after[1] - after[0]]
    return CubicHermiteSpline([0, frames + 1], ends, slopes)(np.arange(1, frames + 1))


def error(found, truth):
    return np.linalg.norm(found - truth, axis=-1).mean()


def test_with_no_weights_a_short_gap_is_scipys_cubic(model):
    zeros = jax.tree.map(np.zeros_like, model.weights["params"])
    blank = dataclasses.replace(model, weights=model.weights | {"params": zeros})
    before, after = BODY[:50], BODY[54:]
    found, expected = inbetween_body(blank, before, after, 4, FPS), cubic(before, after, 4)
    np.testing.assert_allclose(found[:, 0], expected[:, 0], atol=1e-4 * LEG)
    assert error(found, expected) < 0.005 * LEG  # The bones keep their lengths.


def test_it_fills_a_second_better_than_a_cubic_and_a_hidden_arm_too(model):
    found = []
    for start in range(50, 200, 30):
        before, truth, after = np.split(BODY, [start, start + 25])
        known = truth.copy()
        known[:, ARMS[0, 1:]] = np.nan
        whole, arm = (inbetween_body(model, before, after, 25, FPS, x) for x in (None, known))
        np.testing.assert_allclose(arm[np.isfinite(known)], known[np.isfinite(known)], atol=1e-6)
        fills = np.array([whole, arm, cubic(before, after, 25)])
        found.append(
            [[error(x[:, j], truth[:, j]) for x in fills] for j in (range(15), ARMS[0, 2])]
        )
    (whole, _, baseline), (unaided, arm, _) = np.mean(found, axis=0)
    assert whole < 0.7 * baseline and arm < unaided


def test_a_mirrored_gap_gets_the_mirrored_fill(model):
    before, after = BODY[:50], BODY[80:]
    found = inbetween_body(model, mirrored(before), mirrored(after), 30, FPS)
    expected = inbetween_body(model, before, after, 30, FPS)
    np.testing.assert_allclose(mirrored(found), expected, atol=1e-3 * LEG)


def test_a_rollout_turns_and_stops_with_its_track(model):
    past = BODY[:100]
    step = (past[-1, 0] - past[-26, 0]) @ [1, 0, 1j] / 25
    frames = np.arange(round(6 * FPS))
    pace = np.interp(frames, [3 * FPS, 4.5 * FPS], [1, 0])
    ground = np.cumsum(step * pace * np.exp(0.4j * frames / FPS))
    track = past[-1, 0] + np.stack([ground.real, 0 * frames, ground.imag], axis=1)
    found = follow_body(model, past, track, FPS, jax.random.key(0))
    assert np.linalg.norm((found[:, 0] - track)[:, ::2], axis=1).max() < 0.35 * LEG
    assert abs(found[-25:, :, 1].min() - past[-25:, :, 1].min()) < 0.06 * LEG


def test_its_memory_lowers_the_error_of_a_forecast(model):
    errors = [
        [
            error(model.predict(WALK[first:now]).positions(), WALK[now : now + 25].positions())
            for first in (0, now - 40)
        ]
        for now in range(150, 275, 25)
    ]
    remembering, forgetting = np.mean(errors, axis=0)
    assert remembering < 0.9 * forgetting


def test_a_model_that_only_forecasts_says_so():
    old = posejax.load(Path(__file__).parents[1] / "fixtures/version2_branching/humanoid")
    with pytest.raises(posejax.PosejaxError, match="trained to forecast only"):
        inbetween_body(old, BODY[:50], BODY[60:], 10, FPS)
