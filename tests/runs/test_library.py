"""`fit` and `evaluate`, as a researcher calls them."""

import dataclasses
import json

import jax
import numpy as np
import pytest

import posejax
import posejax_datasets
from experiments import mixer
from experiments.main import main
from posejax import PosejaxError
from posejax.data.splitting import dataset_of
from posejax.methods.baselines import Extrapolation
from posejax.methods.bc import Cloning, Supervised
from posejax.models.simlpe import Simlpe
from posejax.training.optimiser import Optimiser
from tests.walkers import walker, walkers

METHOD = Supervised(Simlpe(history=10, stride=5, blocks=1), Cloning(150, 16, Optimiser(1e-2)))


def hold_still(past, frames):
    return np.repeat(past[:, -1:], frames, axis=1)


def values(rows):
    return {(r["metric"], r["protocol"], r["group"], r["frame"]): r["value"] for r in rows}


@pytest.fixture(scope="module")
def motions():
    return walkers(8, frames=280)


@pytest.fixture(scope="module")
def model(motions):
    return posejax.fit(METHOD, motions)


def test_a_method_learns_from_motions_and_is_scored(model, motions, tmp_path):
    scores = posejax.evaluate(model, motions, "windows8", frames=5)
    ours, still = (values(rows) for rows in (scores.rows, scores.baseline))
    assert scores.value("mpjpe", 200) == ours["mpjpe", "windows8", "mean", 5]
    assert scores.value("mpjpe", 200) < 0.5 * still["mpjpe", "windows8", "mean", 5]
    assert "mpjpe in file units, windows8" in str(scores)
    assert "<table>" in scores._repr_html_()
    assert scores.plot().axes[0].lines[0].get_ydata()[-1] == scores.value("mpjpe", 200)
    posejax.save(model, tmp_path / "model")
    again = posejax.evaluate(posejax.load(tmp_path / "model"), motions, "windows8", frames=5)
    assert again.rows == scores.rows


def test_saving_replaces_nothing_but_a_model(model, tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(PosejaxError, match="something other than a model"):
        posejax.save(model, tmp_path)
    assert (tmp_path / "thesis.tex").exists()


def test_a_name_a_config_and_the_command_line_make_the_same_run(tmp_path):
    data, changes = posejax_datasets.load(groups=["walking"]), {"method.cloning.steps": 3}
    named = posejax.fit(posejax.recipe("mixer:smoke", changes), data, tmp_path, seed=2)
    config = mixer.get_config("smoke")
    config.method.cloning.steps, config.seed = 3, 2
    jax.tree.map(np.testing.assert_array_equal, posejax.fit(config, data).weights, named.weights)
    flags = ["--config.data.groups=walking", "--config.method.cloning.steps=3", "--seed=2"]
    assert main(["--config=mixer:smoke", f"--workdir={tmp_path}", *flags]) == 0
    stored = json.loads((tmp_path / "results.json").read_text())["metrics"]
    assert stored == posejax.evaluate(named, data).rows


def test_the_command_line_scores_a_run_that_python_made(motions, tmp_path, capsys):
    model = posejax.fit(Extrapolation(), motions, tmp_path / "run")
    posejax.evaluate(model, motions, workdir=tmp_path / "run")
    assert "Zero-velocity" in (tmp_path / "run" / "report.html").read_text()
    command = ["--mode=eval", f"--workdir={tmp_path / 'run'}"]
    assert main(command) == 1
    assert "motions in memory" in capsys.readouterr().err
    posejax.write_motion(walker(200, cadence=1.77), tmp_path / "new.npz")
    assert main([*command, f"--config.data.path={tmp_path / 'new.npz'}"]) == 0


@pytest.mark.parametrize("protocol", ["windows8", "all", "every5", "dlow", "long"])
def test_a_function_is_scored_as_a_model_is(motions, protocol):
    def coast(past, frames):
        velocity = past[:, -1:] - past[:, -2:-1]
        return past[:, -1:] + velocity * np.arange(1, frames + 1)[:, None, None]

    recipe = posejax.ForecastRecipe(Extrapolation(keep_velocity=True), features="positions")
    expected = posejax.evaluate(posejax.fit(recipe, motions), motions, protocol)
    found = posejax.evaluate(coast, motions, protocol)
    assert values(found.rows) == pytest.approx(values(expected.rows), rel=2e-3, abs=1e-3)
    assert values(found.rows) != pytest.approx(values(found.baseline), rel=0.1)
    assert len(found.intervals) == len(expected.intervals)


def test_a_function_may_draw_many_futures(motions):
    def scatter(past, frames):
        still = hold_still(past, frames)
        return np.stack([still + 100, still], axis=1)

    scores = posejax.evaluate(scatter, motions, "windows8")
    assert scores.value("ade") == pytest.approx(
        values(scores.baseline)["ade", "windows8", "mean", None], rel=1e-3
    )
    # Five joints move, and each of their coordinates is 100 off in each of 30 frames.
    assert scores.value("apd") == pytest.approx(100 * (15 * 30) ** 0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda past, frames: past, r"returned shape \(1, 10, 9, 3\)"),
        (lambda past, frames: hold_still(past, frames) * np.nan, "NaN"),
        (lambda past, frames: "soon", "no array"),
        ("wgail", "Give evaluate a model"),
    ],
)
def test_a_faulty_function_is_explained(motions, function, message):
    with pytest.raises(PosejaxError, match=message):
        posejax.evaluate(function, motions)


def test_faulty_calls_are_explained(model, motions):
    for call, message in [
        (lambda: posejax.fit("mixr", motions), "Did you mean mixer"),
        (lambda: posejax.fit(METHOD), "needs data"),
        (lambda: posejax.fit(METHOD, "clips/"), "posejax_datasets.load"),
        (lambda: posejax.fit(METHOD.policy, motions), "Supervised"),
        (lambda: posejax.evaluate(model, motions, "windows265"), "Did you mean windows256"),
        (lambda: posejax.evaluate(model, motions, frame=3), "Did you mean frames"),
    ]:
        with pytest.raises(PosejaxError, match=message):
            call()


def test_trained_clips_are_left_out_under_any_name(model, motions):
    own = dataset_of(motions)
    trained, unseen = own.splits["train"][0], own.splits["test"][0]
    disguised = dataclasses.replace(trained, name="disguised", motion=trained.motion[30:200])

    def scored_on(*clips):
        other = dataclasses.replace(own, splits={**own.splits, "test": clips}, fingerprint="other")
        return posejax.evaluate(model, other, "all")

    both = scored_on(disguised, unseen)
    assert both.rows == scored_on(unseen).rows
    assert "1 of 2 test clips were in the model's training data" in both.notices[-1]
    assert "disguised" in both.notices[-1]
    with pytest.raises(PosejaxError, match="trained on every test clip"):
        scored_on(disguised)


def test_the_inline_player_keeps_text_as_text(model, motions):
    history = motions[0][:40]
    page = posejax.show(history, model.predict(history), labels=['"><b>'])._repr_html_()
    assert page.startswith("<iframe srcdoc=")
    assert "&lt;canvas" in page
    assert page.count("<") == 2
