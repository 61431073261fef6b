import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.stats import wasserstein_distance

from posejax import PosejaxError
from posejax.data.dataset import Benchmark, Clip
from posejax.evaluation.long_motion import long_motion_scores
from posejax.evaluation.metrics import npss_terms
from posejax.evaluation.protocols import Selection, select
from tests.walkers import walker


def test_npss_is_the_power_weighted_earth_movers_distance():
    ours, true = np.random.default_rng(0).normal(size=(2, 3, 12, 4)) * [1, 2, 3, 4]
    bins, distances, powers = np.arange(12), [], []
    for window, feature in np.ndindex(3, 4):
        spectra = [np.abs(np.fft.fft(x[window, :, feature])) ** 2 for x in (ours, true)]
        distances.append(wasserstein_distance(bins, bins, *spectra))
        powers.append(spectra[1].sum())
    weighted, weights = npss_terms(ours, true)
    assert weighted.sum() / weights.sum() == pytest.approx(np.average(distances, weights=powers))


def test_a_walk_that_goes_on_freezes_or_stops_after_six_seconds():
    true = walker(250).positions()[None]
    true = true - true[:, :, :1]

    def score(last):
        held = true[:, np.minimum(np.arange(250), last)]
        scores, overall = long_motion_scores(held, true, true, groups("walk"), 25)
        return {name: values.item() for name, values in scores.items()} | overall

    going, frozen, stopping = score(250), score(0), score(150)
    assert going["speed_5s"] == going["speed_10s"] == stopping["speed_5s"] == pytest.approx(1)
    assert frozen["speed_5s"] == frozen["speed_10s"] == stopping["speed_10s"] == 0
    assert frozen["frozen_10s"] == stopping["frozen_10s"] == 1
    assert stopping["npss_5s"] < 1e-3 < stopping["npss_10s"] < frozen["npss_10s"]
    assert going["frechet_10s"] < 1e-3 < 1 < stopping["frechet_10s"]


def test_short_clips_are_refused():
    with pytest.raises(PosejaxError, match="leave out `long`"):
        select("long", [Clip("a", "walk", walker(100))], Benchmark(), 250)


def groups(*names):
    return Selection(None, np.array(names))


def circling(paces, frames=100):
    """`[W, frames, 1, 3]`: a joint that goes round the unit circle, at 10 Hz."""
    angles = np.cumsum(np.broadcast_to(paces, (len(paces), frames)), axis=1)
    return np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=-1)[:, :, None]


def test_speed_is_a_share_of_the_groups_in_that_second_alone():
    true = circling(np.array([[0.01], [0.03], [0.05]]))
    paces = np.full((3, 100), 0.02)
    paces[:, 40:50], paces[:, 90:] = 0.01, 0.04
    scores, _ = long_motion_scores(circling(paces), true, true, groups("a", "a", "b"), 10)
    assert scores["speed_5s"] == pytest.approx([0.5, 0.5, 0.2], rel=1e-3)
    assert scores["speed_10s"] == pytest.approx([2, 2, 0.8], rel=1e-3)


def test_frozen_means_slower_in_the_tenth_second_than_the_slowest_twentieth_of_real_seconds():
    true = circling(np.arange(1, 101)[:, None] / 1000)  # The twentieth ends between 5 and 6.
    paces = np.full((100, 100), 0.05)
    paces[0, 90:], paces[1, 90:], paces[2, :90] = 0.0049, 0.0061, 0
    scores, _ = long_motion_scores(circling(paces), true, true, groups(*"a" * 100), 10)
    assert np.flatnonzero(scores["frozen_10s"]).tolist() == [0]


def test_frechet_and_its_floor_match_the_textbook_formula_in_any_unit():
    random = np.random.default_rng(0)
    ours, true, training = (
        (random.normal(size=(8, 100, 6)) @ random.normal(size=(6, 6)) + shift).reshape(8, 100, 2, 3)
        for shift in range(3)
    )

    def frames(clips, start):
        both = [clips[:, start:], clips[:, start:] - clips[:, start - 1 : -1]]
        return [part.reshape(-1, 6) for part in both]

    def distance(*sets):
        scales = [np.sqrt(part.var(axis=0).mean()) for part in frames(training, 1)]
        x, y = (np.hstack([each[0] / scales[0], each[1] / scales[1]]) for each in sets)
        a, b = np.cov(x.T, bias=True), np.cov(y.T, bias=True)
        return np.sum((x.mean(0) - y.mean(0)) ** 2) + np.trace(a + b - 2 * sqrtm(a @ b).real)

    expected = {
        "frechet_10s": distance(frames(ours, 80), frames(true, 80)),
        "frechet_floor_10s": distance(frames(training, 1), frames(true, 80)),
    }
    for unit in (1, 1000):
        given = (unit * ours, unit * true, list(unit * training), groups(*"a" * 8), 10)
        assert long_motion_scores(*given)[1] == pytest.approx(expected)


def test_the_truth_scores_perfectly_though_a_coordinate_never_moves():
    true = circling(np.array([[0.1], [0.3]]))
    scores, overall = long_motion_scores(true, true, true, groups("a", "b"), 10)
    assert overall["frechet_10s"] == pytest.approx(0, abs=1e-6)
    assert scores["npss_10s"] == pytest.approx(0)
    spectra = (true[::-1, :, 0], true[:, :, 0])
    scores, _ = long_motion_scores(true, true, true, groups("a", "b"), 10, spectra)
    assert scores["npss_10s"].min() > 0.1
