"""The winner-takes-all loss by hand, and what the critic of the second stage does."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from posejax.losses.winner_takes_all import (
    choice_loss,
    pose_distances,
    winner_takes_all_loss,
    winners,
)
from posejax.methods import AdversarialFineTuning, MultiHypothesisTraining
from posejax.methods.multi_hypothesis.objective import Batch, TargetTimes
from posejax.methods.multi_hypothesis.training import TrainingSet
from posejax.models import MotionCritic, MultiHypothesisNetwork
from posejax.models.multi_hypothesis import KinematicTree, NetworkInputs
from posejax.training import Optimiser

TARGETS = TargetTimes(np.arange(1, 9) / 8, fine=0)


def test_the_distance_is_the_root_mean_square_over_joints():
    paths, truth = np.zeros((2, 3, 4, 5, 6)), np.zeros((2, 3, 4, 6))
    paths[0, :, 1, 2, 3], truth[1, 0, 1, 3] = [0, 1, 0], 7
    distances = np.asarray(pose_distances(paths, truth))
    assert distances[1, :, 3] == pytest.approx([24.5**0.5] * 2 + [5] + [24.5**0.5] * 2)
    assert distances.sum() == pytest.approx(distances[1, :, 3].sum(), abs=1e-3)
    with pytest.raises(AssertionError):
        pose_distances(paths.swapaxes(2, 3), truth)


def test_unknown_times_count_neither_for_the_winner_nor_in_the_loss():
    distances = np.array([[[1.0, 1], [2, 2], [4, 4]], [[9, 9], [3, 3], [8, 8]]])
    known = np.array([[1.0, 1], [1, 0]])
    assert winners(distances, known).tolist() == [1, 0]
    terms = winner_takes_all_loss(distances, known, [1.0, 3.0])
    assert terms == pytest.approx({"nearest": 29 / 8, "final": 3 / 2, "stray": 32 / 8})
    logits = np.log([[1.0, 5], [3, 5]])
    assert choice_loss(logits, np.array([1, 0]), known[-1]) == pytest.approx(-np.log(0.75) / 2)


def swaying(_, key, size):
    """Two free points at rest, which then sway in directions that the past does not tell."""
    waves = np.sin(np.pi * np.outer([1, 2], TARGETS.times))
    truth = jnp.einsum("jawb,wt->jatb", jax.random.normal(key, (2, 3, 2, size)), waves)
    inputs = NetworkInputs(jnp.zeros((2, 3, 2, size)), jnp.zeros((0, size)), jnp.ones((2, size)))
    pose = jnp.ones((2, 3, 1, size))
    inputs = inputs._replace(features=inputs.features.at[0].set(1.0))
    return Batch(inputs, pose + truth, jnp.ones((8, size)))


def test_the_critic_brings_the_speed_of_hypotheses_nearer_to_the_truths():
    network = MultiHypothesisNetwork(4, 4, 0, 8, 0, 8, 0, coefficients=6, filters=1)
    tree = KinematicTree.of(np.array([-1, -1]), np.zeros((2, 3)), np.full(2, 1e6))
    data = TrainingSet((), 10_000, swaying, TARGETS, tree, {}, None)
    batch = swaying((), jax.random.key(1), 256)

    def speed(paths):
        return np.linalg.norm(np.diff(paths, axis=2), axis=1).mean()

    def trained_speed(weight):
        optimiser = Optimiser(1e-2, "linear", 0.1, b1=0.8, b2=0.99)
        critic = MotionCritic(4, (32,))
        settings = AdversarialFineTuning(1.0, weight, critic, optimiser, optimiser)
        (stage,) = MultiHypothesisTraining(400, batch=32, realism=settings).stages(network, data)

        @jax.jit
        def hypotheses(keys):
            start = stage.init(keys[0], {})
            state = jax.lax.scan(lambda state, key: stage.step(state, (), key), start, keys)[0]
            bound = network.bind(stage.weights(state))
            codes = bound.codes()[..., None]
            return bound.paths(batch.inputs, bound(batch.inputs), codes, TARGETS.times)

        return speed(hypotheses(jax.random.split(jax.random.key(0), stage.steps)))

    plain, adversarial = (trained_speed(weight) / speed(batch.truth) for weight in (0.0, 0.1))
    assert plain < 0.6
    assert abs(adversarial - 1) < 0.5 * abs(plain - 1)


def test_the_released_field_names_still_make_read_and_replace_a_batch():
    with pytest.warns(DeprecationWarning):
        batch = Batch(situation=NetworkInputs(cues=1, facts=2, lengths=3), truth=4, known=5)
        assert jax.tree.map(lambda number: -number, batch).situation.facts == -2
        assert batch._replace(situation=0) == (0, 4, 5)
