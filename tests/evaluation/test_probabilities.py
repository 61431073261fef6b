import numpy as np
import pytest

from posejax.data.windows import every_window
from posejax.evaluation import energy_score
from posejax.evaluation.protocols import Selection
from posejax.evaluation.regions import LEVELS, region_scores, with_calibration


def test_the_energy_score_is_its_definition():
    random = np.random.default_rng(0)
    samples, truth = 100 + random.normal(size=(5, 4, 6)), 100 + random.normal(size=(4, 6))
    chances = random.dirichlet(np.ones(5))

    def distance(a, b):
        return np.sqrt(np.mean(np.sum((a - b) ** 2, axis=1)))

    weighted = list(zip(chances, samples, strict=True))
    missed = sum(p * distance(a, truth) for p, a in weighted)
    spread = sum(p * q * distance(a, b) for p, a in weighted for q, b in weighted)
    assert energy_score(samples, truth, chances) == pytest.approx(missed - spread / 2)
    assert energy_score(samples[:1], truth) == pytest.approx(distance(samples[0], truth))


def test_neither_scattering_nor_huddling_lowers_the_energy_score():
    random = np.random.default_rng(0)
    samples, truths = random.normal(size=(50, 2, 3)), random.normal(size=(300, 2, 3))
    narrow, right, wide = (
        np.mean([energy_score(gain * samples, truth) for truth in truths]) for gain in (0.4, 1, 2)
    )
    assert right < min(narrow, wide)


def test_true_quantiles_and_true_probabilities_are_found_calibrated():
    random, count = np.random.default_rng(0), 4000
    misses = np.zeros((count, 3, 2, 3))
    misses[..., 0] = random.uniform(size=(count, 3, 2))
    radii = np.broadcast_to(np.array(LEVELS)[:, None, None], (count, len(LEVELS), 2, 2))
    stated = random.dirichlet(np.ones(4), count)
    nearest = (random.uniform(size=(count, 1)) > stated.cumsum(axis=1)).sum(axis=1)
    scores = {name: np.asarray(value) for name, value in region_scores(misses, radii).items()}
    selection = Selection(every_window([count], 0, 1), np.array(["all"] * count))
    metrics, curves = with_calibration(
        scores | {"probabilities": stated, "nearest": nearest}, selection, 25.0
    )
    means = {name: values.mean() for name, values in metrics.items()}
    expected = {"coverage": 0.9, "coverage_50": 0.5, "region_size": 0.9, "region_size_50": 0.5}
    assert means == pytest.approx(expected, abs=0.01)
    assert curves["ms"] == [40, 80]
    np.testing.assert_allclose(np.mean(curves["coverage"], axis=1), LEVELS, atol=0.015)
    np.testing.assert_allclose(curves["frequency"], curves["probability"], atol=0.04)
