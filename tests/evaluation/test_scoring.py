import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from posejax import PosejaxError
from posejax.data.dataset import Benchmark, Clip
from posejax.data.representation import Representation
from posejax.data.windows import Windows
from posejax.evaluation import metrics
from posejax.evaluation.batches import stack_clips
from posejax.evaluation.forecasts import forecast_scorer
from posejax.evaluation.protocols import Selection, select
from posejax.evaluation.rows import block_bootstrap, metric_rows
from posejax.evaluation.samples import sample_scorer
from posejax.methods.baselines import Extrapolation
from tests.walkers import walker, walkers, with_reference_joint

RANDOM = np.random.default_rng(0)


def test_angle_error_is_the_legacy_formula():
    def legacy(file_values):
        r = Rotation.from_rotvec(file_values).as_matrix()
        return [
            np.arctan2(r[:, 1, 2], r[:, 2, 2]),
            -np.arcsin(r[:, 0, 2]),
            np.arctan2(r[:, 0, 1], r[:, 0, 0]),
        ]

    first, second = RANDOM.normal(size=(2, 7, 3))
    expected = np.linalg.norm(np.subtract(legacy(first), legacy(second)))
    assert metrics.angle_error(-first, -second) == pytest.approx(expected, rel=1e-5)


def test_only_the_geodesic_sees_that_both_sides_of_pi_are_close():
    first, second = jnp.array([[3.1, 0, 0]]), jnp.array([[-3.1, 0, 0]])
    assert metrics.angle_error(first, second) == pytest.approx(6.2, abs=1e-4)
    assert metrics.geodesic_error(first, second) == pytest.approx(2 * np.pi - 6.2, abs=1e-4)


@pytest.mark.parametrize("features", ["angles", "positions"])
def test_mpjpe_is_over_the_body_with_the_root_zeroed(features):
    hung = with_reference_joint(walker(30, heading=1.0))
    representation, clips = Representation.fit([hung], features), [Clip("a", "walk", hung)]
    scorer = forecast_scorer(Extrapolation(), representation, 5, ["mpjpe"])
    found = scorer(
        {}, stack_clips(clips, representation), select("all", clips, Benchmark(), 5).windows
    )
    poses = walker(30).positions()
    poses -= poses[:, :1]
    expected = [
        np.linalg.norm(poses[t : t + 5] - poses[t - 1], axis=-1).mean(-1) for t in range(10, 26)
    ]
    np.testing.assert_allclose(found["mpjpe"], expected, atol=1e-3)


def test_sample_metrics_against_plain_loops(monkeypatch):
    # The 37 windows make a whole batch and a padded one. Each has several chunks of neighbours.
    monkeypatch.setattr("posejax.evaluation.samples._NEIGHBOURS", 5)
    representation, clips = Representation.fit(walkers(), "positions"), [Clip("a", "g", walker(50))]
    shifts = RANDOM.normal(size=(3, 4, 15)).astype("f4")

    class Shifted(Extrapolation):
        def forecast(self, weights, past, frames, key, samples=1):
            return past[:, None, -1:] + shifts

    scorer = sample_scorer(Shifted(), representation, 4, 3)
    found = scorer(
        {}, stack_clips(clips, representation), select("all", clips, Benchmark(), 4).windows
    )

    x = clips[0].motion.positions()
    x = (x - x[:, :1])[:, [2, 3, 5, 6, 8]].reshape(50, 15)
    onsets, norm = range(10, 47), np.linalg.norm
    for window, t in enumerate(onsets):
        samples = x[t - 1] + shifts * representation.scale
        distances = {u: norm(samples - x[u : u + 4], axis=-1) for u in onsets}
        near = [u for u in onsets if norm(x[u - 1] - x[t - 1]) < 0.5 / representation.metres]
        assert 5 < len(near) < len(onsets)
        spread = np.mean([norm(a - b) for a in samples for b in samples])
        missed = np.mean([norm(sample - x[t : t + 4]) for sample in samples])
        expected = {
            "energy_score": (missed - spread / 2) / np.sqrt(4),
            "ade": distances[t].mean(axis=1).min(),
            "fde": distances[t][:, -1].min(),
            "mmade": np.mean([distances[u].mean(axis=1).min() for u in near]),
            "mmfde": np.mean([distances[u][:, -1].min() for u in near]),
            "apd": np.mean([norm(a - b) for a, b in itertools.permutations(samples, 2)]),
            "first_step": norm(samples[:, 0] - x[t - 1], axis=-1).mean(),
            "true_first_step": norm(x[t] - x[t - 1]),
        }
        assert {name: found[name][window] for name in expected} == pytest.approx(expected, rel=1e-4)


def test_h36m_draws_alternate_between_trials():
    clips = [Clip("walking_1", "walking", walker(400)), Clip("walking_2", "walking", walker(300))]
    windows = select("windows8", clips, Benchmark(draws="h36m", context=50), 25).windows
    random = np.random.RandomState(1234567890)
    starts = [random.randint(16, length - 150) for length in (400, 300) * 4]
    assert (windows.onsets - windows.floors - 50).tolist() == starts
    assert windows.floors.tolist() == [0, 400] * 4


def test_clips_too_short_to_score_are_refused():
    with pytest.raises(PosejaxError, match="the longest, b, has 20"):
        select("all", [Clip("a", "g", walker(9)), Clip("b", "g", walker(20))], Benchmark(), 25)


def test_groups_weigh_alike_whatever_their_size():
    selection = Selection(Windows(np.arange(3), np.zeros(3, int)), np.array(["a", "a", "b"]))
    rows = metric_rows({"mpjpe": np.array([[1.0], [3], [10]])}, selection, 25, "test", "all")
    head = {"split": "test", "metric": "mpjpe", "protocol": "all", "frame": 1, "ms": 40.0}
    assert rows == [{**head, "group": g, "value": v} for g, v in [("a", 2), ("b", 10), ("mean", 6)]]


def test_overlapping_windows_do_not_narrow_the_interval():
    blocks = RANDOM.normal(size=50)
    selection = Selection(Windows(np.arange(5000), np.zeros(5000, int)), np.full(5000, "a"))
    low, high = block_bootstrap(np.repeat(blocks, 100), selection)
    assert low < blocks.mean() < high
    assert high - low == pytest.approx(2 * 1.96 * blocks.std() / 50**0.5, rel=0.15)
