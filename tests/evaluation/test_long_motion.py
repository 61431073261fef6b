import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import wasserstein_distance

from posejax import PosejaxError
from posejax.data.dataset import Benchmark, Clip
from posejax.data.representation import Representation
from posejax.evaluation.forecasts import zero_velocity
from posejax.evaluation.long_motion import score_long_motion
from posejax.evaluation.metrics import npss_terms
from posejax.evaluation.protocols import select
from posejax.evaluation.recording import record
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


@pytest.mark.parametrize("features", ["angles", "positions"])
def test_a_walk_that_goes_on_freezes_or_stops_after_six_seconds(features):
    clips = [Clip("a", "walk", walker(300))]
    representation = Representation.fit([clips[0].motion], features)
    given = (representation, 25, {}, record(clips, representation))
    selection = select("long", clips, Benchmark(context=25), 250)

    def score(forecast):
        return {k: v.mean() for k, v in score_long_motion(forecast, *given, selection).items()}

    def repeating(last):  # The stride takes 25 frames.
        return lambda _, past, n, *rest: past[:, None, jnp.minimum(jnp.arange(n), last) % 25]

    exact = {"speed_5s": 1, "npss_5s": 0, "speed_10s": 1, "npss_10s": 0}
    assert score(repeating(250)) == pytest.approx(exact, abs=1e-3)
    frozen, stopping = score(zero_velocity), score(repeating(150))
    assert frozen["speed_5s"] == frozen["speed_10s"] == stopping["speed_10s"] == 0
    assert stopping["speed_5s"] == pytest.approx(1, abs=1e-3)
    assert stopping["npss_5s"] < 1e-3 < stopping["npss_10s"] < frozen["npss_10s"]


def test_short_clips_are_refused():
    with pytest.raises(PosejaxError, match="leave out `long`"):
        select("long", [Clip("a", "walk", walker(100))], Benchmark(), 250)
