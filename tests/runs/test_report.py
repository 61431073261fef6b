"""What the report of a forecasting run holds, and in which order."""

import dataclasses
import io

import jax.numpy as jnp
import numpy as np
import pytest

import posejax
from posejax.data.splitting import dataset_of
from posejax.evaluation.reports.forecasts import describe, verdict
from posejax.methods.baselines import Extrapolation
from posejax.methods.forecaster import Forecaster, Outlook
from posejax.viz.calibration import CalibrationCurves
from posejax.viz.report import Player, write_report
from tests.walkers import walkers

LEVELS = np.array([0.1, 0.5, 0.9, 0.95], np.float32)
FRAMES = np.arange(1, 11)
CALIBRATION = {
    "levels": LEVELS.tolist(),
    "ms": (40 * FRAMES).tolist(),
    "coverage": (LEVELS[:, None] - FRAMES / 200).tolist(),
    "radius": (LEVELS[:, None] * FRAMES).tolist(),
    "probability": [0.01, 0.1, 0.4],
    "frequency": [0.02, 0.1, 0.3],
}


@dataclasses.dataclass(frozen=True)
class Fan(Forecaster):
    """Holds still. Its later samples are the likelier, and its regions last six frames."""

    stochastic = calibrated = True
    window = (2, 6)

    def outlook(self, weights, past, frames, key, samples=1, levels=()):
        centre, odds = jnp.repeat(past[:, -1:], frames, axis=1), jnp.arange(1.0, samples + 1)
        radii = jnp.ones((len(past), len(levels), 6, past.shape[2] // 3))
        futures = jnp.repeat(centre[:, None], samples, axis=1)
        return Outlook(futures, (odds / odds.sum())[None], centre, radii * jnp.array(levels).sum())


def scored(protocol, ours, baseline):
    """Results with these values, from (metric, frame)."""

    def rows(values):
        place = {"split": "test", "protocol": protocol, "group": "mean"}
        return [
            place | {"metric": metric, "frame": frame, "ms": frame and 40 * frame, "value": value}
            for (metric, frame), value in values.items()
        ]

    return {
        "protocols": [protocol],
        "baselines": {protocol: "zero-velocity"},
        "windows": {protocol: 7},
        "frames": 10,
        "units": {metric: "m" for metric, _ in ours},
        "notices": [],
        "metrics": rows(ours),
        "baseline": rows(baseline),
        "intervals": [],
    }


@pytest.mark.parametrize(
    ("last", "rival", "expected"),
    [
        (30.0, 40.0, "30.0 m, 25% below zero-velocity's 40.0."),
        (50.0, 40.0, "50.0 m, 25% above zero-velocity's 40.0."),
        (0.4, 0.4, "0.400 m, level with zero-velocity's 0.400."),
        (np.nan, 40.0, "nan m, against zero-velocity's 40.0."),
        (1.0, 0.0, "1.00000 m, against zero-velocity's 0.00000."),
    ],
)
def test_the_verdict_compares_the_last_horizon_with_the_baseline(last, rival, expected):
    ours, baseline = ({("mpjpe", 1): 9.0, ("mpjpe", 2): value} for value in (last, rival))
    line = verdict(scored("all", ours, baseline), "test split")
    assert line == f"On the test split, mpjpe at 80 ms is {expected}"


def test_a_calibrated_model_gets_regions_probabilities_and_a_calibration_plot(tmp_path):
    data = dataset_of(walkers(4, frames=120))
    recipe = posejax.ForecastRecipe(Extrapolation(), features="positions")
    model = dataclasses.replace(posejax.fit(recipe, data), method=Fan())
    ours = {"apd": 5.0, "ade": 0.3, "coverage": 0.87, "region_size": 0.2}
    results = scored("dlow", {(m, None): v for m, v in ours.items()}, {("ade", None): 0.6})
    results["calibration"] = {"dlow": CALIBRATION}
    scores = describe(results, model, data.splits["test"], data)
    printed = " ".join(str(scores).split())
    assert "ms 80 160 240 320 400" in printed
    assert "90% region holds the truth 89.0% 88.0% 87.0% 86.0% 85.0%" in printed
    assert "its mean radius in m 1.000 2.000 3.000 4.000 5.000 90% region" in printed
    sections = scores.sections()
    line, player = sections[0].blocks
    assert "ade of the best sample is 0.300 m, 50% below" in line
    assert "87% of the time" in line
    assert isinstance(player, Player)
    scene = player.scenes[0]
    assert scene.probabilities == pytest.approx(np.arange(12, 0, -1) / 78)
    assert (len(scene.truth), len(scene.region.centre), scene.region.probability) == (10, 6, 0.9)
    write_report(tmp_path / "report.html", "run", ["A notice."], sections)
    page = (tmp_path / "report.html").read_text("utf-8")
    order = ["50% below", "<canvas", "A notice.", "<table", "<h2>Calibration"]
    assert sorted(order, key=page.index) == order


@pytest.mark.parametrize("frequency", [[0.002, 0.1, 0.3], [0.0, None, 0.3]])
def test_the_calibration_plot_shows_what_was_measured(frequency):
    figure = CalibrationCurves.of(CALIBRATION | {"frequency": frequency}).plot()
    figure.savefig(io.BytesIO(), format="svg")
    by_level, by_horizon, by_sample = figure.axes
    np.testing.assert_allclose(by_level.lines[-1].get_ydata(), LEVELS - 0.0275, atol=1e-6)
    curves = {line.get_label(): line.get_ydata() for line in by_horizon.lines}
    np.testing.assert_allclose(curves["50% region"], 0.5 - FRAMES / 200)
    assert by_sample.lines[-1].get_xydata()[-1].tolist() == [0.4, 0.3]
    assert by_sample.get_ylim()[0] <= frequency[0]
