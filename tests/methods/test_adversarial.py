"""The shared update of a generator and its WGAN-div critic."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import pytest

from posejax.methods.adversarial import WganDivStep
from posejax.training.optimiser import Learner


class Slope(nn.Module):
    def __call__(self, inputs):
        return self.get_variable("params", "slope") * inputs[:, 0]


class Descent:
    """Subtracts the gradient, so that a step shows it."""

    def update(self, learner, grads, steps):
        return learner._replace(params=jax.tree.map(jnp.subtract, learner.params, grads))


def test_each_network_descends_its_own_loss_against_the_other_as_it_was():
    step = WganDivStep(
        critic=Slope(),
        optimiser=Descent(),
        critic_optimiser=Descent(),
        steps=1,
        critic_weight=0.5,
        penalty_weight=0.25,
        penalty_power=4.0,
    )
    before = (Learner(params, None, None, 0) for params in (3.0, {"slope": 2.0}))
    generator, critic, extra, metrics = step(
        *before,
        lambda g: (g**2, [jnp.full((2, 1), g)], 10 * g),
        [jnp.ones((2, 1))],
        jax.random.key(0),
    )
    # With g = 3 and w = 2, the losses are g² + 0.5 w g, and 0.25 w⁴ − w (g − 1).
    assert generator.params == pytest.approx(3 - (6 + 0.5 * 2))
    assert critic.params["slope"] == pytest.approx(2 - (8 - 2))
    assert (extra, metrics["distance"], metrics["penalty"]) == (30, 4, 16)
