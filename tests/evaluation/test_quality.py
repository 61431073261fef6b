from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import posejax
from posejax import Motion, PosejaxError
from posejax.evaluation import motion_quality
from posejax.geometry import resample
from posejax.skeletons import BODY, body_motion, find_body

WALK = resample(posejax.example_motion("walking"), 30)
POSITIONS = body_motion(WALK, find_body(WALK)).positions()
LEG = np.linalg.norm(np.diff(POSITIONS[0, 9:12], axis=0), axis=1).sum()
SEEN = 120


def judged(future, fps=30):
    clip = Motion.from_positions(BODY, fps, POSITIONS[:SEEN])
    return motion_quality(clip, Motion.from_positions(BODY, fps, future))


def outside(future):
    return {name for name, within in judged(future).within_limits().items() if not within}


def test_the_measures_follow_their_definitions():
    future = POSITIONS[SEEN:200] + np.random.default_rng(0).normal(0, 5, (80, 15, 3))
    whole = np.concatenate([POSITIONS[:SEEN], future]) / LEG
    seen, late = whole[:SEEN], whole[160:]

    def snippet(body, t):
        across = (body[t, 3] - body[t, 6]) / 2 + body[t, 9] - body[t, 12]
        turn = Rotation.from_euler("y", np.arctan2(across[2], across[0]))
        return turn.apply(np.concatenate(body[[t, t - 6, t - 12, t - 18]]) - body[t, 0] * [1, 0, 1])

    def speed(body):
        return np.mean([np.linalg.norm(b - b[0] - a + a[0], axis=1) for a, b in pairwise(body)])

    def slide(body):
        steps = [[np.hypot(*(b - a)[j, ::2]) for j in (11, 14)] for a, b in pairwise(body)]
        return 30 * np.median(np.min(steps, axis=1))

    def floor(body):
        return np.percentile(np.minimum(body[:, 11, 1], body[:, 14, 1]), 10)

    def jerk(body):
        third = body[3:] - 3 * body[2:-1] + 3 * body[1:-2] - body[:-3]
        return np.percentile(np.linalg.norm(third, axis=2).mean(axis=1), 99)

    mirror = seen[:, [0, 1, 2, 6, 7, 8, 3, 4, 5, 12, 13, 14, 9, 10, 11]] * [-1, 1, 1]
    known = np.array([snippet(body, t) for body in (seen, mirror) for t in range(18, SEEN)])
    squares = [((known - snippet(whole, t)) ** 2).sum(2).mean(1).min() for t in range(160, 200)]
    expected = (
        np.sqrt(squares).mean(),
        speed(late) / speed(seen),
        slide(late),
        floor(late) - floor(seen),
        jerk(whole[SEEN - 3 :]) / jerk(seen),
        1.5 * slide(seen) + 0.03,
    )
    np.testing.assert_allclose(judged(future), expected, rtol=2e-3)


def test_the_truth_passes_and_each_fault_breaks_its_limit():
    true, ramp = POSITIONS[SEEN:], np.linspace(0, 1, len(POSITIONS) - SEEN)[:, None, None]
    assert judged(true).passes
    assert outside(true + ramp * [0, 0.1 * LEG, 0]) == {"floor_error"}
    assert outside(true + ramp * [LEG, 0, 0]) == {"foot_slide"}
    assert outside(true + (ramp > 0.3) * np.array([0.3 * LEG, 0, 0])) == {"jerk"}
    assert "liveliness" in outside(np.repeat(true[:1], 200, axis=0))
    raised = true.copy()
    raised[:, [4, 5, 7, 8], 1] += 0.7 * LEG * ramp[:, 0]
    assert outside(raised) == {"style_distance"}


def test_the_rate_and_the_rig_do_not_matter():
    fine = resample(WALK, 120)
    at_120 = motion_quality(fine[: 4 * SEEN - 3], fine[4 * SEEN - 3 : 4 * 200 - 3])
    np.testing.assert_allclose(at_120, judged(POSITIONS[SEEN:200]), atol=2e-3)
    with pytest.raises(PosejaxError, match=r"0\.6 s of the clip"):
        motion_quality(WALK[:10], WALK[10:])
