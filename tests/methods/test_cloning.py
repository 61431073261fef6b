"""The settings of supervised training, and the schedules of the papers' presets."""

import dataclasses

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import posejax
from posejax.data import Augmentation
from posejax.methods import Adversarial, Cloning, Supervised, Wgail
from posejax.models import GruPolicy, LstmCritic, Policy
from posejax.training import Optimiser
from tests.walkers import problem, walkers

KEY = jax.random.key(0)


class Gain(Policy):
    """The next frame is the last one times a parameter."""

    def __call__(self, past, train=False):
        return self.get_variable("params", "gain") * past[:, -1:]


@pytest.mark.parametrize(
    ("closed_loop", "loss", "slope"),
    # From 1, the truth is 3 and 5. The policy gives g and 3g on the expert's states, or g and g².
    [(False, (1 + 1) / 2, (-2 + 2 * 3) / 2), (True, (1 + 1) / 2, (-2 - 2 * 4) / 2)],
)
def test_a_closed_loop_is_differentiated_through_its_own_actions(closed_loop, loss, slope):
    objective = Cloning(distance="l2", closed_loop=closed_loop).objective(Gain(1, 1), problem())
    given = {"gain": 2.0}, {}, jnp.array([[[1.0], [3], [5]]]), KEY
    (found, _), grads = jax.value_and_grad(objective, has_aux=True)(*given)
    assert (found, grads["gain"]) == (loss, slope)


def test_the_cloning_weight_adds_that_much_of_the_cloning_loss_to_the_g_step():
    task, cloning = problem(), Cloning(0, distance="l1")
    # A lone window, so that every batch is known.
    task = dataclasses.replace(task, tracks=[task.tracks[0][:8]])
    settings = Adversarial(1, 2, LstmCritic(2, (2,)), cloning_weight=1e5)
    method = Wgail(GruPolicy(4, 2, 4), cloning, 2, settings)
    (stage,) = method.stages(task)
    state = jax.jit(stage.init)(KEY, {})
    after, metrics = jax.jit(stage.step)(state, stage.data({}), KEY)
    params, window = state.policy.learner.params, task.tracks[0][None]

    def error(params):
        predicted = method.policy.apply({"params": params}, window, method="imitate")
        return jnp.abs(predicted - window[:, 4:]).mean()

    value, grads = jax.jit(jax.value_and_grad(error))(params)
    # Beside that, the critic's score is next to nothing.
    assert metrics["policy_loss"] == pytest.approx(1e5 * float(value), rel=1e-3)
    # Adam's first step is its rate, against the gradient's sign.
    moved = after.policy.learner.params["output"]["kernel"] - params["output"]["kernel"]
    clear = np.abs(grads["output"]["kernel"]) > 1e-3
    assert clear.mean() > 0.3
    chex.assert_trees_all_close(
        moved[clear], -1e-3 * np.sign(grads["output"]["kernel"][clear]), rtol=1e-2
    )


@pytest.mark.parametrize(("clips", "steps"), [(2, 507), (6, 1519)])
def test_dct_gcns_paper_preset_takes_fifty_epochs_of_any_data(clips, steps):
    # A clip of 100 frames has 81 windows of 10 + 10, and a step takes 16.
    task = problem("positions", walkers(clips))
    assert posejax.recipe("dct_gcn:paper").method.stages(task)[0].steps == steps
    shortened = posejax.recipe("dct_gcn:paper", {"method.cloning.steps": 7})
    assert shortened.method.stages(task)[0].steps == 7


def test_simlpes_paper_preset_drops_its_rate_after_30000_steps():
    cloning = posejax.recipe("simlpe:paper").method.cloning
    rates = cloning.optimiser.rate(cloning.steps)(np.array([0, 29_999, 30_000, 39_999]))
    np.testing.assert_allclose(rates, [3e-4, 3e-4, 1e-5, 1e-5], rtol=1e-5)


def test_a_warm_up_does_not_delay_the_drop():
    rates = Optimiser(1.0, "step", 0.1, warmup=0.2, drop_after=0.5).rate(10)(np.arange(7))
    np.testing.assert_allclose(rates, [0, 0.5, 1, 1, 1, 0.1, 0.1], rtol=1e-6)


def test_the_residual_gru_has_its_rivals_augmentation_but_for_the_paper():
    ours, rival, paper = (
        posejax.recipe(name).method for name in ("residual_gru", "wgail", "residual_gru:paper")
    )
    assert type(ours) is Supervised
    assert ours.augmentation == rival.augmentation != paper.augmentation == Augmentation()
