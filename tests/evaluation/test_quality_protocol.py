from pathlib import Path

import numpy as np
import pytest

import posejax
import posejax_datasets
from posejax import Motion, PosejaxError, concatenate
from posejax.data.dataset import Benchmark, Clip, Dataset
from posejax.evaluation import motion_quality
from posejax.evaluation.quality import MEASURES
from posejax.evaluation.quality_protocol import excerpts, with_quality
from posejax.geometry.skeleton import Skeleton
from posejax.viz.report import write_report

WALK, WAVE = posejax.example_motion("walking"), posejax.example_motion("waving")
THERE_AND_BACK = concatenate([WAVE, WAVE.take(np.arange(298, 0, -1))])
CLIPS = [
    Clip("long", "wave", THERE_AND_BACK),
    Clip("short", "walk", WALK[:100]),
    Clip("other", "walk", WALK[40:]),
]


def dataset(test):
    train = [Clip("a", "run", posejax.example_motion("running"))]
    return Dataset("toy", {"train": train, "validation": train, "test": test}, Benchmark())


def still(past, frames):
    return np.repeat(past[:, -1:], frames, axis=1)


def test_a_past_has_up_to_ten_seconds_and_the_truth_follows_it():
    found = excerpts([*CLIPS, Clip("tiny", "tiny", WALK[:24])])
    lengths = [(group, len(past), truth and len(truth)) for group, past, truth in found]
    assert lengths == [("walk", 100, None), ("walk", 250, None), *[("wave", 250, 250)] * 2]
    np.testing.assert_array_equal(
        concatenate(found[-1][1:]).rotations, THERE_AND_BACK[50:550].rotations
    )
    assert len(excerpts(CLIPS, least=101)) == 3
    assert len(excerpts(CLIPS * 9)) == 16


def test_the_rows_are_means_of_motion_quality_beside_the_truths(tmp_path):
    scores = posejax.evaluate(still, dataset(CLIPS), "world,quality")
    walks = [motion_quality(p, p.take(np.full(250, -1))) for p in (WALK[:100], WALK[40:290])]
    for name in MEASURES:
        expected = np.mean([abs(getattr(each, name)) for each in walks])
        assert scores.value(name, group="walk") == pytest.approx(expected, abs=1e-3)
    both = [scores.value("jerk", group=group) for group in ("walk", "wave")]
    assert scores.value("jerk") == pytest.approx(np.mean(both))
    assert (scores.value("passes"), scores.value("foot_slide_passes")) == (0, 1)
    true = {
        (r["metric"], r["group"]): r["value"] for r in scores.baseline if r["protocol"] == "quality"
    }
    assert {group for _, group in true} == {"wave", "mean"}
    assert true["liveliness", "wave"] == pytest.approx(1, abs=0.1)
    write_report(tmp_path / "report.html", "", [], scores.sections())
    for text in (str(scores), (tmp_path / "report.html").read_text("utf-8")):
        assert "Quality of motion" in text and f"0.00 ({true['liveliness', 'wave']:.2f})" in text


def test_it_runs_when_named_or_exhaustive():
    data = dataset(CLIPS[1:2])
    for settings, expected in (
        ({}, False),
        ({"exhaustive": True}, True),
        ({"exhaustive": True, "protocol": "world"}, False),
        ({"protocol": "quality"}, True),
    ):
        found = posejax.evaluate(still, data, **settings).results["protocols"]
        assert ("quality" in found) == expected


@pytest.mark.parametrize("reason", ["no human body", "no test clip is 1 s long"])
def test_a_notice_says_why_it_does_not_apply(reason):
    tail = Skeleton(("a", "b", "c"), (-1, 0, 1), np.ones((3, 3)))
    wagging = Motion.from_positions(tail, 25, WALK.positions()[:, :3])
    clips = [Clip("a", "walk", WALK[:24] if "clip" in reason else wagging)]
    others = posejax.evaluate(still, dataset(CLIPS[1:2]), "world")
    scores = with_quality(others, None, clips, "toy", "test")
    assert reason in scores.notices[0] and scores.rows == others.rows
    with pytest.raises(PosejaxError, match=reason):
        with_quality(None, None, clips, "toy", "test")


def test_a_forecast_that_diverges_does_not_pass():
    def forecast(past, frames):
        if len(past) == 100:
            raise PosejaxError("The forecast diverges.")
        return past.take(np.full(frames, -1)).positions()

    scores = with_quality(None, forecast, CLIPS[1:], "toy", "test")
    assert scores.value("foot_slide_passes") == 0.5
    assert "1 of 2 forecasts of 10 s failed" in scores.notices[0]


def test_the_shipped_model_passes_with_a_notice_that_it_replays():
    scores = posejax.evaluate(posejax.load("humanoid"), dataset(CLIPS[1:]), "quality")
    assert scores.value("passes") == 1
    assert any("near 0 by construction" in notice for notice in scores.notices)


def test_a_synthesizer_of_motion_is_scored_too():
    model = posejax.load(Path(__file__).parents[1] / "fixtures" / "version2" / "cvae_gail")
    data = posejax_datasets.load(groups=["walking"])
    scores = posejax.evaluate(model, data, "quality")
    assert scores.results["protocols"] == ["quality"] and np.isfinite(scores.value("jerk"))
    with pytest.raises(PosejaxError, match="scores a model of motion on its data"):
        posejax.evaluate(model, None, "quality")
