"""Small runs of the synthesis task, and what a user does with their models."""

import dataclasses
import json
import logging

import numpy as np
import pytest

import posejax
from experiments.cli import generate
from posejax.data.dataset import Dataset
from posejax.data.synthetic import synthetic_splits
from posejax.errors import PosejaxError
from posejax.inference import saving

# PPO is slow to compile, so only the run in traffic has it.
SMALL = {"method.ppo.iterations": "0", "method.cloning.pairs": "4"}
REQUEST = {"inputs": [], "blend": 0.5, "code": "", "seconds": 6.0, "seed": 0}


def run(overrides, dataset=None):
    recipe = posejax.recipe("cvae_gail:smoke", SMALL | overrides)
    model = posejax.fit(recipe, dataset)
    return model, posejax.evaluate(model, dataset, **recipe.eval).results


def values(rows, metric):
    return {row["group"]: row["value"] for row in rows if row["metric"] == metric}


@pytest.fixture(scope="module")
def traffic():
    steps = {"method.warmup_steps": "2500", "method.ppo.iterations": "10"}
    return run({"env": "traffic", "method.cloning.pairs": "8", **steps})


@pytest.fixture(scope="module")
def dataset():
    return Dataset("synthetic", synthetic_splits(), synthetic=True)


@pytest.fixture(scope="module")
def gaits(dataset):
    steps = {"method.warmup_steps": "800", "motion.vae.steps": "400", "motion.vae.batch": "64"}
    return run({"env": "motion", **steps}, dataset)


@pytest.fixture(scope="module")
def model(gaits):
    return gaits[0]


@pytest.fixture(scope="module")
def clips(dataset):
    """A walk and a run, of the two seconds whose style `predict` reads."""
    latest = {clip.group: clip.motion[:50] for clip in dataset.splits["test"]}
    return latest["walking"], latest["running"]


def test_all_three_traffic_modes_are_learned_without_labels(traffic):
    results = traffic[1]
    # Taking another mode's road costs about 0.03.
    for metric in ("r_mse", "r_mse_median", "s_mse"):
        errors = values(results["metrics"], metric)
        assert list(errors) == ["left", "right", "forward", "mean"]
        assert max(errors.values()) < 1e-3
    assert values(results["metrics"], "mode_accuracy")["mean"] == 1
    assert 0 < values(results["baseline"], "r_mse")["mean"] < 1e-4


def test_a_model_of_the_plane_has_no_body(traffic):
    with pytest.raises(PosejaxError, match="env=motion"):
        traffic[0].generate([0, 0])


def test_codes_separate_the_gaits_and_both_keep_moving(gaits):
    results = json.loads(json.dumps(gaits[1]))
    assert values(results["metrics"], "mode_accuracy") == {"running": 1, "walking": 1, "mean": 1}
    walk, *_, running = results["long_motion"]["interpolation"]
    assert results["long_motion"]["ends"] == ["walking", "running"]
    assert 0.3 < walk["speed"] < running["speed"]
    assert walk["stride_hz"] < running["stride_hz"]
    assert not walk["left_manifold"] and not running["left_manifold"]


def test_a_larger_disturbance_raises_only_the_disturbed_distance(gaits, dataset, monkeypatch):
    monkeypatch.setattr("posejax.evaluation.synthesis_scores._DISTURBANCE", 2.0)
    harder = posejax.evaluate(gaits[0], dataset, demonstrations=2, seconds=4.0).results["metrics"]
    usual = gaits[1]["metrics"]
    assert values(harder, "frechet") == values(usual, "frechet")
    assert values(harder, "frechet_disturbed")["mean"] > values(usual, "frechet_disturbed")["mean"]


def test_a_saved_model_generates_the_same_motion(model, tmp_path):
    saving.save(model, tmp_path / "model")
    ours, theirs = (m.generate([0.3, -1], 6) for m in (model, saving.load(tmp_path / "model")))
    assert len(ours) == 6 * ours.fps
    np.testing.assert_array_equal(ours.positions(), theirs.positions())


def test_prediction_joins_the_clip_without_a_jump(model, clips):
    walk = clips[0]
    future = model.predict(walk, seconds=6)
    joined = np.concatenate([walk.positions(), future.positions()[:1]])
    steps = np.linalg.norm(np.diff(joined, axis=0), axis=-1).mean(axis=1)
    assert len(future) == 6 * walk.fps
    assert steps[-1] < 1.5 * steps[:-1].max()


def test_the_printed_code_is_the_blend_and_gives_the_same_motion(model, clips, capsys):
    generate.encode(model, clips)
    first, second = (np.array(x.split(","), float) for x in capsys.readouterr().out.split())
    blended = generate.generate(model, **REQUEST | {"inputs": clips, "blend": 0.25})
    code = capsys.readouterr().out.strip().removeprefix("--code=")
    expected = 0.75 * first + 0.25 * second
    np.testing.assert_allclose(np.array(code.split(","), float), expected, atol=2e-4)
    again = generate.generate(model, **REQUEST | {"code": code})
    np.testing.assert_array_equal(*(s.predictions[0].positions() for s in (blended, again)))


def test_leaving_the_manifold_is_reported(model, caplog):
    with caplog.at_level(logging.WARNING):
        model.generate([1e4, 1e4], 6)
    assert "leaves the manifold" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"code": "1,2,3"}, "2 finite numbers"),
        ({"code": "nan,0"}, "2 finite numbers"),
        ({"code": "walk"}, "--code cannot be 'walk'"),
        ({"seconds": 0.0}, "more than 0 seconds"),
        ({"seconds": float("nan")}, "more than 0 seconds"),
    ],
)
def test_bad_requests_are_refused(model, change, message):
    with pytest.raises(PosejaxError, match=message):
        generate.generate(model, **REQUEST | change)


def test_bad_clips_and_blends_are_refused(model, clips):
    with pytest.raises(PosejaxError, match="Give a longer clip"):
        model.encode(clips[0][:8])
    with pytest.raises(PosejaxError, match="between 0 and 1"):
        model.blend([0, 0], [1, 1], 50)
    with pytest.raises(PosejaxError, match="Give one --input"):
        generate.generate(model, **REQUEST | {"inputs": clips, "code": "0,0"})
    blind = dataclasses.replace(model, agent=dataclasses.replace(model.agent, encoder=None))
    with pytest.raises(PosejaxError, match="no encoder"):
        blind.encode(clips[0])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"env": "circles"}, "Did you mean circle"),
        ({"variant": "info_gail"}, "Did you mean infogail"),
        ({"eval.demonstrations": "0"}, "must be from 1"),
    ],
)
def test_bad_settings_are_refused(overrides, message):
    with pytest.raises(PosejaxError, match=message):
        posejax.fit(posejax.recipe("cvae_gail", overrides))


def test_data_selects_the_motion_environment():
    assert not posejax.recipe("cvae_gail", {}).needs_data
    assert posejax.recipe("cvae_gail", {"data.path": "walks"}).needs_data
