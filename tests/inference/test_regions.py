"""Regions for a tracker, the present pose, and the shipped model's stream as a whole."""

import dataclasses
import functools

import numpy as np
import pytest

import posejax
from experiments.benchmarks.tracking import one_euro
from posejax import Motion, PosejaxError
from posejax.geometry.resampling import resample
from posejax.inference.calibrating import calibrate, error_in_bones, regions_along
from posejax.inference.codecs.body import BodyCodec
from posejax.inference.futures import Region
from posejax.inference.live import Stream, WorldFunction
from posejax.inference.regions import Calibration, RegionSizer
from posejax.inference.smoothing import present_pose
from posejax.methods.base import Prediction
from posejax.skeletons import find_body
from tests.walkers import positions_only, walker

WALK = positions_only(posejax.example_motion("walking"))  # In millimetres, at 25 Hz.
TRUE, ARM = WALK.positions(), slice(18, 24)


def moving(positions):
    return Motion.from_positions(WALK.skeleton, 25, positions)


@pytest.fixture(scope="module")
def model():
    return posejax.load("humanoid")


@pytest.fixture(scope="module")
def live(model):
    return model.stream(WALK[:100], sensor_error=5)


def test_a_stream_remembers_screens_and_sizes_as_region_does(model, live, caplog):
    shown = TRUE[:180].copy()
    shown[120:123], shown[150, 8], shown[176:, ARM] = np.nan, 0, np.nan
    live.restart(WALK[:100])
    for frame in shown[100:]:
        future = live.step(frame)
    region = model.region(moving(shown), sensor_error=5)
    np.testing.assert_allclose(future, region.centre.positions(), atol=0.1)
    np.testing.assert_allclose(live.region.centre.positions(), future, atol=1e-6)
    np.testing.assert_allclose(live.region.radii, region.radii, rtol=0.01)
    assert "The clip has impossible joints" in caplog.text
    assert np.isfinite(live.pose).all()
    if model.method.remembers:
        assert np.abs(model.predict(moving(shown[-39:])).positions() - future).max() > 1


@pytest.mark.parametrize("lost", [ARM, slice(None), "repeated"])
def test_what_is_not_seen_makes_the_region_larger_and_it_holds(live, lost):
    live.restart(WALK[:100])
    live.forecast()
    joints, sizes = slice(None) if lost == "repeated" else lost, [live.region.radii[:, ARM].mean()]
    for number in range(100, 125):
        frame = TRUE[number].copy()
        frame[joints] = TRUE[99] if lost == "repeated" else np.nan
        errors = np.linalg.norm(live.step(frame) - TRUE[number + 1 : number + 26], axis=-1)
        if number in (102, 112, 124):
            assert (errors <= live.region.radii)[:, joints].mean() > 0.8
            sizes.append(live.region.radii[:, ARM].mean())
    assert 1.5 * sizes[0] < min(sizes[1:]) and sizes[1] < sizes[3] < 5000


def test_someone_who_has_just_appeared_may_be_moving(live):
    live.restart()
    assert np.isnan(live.region.clearance([0, 0, 0])).all() and np.isnan(live.pose).all()
    errors = np.linalg.norm(live.step(TRUE[100]) - TRUE[101:126], axis=-1)
    assert (errors <= live.region.radii).mean() > 0.85


def test_a_jump_in_the_last_frame_leaves_enough_to_forecast_from(model):
    other = TRUE[60:61] * [-1, 1, -1]
    future = model.predict(moving(np.concatenate([TRUE[:50], other]))).positions()
    assert np.abs(future[0] - other).max() < 50


def test_clearance_is_the_least_distance_to_any_sphere():
    random = np.random.default_rng(0)
    region = Region(walker(4), random.uniform(1, 5, (4, 9)), 0.9)
    centres, points = region.centre.positions(), random.normal(50, 80, (4, 30, 3))
    points[2, 0] = centres[2, 5] + 0.5
    expected = [
        max(0, min(np.linalg.norm(p - c) - r for p in some for c, r in zip(*each, strict=True)))
        for some, *each in zip(points, centres, region.radii, strict=True)
    ]
    np.testing.assert_allclose(region.clearance(points), expected)
    assert expected[2] == 0 < expected[0] == pytest.approx(region.clearance(points[0])[0])
    assert region.clearance(points[0, 0]).shape == (4,)
    assert np.isinf(region.clearance(np.zeros((0, 3)))).all()
    for bad in ([1, 2], [np.nan] * 3, points[:2], "here"):
        with pytest.raises(PosejaxError, match="Points must"):
            region.clearance(bad)


def standing_still(history, **settings):
    """A stream whose model forecasts no motion for five frames, within a millimetre."""

    def still(windows, *_):
        return Prediction(centre=windows[:, [-1] * 5], radii=np.ones((1, 5, 32)))

    sizer = RegionSizer(history, BodyCodec(history, 5, 5), 0.9, **settings)
    return Stream(WorldFunction(None, 5, still), history, sizer=sizer)


def held(live, clip, truth):
    """`[N, T, J]`."""
    return np.array(
        [
            np.linalg.norm(region.centre.positions() - truth[n : n + 5], axis=-1) <= region.radii
            for n, region in regions_along(live, clip, 0.08)
        ]
    )


def test_the_limbs_lengths_show_a_trackers_error():
    body = find_body(moving(TRUE)).body(TRUE)
    noise = np.random.default_rng(0).normal(0, 20, body.shape)
    expected, noisy = np.linalg.norm(noise, axis=-1).mean(), body + noise
    noisy[::7, 5] = np.nan
    assert error_in_bones(noisy) == pytest.approx(expected, rel=0.1)
    assert error_in_bones(body) < 0.01 * expected


def test_a_stated_error_or_a_calibration_holds_on_other_frames(tmp_path):
    random, truth = np.random.default_rng(0), TRUE[[0] * 700]
    bias = random.normal(0, 12, (32, 3))
    one, other = (moving(truth + bias + random.normal(0, 8, truth.shape)) for _ in range(2))
    start, other = functools.partial(standing_still, one), other[:400]
    assert held(start(), other, truth).mean() < 0.05
    error = np.linalg.norm(one.positions() - truth, axis=-1).mean()
    assert 0.85 < held(start(sensor_error=error), other, truth).mean() < 0.97

    calibrate(standing_still, [one], [truth]).write(tmp_path / "tracker.json")
    fitted = Calibration.read(tmp_path / "tracker.json")
    assert held(start(calibration=fitted), other, truth).mean() == pytest.approx(0.9, abs=0.03)
    inside = held(start(calibration=fitted, whole_body=True), other, truth)
    assert inside.all(axis=(1, 2)).mean() == pytest.approx(0.9, abs=0.08)
    without = calibrate(standing_still, one, None)
    assert fitted.sensor_error == 0 < without.sensor_error < error
    inside = held(start(calibration=without), other, other.positions())
    assert inside.mean() == pytest.approx(0.9, abs=0.03)

    (tmp_path / "other.json").write_text('{"format_version": 1, "joints": 3}')
    for message, use in {
        "for 50 Hz": lambda: start(calibration=dataclasses.replace(fitted, fps=50)),
        "probability of 0.5": lambda: start(
            calibration=dataclasses.replace(fitted, probability=0.5)
        ),
        "one for each of the 32": lambda: start(sensor_error=[1, 2]),
        "from 0 up": lambda: start(sensor_error=-1),
        "it takes 50": lambda: calibrate(standing_still, [one[:50]], None),
        "same frames and joints": lambda: calibrate(standing_still, [one], [truth[1:]]),
        "is not a calibration": lambda: Calibration.read(tmp_path / "other.json"),
        "Cannot read": lambda: Calibration.read(tmp_path / "absent.json"),
    }.items():
        with pytest.raises(PosejaxError, match=message):
            use()


def test_the_pose_has_less_error_and_jitter_than_one_euro_and_leaves_clean_frames_alone():
    truth, parents = resample(WALK[:80], 50).positions(), WALK.skeleton.parents
    noisy = truth + np.random.default_rng(0).normal(0, 20, truth.shape)

    def scores(poses):
        misses = poses - truth[60:]
        return [np.linalg.norm(x, axis=-1).mean() for x in (misses, np.diff(misses, 2, axis=0))]

    ours = scores([present_pose(noisy[: n + 1], 50, parents) for n in range(60, len(truth))])
    best = min(scores(one_euro(noisy[None], 1, 2**n / 1000, 1)[0, 60:]) for n in range(7))
    assert ours[0] < best[0] and ours[1] < best[1]
    np.testing.assert_allclose(present_pose(truth, 50, parents), truth[-1], atol=2)
    np.testing.assert_allclose(present_pose(truth[:1], 50, parents), truth[0])
