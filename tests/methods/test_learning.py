"""Each forecasting method learns a walk that it has not seen."""

import dataclasses

import chex
import jax
import numpy as np
import pytest

from posejax import PosejaxError
from posejax.data.augmentation import Augmentation
from posejax.methods.baselines import Extrapolation, NearestNeighbours
from posejax.methods.bc import Cloning, Supervised, in_parts
from posejax.methods.wgail import Adversarial, Wgail
from posejax.models.critic import LstmCritic
from posejax.models.ensemble import Ensemble
from posejax.models.gcn import DctGcn
from posejax.models.gru import GruPolicy
from posejax.models.mixer import JointMixer
from posejax.models.simlpe import Simlpe
from posejax.training.loop import train
from posejax.training.optimiser import Optimiser
from tests.walkers import problem, walker

KEY = jax.random.key(0)
CLONING = Cloning(300, 16, Optimiser(1e-2, "cosine"))
GRU = GruPolicy(10, 5, 16, velocity_gain=4.0)
ADVERSARIAL = Adversarial(
    steps=700,
    critic=LstmCritic(16, (16,), velocity_gain=4.0),
    critic_optimiser=Optimiser(5e-3, b1=0.5, b2=0.9),
    policy_optimiser=Optimiser(2e-3, "cosine", b1=0.5, b2=0.9),
    critic_warmup=20,
)
MIXER = JointMixer(10, 10, 16, 1, filters=4)
GCN = DctGcn(width=16, blocks=1, dropout=0.1)
METHODS = {
    "bc": (Wgail(GRU, CLONING, 2, Adversarial(steps=0)), "angles", 0.3),
    "wgail alone": (Wgail(GRU, Cloning(steps=0), 2, ADVERSARIAL), "angles", 0.6),
    "residual gru": (Supervised(GruPolicy(10, 10, 16, tied=True), CLONING), "angles", 0.3),
    "dct-gcn": (Supervised(GCN, CLONING), "positions", 0.4),
    "ensemble": (Supervised(Ensemble(GCN, size=2), CLONING), "positions", 0.4),
    "simlpe": (Supervised(Simlpe(10, 5, blocks=2), CLONING, actions=2), "positions", 0.4),
    "mixer": (Supervised(MIXER, CLONING), "angles", 0.3),
    "neighbours": (NearestNeighbours(10, 4), "positions", 0.3),
}


@pytest.mark.parametrize("name", METHODS)
def test_it_beats_zero_velocity(name):
    method, features, share = METHODS[name]
    task = problem(features)
    if isinstance(method, Supervised):
        method = dataclasses.replace(method, augmentation=Augmentation(mirror=0.5))
    weights = train(method.stages(task), KEY).weights
    track = task.representation.encode(walker(cadence=1.05, phase=0.3))
    past, truth = np.split(np.stack([track[at : at + 20] for at in range(0, 60, 3)]), 2, axis=1)
    predicted = jax.jit(method.forecast, static_argnums=2)(weights, past, 10, KEY)[:, 0]
    assert np.abs(predicted - truth).mean() < share * np.abs(past[:, -1:] - truth).mean()


def test_extrapolation():
    past = np.array([[[1.0], [3.0]]])
    assert Extrapolation().forecast({}, past, 2, KEY).ravel().tolist() == [3, 3]
    assert Extrapolation(True).forecast({}, past, 2, KEY).ravel().tolist() == [5, 7]


def test_the_loss_weighs_frames_and_velocities_by_hand():
    predicted, windows = np.array([[[3.0], [9.0]]]), np.zeros((1, 5, 1))
    loss = Cloning(early_bias=1.0, velocity_weight=0.5).loss(predicted, windows, "l1")
    assert loss == pytest.approx((3 + 9 / 2) / 1.5 + 0.5 * 6)


def test_a_method_needs_steps_and_windows():
    with pytest.raises(PosejaxError, match="0 steps"):
        Wgail(GRU, Cloning(steps=0), 2, Adversarial(steps=0)).stages(problem())
    with pytest.raises(PosejaxError, match="longest has 100"):
        problem().corpus(10, 95)


def test_a_batch_in_parts_has_the_whole_batchs_gradient():
    def objective(params, others, windows, key):
        return ((windows @ params) ** 2).mean(), {"batch_stats": others["batch_stats"] + 1}

    gradient = jax.value_and_grad(objective, has_aux=True)
    given = (np.arange(3.0), {"batch_stats": 0}, jax.random.normal(KEY, (12, 2, 3)), KEY)
    ((loss, calls), grads), ((whole, _), expected) = in_parts(gradient, 4)(*given), gradient(*given)
    chex.assert_trees_all_close(
        (loss, grads, calls), (whole, expected, {"batch_stats": 4}), rtol=1e-5
    )
