import dataclasses
import gc
import shutil
import tracemalloc

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import posejax
from posejax import Motion, PosejaxError, Predictor
from posejax.data.representation import Representation
from posejax.data.synthetic import perform
from posejax.geometry import quaternions
from posejax.geometry.resampling import resample
from posejax.geometry.root_orientation import RootOrientation
from posejax.inference.live import Stream, WorldFunction, fill_unseen
from posejax.methods.baselines import Extrapolation
from tests.test_stored_runs import FIXTURES
from tests.walkers import SKELETON, positions_only, walker, walkers, with_reference_joint

ECHO = WorldFunction(lambda past: past, 6)


def extrapolating(motions, features="positions", **settings):
    return Predictor(Extrapolation(True), {}, Representation.fit(motions, features, **settings), 4)


def worst_miss(model, clip, start, seconds, steps=3):
    live, positions = model.stream(clip[:start], seconds), clip.positions()
    return max(
        np.abs(live.step(positions[n]) - model.predict(clip[: n + 1], seconds).positions()).max()
        for n in range(start, start + steps)
    )


def test_a_stored_mixer_streams_what_it_predicts_far_from_the_origin(tmp_path):
    """At twice its rate, past the second in which the feet take over, from a short history."""
    model = posejax.load(shutil.copytree(FIXTURES / "version2" / "mixer", tmp_path / "run"))
    clip = resample(perform("walking", subject=3), 50)
    clip.translations[:, 0] += [3e6, 0, -1e6]
    assert worst_miss(model, clip, 2 * model.context, 1.3) < 0.1  # Millimetres.


def test_another_unit_vertical_and_rate_and_a_reference_joint():
    model = extrapolating([with_reference_joint(m) for m in walkers()], root_channels=True)
    clip, turn = (
        with_reference_joint(walker(40, 50, heading=2)),
        Rotation.from_euler("x", np.pi / 2),
    )
    rotations, translations = clip.rotations.copy(), clip.translations / 100
    rotations[:, 0] = (turn * Rotation.from_rotvec(rotations[:, 0])).as_rotvec()
    translations[:, 0] = turn.apply(translations[:, 0])
    clip = Motion(dataclasses.replace(clip.skeleton, up="z"), 50, translations, rotations)
    assert worst_miss(model, clip, 8, 0.3) < 1e-4  # Metres.


@pytest.mark.parametrize(("convert", "fps"), [(positions_only, 60), (lambda motion: motion, 50)])
def test_a_model_of_bare_positions(convert, fps):
    model = extrapolating([positions_only(m) for m in walkers()])
    assert worst_miss(model, convert(walker(60, fps, heading=1)), 20, 0.3) < 0.01  # Centimetres.


def test_a_model_of_angles_is_exact_where_no_joint_twists():
    assert worst_miss(extrapolating(walkers(), "angles"), walker(40, heading=2), 5, 0.3) < 0.01


def test_people_keep_their_own_bones_and_can_be_restarted():
    model, clips = extrapolating(walkers()), walkers(3, frames=40)
    clips[1].translations[:, 1] += [3, -4, 2]
    live = model.stream([clips[0][:30], clips[1][:6]], 0.2)

    def check(*moments):
        found = live.step([clip.positions()[n] for clip, n in moments])
        expected = [model.predict(clip[: n + 1], 0.2).positions() for clip, n in moments]
        np.testing.assert_allclose(found, expected, atol=0.01)

    check((clips[0], 30), (clips[1], 6))
    live.restart(clips[2][:20], person=0)
    check((clips[2], 20), (clips[1], 7))
    live.restart(person=1)
    frames = np.stack([clips[2].positions()[21], np.full((9, 3), np.nan)])
    assert np.isnan(live.step(frames)).all(axis=(1, 2, 3)).tolist() == [False, True]
    frames[1] = clips[0].positions()[0]
    np.testing.assert_allclose(live.step(frames)[1] - frames[1], 0, atol=0.01)


def test_a_noisy_pelvis_does_not_rest_on_a_tiny_bone():
    clip = perform("walking")[:50]
    (turns, positions), orientation = clip.world(), RootOrientation.of(clip, 0)
    for noise, tolerance in ((0, 1e-6), (2, 0.1)):
        seen = positions + np.random.default_rng(0).normal(0, noise, positions.shape)
        found = quaternions.as_matrix(orientation.rotations(seen - seen[:, :1]))
        np.testing.assert_allclose(found, turns[:, 0], atol=tolerance)


def test_an_unseen_joint_keeps_its_offset_and_a_blank_frame_is_bridged():
    true = walker(12).positions()
    seen = true.copy()
    seen[3:, 2:4], seen[5, 0, 1], seen[7:9], seen[0, 8] = np.nan, np.inf, np.nan, np.nan
    filled = fill_unseen(seen, SKELETON)
    np.testing.assert_allclose(filled[11, 2:4] - true[11, 1], true[2, 2:4] - true[2, 1])
    np.testing.assert_allclose(filled[5:10, 0], true[5:10, 0])
    np.testing.assert_allclose(filled[0, 8], true[0, 7] + SKELETON.offsets[8])
    np.testing.assert_array_equal(fill_unseen(seen[:7], SKELETON), filled[:7])
    with pytest.raises(PosejaxError, match="No joint"):
        fill_unseen(seen[7:9], SKELETON)


def test_a_stream_fills_as_fill_unseen_does():
    clip, random = walker(80), np.random.default_rng(0)
    seen = clip.positions()
    seen[3:][random.random((77, 9)) < 0.3] = np.nan
    seen[10:50, 4], seen[20:22], seen[40:52] = np.nan, np.nan, np.nan
    live = Stream(ECHO, clip[:3])
    for n in range(3, 80):
        expected = fill_unseen(seen[: n + 1], SKELETON)[np.maximum(np.arange(n - 5, n + 1), 0)]
        np.testing.assert_allclose(live.step(seen[n]), expected, atol=1e-4)


@pytest.mark.parametrize("gap", [2, 20])
def test_dropped_frames_are_bridged_if_told_and_pass_if_not(gap):
    clip = walker(50)
    true = clip.positions()
    counted, timed, untold = (Stream(ECHO, clip[:10]) for _ in range(3))
    for live in (counted, timed, untold):
        live.step(true[10], time=100.0)
    now = 11 + gap
    window = counted.step(true[now], dropped=gap)
    np.testing.assert_allclose(window[:, 0], true[now - 5 : now + 1, 0], atol=1e-4)
    np.testing.assert_array_equal(timed.step(true[now], time=100.01 + (gap + 1) / 25), window)
    windows = [untold.step(frame) for frame in true[now : now + 6]]
    np.testing.assert_allclose(windows[-1], true[now : now + 6], atol=1e-4)


def test_memory_stays_level():
    live, frame = Stream(ECHO, walker(10)), walker(1).positions()[0]
    tracemalloc.start()
    sizes = []
    for _ in range(2):
        for _ in range(500):
            live.step(frame)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 20_000  # A frame is 216 bytes and its array 128 more.


def test_memory_stays_level_with_the_shipped_model():
    """Both on the host and in JAX's arrays, which `tracemalloc` does not see."""
    clip = perform("walking", frames=60)
    live, sizes, arrays = posejax.load("humanoid").stream(clip), [], []
    tracemalloc.start()
    for _ in range(3):
        for frame in clip.positions():
            live.step(frame)
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
        arrays.append(len(jax.live_arrays()))
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < clip.positions().nbytes / 2
    assert arrays[2] <= arrays[1]


def test_bad_use_is_refused():
    clip = walker(10)
    live, frame = Stream(ECHO, clip), clip.positions()[0]
    live.step(frame, time=5)
    for message, use in {
        r"shape \(9, 3\), not \(8, 3\)": lambda: live.step(frame[1:]),
        "cannot be this str": lambda: live.step("frame"),
        "whole number": lambda: live.step(frame, dropped=-1),
        "not both": lambda: live.step(frame, dropped=1, time=6),
        "does not follow": lambda: live.step(frame, time=4),
        "no person 1": lambda: live.restart(clip, 1),
        "their rate": lambda: live.restart(clip[::2]),
        "their skeleton": lambda: Stream(ECHO, [clip, with_reference_joint(clip)]),
        "starts from a Motion": lambda: Stream(ECHO, clip.positions()),
        "needs 4": lambda: extrapolating(walkers()).stream(clip[:2]),
    }.items():
        with pytest.raises(PosejaxError, match=message):
            use()
