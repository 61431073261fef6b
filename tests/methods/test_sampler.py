"""The sampler, on walkers who face any way and whose next move cannot be known."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import posejax
from posejax import Motion, PosejaxError
from posejax.data.dataset import Benchmark, Clip, Dataset
from posejax.geometry.heading import canonical_axes, fit_heading_weights
from posejax.methods import AdversarialFineTuning, FutureSampler, MultiHypothesisTraining
from posejax.methods.multi_hypothesis.objective import TargetTimes
from posejax.models import MotionCritic, MultiHypothesisNetwork
from posejax.training import Optimiser
from tests.walkers import positions_only, walker

HYPOTHESES, HISTORY, HORIZON = 6, 5, 12
METHOD = FutureSampler(
    MultiHypothesisNetwork(HYPOTHESES, 8, 0, 32, 0, 16, 0, coefficients=6, filters=2),
    MultiHypothesisTraining(
        steps=500,
        batch=16,
        optimiser=Optimiser(1e-2, "linear", 0.2, b2=0.99),
        realism=AdversarialFineTuning(share=0.1, critic=MotionCritic(4, (16,))),
        validations=1,
    ),
    history=HISTORY,
)


def bowing(seed, frames=200):
    """Every ten frames, a coin decides whether the walker's back bends forwards or backwards."""
    random = np.random.default_rng(seed)
    motion = walker(frames, phase=seed, heading=2 * seed)
    motion.rotations[:, 7, 0] = np.outer(
        random.choice([-0.8, 0.8], frames // 10), np.sin(np.arange(10) * np.pi / 10) ** 2
    ).ravel()
    return positions_only(motion)


def lengths(motion):
    return np.linalg.norm(motion.translations[:, 1:], axis=-1)


def about_pelvis(motion):
    return motion.positions() - motion.positions()[:, :1]


@pytest.fixture(scope="module")
def data():
    seeds = {"train": range(8), "validation": range(8, 12), "test": range(12, 16)}
    splits = {s: [Clip(f"{n}", "all", bowing(n)) for n in some] for s, some in seeds.items()}
    return Dataset("bows", splits, Benchmark(("all",), context=HISTORY, horizon=HORIZON))


@pytest.fixture(scope="module")
def model(data):
    return posejax.fit(METHOD, data)


def test_it_learns_both_futures_and_its_regions_hold_the_truth_as_often_as_they_say(model, data):
    scores = posejax.evaluate(model, data, protocol="all", samples=HYPOTHESES)
    still = {r["metric"]: r["value"] for r in scores.results["baseline"] if r["group"] == "mean"}
    assert scores.value("ade") < 0.35 * still["ade"]
    assert scores.value("energy_score") < 0.4 * still["energy_score"]
    assert scores.value("bone_error") < 1e-3
    assert scores.value("first_step") < 1.2 * scores.value("true_first_step")
    assert scores.value("coverage") == pytest.approx(0.9, abs=0.04)
    assert scores.value("coverage_50") == pytest.approx(0.5, abs=0.06)
    curves = scores.results["calibration"]["all"]
    assert curves["frequency"][-1] > 3 * curves["frequency"][0]
    assert np.abs(np.subtract(curves["frequency"], curves["probability"])).mean() < 0.12

    # Just before a bow, the samples hold both, and only the head's region is wide.
    past = bowing(20)[:41]
    forward = Rotation.from_rotvec([0, 40, 0]).apply([0, 0, 1])
    drawn = model.sample(past, 0.2, samples=HYPOTHESES)
    leans = [about_pelvis(sample.motion)[-1, -1] @ forward for sample in drawn]
    assert min(leans) < -5 and max(leans) > 5 and np.ptp(leans) > 40
    radii = model.region(past, 0.2).radii[-1]
    assert radii[-1] > 2 * radii[2] > radii[0] == 0


@pytest.mark.parametrize("count", [3, 14])
def test_any_number_of_samples_differ_and_their_probabilities_sum_to_one(model, count):
    drawn = model.sample(bowing(20)[:41], 0.4, samples=count, seed=1)
    chances = [sample.probability for sample in drawn]
    assert sum(chances) == pytest.approx(1) and chances == sorted(chances, reverse=True)
    assert len({sample.motion.positions().round(2).tobytes() for sample in drawn}) == count


def test_a_long_forecast_keeps_its_bones_and_keeps_walking(model):
    past = bowing(20)[:41]
    future = model.predict(past, 6)
    np.testing.assert_allclose(lengths(future), lengths(past)[:1].repeat(150, 0), rtol=1e-3)
    swing = [np.ptp(about_pelvis(motion[-25:])[:, 3], axis=0).max() for motion in (future, past)]
    assert swing[0] > 0.5 * swing[1]
    with pytest.raises(PosejaxError, match=r"reach 0\.48 s"):
        model.region(past, 1.0)


def test_turning_the_past_turns_the_future(model):
    past, turn = bowing(21)[:30], Rotation.from_rotvec([0, 2.1, 0]).as_matrix()
    turned = Motion.from_positions(past.skeleton, past.fps, past.positions() @ turn)
    ours, theirs = (about_pelvis(model.predict(motion, 0.4)) for motion in (past, turned))
    np.testing.assert_allclose(ours @ turn, theirs, atol=0.02)


@pytest.mark.parametrize("sky", [[0, 1, 0], [0, 0, -1]])
def test_the_compass_finds_the_heading_without_names(sky):
    sky, headings = np.array(sky, float), np.linspace(0, 6, 12)
    upright = Rotation.align_vectors([sky], [[0, 1, 0]])[0].as_matrix()
    poses = [about_pelvis(walker(25, heading=heading)) @ upright.T for heading in headings]
    poses = np.concatenate(poses)
    axes = np.asarray(jax.jit(canonical_axes)(fit_heading_weights(poses, sky), sky, poses))
    hips = np.einsum("bax,bx->ba", axes, poses[:, 1])
    assert hips.std(axis=0).max() < 0.05 * 10
    np.testing.assert_allclose(np.linalg.det(axes), 1, atol=1e-5)


@pytest.mark.parametrize("horizon", [1, 7, 25, 60, 100])
def test_the_target_times_end_on_the_horizon_and_so_does_the_search(horizon):
    targets, kept = dataclasses.replace(METHOD, horizon=horizon)._targets
    assert isinstance(targets, TargetTimes) and targets.times[targets.searched][-1] == 1
    np.testing.assert_allclose(kept[HISTORY:] - HISTORY + 1, targets.times * horizon)
    assert len(set(np.diff(kept[HISTORY + targets.fine :]))) <= 1
