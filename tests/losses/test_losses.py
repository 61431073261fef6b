"""Each loss against a value worked by hand, and against arrays of the wrong shape."""

from math import log

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from posejax.losses.adversarial import (
    bottleneck_loss,
    discriminator_loss,
    dual_update,
    gradient_penalty,
    interpolate,
    wasserstein_loss,
    weight_norm,
    wgan_div_loss,
    wgan_div_objective,
)
from posejax.losses.reconstruction import (
    bone_loss,
    cloning_loss,
    contrastive_loss,
    cvae_loss,
    frame_errors,
    mean_error,
    pose_gradient_loss,
    sample_errors,
)
from posejax.losses.rl import generalised_advantages, imitation_reward, ppo_loss

advantages = jax.jit(generalised_advantages)


def logit(probability):
    return jnp.array([log(probability / (1 - probability))])


def test_discriminator_is_the_probability_of_expert():
    loss = discriminator_loss(logit(0.8), logit(0.4))
    assert loss == pytest.approx(-log(0.8) - log(0.6))


def test_reward_rises_with_the_probability_of_expert():
    assert imitation_reward(logit(0.9))[0] == pytest.approx(log(10))
    assert imitation_reward(logit(0.2))[0] == pytest.approx(log(1.25))


def test_bottleneck_and_its_dual_update():
    kl = jnp.array([0.2, 0.6])
    assert bottleneck_loss(kl, 0.5, target=0.1) == pytest.approx(0.15)
    assert dual_update(0.5, kl, target=0.1, rate=0.1) == pytest.approx(0.53)
    assert dual_update(0.5, kl, target=1.4, rate=0.1) == pytest.approx(0.4)
    assert dual_update(0.05, kl, target=1.4, rate=0.1) == 0


def test_cvae_loss_is_the_negative_bound():
    loss = cvae_loss(jnp.array([3.0, 5.0]), jnp.array([2.0, 4.0]), kl_weight=0.5)
    assert loss == pytest.approx(-(4 - 0.5 * 3))


def test_contrastive_loss_pulls_pushes_and_stops_at_the_margin():
    second = jnp.array([[0.3, 0.4], [0.3, 0.4], [3.0, 4.0]])
    loss = contrastive_loss(0 * second, second, jnp.array([False, True, True]), margin=2.0)
    assert loss == pytest.approx((0.5**2 + 1.5**2 + 0) / 3)


def test_contrastive_gradient_is_finite_for_equal_codes():
    codes = jnp.ones((2, 2))
    gradient = jax.jit(jax.grad(contrastive_loss))(codes, codes, jnp.array([0, 1]), 0.5)
    assert np.isfinite(gradient).all()


def test_ppo_clips_only_the_gains():
    log_ratios, gains = jnp.log(jnp.array([1.5, 0.5, 1.5, 0.5])), jnp.array([2.0, 2.0, -1.0, -1.0])
    loss, gradient = jax.jit(jax.value_and_grad(ppo_loss))(log_ratios, 0 * gains, gains, 0.2)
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


def test_critic_terms_by_hand():
    assert wasserstein_loss(jnp.array([3.0, 5]), jnp.array([1.0, 1])) == -3
    real, fake = jnp.array([[[6.0, 8]], [[1.0, 0]]]), jnp.zeros((2, 1, 2))
    half_square = lambda x: jnp.sum(x**2, axis=(1, 2)) / 2  # noqa: E731
    # The gradient is the interpolate itself, of norm 5 and 1.
    assert gradient_penalty(half_square, real, fake, jnp.array([0.5, 1.0])) == 8
    flat = gradient_penalty(half_square, real, fake, jnp.array([0.5, 1.0]), slope=0.0)
    assert flat == (25 + 1) / 2
    assert weight_norm({"a": jnp.array([3.0]), "b": jnp.array([[0.0, 4]])}) == 5


def test_generator_terms_by_hand():
    frames = jnp.array([[[0.0], [3], [7]], [[1.0], [1], [1]]])
    assert pose_gradient_loss(frames, floor=0.5) == (5 + 0.5) / 2
    assert np.isfinite(jax.grad(pose_gradient_loss)(frames, 0.5)).all()
    assert bone_loss(jnp.array([[[4.0, 5], [1, 3]]]), jnp.ones((1, 2, 2))) == 5 + 2


@pytest.mark.parametrize(
    ("distance", "expected"),
    [("l1", 1.5), ("l2", 29 / 6), ("joint", 3.5), ("pose", (29 / 6) ** 0.5)],
)
def test_distances_by_hand(distance, expected):
    difference = np.array([[[3.0, -4, 0, 0, 0, 2]]])
    assert frame_errors(difference, distance).item() == pytest.approx(expected)


def test_the_cloning_loss_weighs_early_frames_and_adds_velocities():
    predicted, expert = np.array([[[4.0], [10.0]]]), np.ones((1, 2, 1))
    assert cloning_loss(predicted, expert) == (3 + 9) / 2
    assert cloning_loss(predicted, expert, "l2", early_bias=1.0) == pytest.approx(
        (9 + 81 / 2) / 1.5
    )
    assert cloning_loss(predicted, expert, velocity_weight=0.5) == (3 + 9) / 2 + 0.5 * 6


def test_a_samples_error_is_its_mean_distance_over_frames():
    samples = np.array([[[[4.0, 5], [1, 2]], [[1.0, 1], [1, 1]]]])
    np.testing.assert_allclose(sample_errors(samples, np.ones((1, 2, 2))), [[3, 0]], atol=1e-5)


def test_wgan_div_takes_one_norm_over_all_inputs():
    def score(x, y):
        return jnp.sum(x**2 + y**2, axis=1) / 2

    real, fake = (np.array([[6.0], [1]]), np.array([[8.0], [0]])), (np.zeros((2, 1)),) * 2
    # The gradient is the interpolate itself: (3, 4) and (1, 0).
    loss, terms = wgan_div_loss(score, real, fake, np.array([0.5, 1.0]), 2.0, 3.0)
    assert terms["distance"] == 0 - (50 + 0.5) / 2
    assert terms["penalty"] == pytest.approx((5**3 + 1) / 2)
    assert loss == pytest.approx(2 * 63 + 25.25)


# No two axes are of one size.
BATCH, MATRIX, MOTION = np.ones(2), np.ones((2, 3)), np.ones((2, 3, 6))
SWAPPED = MOTION.swapaxes(1, 2)
WRONG_SHAPES = [
    (frame_errors, MATRIX.T, "joint"),
    (mean_error, MOTION[:, None], "l1", 0.0),
    (cloning_loss, MOTION, SWAPPED),
    (cloning_loss, MOTION, MOTION[:, :1]),
    (sample_errors, np.ones((5, 2, 3, 6)), MOTION),
    (sample_errors, np.ones((2, 5, 3, 6)), SWAPPED),
    (pose_gradient_loss, MOTION[:, None], 0.0),
    (bone_loss, MOTION, SWAPPED),
    (cvae_loss, BATCH, BATCH[:, None], 1.0),
    (contrastive_loss, MATRIX.T, MATRIX.T, BATCH, 1.0),
    (contrastive_loss, MATRIX, MATRIX[:, :1], BATCH, 1.0),
    (contrastive_loss, MATRIX, MATRIX, BATCH[:, None], 1.0),
    (interpolate, MOTION, SWAPPED, BATCH),
    (interpolate, MATRIX.T, MATRIX.T, BATCH),
    (wgan_div_objective, MATRIX, MATRIX.T, [MOTION], 2.0, 6.0),
    (wgan_div_objective, MATRIX, MATRIX, [MOTION.swapaxes(0, 1)], 2.0, 6.0),
    (wgan_div_loss, lambda x: x.sum(axis=(1, 2)), [MOTION], [SWAPPED], BATCH, 2.0, 6.0),
    (wgan_div_loss, lambda x: x.sum(axis=0), [MATRIX], [MATRIX], BATCH, 2.0, 6.0),
    (wasserstein_loss, BATCH, BATCH[:, None]),
    (gradient_penalty, jnp.sum, MATRIX.T, MATRIX.T, BATCH),
    (discriminator_loss, MATRIX, MATRIX.T),
    (bottleneck_loss, BATCH, BATCH, 0.1),
    (dual_update, BATCH, BATCH, 0.1, 0.1),
    (ppo_loss, MATRIX, MATRIX, MATRIX.T, 0.2),
    (generalised_advantages, MATRIX, MATRIX.T, MATRIX, MATRIX, MATRIX, 0.9, 0.9),
]


@pytest.mark.parametrize("case", WRONG_SHAPES, ids=lambda case: case[0].__name__)
def test_swapped_and_broadcast_axes_are_refused(case):
    loss, *arguments = case
    with pytest.raises(AssertionError, match="Chex"):
        loss(*arguments)
