"""Forecasts of over a second: motion matching, foot locking and the seam."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import posejax
from posejax import Motion, PosejaxError, Predictor
from posejax.data import Representation, root_motion
from posejax.evaluation import motion_quality
from posejax.geometry import resample
from posejax.geometry.foot_contact import linear_recurrence
from posejax.geometry.seam import bridge_frames, bridge_seam, low_pass, match_speed
from posejax.geometry.smoothing import corrector, differences
from posejax.inference import motion_matching
from posejax.inference.codecs import long_motion
from posejax.inference.foot_locking import FootLock, turn_joints
from posejax.inference.jerk_limit import limit_jerk
from posejax.inference.motion_matching import plan_replay
from posejax.inference.replay import replay
from posejax.methods import Extrapolation
from posejax.methods.base import Prediction
from posejax.methods.long_horizon import LONG_HORIZON_KEY
from posejax.skeletons import body_motion, find_body
from posejax.skeletons.body import LEGS
from tests.walkers import positions_only, with_reference_joint

WALK = posejax.example_motion("walking")
JOINTS = find_body(WALK)
ANKLES, LEG = JOINTS.weights[LEGS[:, 2]].argmax(axis=1), 850


@pytest.fixture(scope="module")
def model():
    return posejax.load("humanoid")


def replayed(motion, seen=100, frames=500, seed=0):
    """With the true next second in place of the network's."""
    clip, following = motion[:seen], motion[seen : seen + 25]
    return replay(clip, following, find_body(clip), frames, np.random.default_rng(seed)).motion


@pytest.mark.parametrize("action", ["walking", "running", "jumping_jacks", "boxing", "waving"])
def test_a_minute_stays_within_the_limits_on_the_users_own_bones(model, action):
    clip = posejax.example_motion(action, seed=1)[:150]
    future = model.predict(clip, 60)
    assert len(future) == 1500 and motion_quality(clip, future).passes
    np.testing.assert_allclose(future.translations[:, 1:] - clip.translations[0, 1:], 0, atol=0.5)


def test_a_seed_repeats_and_another_differs(model):
    first, again, other = (model.predict(WALK[:150], 10, seed=n).positions() for n in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert np.abs(first - other).max() > 0.05 * LEG


def test_a_joint_that_the_network_does_not_know_keeps_moving(model):
    leaf = next(j for j, children in enumerate(WALK.skeleton.children) if not children)
    rotations = WALK.rotations.copy()
    rotations[:, leaf, 1] = 0.5 * np.sin(np.arange(len(WALK)) / 4)
    future = model.predict(dataclasses.replace(WALK, rotations=rotations)[:150], 10)
    assert future.rotations[125:, leaf, 1].std() == pytest.approx(0.35, abs=0.1)


def test_someone_who_has_sat_down_stays_down(model):
    squats = posejax.example_motion("squatting")
    heights = squats.positions()[:, 0, 1]
    top, lowest = heights[:50].argmax(), heights[:100].argmin()
    frames = np.r_[np.full(100, top), np.linspace(top, lowest, 25).astype(int), np.full(12, lowest)]
    future = model.predict(squats.take(frames), 20).positions()[:, 0]
    assert heights[top] - heights[lowest] > 0.3 * LEG
    assert np.abs(future - squats.positions()[lowest, 0]).max() < 0.1 * LEG


def test_a_runner_on_a_treadmill_stays_on_it(model):
    run = posejax.example_motion("running")[:150]
    translations = run.translations.copy()
    translations[:, 0, ::2] = 20 * np.sin(np.arange(150) / 30)[:, None]
    clip = dataclasses.replace(run, translations=translations)
    future = model.predict(clip, 60)
    assert np.abs(future.positions()[:, 0, ::2]).max() < 0.3 * LEG
    assert 0.9 < motion_quality(clip, future).liveliness < 1.1


def test_a_long_stream_remembers_as_predict_does(model):
    clip = positions_only(WALK)
    live = model.stream(clip[:120], 3)
    expected = model.predict(clip[:121], 3).positions()
    np.testing.assert_allclose(live.step(clip.positions()[120]), expected, atol=0.5)


def test_replay_turns_and_moves_with_the_clip_and_leaves_a_reference_joint():
    turn, shift = Rotation.from_euler("y", 2.0), np.array([500, 0, -300])
    rotations, translations = WALK.rotations.copy(), WALK.translations.copy()
    rotations[:, 0] = (turn * Rotation.from_rotvec(rotations[:, 0])).as_rotvec()
    translations[:, 0] = turn.apply(translations[:, 0]) + shift
    moved, plain = Motion(WALK.skeleton, 25, translations, rotations), replayed(WALK).positions()
    np.testing.assert_allclose(
        replayed(moved).positions(), plain @ turn.as_matrix().T + shift, atol=1
    )
    assert np.abs(replayed(positions_only(WALK)).positions() - plain).max() < 0.03 * LEG
    hung = replayed(with_reference_joint(WALK)).positions()
    assert not np.ptp(hung[:, 0], axis=0).any()
    assert np.linalg.norm(hung[-1, 1] - hung[0, 1]) == pytest.approx(
        np.linalg.norm(plain[-1, 0] - plain[0, 0]), rel=0.05
    )


@given(st.floats(4, 240), st.floats(0.5, 4), st.sampled_from([0.0, 0.6]), st.integers(0, 9))
def test_a_plan_plays_only_frames_that_exist(fps, seconds, crouch, seed):
    observed, frames = int(np.ceil(seconds * fps)), round(6 * fps)
    body = resample(body_motion(WALK, JOINTS), fps)[: observed + round(fps)].positions() / LEG
    if crouch:  # Low and still from shortly before the end.
        rests = max(observed - int(np.ceil(0.25 * fps)), 0)
        body[rests:] = body[rests] * [1, crouch, 1]
    segments, half = plan_replay(body, observed, fps, frames, np.random.default_rng(seed))
    assert segments[0][:2] == (0, observed) and segments[1].start >= half
    ends = [*(segment.start + half for segment in segments[1:]), frames]
    for segment, end in zip(segments, ends, strict=True):
        assert half <= segment.source and segment.source + end - segment.start <= len(body)
    assert (np.diff([segment.start for segment in segments[1:]]) >= 2 * half).all()


def test_a_plan_goes_back_to_a_part_of_the_clip_that_no_good_jump_leads_to(monkeypatch):
    whole = posejax.concatenate([posejax.example_motion(n)[:125] for n in ("running", "waving")])
    whole.translations[:, 0, ::2] = 0

    def liveliness():
        return motion_quality(whole[:225], replayed(whole, 225)).liveliness

    assert 0.7 < liveliness() < 1.4
    monkeypatch.setattr(motion_matching, "_STATISTICS_COST", 0.0)
    assert not 0.7 < liveliness() < 1.4


@pytest.mark.parametrize("fps", [12, 25, 120])
def test_the_jerk_limit_smooths_a_jolt_and_leaves_the_rest(fps):
    walk = resample(WALK, fps)
    past, future = walk[: 4 * fps], walk[4 * fps : 10 * fps]
    rotations = future.rotations.copy()
    rotations[3 * fps :, 0, 1] += 0.8
    jolted = dataclasses.replace(future, rotations=rotations)
    limited = limit_jerk(past, jolted, JOINTS)
    assert motion_quality(past, limited).jerk < 1.3 < 1.5 < motion_quality(past, jolted).jerk
    changes = np.abs(limited.positions() - jolted.positions()).max(axis=(1, 2))
    assert max(changes[: 2 * fps].max(), changes[4 * fps :].max()) < 0.005 * LEG


def test_a_correction_solves_its_least_squares_problem():
    random = np.random.default_rng(0)
    weights, errors = random.uniform(0, 9, 17), random.normal(size=(17, 2))
    rows = np.diff(np.eye(20), 3, axis=0)
    system = np.vstack([weights[:, None] ** 0.5 * rows, np.eye(20), 4 * np.diff(np.eye(20), 2, 0)])
    targets = np.vstack([-(weights[:, None] ** 0.5) * errors, np.zeros((38, 2))])
    found = corrector(differences(np.arange(3, 20), 3, 1, 20), weights, 3, 2.0)(errors)
    assert not found[:3].any()
    np.testing.assert_allclose(found[3:], np.linalg.lstsq(system[:, 3:], targets)[0], atol=1e-9)


def test_locking_to_the_clips_steps_undoes_a_drift_and_leaves_the_clip_itself():
    past, future, lock = WALK[:100], WALK[100:], FootLock.of(WALK, JOINTS)
    steps = np.diff(WALK.positions(), axis=0)[99:]
    unchanged = lock.with_steps(past, future, steps).positions()
    np.testing.assert_allclose(unchanged, future.positions(), atol=0.005 * LEG)
    sliding = dataclasses.replace(future, translations=future.translations.copy())
    sliding.translations[:, 0, 0] += np.arange(1, 201) * 0.2 * LEG / 25
    locked = lock.with_steps(past, sliding, steps)
    assert motion_quality(past, locked).foot_slide < 0.25 * motion_quality(past, sliding).foot_slide


def test_foot_locking_holds_a_sliding_foot_and_keeps_the_bones():
    past, future = WALK[:100], WALK[100:]
    drift = np.arange(1, 201)[:, None] * [0.1 * LEG / 25, 0, 0]
    sliding = dataclasses.replace(future, translations=future.translations.copy())
    sliding.translations[:, 0] += drift
    lock = FootLock.of(past, JOINTS)
    positions, turns = lock(past.positions(), sliding.positions(), np.ones(200))
    locked = turn_joints(sliding, turns)
    np.testing.assert_allclose(locked.positions(), positions, atol=1e-6)
    assert motion_quality(past, locked).foot_slide < 0.25 * motion_quality(past, sliding).foot_slide
    untouched = lock(past.positions(), sliding.positions(), np.zeros(200))[0]
    np.testing.assert_allclose(untouched, sliding.positions(), atol=1e-6)


def test_foot_locking_lifts_a_toe_out_of_the_floor():
    lock, past = FootLock.of(WALK, JOINTS), WALK[:100].positions()
    pointed = dataclasses.replace(WALK, rotations=WALK.rotations.copy())[100:]
    pointed.rotations[:, ANKLES, 0] += 0.4
    floor, sunk = past[:, lock.toes, 1].min(), pointed.positions()
    depth = floor - sunk[:, lock.toes, 1].min()
    assert depth > 0.04 * LEG
    assert floor - lock(past, sunk, np.ones(200))[0][:, lock.toes, 1].min() < 0.15 * depth


@pytest.mark.parametrize("features", ["positions", "angles"])
def test_every_model_locks_feet_after_its_first_second(features, monkeypatch):
    model = Predictor(Extrapolation(), {}, Representation.fit([WALK], features), 4)
    no_contact = dataclasses.replace(model.representation.travel, footing=False)
    body = dataclasses.replace(model.representation, travel=no_contact)
    model = dataclasses.replace(model, representation=body)
    # A still pose that glides slowly, as the forecast will go on doing.
    clip = posejax.example_motion("waving").take(np.zeros(50, int))
    clip.translations[:, 0, 0] += np.arange(50) * 0.03 * LEG / 25
    locked = model.predict(clip, 4).positions()
    np.testing.assert_allclose(locked[:25], model.predict(clip, 1).positions(), atol=1e-6)
    monkeypatch.setattr(FootLock, "of", lambda *_: None)
    steps = [
        np.linalg.norm(np.diff(each[50:, ANKLES, ::2], axis=0), axis=-1).min(axis=1).sum()
        for each in (locked, model.predict(clip, 4).positions())
    ]
    assert steps[0] < 0.5 * steps[1]


def test_the_linear_recurrence_is_its_loop():
    kept, added = np.random.default_rng(0).uniform(size=(2, 37, 2))
    expected = [0 * added[0]]
    for share, step in zip(kept, added, strict=True):
        expected.append(share * expected[-1] + step)
    np.testing.assert_allclose(linear_recurrence(kept, added), expected[1:])


def test_the_bridge_removes_an_offset_at_high_rates_and_keeps_a_cubic():
    path = (np.arange(40.0) / 10)[:, None, None] ** [1, 2, 3]
    np.testing.assert_allclose(bridge_seam(path[:10], path[10:], 120), path[10:], atol=1e-9)
    off = path[10:] + 1
    bridged = bridge_seam(path[:10], off, 120)
    assert np.abs(bridged[0] - path[10]).max() < 0.1
    np.testing.assert_array_equal(bridged[bridge_frames(120) - 2 :], off[bridge_frames(120) - 2 :])
    assert bridge_seam(path[:10], off, 30) is off


@pytest.mark.parametrize(("frames", "fps"), [(6, 25), (20, 25), (200, 25), (300, 120), (30, 5)])
def test_the_low_pass_filter_solves_its_least_squares_problem(frames, fps):
    values = np.random.default_rng(0).normal(size=(frames, 2)).cumsum(axis=0)
    weight = (2 * np.sin(np.pi * min(3.5 / fps, 0.5))) ** -3
    jerks = weight * np.diff(np.eye(frames), 3, axis=0)
    values[:5] = values[4]
    system = np.concatenate([np.eye(frames - 5), jerks[:, 5:]])
    targets = np.concatenate([values[5:], -jerks[:, :5] @ values[:5]])
    expected = np.concatenate([values[:5], np.linalg.lstsq(system, targets)[0]])
    np.testing.assert_allclose(low_pass(values, 5, fps), expected, atol=0.1)
    np.testing.assert_array_equal(low_pass(values, 5, fps)[:5], values[:5])


@pytest.mark.parametrize(("wanted", "gain"), [(1.5, 1.5), (0.7, 0.7), (9, 2), (0, 0.5)])
def test_matching_a_speed_scales_the_swing_and_keeps_the_posture(wanted, gain):
    turn = np.arange(500)[:, None] * 2 * np.pi / 25
    circle = np.hstack([np.cos(turn), np.sin(turn)]) + 7
    matched = match_speed(circle, 25, wanted * np.linalg.norm(circle[1] - circle[0]), 25)
    np.testing.assert_array_equal(matched[:25], circle[:25])
    np.testing.assert_allclose(np.linalg.norm(matched[-50:] - 7, axis=1), gain, rtol=0.07)


@dataclasses.dataclass(frozen=True)
class _Noisy(Extrapolation):
    """The true `future`, with less swing and with noise after its first second."""

    future: tuple = ()

    def sample(self, weights, inputs, key, samples):
        future = np.array(self.future)[: inputs.frames]
        noise = np.random.default_rng(0).normal(0, 0.04 * future.std(axis=0), future.shape)
        later = (np.arange(len(future)) >= 25)[:, None]
        future = (
            future
            + later * noise
            - 0.4
            * (future - future[:50].mean(axis=0))
            * (np.clip(np.arange(len(future)) / 25 - 1, 0, 1)[:, None])
        )
        return Prediction(future[None, None], centre=inputs.past[:, :1] * 0 + future)

    @property
    def window(self):
        return 50, 25


@pytest.mark.parametrize("features", ["positions", "angles"])
def test_a_generated_future_is_as_smooth_and_as_lively_as_its_past(features, monkeypatch):
    body, clip = Representation.fit([WALK], features), WALK[:100]
    method = _Noisy(future=tuple(map(tuple, body.encode(WALK[100:]))))
    model = Predictor(method, {LONG_HORIZON_KEY: {}}, body, 4)
    future = model.predict(clip, 8)
    quality = motion_quality(clip, future)
    assert quality.jerk < 1.5 and quality.liveliness == pytest.approx(1, abs=0.15)
    np.testing.assert_allclose(
        future.positions()[:25], model.predict(clip, 1).positions(), atol=1e-3
    )
    if features == "positions":  # Under `jit`.
        streamed = model.stream(clip[:99], 8).step(clip.positions()[99])
        np.testing.assert_allclose(streamed, future.positions(), atol=2)
    settling = dataclasses.replace(model, weights={})
    assert motion_quality(clip, settling.predict(clip, 8)).liveliness < 0.7
    for module in (long_motion, root_motion):
        monkeypatch.setattr(module, "low_pass", lambda values, *_: values)
    assert motion_quality(clip, model.predict(clip, 8)).jerk > 1.5


def test_concatenate_joins_a_clip_and_its_future_and_refuses_another_rate():
    np.testing.assert_array_equal(
        posejax.concatenate([WALK[:9], WALK[9:]]).rotations, WALK.rotations
    )
    with pytest.raises(PosejaxError, match="Clips 1 and 2 differ in their rate"):
        posejax.concatenate([WALK, WALK[::2]])


@pytest.mark.real_data
def test_the_seam_of_a_real_clip_at_120_hz_is_as_smooth_as_the_clip(model, mocap):
    walk = posejax.read_motion(mocap / "samples" / "bvh" / "02_01.bvh")[1:]
    for end in (150, 200, 250):
        body = body_motion(
            posejax.concatenate([walk[:end], model.predict(walk[:end])]), find_body(walk)
        )
        accelerations = np.linalg.norm(np.diff(body.positions(), 2, axis=0), axis=-1).mean(axis=1)
        assert accelerations[end - 2 : end + 12].max() < np.quantile(accelerations[: end - 2], 0.99)


@pytest.mark.real_data
def test_a_real_runner_keeps_running_from_under_two_seconds(model, mocap):
    run = posejax.read_motion(mocap / "bvh_walk_run" / "run" / "dataset-2_run_normal_002.bvh")[:51]
    assert motion_quality(run, model.predict(run, 10)).passes
