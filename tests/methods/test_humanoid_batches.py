"""The shipped model's motion buffer and augmentations, on bodies that glide at a known speed."""

import dataclasses
import functools

import jax
import numpy as np
import pytest

from posejax import Motion, PosejaxError, example_motion
from posejax.data.body_augmentation import drift
from posejax.geometry.resampling import resample
from posejax.methods.humanoid.augmentation import PLAIN
from posejax.methods.humanoid.canonical import LAGS, TARGETS, TREE, advance, canonicalise_frames
from posejax.methods.humanoid.method import _training_data
from posejax.skeletons import body_motion, find_body
from posejax.skeletons.body import BODY, LEGS, LIMBS
from posejax.skeletons.orientation import leg_length

PAST, BATCH = len(LAGS), 600
POSE = TREE.sums @ (BODY.offsets + np.random.default_rng(0).normal(0, 0.03, (15, 3)))
POSE = (POSE - POSE[0]) / leg_length(POSE[None])


def gliding(seconds, fps, tremor=0.0):
    """One lopsided pose, which moves along z at one leg length a second."""
    frames = np.arange(round(seconds * fps))
    path = np.outer(frames / fps, [0, 0, 1]) + np.outer(tremor * (-1) ** frames, [1, 0, 0])
    return Motion.from_positions(BODY, fps, POSE + path[:, None])


CLIPS = [gliding(6, 12), gliding(2, 60), gliding(0.4, 30), gliding(3, 25)]


@functools.partial(jax.jit, static_argnums=2)
def _augment(data, settings, gaps):
    return dataclasses.replace(PLAIN, **settings, gaps=gaps).augment(data, jax.random.key(0), BATCH)


@functools.cache
def drawn(gaps=0.0, **settings):
    """Always the same windows. The settings are traced, so that all share one compilation."""
    data = dataclasses.replace(PLAIN, **settings).prepare(CLIPS)
    traced = dict.fromkeys(("mirror", "tempo", "build", "short", "noisy", "noise"), 0.0) | settings
    return jax.device_get(_augment(data, traced, gaps))


def changed(**settings):
    """`[B, T, 15]`, where the settings move a joint."""
    return np.abs(drawn(**settings)[1] - drawn()[1]).max(axis=-1) > 1e-4


def test_each_frame_knows_its_clip_and_no_window_starts_near_its_ends():
    buffer = PLAIN.prepare(CLIPS).buffer
    lengths = [72, 120, 12, 75]
    np.testing.assert_array_equal(buffer.first, np.repeat([0, 72, 192, 204], lengths))
    np.testing.assert_array_equal(buffer.last, np.repeat([71, 191, 203, 278], lengths))
    np.testing.assert_array_equal(buffer.fps, np.repeat([12, 60, 30, 25], lengths))
    now = buffer.windows.onsets - 1
    assert set(buffer.windows.floors) == {0, 72, 204}
    assert ((now - buffer.windows.floors) / buffer.fps[now]).min() == pytest.approx(0.15, abs=0.02)
    assert ((buffer.last[now] - now) / buffer.fps[now]).min() == pytest.approx(0.35, abs=0.02)
    with pytest.raises(PosejaxError, match=r"No clip lasts the 0\.5 s"):
        PLAIN.prepare(CLIPS[2:3])


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"fine": 0.0}, [0.75, 0.25]),  # By seconds, though the second clip has more frames.
        ({"fine": 0.6}, [0.4, 0.6]),
        ({"fine": 0.6, "smoothed": 0.25}, [0.4, 0.45, 0.15]),
        ({"fine": 0.5, "gaits": 0.2}, [0.4, 0.4, 0.1, 0.1]),
    ],
)
def test_each_kind_of_clip_gets_its_share(settings, expected):
    clips = [gliding(9.5, 12), gliding(3.5, 60)]
    floors = dataclasses.replace(PLAIN, **settings).prepare(clips).buffer.windows.floors
    assert np.unique(floors, return_counts=True)[1] / len(floors) == pytest.approx(
        expected, abs=0.02
    )


def test_the_smoothed_copy_loses_its_tremor_and_keeps_its_path():
    buffer = dataclasses.replace(PLAIN, smoothed=0.5).prepare([gliding(2, 60, tremor=0.01)]).buffer
    raw, smooth = buffer.features[:, 0].reshape(2, 120, 3)[:, 20:-20]
    assert smooth[:, 0].std() < 0.05 * raw[:, 0].std()
    np.testing.assert_allclose(smooth[:, 2], raw[:, 2], atol=1e-3)


def test_at_zero_windows_are_as_recorded_and_stay_in_their_clips():
    (now, stride, fps, seen), points, known = drawn()
    buffer = PLAIN.prepare(CLIPS).buffer
    np.testing.assert_allclose(points - points[:, :, :1] - POSE, 0, atol=1e-4)
    np.testing.assert_array_equal(fps * stride, buffer.fps[now])
    assert set(fps[stride == 2]) == {30}
    assert (stride[buffer.fps[now] == 60] == 2).mean() == pytest.approx(0.3, abs=0.12)

    seconds = points[:, :, 0, 2] - buffer.features[now, 0, 2]
    before, left = now - buffer.first[now], (buffer.last[now] - now) / buffer.fps[now]
    np.testing.assert_array_equal(seen, before // stride)
    np.testing.assert_allclose(seconds[:, :PAST], -np.minimum(LAGS, seen / fps), atol=1e-4)
    # The spline bends a little between a clip's last two frames.
    np.testing.assert_allclose(seconds[:, PAST:], np.minimum(TARGETS.times, left), atol=0.01)
    late = TARGETS.times > left + 1e-4
    assert late.any() and not known[late].any()
    assert known[:, 3:][TARGETS.times[3:] < left - 1e-4].all()
    assert not known[fps[:, 0] == 12, 1:3].any() and known[fps[:, 0] == 60, 1:3].all()


def test_mirroring_swaps_the_sides_of_whole_windows():
    chosen = changed(mirror=0.3).any(axis=(1, 2))
    assert chosen.mean() == pytest.approx(0.3, abs=0.06)
    swap = {"Left": "Right", "Right": "Left", "left": "right", "right": "left"}
    others = [
        next((name.replace(a, b) for a, b in swap.items() if a in name), name)
        for name in BODY.names
    ]
    expected = drawn()[1][chosen][:, :, [BODY.names.index(name) for name in others]] * [-1, 1, 1]
    np.testing.assert_allclose(drawn(mirror=0.3)[1][chosen], expected, atol=1e-4)


def test_the_tempo_changes_the_speed_of_past_and_future_alike():
    windows, points, _ = drawn(tempo=0.3)
    factors = (windows.fps / drawn()[0].fps)[:, 0]
    assert np.percentile(np.log(factors), [0, 50, 100]) == pytest.approx([-0.3, 0, 0.3], abs=0.04)
    for index, seconds in ((PAST - 2, -LAGS[-2]), (PAST + 3, TARGETS.times[3])):
        speeds = (points[:, index, 0, 2] - points[:, PAST - 1, 0, 2]) / seconds
        np.testing.assert_allclose(speeds, factors, rtol=1e-2)


def test_a_short_past_is_cut_at_its_start():
    (_, _, fps, seen), whole = drawn(short=0.4)[0], drawn()[0].seen
    assert (seen <= whole).all() and (seen / fps).min() >= 0.1 - 1e-6
    assert (seen < whole)[whole / fps > 1.7].mean() == pytest.approx(0.4, abs=0.08)
    assert changed(short=0.4)[:, 0].any() and not changed(short=0.4)[:, PAST - 7 :].any()


def test_another_build_is_constant_and_scales_both_sides_alike():
    bones = TREE.differences @ drawn(build=0.3)[1]
    np.testing.assert_allclose(bones[:, :, 1:] - bones[:, :1, 1:], 0, atol=1e-4)
    ratios = np.linalg.norm(bones[:, 0, 1:], axis=-1) / np.linalg.norm(
        (TREE.differences @ POSE)[1:], axis=-1
    )
    limbs = ratios[:, LIMBS[:, 1:] - 1]
    assert (limbs.min(), limbs.max()) == pytest.approx((0.9, 1.1), abs=0.005)
    np.testing.assert_allclose(limbs[:, ::2], limbs[:, 1::2], atol=1e-3)
    assert ratios[:, LEGS[0, 0] - 1].std() > 2 * limbs.std()


def test_noise_is_in_a_share_of_pasts_and_in_no_future():
    moved = changed(noisy=0.3, noise=0.04)
    assert moved.any(axis=(1, 2)).mean() == pytest.approx(0.3, abs=0.06)
    assert not moved[:, PAST:].any() and not changed(noisy=1.0).any()
    small, large = (drawn(noisy=0.3, noise=size)[1] - drawn()[1] for size in (0.04, 0.08))
    np.testing.assert_allclose(large, 2 * small, atol=1e-4)
    assert 0.1 * 0.04 < small[moved].std() < 0.04 * 1.5


def test_a_joint_in_a_gap_keeps_its_offset_from_its_parent():
    noisy = {"noisy": 1.0, "noise": 0.5}  # So that bones differ from frame to frame.
    seen, held = (TREE.differences @ drawn(**noisy, **more)[1] for more in ({}, {"gaps": 0.5}))
    lost = np.abs(held - seen).max(axis=-1) > 1e-4
    assert 0.3 < lost.any(axis=(1, 2)).mean() < 0.5
    assert not lost[:, PAST:].any() and not lost[:, :, 0].any()
    np.testing.assert_allclose(np.diff(held, axis=1)[lost[:, 1:]], 0, atol=1e-4)


def test_a_drift_moves_the_whole_body_smoothly_and_is_nothing_at_present():
    points, seconds = np.zeros((BATCH, 41, 15, 3)), np.tile(np.linspace(-1, 1, 41), (BATCH, 1))
    moved = np.asarray(drift(points, jax.random.key(0), seconds, 0.3))
    assert moved.any(axis=(1, 2, 3)).mean() == pytest.approx(0.3, abs=0.06)
    assert not np.ptp(moved, axis=2).any() and np.abs(moved[:, 20]).max() < 1e-6
    assert np.abs(np.diff(moved, 2, axis=1)).max() < 0.3 * np.abs(np.diff(moved, axis=1)).max()


def test_gaps_stay_in_their_clips_and_half_are_played_backwards():
    draw = jax.jit(PLAIN.draw_gaps, static_argnums=2)
    gap, numbers, truth = jax.device_get(draw(PLAIN.prepare(CLIPS), jax.random.key(0), BATCH))
    assert gap.backwards.mean() == pytest.approx(0.5, abs=0.08)
    sign, start = np.where(gap.backwards, -1, 1)[:, None], gap.before.points[:, -1:, 0, 2]
    before, after, inside = (
        sign * (points[:, :, 0, 2] - start)
        for points in (gap.before.points, gap.after.points, truth)
    )
    seconds = (gap.steps / gap.fps)[:, None]
    np.testing.assert_allclose(before, -np.minimum(LAGS, gap.before.seen[:, None]), atol=1e-4)
    np.testing.assert_allclose(
        after - seconds, np.minimum(LAGS, gap.after.seen[:, None]), atol=1e-4
    )
    np.testing.assert_allclose(inside, numbers / gap.fps[:, None], atol=1e-4)
    assert numbers.min() == 1 and (numbers < gap.steps[:, None]).all()
    assert seconds.min() < 0.2 and 2.5 < seconds.max() <= 3
    assert gap.hidden.any(axis=1).all() and 0.7 < gap.hidden.all(axis=1).mean() < 0.9


def test_a_rollout_of_the_true_future_has_the_true_later_past():
    clip = example_motion("walking")
    body = resample(body_motion(clip, find_body(clip)), 30).positions().astype(np.float32)

    @jax.jit
    def both(body):
        now, later = (canonicalise_frames(body[None, n : n + 46], 30) for n in (20, 35))
        return advance(now.inputs, lambda _: now.in_network(body[None, 66:81])), later.inputs

    jax.tree.map(functools.partial(np.testing.assert_allclose, atol=2e-3), *both(body))


def test_lists_of_motions_still_stand_for_training_data():
    with pytest.warns(DeprecationWarning, match="lists of motions"):
        data = _training_data(CLIPS[:2], CLIPS[3:], {"params": 1})
    assert [len(clip.motion) for clip in (*data.clips, *data.held_out)] == [72, 120, 75]
    assert len(data.clips) == 2 and data.start == {"params": 1}
