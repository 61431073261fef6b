"""`predict` along a path."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import posejax
from posejax import Motion, PosejaxError
from posejax.evaluation import motion_quality
from posejax.geometry import ground_path
from posejax.geometry.ground_path import TO_COMPLEX, to_points
from posejax.inference.gait import find_gait
from posejax.inference.path_following import seconds_along
from posejax.skeletons import body_motion, find_body
from posejax.skeletons.orientation import leg_length
from tests.skeletons.rigs import renamed
from tests.walkers import positions_only

WALK, RUN, WAVE = (posejax.example_motion(name)[:100] for name in ("walking", "running", "waving"))
JOINTS = find_body(WALK)
LEG = leg_length(body_motion(WALK, JOINTS).positions())


@pytest.fixture(scope="module")
def model():
    return posejax.load("humanoid")


def ground(motion):
    return JOINTS.body(motion.positions())[:, 0] @ TO_COMPLEX / LEG


def ahead(clip, places):
    """World points from places in legs, where +1 is the way that the clip goes."""
    track = ground(clip)
    return LEG * to_points(track[-1] + places * np.exp(1j * np.angle(track[-1] - track[-13])))


def arc(radius, length):
    return 1j * radius * (1 - np.exp(1j * np.arange(0, length, 0.02) / radius))


def distance(future, path):
    return np.abs(ground(future)[:, None] - path @ TO_COMPLEX / LEG).min(axis=1).max()


def pace(motion):
    return np.abs(np.diff(ground(motion)[::25])).mean()


@pytest.mark.parametrize(("clip", "radius"), [(WALK, 2), (RUN, 8)])
def test_a_gait_keeps_to_a_circle_at_its_own_pace_and_within_the_limits(model, clip, radius):
    path = ahead(clip, arc(radius, 40))
    future = model.predict(clip, 6, path=path + 999 * JOINTS.up)
    assert len(future) == 150 and distance(future, path) < 0.1
    assert pace(future) == pytest.approx(pace(clip), rel=0.1)
    assert motion_quality(clip, future).passes
    np.testing.assert_allclose(future.translations[:, 1:] - clip.translations[0, 1:], 0, atol=0.5)


@pytest.mark.parametrize("share", [0.7, 1.2])
def test_a_speed_is_kept_without_sliding(model, share):
    speed = share * pace(WALK)
    future = model.predict(WALK, 6, path=ahead(WALK, np.array(50)), speed=speed * LEG)
    assert pace(future[49:]) == pytest.approx(speed, rel=0.02)
    assert motion_quality(WALK, future).within_limits()["foot_slide"]


@pytest.mark.parametrize(("clip", "target"), [(WALK, 5 + 2j), (WALK, 0), (RUN, -6), (WAVE, 3j)])
def test_one_point_is_a_target_at_which_the_person_stops(model, clip, target):
    point = ahead(clip, np.array(target, complex))
    future = model.predict(clip, seconds_along(clip, point) + 1, path=point)
    assert distance(future[-25:], point[None]) < 0.02
    assert np.ptp(future[-20:].positions(), axis=0).max() < 0.01 * LEG
    assert np.abs(np.diff(np.r_[ground(clip)[-1], ground(future)])).max() < 0.25


def test_a_standing_person_sets_off_and_takes_steps(model):
    future = model.predict(WAVE, 4, path=WAVE.positions()[-1, 0] + [0, 0, 20 * LEG])
    assert pace(future[49:]) == pytest.approx(1.3, rel=0.1)
    ankles = JOINTS.body(future.positions())[50:, [11, 14], 2] / LEG
    assert motion_quality(WAVE, future).within_limits()["foot_slide"]
    assert (ankles[:, 0] - ankles[:, 1]).min() < -0.2 < 0.2 < (ankles[:, 0] - ankles[:, 1]).max()


def test_a_walker_runs_at_three_times_the_pace(model):
    future = model.predict(WALK, 4, path=ahead(WALK, np.array(50)), speed=3 * pace(WALK) * LEG)
    assert pace(future[49:]) == pytest.approx(3 * pace(WALK), rel=0.03)
    lower = [JOINTS.body(x.positions())[50:, [11, 14], 1].min(axis=1).max() for x in (future, WALK)]
    assert lower[0] > lower[1] + 0.05 * LEG


def test_a_walk_on_a_treadmill_leaves_it_at_the_belts_speed(model):
    translations = WALK.translations.copy()
    translations[:, 0, ::2] = 0
    clip = dataclasses.replace(WALK, translations=translations)
    path = ahead(WALK, np.array(50)) - ahead(WALK, np.array(0))
    future = model.predict(clip, 6, path=path)
    assert pace(future[49:]) == pytest.approx(pace(WALK), rel=0.15)
    assert motion_quality(WALK, future).foot_slide < 0.1 * pace(WALK)


def test_a_gait_is_found_with_its_direction_and_not_in_standing():
    walk, wave = (body_motion(clip, JOINTS).positions() / LEG for clip in (WALK, WAVE))
    assert find_gait(wave, 25) is None
    assert find_gait(walk, 25).pace == pytest.approx(pace(WALK), rel=0.05)
    assert (
        np.cos(find_gait(walk, 25).angle) > 0.95 > -0.95 > np.cos(find_gait(walk[::-1], 25).angle)
    )


@settings(max_examples=3)
@given(st.floats(0.3, 6), st.floats(-1e4, 1e4), st.sampled_from([0.001, 0.1, 2.54]))
def test_turning_moving_rescaling_and_renaming_change_nothing_else(model, angle, shift, scale):
    clip, path = positions_only(WALK), ahead(WALK, np.array([2, 3 + 2j]))

    def changed(points):
        return scale * (points @ Rotation.from_euler("y", angle).as_matrix().T + shift)

    other = renamed(Motion.from_positions(clip.skeleton, 25, changed(clip.positions())))
    expected = changed(model.predict(clip, 6, path=path, speed=LEG).positions())
    found = model.predict(other, 6, path=changed(path), speed=scale * LEG).positions()
    np.testing.assert_allclose(found, expected, atol=0.01 * scale * LEG)


@pytest.mark.parametrize("frames", [4, 100])
def test_a_short_past_or_a_short_forecast_will_do(model, frames):
    path = ahead(WALK, arc(4, 10))
    future = model.predict(WALK[-frames:], 0.4, path=path)
    assert len(future) == 10 and distance(future, path) < 0.1


@pytest.mark.parametrize(
    ("path", "speed", "message"),
    [
        ([[1, 2]], None, r"shape \[1, 2\]"),
        (np.zeros((0, 3)), None, "shape"),
        ("north", None, "not an array"),
        ([[0, 0, 0], [np.nan, 0, 0]], None, "Point 2"),
        ([0, 0, 1], 0, "must be from"),
        ([0, 0, 1], 1e6, "clip's unit"),
        ([0, 0, 1e12], None, "own unit"),
    ],
)
def test_a_wrong_path_or_speed_is_refused(path, speed, message):
    with pytest.raises(PosejaxError, match=message):
        seconds_along(WALK, path, speed)


PLACES = st.lists(st.complex_numbers(max_magnitude=6), min_size=1, max_size=4)


@given(PLACES, st.floats(-3, 3), st.floats(0.5, 1.6))
def test_a_rounded_path_keeps_its_ends_and_turns_no_tighter_than_it_may(places, angle, radius):
    path = np.array([0, *places], complex)
    curve = ground_path.rounded(path, angle, radius, radius)
    assert curve[0] == 0 and curve[-1] == pytest.approx(path[-1])
    assert ground_path.distances(curve)[-1] < ground_path.distances(path)[-1] + 15 * radius
    far = np.abs(curve - path[-1])[1:-1] > 2 * radius
    steps = np.diff(curve)
    turns = np.abs(np.angle(steps[1:] * steps[:-1].conj()))
    assert (turns[far] <= np.abs(steps[:-1][far]) / (0.59 * radius)).all()


def test_a_corner_is_cut_and_a_gentle_turn_is_kept():
    corner = ground_path.rounded(np.array([0, 5, 5 + 5j]), 0, 1, 1)
    assert 0.3 < np.abs(corner - 5).min() < 0.8
    circle = ground_path.rounded(arc(2, 20), 0, 1.6, 1.6)
    np.testing.assert_allclose(np.abs(circle - 2j), 2, atol=0.03)


@given(st.floats(0, 30), st.floats(0, 0.2), st.floats(0.01, 0.2))
def test_the_timing_ends_at_the_paths_end(total, first, speed):
    travelled = ground_path.timing(total, first, speed, 30, 30)
    assert travelled[-1] == pytest.approx(total, abs=1e-6)
    assert 0 <= np.diff(travelled).min() <= np.diff(travelled).max() <= max(first, speed) + 1e-9
