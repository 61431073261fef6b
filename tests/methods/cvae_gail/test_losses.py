"""Each term against a value worked by hand."""

from math import log

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from posejax.methods.cvae_gail import losses

advantages = jax.jit(losses.generalised_advantages)


def logit(probability):
    return jnp.array([log(probability / (1 - probability))])


def test_discriminator_is_the_probability_of_expert():
    loss = losses.discriminator_loss(logit(0.8), logit(0.4))
    assert loss == pytest.approx(-log(0.8) - log(0.6))


def test_reward_rises_with_the_probability_of_expert():
    assert losses.imitation_reward(logit(0.9))[0] == pytest.approx(log(10))
    assert losses.imitation_reward(logit(0.2))[0] == pytest.approx(log(1.25))


def test_bottleneck_and_its_dual_update():
    kl = jnp.array([0.2, 0.6])
    assert losses.bottleneck_loss(kl, 0.5, target=0.1) == pytest.approx(0.15)
    assert losses.dual_update(0.5, kl, target=0.1, rate=0.1) == pytest.approx(0.53)
    assert losses.dual_update(0.5, kl, target=1.4, rate=0.1) == pytest.approx(0.4)
    assert losses.dual_update(0.05, kl, target=1.4, rate=0.1) == 0


def test_cvae_loss_is_the_negative_bound():
    loss = losses.cvae_loss(jnp.array([3.0, 5.0]), jnp.array([2.0, 4.0]), kl_weight=0.5)
    assert loss == pytest.approx(-(4 - 0.5 * 3))


def test_contrastive_loss_pulls_pushes_and_stops_at_the_margin():
    second = jnp.array([[0.3, 0.4], [0.3, 0.4], [3.0, 4.0]])
    loss = losses.contrastive_loss(0 * second, second, jnp.array([False, True, True]), margin=2.0)
    assert loss == pytest.approx((0.5**2 + 1.5**2 + 0) / 3)


def test_contrastive_gradient_is_finite_for_equal_codes():
    codes = jnp.ones((2, 2))
    gradient = jax.jit(jax.grad(losses.contrastive_loss))(codes, codes, jnp.array([0, 1]), 0.5)
    assert np.isfinite(gradient).all()


def test_ppo_clips_only_the_gains():
    log_ratios, gains = jnp.log(jnp.array([1.5, 0.5, 1.5, 0.5])), jnp.array([2.0, 2.0, -1.0, -1.0])
    loss, gradient = jax.jit(jax.value_and_grad(losses.ppo_loss))(log_ratios, 0 * gains, gains, 0.2)
    assert loss == pytest.approx(-(1.2 * 2 + 0.5 * 2 - 1.5 - 0.8) / 4)
    np.testing.assert_allclose(gradient, [0, -0.25, 0.375, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("terminal", "ended", "expected"),
    [
        # The errors are 1 + 2/2 - 1, 2 + 8/2 - 2 and 3 + 4/2 - 3, and γλ is 1/4.
        (False, False, [1 + (4 + 2 / 4) / 4, 4 + 2 / 4, 2]),
        # A time limit keeps the next state's value of 8, and only cuts the sum.
        (False, True, [1 + 4 / 4, 4, 2]),
        (True, True, [1, 0, 2]),
    ],
)
def test_gae_at_the_end_of_an_episode(terminal, ended, expected):
    ramp, following = np.array([1.0, 2, 3]), np.array([2.0, 8, 4])
    flags = (np.array([False, flag, False]) for flag in (terminal, ended))
    np.testing.assert_allclose(advantages(ramp, ramp, following, *flags, 0.5, 0.5), expected)


@given(st.integers(0, 1000), st.floats(0, 1))
def test_gae_with_a_full_trace_is_the_return_less_the_value(seed, discount):
    rewards, values = np.random.default_rng(seed).normal(size=(2, 7))
    never = np.zeros(6, bool)
    found = advantages(rewards[:6], values[:6], values[1:], never, never, discount, 1.0)
    returns = discount ** np.arange(7) @ np.append(rewards[:6], values[6])
    assert found[0] == pytest.approx(returns - values[0], abs=1e-4)
