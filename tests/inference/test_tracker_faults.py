"""Screening, timestamps and tilt. The streams here return their own windows, and run no network."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

import posejax
from posejax import Motion, PosejaxError
from posejax.geometry.resampling import resample
from posejax.inference import floor
from posejax.inference.codecs.body import BodyCodec
from posejax.inference.live import Stream, WorldFunction
from posejax.inference.screening import Faults, screened
from posejax.skeletons import find_body
from tests.walkers import positions_only, walker

CASES = Path(__file__).parent / "cases"
RIG = resample(posejax.example_motion("walking")[:150], 50)
WALK, TRUE = positions_only(RIG), RIG.positions()  # In millimetres.
LEFT_SHIN, RIGHT_SHIN, ANKLE = [7, 8, 9, 10], [2, 3, 4, 5], 8
FAR = np.array([3000.0, 0, 0])
ECHO = WorldFunction(None, 20, lambda windows, *_: windows)


def moving(positions):
    return Motion.from_positions(WALK.skeleton, 50, positions)


def streamed(frames, times=None, start=50, **settings):
    live, buffer = Stream(ECHO, WALK[:start], **settings), np.empty_like(TRUE[0])
    for number, frame in enumerate(frames):
        buffer[:] = frame  # As a driver that reuses its array.
        window = live.step(buffer, time=None if times is None else times[number])
    return window, live


def swapped(frames):
    frames = frames.copy()
    frames[..., LEFT_SHIN + RIGHT_SHIN, :] = frames[..., RIGHT_SHIN + LEFT_SHIN, :]
    return frames


@pytest.mark.parametrize("place", [lambda x: 0 * x, lambda x: x + 500, lambda x: x * 1e200])
def test_an_impossible_joint_is_treated_as_unseen(place, caplog):
    bad, unseen = TRUE[50:100].copy(), TRUE[50:100].copy()
    bad[9::10, ANKLE], unseen[9::10, ANKLE] = place(bad[9::10, ANKLE]), np.nan
    window, live = streamed(bad)
    np.testing.assert_array_equal(window, streamed(unseen)[0])
    if np.abs(bad).max() < 1e18:
        assert live.faults == Faults(impossible=5)
        assert caplog.text.count("impossible joints") == 1
        clip, faults = screened(moving(bad))
        np.testing.assert_allclose(clip.positions(), unseen)
        assert faults == live.faults


def test_a_joint_that_stays_at_the_origin_stays_unseen():
    bad = TRUE[50:150].copy()
    bad[10:90, ANKLE] = 0
    window, live = streamed(bad)
    assert live.faults == Faults(impossible=80)
    np.testing.assert_allclose(window[-10:], TRUE[140:150])


@pytest.mark.parametrize("frames", [slice(9, None, 10), slice(10, None)])
def test_a_swap_is_undone_with_the_toes(frames):
    bad = TRUE[50:100].copy()
    bad[frames] = swapped(bad[frames])
    window, live = streamed(bad)
    np.testing.assert_allclose(window, TRUE[80:100])
    assert live.faults == Faults(swaps=len(bad[frames]))


def test_a_past_with_its_legs_swapped_does_not_hold_them_so():
    live = Stream(ECHO, moving(swapped(TRUE[:50])))
    for frame in TRUE[50:100]:
        window = live.step(frame)
    np.testing.assert_allclose(window, TRUE[80:100])


def test_the_past_moves_with_a_jump_or_is_dropped_if_the_pose_changed():
    window, live = streamed(np.concatenate([TRUE[50:60], TRUE[60:62] + FAR]))
    np.testing.assert_allclose(window, TRUE[42:62] + FAR, atol=3)
    other = TRUE[60:62] * [-1, 1, -1]
    window, other_live = streamed(np.concatenate([TRUE[50:60], other]))
    np.testing.assert_allclose(window, other[[0] * 19 + [1]])
    assert live.faults == other_live.faults == Faults(jumps=1)

    translations = RIG.translations[:62].copy()
    translations[60:, 0] += FAR
    clip, faults = screened(dataclasses.replace(RIG[:62], translations=translations))
    np.testing.assert_allclose(clip.positions(), TRUE[:62] + FAR, atol=3)
    assert clip.rotations is not None and faults == Faults(jumps=1)


def test_once_a_jump_has_gone_straight_back_the_next_must_last_to_be_believed():
    bad = TRUE[50:80].copy()
    bad[9::10] += FAR
    assert np.abs(streamed(bad)[0] - TRUE[60:80]).max() < 100
    window, _ = streamed([*bad, TRUE[80] + FAR])
    np.testing.assert_allclose(window[-1], TRUE[80] + FAR)


def test_a_flip_noise_and_a_skeleton_that_is_no_person_are_left_alone():
    angles = np.pi * (1 - np.cos(np.pi * np.clip(np.arange(100) - 50, 0, 35) / 35))  # In 0.7 s.
    turns = Rotation.from_rotvec(np.outer(angles, [1, 0, 0]))
    pelvis = TRUE[:100, :1]
    flip = (TRUE[:100] - pelvis) @ turns.as_matrix() + pelvis
    noisy = TRUE + np.random.default_rng(0).normal(0, 30, TRUE.shape)
    figure = positions_only(walker(20))
    figure.translations[10:, 0] += 1000
    for clip in (moving(flip), moving(noisy), WALK[::5], figure):
        assert screened(clip)[1] == Faults()


def test_the_made_up_files():
    plain, crossed, resting = (
        posejax.read_motion(CASES / name, fps=15)
        for name in ("walk_plain.csv", "legs_swapped_last_frame.csv", "rest_pose_first.bvh")
    )
    assert screened(plain) == (plain, Faults())
    clip, faults = screened(crossed)
    np.testing.assert_allclose(clip.positions(), plain.positions(), atol=1e-9)
    assert faults == Faults(swaps=1)
    clip, faults = screened(resting)
    np.testing.assert_array_equal(clip.positions(), resting[1:].positions())
    assert faults == Faults(jumps=1)


@pytest.mark.parametrize(
    ("rate", "uneven", "jitter", "millimetres"),
    [(50, 0, 0.01, 1e-6), (50, 0.009, 0, 6), (100, 0, 0, 1e-6), (30, 0, 0, 6), (120, 0, 0.003, 9)],
)
def test_frames_are_resampled_by_their_times(rate, uneven, jitter, millimetres):
    random, path = np.random.default_rng(0), CubicSpline(np.arange(len(TRUE)) / 50, TRUE)
    times = 1 + np.arange(2 * rate) / rate + random.uniform(-uneven, uneven, 2 * rate)
    stamps = 1.7e6 + times + random.uniform(-jitter, jitter, 2 * rate)
    window, live = streamed(path(times), stamps)
    expected = path(times[-1] - np.arange(20)[::-1] / 50)
    np.testing.assert_allclose(window, expected, atol=max(millimetres, 1e-3))
    assert live.faults == Faults()


@pytest.mark.parametrize("times", [[1000, 1020], [0, 2e4, 4e4]])
def test_stamps_in_another_unit_are_refused_but_a_pause_is_not(times):
    with pytest.raises(PosejaxError, match="not in milliseconds"):
        streamed(TRUE[50 : 50 + len(times)], times)
    assert np.isfinite(streamed(TRUE[50:54], [0, 0.02, 20, 40])[0]).all()


def up_in(clip):
    return floor.true_up(*floor.recent_positions(clip), find_body(clip))


def degrees_between(first, second):
    return np.degrees(np.arccos(min(first @ second, 1)))


@pytest.mark.parametrize("axis", [[1, 0, 0], [0, 0, 1], [-0.6, 0, 0.8]])
def test_a_tilted_floor_is_found_in_a_clip_and_in_a_streams_own_frames(axis, caplog):
    floor._warn_once.cache_clear()
    turn = Rotation.from_rotvec(np.radians(15) * np.array(axis))
    tilted = moving(TRUE @ turn.as_matrix().T)
    assert degrees_between(up_in(tilted), turn.apply([0, 1, 0])) < 3
    assert "tilted camera" in caplog.text

    shown = []
    function = ECHO._replace(on_host=lambda windows, *_: shown.append(windows[0]) or windows)
    live = Stream(function, tilted[:10], codec=BodyCodec(tilted[:10], 20, 20))
    for frame in tilted[10:200].positions():
        live.observe(frame)
    np.testing.assert_allclose(live.forecast(), tilted[180:200].positions(), atol=1e-6)
    heights = shown[-1][..., 1] - TRUE[180:200, :, 1]
    assert np.ptp(heights) < 60  # It would be over 200 without the floor.


@pytest.mark.parametrize("rise", [0, 0.2, -0.2, 0.55])
def test_a_slope_is_not_a_tilt(rise, caplog):
    sloped = TRUE + rise * TRUE[..., 2:] * [0, 1, 0]
    np.testing.assert_array_equal(up_in(moving(sloped)), [0, 1, 0])
    assert not caplog.text


def test_a_lean_with_no_floor_gets_a_warning_and_the_made_up_camera_its_floor(caplog):
    floor._warn_once.cache_clear()
    in_place = (TRUE - TRUE[:, :1]) @ Rotation.from_euler("z", 15, degrees=True).as_matrix()
    standing = moving(in_place[[0] * 100])
    np.testing.assert_array_equal(up_in(standing), [0, 1, 0])
    assert "feet show no floor" in caplog.text
    clip = posejax.read_motion(CASES / "tilted_camera_20.csv", fps=15)
    assert degrees_between(up_in(clip), clip.skeleton.up_vector) == pytest.approx(20, abs=2)
