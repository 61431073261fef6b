"""In-betweens, joins, loops and repairs. They hold with any decently trained weights."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

import posejax
from posejax import Motion, PosejaxError, concatenate
from posejax.evaluation import motion_quality
from posejax.evaluation.inbetween_protocol import cubic, linear
from posejax.geometry.motion import Change
from posejax.inference import replay
from posejax.inference.editing import inbetweening
from posejax.skeletons import find_body
from tests.skeletons.doubled import doubled, parting
from tests.skeletons.markers import marked
from tests.skeletons.rigs import about_y, moved, positions_only, renamed, rigged
from tests.walkers import with_reference_joint

# All at 30 Hz, so that they share one compilation.
WALK = rigged("Mixamo", 150)
BARE, LEG = positions_only(WALK), 85
STORED = Path(__file__).parents[1] / "fixtures"


def example(action):
    return dataclasses.replace(posejax.example_motion(action)[:120], fps=30.0)


def joint(name):
    return next(n for n, own in enumerate(WALK.skeleton.names) if own.endswith(name))


def bare(positions):
    return Motion.from_positions(WALK.skeleton, 30, positions)


def distances(one, other):
    return np.linalg.norm(one.positions() - other.positions(), axis=-1)


def differences(values, order):
    """`[T - order, J]`, the size of each joint's difference."""
    steps = np.diff(values, order, axis=0)
    return np.linalg.norm(steps.reshape(*steps.shape[:2], -1), axis=-1)


def jerk(motion):
    return differences(find_body(motion).body(motion.positions()), 3).mean(axis=1).max()


def bone_lengths(motion):
    return np.linalg.norm(motion.translations[:, 1:], axis=-1)


@pytest.fixture(scope="module")
def model():
    return posejax.load("humanoid")


@pytest.mark.parametrize("clip", [WALK, BARE], ids=["rotations", "positions"])
@pytest.mark.parametrize("frames", [1, 15, 90])
def test_an_inbetween_is_smooth_at_both_seams_on_the_clips_own_bones(model, clip, frames):
    before, after = clip[:30], clip[30 + frames :]
    made = model.inbetween(before, after, frames / 30)
    whole = concatenate([before, made, after])
    assert len(made) == frames and made.skeleton is clip.skeleton
    assert jerk(whole) < 1.5 * jerk(clip)
    assert_allclose(bone_lengths(whole), bone_lengths(clip), atol=1e-3 * LEG)
    # No joint jumps or jolts at a seam, in position or in rotation.
    for values in (Motion.positions, Motion.matrices):
        usual = differences(values(clip), 2).max()
        assert differences(values(whole), 2)[[28, 29, 28 + frames, 29 + frames]].max() <= 2 * usual


def test_an_inbetween_beats_the_straight_line(model):
    truth = WALK.positions()
    ours = model.inbetween(WALK[:60], WALK[75:], 0.5).positions()
    line = linear(truth[:60], truth[75:], 15)
    assert np.abs(ours - truth[60:75]).mean() < 0.6 * np.abs(line - truth[60:75]).mean()


@pytest.mark.parametrize(
    "clip",
    [WALK, rigged("Unreal", 70), with_reference_joint(WALK), BARE, marked("Plug-in Gait")],
    ids=["Mixamo", "Unreal", "reference", "positions", "markers"],
)
def test_given_the_true_body_the_whole_rig_is_near_the_truth(model, monkeypatch, clip):
    before, truth, after = clip[:10], clip[10:30], clip[30:]
    joint_map = find_body(after)
    body = joint_map.body(truth.positions()) @ joint_map.axes.T
    monkeypatch.setattr(inbetweening, "inbetween_body", lambda *_: body)
    made = model.inbetween(before, after, 20 / 30)
    errors = np.linalg.norm(joint_map.body(made.positions() - truth.positions()), axis=-1)
    assert errors.mean() < 0.004 * LEG and distances(made, truth).mean() < 0.03 * LEG


def test_a_small_error_does_not_turn_over_a_pelvis_that_is_close_to_the_hips(model, monkeypatch):
    translations = WALK.translations.copy()
    translations[:, [joint("LeftUpLeg"), joint("RightUpLeg")], 1:] = -2, 0
    clip = dataclasses.replace(WALK, translations=translations)[:30]
    body = find_body(clip).body(clip[5:25].positions())
    body[:, 0, 1] -= 4 * np.sin(np.arange(1, 21) * np.pi / 21) ** 4
    monkeypatch.setattr(inbetweening, "inbetween_body", lambda *_: body)
    assert distances(model.inbetween(clip[:5], clip[25:], 20 / 30), clip[5:25])[:, :4].max() < 2


def test_a_joint_that_the_network_does_not_know_goes_from_one_end_to_the_other(model):
    leaf = next(n for n, children in enumerate(WALK.skeleton.children) if not children)
    rotations = WALK.rotations.copy()
    rotations[45:, leaf] = 0, 0, 1
    clip = dataclasses.replace(WALK, rotations=rotations)
    angles = model.inbetween(clip[:30], clip[60:]).rotations[:, leaf, 2]
    assert (np.diff(angles) > 0).all() and angles[0] < 0.01 and angles[-1] > 0.99


def test_doubled_joints_stay_together(model):
    clip = doubled("MMD")
    assert max(parting(clip[:10], model.inbetween(clip[:10], clip[30:], 20 / 30))) < 0.05


def test_a_single_pose_will_do_for_either_end(model):
    made = model.inbetween(WALK[:1], WALK[20:21], 1)
    assert distances(made[:1], WALK[:1]).max() < 0.05 * LEG
    assert distances(made[-1:], WALK[20:21]).max() < 0.05 * LEG


def test_ends_too_far_apart_are_refused_with_the_time_that_would_do(model):
    before, after = WALK[:30], moved(WALK[45:], np.eye(3), (0, 0, 4 * LEG))
    with pytest.raises(PosejaxError, match=r"too far for 0\.5 s") as error:
        model.inbetween(before, after, 0.5)
    seconds = float(re.search(r"Ask for ([\d.]+) s", str(error.value))[1])
    assert len(model.inbetween(before, after, seconds)) == round(30 * seconds)
    with pytest.raises(PosejaxError, match="too far"):
        model.inbetween(before, after, seconds - 0.2)
    with pytest.raises(PosejaxError, match=r"would take .* Use join"):
        model.inbetween(before, moved(after, np.eye(3), (0, 0, 50 * LEG)), 3)


@pytest.mark.parametrize("seconds", [3.1, 0, -1, np.nan, np.inf])
def test_an_impossible_length_is_refused(model, seconds):
    with pytest.raises(PosejaxError, match="Ask for"):
        model.inbetween(WALK[:30], WALK[60:], seconds)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (WALK[::2], r"their rate \(30 and 15 Hz\)"),
        (rigged("Unity"), "their skeleton"),
        (moved(WALK, 1.1 * np.eye(3)), "limbs' bones, by 10%"),
        (moved(WALK, about_y(1)), "limbs' bones"),
        (BARE, "having rotations"),
        (WALK[:0], "at least one frame"),
    ],
)
@pytest.mark.parametrize("operation", ["inbetween", "join"])
def test_two_clips_that_do_not_belong_together_are_refused(model, operation, other, message):
    with pytest.raises(PosejaxError, match=message):
        getattr(model, operation)(WALK, other)


@pytest.mark.parametrize("run", ["version2/mixer", "version2_branching/humanoid"])
def test_a_model_that_cannot_edit_says_so(run):
    other = posejax.load(STORED / run)
    for name, count in (("inbetween", 2), ("join", 2), ("loop", 1), ("repair", 1)):
        with pytest.raises(PosejaxError, match="shipped model"):
            getattr(other, name)(*[WALK[:30]] * count)


@pytest.mark.parametrize("form", [with_reference_joint, positions_only])
def test_a_join_keeps_both_clips_and_does_not_depend_on_where_the_second_was(model, form):
    first, second = form(example("walking")), form(example("running"))
    joined = model.join(first, second)
    made = np.flatnonzero(joined.made.any(axis=1))
    assert len(joined) > 0.6 * (len(first) + len(second)) and (np.diff(made) == 1).all()
    assert_array_equal(joined.translations[: made[0]], first.translations[: made[0]])
    # The second is moved as a whole along the floor.
    ours, theirs = (clip.positions()[made[-1] + 1 - len(joined) :, 1:] for clip in (joined, second))
    assert_allclose(ours[..., 1], theirs[..., 1], atol=1e-6)
    assert_allclose(differences(ours, 1), differences(theirs, 1), atol=1e-6)
    assert jerk(joined) < 1.5 * jerk(second)
    everyone, each = np.ones(len(second.skeleton), bool), np.ones((len(second), 1))
    away = replay.moved(second, everyone, each[..., None] * about_y(2), each * [5000, 0, -3000])
    elsewhere = model.join(first, away)
    assert distances(elsewhere, joined).max() < 0.1


def test_a_join_puts_the_second_clip_on_the_first_ones_floor_and_takes_its_time(model):
    joined = model.join(WALK, moved(WALK, np.eye(3), (0, LEG, 0)), seconds=1)
    assert joined.made.any(axis=1).sum() == 30
    assert np.ptp(joined.positions()[:, 0, 1]) < 0.1 * LEG


@pytest.mark.parametrize("action", ["walking", "running", "waving", "jumping_jacks"])
def test_a_loop_repeated_ten_times_is_within_the_limits(model, action):
    clip = example(action)
    looped = model.loop(clip, repeats=10)
    cycle = len(looped) // 10
    assert cycle > len(clip) / 2 and motion_quality(clip, looped).passes
    assert jerk(looped) < 1.5 * jerk(clip)
    steps = looped[cycle:].positions() - looped[:-cycle].positions()
    assert_allclose(steps - steps[0, 0], 0, atol=1e-6)
    assert steps[0, 0].any() == (action in ("walking", "running"))


@pytest.mark.parametrize("clip", [WALK, BARE], ids=["rotations", "positions"])
def test_a_curved_walk_in_place_leads_from_its_last_frame_to_its_first(model, clip):
    cycle = model.loop(clip, in_place=True)
    assert jerk(concatenate([cycle] * 3)) < 1.5 * jerk(clip)
    assert np.ptp(cycle.positions()[:, 0], axis=0).max() < 0.3 * LEG


def test_what_cannot_be_looped_is_refused(model):
    with pytest.raises(PosejaxError, match="a loop needs 13"):
        model.loop(WALK[:12])
    for repeats in (0, 1.5):
        with pytest.raises(PosejaxError, match="whole number"):
            model.loop(WALK, repeats=repeats)


def damaged_positions():
    positions, arm = WALK.positions(), list(WALK.skeleton.subtree(joint("LeftForeArm")))
    left, right = (list(WALK.skeleton.subtree(joint(f"{x}UpLeg"))) for x in ("Left", "Right"))
    positions[10:12, joint("Head")] += 0.2 * LEG
    positions[20:30, left + right] = positions[20:30, right + left]
    positions[40:70, arm] = positions[90:110] = positions[130, joint("LeftLeg")] = np.nan
    return bare(positions)


def test_repair_mends_each_fault_lists_it_and_keeps_every_other_digit(model):
    shown = damaged_positions()
    mended = model.repair(shown)
    assert [(c.kind.split()[0], c.start, c.stop) for c in mended.changes] == [
        ("spike", 10, 12),
        ("left", 20, 30),
        ("filled", 40, 70),
        ("filled", 90, 110),
        ("filled", 130, 131),
    ]
    assert_array_equal(mended.made, ~(distances(shown, WALK) < 1e-9))
    assert_array_equal(mended.positions()[~mended.made], shown.positions()[~mended.made])
    errors = distances(mended, WALK)
    assert errors[np.r_[:40, 130]].max() < 0.01 * LEG and errors[mended.made].mean() < 0.1 * LEG
    assert_allclose(bone_lengths(mended), bone_lengths(WALK), atol=0.01 * LEG)


def test_repair_mends_a_rigs_rotations(model):
    rotations, translations = WALK.rotations.copy(), WALK.translations.copy()
    rotations[20, joint("LeftUpLeg")] += 0.5
    translations[40:42, 0, 1] += 0.3 * LEG
    rotations[60:75] = rotations[100:120, joint("LeftArm")] = np.nan
    mended = model.repair(Motion(WALK.skeleton, 30, translations, rotations))
    wrong = ((rotations != WALK.rotations) | (translations != WALK.translations)).any(axis=-1)
    assert_array_equal(mended.made, wrong)
    assert_array_equal(mended.rotations[~wrong], rotations[~wrong])
    errors = distances(mended, WALK)
    assert errors[:60].max() < 0.01 * LEG and errors[wrong.any(axis=1)].mean() < 0.08 * LEG
    assert_allclose(bone_lengths(mended), bone_lengths(WALK), atol=1e-3 * LEG)


@pytest.mark.parametrize("action", ["running", "boxing", "jumping_jacks"])
def test_repair_leaves_fast_and_noisy_motion_alone(model, action):
    clip = example(action)
    noise = np.random.default_rng(0).normal(scale=15, size=clip.translations.shape)
    for shown in (clip, Motion.from_positions(clip.skeleton, 30, clip.positions() + noise)):
        mended = model.repair(shown)
        assert not mended.changes
        assert_array_equal(mended.positions(), shown.positions())


def test_repair_fills_the_ends_and_stops_at_three_seconds(model, caplog):
    positions = WALK.positions()
    positions[:3] = positions[-5:, joint("LeftHand")] = positions[20:111, joint("Head")] = np.nan
    mended = model.repair(bare(positions))
    assert np.argwhere(np.isnan(mended.positions()[..., 0]))[:, 0].tolist() == [*range(20, 111)]
    assert "frames 21 to 111: left as it was" in caplog.text
    assert np.nanmax(distances(mended, WALK)) < 0.5 * LEG
    positions[20:111] = np.nan
    with pytest.raises(PosejaxError, match=r"missing from frame 21 to 111, for 3\.0 s"):
        model.repair(bare(positions))


def test_a_change_counts_frames_from_one():
    assert str(Change("filled", 4, 5, ("a",))) == "frame 5: filled: a"
    assert str(Change("filled", 0, 9, tuple("abcdef"))).endswith("9: filled: a, b, c, d and 2 more")


OPERATIONS = {
    "inbetween": lambda model, change: model.inbetween(change(WALK[:30]), change(WALK[60:90])),
    "join": lambda model, change: model.join(change(example("walking")), change(example("boxing"))),
    "loop": lambda model, change: model.loop(change(example("running")), repeats=2),
    "repair": lambda model, change: model.repair(change(damaged_positions())),
}


@pytest.fixture(scope="module")
def plain(model):
    return {name: operation(model, lambda clip: clip) for name, operation in OPERATIONS.items()}


@pytest.mark.parametrize("name", OPERATIONS)
@pytest.mark.parametrize(("seed", "z_up", "prefixed"), [(0, False, True), (1, True, False)])
def test_turning_moving_scaling_and_renaming_do_only_that(model, plain, name, seed, z_up, prefixed):
    random = np.random.default_rng([seed, len(name)])
    angle, scale, place = random.uniform(-3, 3), 10 ** random.uniform(-2, 1), random.normal(0, 20)
    upright = Rotation.from_rotvec([z_up * np.pi / 2, 0, 0]).as_matrix()
    matrix, shift = scale * upright @ about_y(angle), scale * LEG * place * np.array([1, 0.3, -2])

    def change(clip):
        if clip.rotations is None:
            clip = Motion.from_positions(clip.skeleton, 30, clip.positions() @ matrix.T + shift)
        else:
            clip = moved(clip, matrix, shift)
        clip = renamed(clip, [f"Ann:{own}" if prefixed else own for own in clip.skeleton.names])
        skeleton = dataclasses.replace(clip.skeleton, up="z" if z_up else "y")
        return dataclasses.replace(clip, skeleton=skeleton)

    ours, expected = OPERATIONS[name](model, change), change(plain[name])
    size = np.ptp(expected.positions()[0], axis=0).max()
    assert distances(ours, expected).max() < 1e-3 * size
    assert_allclose(ours.matrices(), expected.matrices(), atol=1e-2)
    assert_array_equal(ours.made, plain[name].made)


def test_the_baselines_agree_with_scipy():
    before, after = np.random.default_rng(0).normal(size=(2, 3, 4, 3))
    ends, slopes = [before[-1], after[0]], [before[-1] - before[-2], after[1] - after[0]]
    assert_allclose(cubic(before, after, 7), CubicHermiteSpline([0, 8], ends, slopes)(range(1, 8)))
    assert_allclose(linear(before, after, 7), np.linspace(*ends, 9)[1:-1])


def test_the_protocol_scores_a_humanoid_beside_both_baselines(model):
    clips = [moved(WALK[:66], (1 + n / 10) * np.eye(3)) for n in range(3)]
    scores = posejax.evaluate(model, clips, "inbetween")
    ours, line, curve = (
        {row["frame"]: row["value"] for row in scores.results[key] if row["group"] == "mean"}
        for key in ("metrics", "baseline", "cubic")
    )
    assert list(ours) == [5, 15, 30, 45] and scores.value("inbetween_mpjpe", ms=500) == ours[15]
    assert ours[15] < line[15] and curve[5] < line[5] and "cubic" in repr(scores)
    with pytest.raises(PosejaxError, match="Only a humanoid"):
        posejax.evaluate(lambda past, frames: past, clips, "inbetween")
