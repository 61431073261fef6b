"""The shipped model, on synthetic people: it has seen neither them nor their skeleton."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import posejax
import posejax_datasets
from experiments.benchmarks import unseen
from experiments.main import main
from posejax import Motion, PosejaxError
from posejax.data import people_of
from posejax.data.bodies import as_bodies
from posejax.data.dataset import SPLITS, Clip, Dataset
from posejax.data.leaks import remember_bodies
from posejax.evaluation import glide
from posejax.inference.provenance import Provenance
from posejax.inference.saving import SHIPPED
from posejax.skeletons import BODY, body_motion, find_body
from tests.walkers import positions_only, walker

WALK = posejax.example_motion("walking")
PAST, ONSETS = WALK[:100], range(50, 275, 25)


@pytest.fixture(scope="module")
def model():
    return posejax.load("humanoid")


def misses(forecast):
    """The distances `[windows, 25, J]` of a function's positions from what follows each past."""
    found = [forecast(WALK[:onset]) - WALK[onset : onset + 25].positions() for onset in ONSETS]
    return np.linalg.norm(found, axis=-1)


GLIDE = misses(lambda past: glide(past, 25, 0))


def test_it_is_small_and_a_folder_of_its_name_wins(tmp_path, monkeypatch):
    assert sum(file.stat().st_size for file in SHIPPED.iterdir()) < 8e6
    monkeypatch.chdir(tmp_path)
    (tmp_path / "humanoid").mkdir()
    with pytest.raises(PosejaxError, match="no saved model"):
        posejax.load("humanoid")


def test_it_beats_glide_on_the_users_own_bones(model):
    future = model.predict(PAST)
    assert future.skeleton is PAST.skeleton and future.rotations is not None
    assert misses(lambda past: model.predict(past).positions()).mean() < 0.6 * GLIDE.mean()
    np.testing.assert_allclose(future.translations[:, 1:], WALK.translations[:25, 1:], atol=0.5)


@settings(max_examples=6)
@given(
    st.floats(0, 6.28),
    st.floats(-3, 2),
    st.floats(-100, 100),
    st.sampled_from("xyz"),
    st.booleans(),
)
def test_turning_moving_rescaling_and_renaming_change_nothing_else(
    model, heading, power, shift, up, renamed
):
    past, gain = positions_only(PAST), 10**power
    turn = Rotation.from_rotvec([0, heading, 0]).as_matrix() @ np.roll(
        np.eye(3), "xyz".index(up) - 1, 1
    )
    names = [f"rig:{name.upper()}" if renamed else name for name in past.skeleton.names]
    skeleton = dataclasses.replace(past.skeleton, names=names, up=up, metres_per_unit=None)
    moved = Motion.from_positions(
        skeleton, past.fps, gain * (past.positions() @ turn + 1000 * shift)
    )
    found = (model.predict(moved).positions() / gain - 1000 * shift) @ turn.T
    np.testing.assert_allclose(found, model.predict(past).positions(), atol=0.2)


def test_it_copes_with_jitter_and_with_joints_that_go_missing(model):
    random = np.random.default_rng(0)

    def shaken(past):
        rotations = past.rotations + random.normal(0, np.radians(0.5), past.rotations.shape)
        return model.predict(dataclasses.replace(past, rotations=rotations)).positions()

    def one_handed(past):
        positions = past.positions()
        positions[-8:, past.skeleton.subtree(past.skeleton.names.index("LeftHand"))] = np.nan
        return model.predict(Motion.from_positions(past.skeleton, past.fps, positions)).positions()

    assert misses(shaken)[:, 1].mean() < 0.7 * GLIDE[:, 1].mean()
    assert misses(one_handed).mean() < 0.75 * GLIDE.mean()


def test_futures_differ_and_regions_grow_with_the_error(model):
    drawn = model.sample(PAST, samples=4)
    assert sum(sample.probability for sample in drawn) == pytest.approx(1)
    assert np.ptp([sample.motion.positions()[-1] for sample in drawn], axis=0).max() > 20
    radii = np.array([model.region(WALK[:onset]).radii for onset in ONSETS])
    assert (radii[:, -1] > 3 * radii[:, 1]).all()
    assert np.mean(misses(lambda past: model.region(past).centre.positions()) < radii) > 0.5


def test_a_walker_still_walks_after_ten_seconds(model):
    joint_map = find_body(PAST)
    seen, last = (joint_map.body(m[-25:].positions()) for m in (PAST, model.predict(PAST, 10)))
    pace = [np.linalg.norm(np.diff(x - x[:, :1], axis=0), axis=-1).mean() for x in (last, seen)]
    assert 0.6 < pace[0] / pace[1] < 1.5
    assert abs(last[..., 1].min() - seen[..., 1].min()) < 80


def test_a_stream_gives_what_predict_does(model):
    live = model.stream(WALK[:97])
    for frame in WALK[97:100].positions():
        future = live.step(frame)
    np.testing.assert_allclose(future, model.predict(PAST).positions(), atol=0.1)


def test_the_command_line_needs_no_run_and_names_what_it_cannot_forecast(tmp_path, capsys):
    clip, output = tmp_path / "clip.npz", tmp_path / "next.bvh"
    posejax.write_motion(positions_only(PAST), clip)
    command = ["--mode=predict", f"--input={clip}", f"--output={output}"]
    assert main([*command, "--body=left_wrist=LeftWrist"]) == 0
    assert "left_wrist=LeftWrist," in capsys.readouterr().err
    assert len(posejax.read_motion(output)) == 25

    for motion, words in ((walker(), "--body"), (PAST[:2], "longer clip")):
        posejax.write_motion(motion, clip)
        assert main(command) == 1
        message = capsys.readouterr().err
        assert str(clip) in message and words in message


def test_a_swimmer_is_stood_up_unless_the_vertical_is_given(tmp_path, capsys):
    level = PAST.positions() @ Rotation.from_rotvec([np.pi / 2, 0, 0]).as_matrix().T
    swimmer = Motion.from_positions(PAST.skeleton, 25, level - level[:, :1] + [0, 2000, 0])
    posejax.write_motion(swimmer, clip := tmp_path / "swim.npz")
    command = ["--mode=predict", f"--input={clip}", f"--output={tmp_path / 'next.npz'}"]
    for flags, up in (([], "z"), (["--up=y"], "y"), (["--body=UP=x,head=Head"], "x")):
        assert main(command + flags) == 0
        assert f"; {up} is up" in capsys.readouterr().err
    with pytest.raises(PosejaxError, match="up cannot be 'w'"):
        find_body(swimmer, "up=w")


def people(*seeds, **given):
    """Clips on the synthetic skeleton, as a dataset whose every split holds them all."""
    motions = {
        f"seed{seed}": posejax.example_motion("walking", seed=seed) for seed in seeds
    } | given
    clips = tuple(Clip(name, "all", motion) for name, motion in motions.items())
    return Dataset("clips", dict.fromkeys(SPLITS, clips))


def test_it_knows_a_training_clip_on_any_skeleton_and_at_any_rate_and_precision(model):
    trained = dataclasses.replace(model, provenance=Provenance.of(as_bodies(people(1))))
    seen = posejax.example_motion("walking", seed=1)
    turned = Rotation.from_rotvec([0, 1, 0]).apply(seen.positions().reshape(-1, 3))
    rounded = Motion.from_positions(seen.skeleton, 25, turned.reshape(len(seen), -1, 3).round())
    data = people(2, same=seen, halved=seen[1::2], rounded=rounded)
    notice = (
        "3 of 4 test clips were in the model's training data, and are left out: halved, rounded"
    )
    assert notice in " ".join(posejax.evaluate(trained, data).results["notices"])


@pytest.mark.real_data
@pytest.mark.parametrize("copy", ["cmu_60hz", "cmu_12hz"])
def test_it_knows_the_cmu_takes_that_it_was_trained_on(model, mocap, copy):
    takes = mocap / copy / "01"
    motions = [posejax.read_motion(file) for file in sorted(takes.iterdir())]
    for data in (posejax_datasets.load(takes), posejax_datasets.load(takes, "people"), motions):
        with pytest.raises(PosejaxError, match="trained on every test clip"):
            posejax.evaluate(model, data)
    held_out = posejax_datasets.load(mocap / copy / "05", "people")
    assert not model.provenance.trained_on(held_out, "train")


@pytest.mark.real_data
@pytest.mark.parametrize("file", ["amc/01_01.amc", "bvh/01_01.bvh"])
def test_it_knows_a_cmu_take_in_other_formats(model, mocap, file):
    clips = (Clip("take", "all", posejax.read_motion(mocap / "samples" / file)),)
    with pytest.raises(PosejaxError, match="trained on every test clip"):
        posejax.evaluate(model, Dataset("one", dict.fromkeys(SPLITS, clips)))


def test_the_hashes_of_bodies_stay_as_saved_models_have_them():
    positions = np.arange(8 * 45).reshape(8, 15, 3) ** 2 % 101
    clip = Clip("a", "all", Motion.from_positions(BODY, 30, positions))
    assert remember_bodies([clip]).tolist() == [
        8294480464290875766,
        14967704929200956606,
        15877776632750860976,
    ]


def test_the_other_pieces_of_a_training_take_are_not_scored(model):
    trained = dataclasses.replace(model, provenance=Provenance.of(as_bodies(people(1))))
    seen, other = (posejax.example_motion("walking", seed=seed)[:40] for seed in (1, 3))
    pieces = {"a[0:40]": seen, "a[50:90]": other}
    notices = posejax.evaluate(trained, people(2, **pieces)).results["notices"]
    assert "So are the other parts of those takes: a[50:90]." in notices
    notices = posejax.evaluate(trained, people(**pieces)).results["notices"]
    assert "other parts of every take that is left" in " ".join(notices)


def test_it_learns_from_mixed_skeletons_and_rates_and_another_run_goes_on_from_it(tmp_path):
    motions = [posejax.example_motion("walking", seed=seed) for seed in range(6)]
    motions[1], motions[2] = motions[1][::2], body_motion(motions[2], find_body(motions[2]))
    changes = {"method.training.steps": 300, "method.training.realism.share": 0}
    first = posejax.fit(posejax.recipe("humanoid:smoke", changes), motions, tmp_path)
    scores = posejax.evaluate(first, motions)
    ours, theirs = (
        np.mean([row["value"] for row in scores.results[key]]) for key in ("metrics", "baseline")
    )
    assert ours < 0.8 * theirs

    changes |= {"start": str(tmp_path), "method.training.steps": 1}
    others = [posejax.example_motion("running", seed=seed) for seed in range(6)]
    others[1] = others[1][::2]
    second = posejax.fit(posejax.recipe("humanoid:finetune", changes), others, tmp_path / "second")
    seen = dataclasses.replace(data := people_of(motions), fingerprint="other")
    assert list(posejax.load(tmp_path / "second").provenance.trained_on(seen, "train")) == list(
        data.splits["train"]
    )
    as_0_3_saved_it = dataclasses.replace(second.provenance, start=None)
    with pytest.raises(PosejaxError, match="trained on every test clip"):
        posejax.evaluate(
            dataclasses.replace(second, provenance=as_0_3_saved_it),
            dataclasses.replace(seen, splits=dict.fromkeys(SPLITS, data.splits["train"])),
            workdir=tmp_path / "second",
        )
    assert second.method.network == first.method.network
    np.testing.assert_allclose(
        second.weights["params"]["anchors"], first.weights["params"]["anchors"], atol=0.01
    )


@pytest.mark.real_data
def test_it_beats_glide_on_real_walks_and_runs(model, mocap):
    files = sorted(mocap.glob("bvh_walk_run/**/*.bvh"))[::4]
    trials = unseen.as_recorded(list(map(posejax.read_motion, files)))
    _, *shares, held = map(float, unseen.measure(model, trials)[0])
    assert np.less(shares, [0.5, 0.6, 1.0]).all() and held > 0.85
