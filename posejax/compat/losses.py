"""The released losses that take a settings object. Each docstring names its successor."""

import functools
from typing import Any

from posejax.losses.adversarial import wgan_div_loss
from posejax.methods.long_horizon import error_and_rollouts
from posejax.methods.wgail import d_step_loss


def critic_loss(params: Any, settings: Any, past: Any, real: Any, fake: Any, alpha: Any) -> Any:
    """Use `posejax.methods.wgail.d_step_loss`."""
    critic = settings.critic.bind({"params": params})
    penalty = settings.penalty_weight, settings.penalty_power
    return d_step_loss(critic, past, real, fake, alpha, *penalty)


def policy_loss(
    variables: Any,
    critic_params: Any,
    policy: Any,
    settings: Any,
    windows: Any,
    distance: str = "l1",
) -> Any:
    """Use `posejax.methods.wgail.g_step_loss`, or `Adversarial.policy_objective`."""
    return settings.policy_objective(policy, variables, critic_params, windows, distance)


def divergence_loss(params: Any, settings: Any, real: Any, fake: Any, alpha: Any) -> Any:
    """Use `posejax.losses.adversarial.wgan_div_loss`."""
    score = functools.partial(settings.critic.apply, {"params": params})
    return wgan_div_loss(score, real, fake, alpha, settings.penalty_weight, settings.penalty_power)


def improviser_loss(
    params: Any,
    critic_params: Any,
    settings: Any,
    ranges: Any,
    real: Any,
    rollouts: Any,
    noise: Any,
) -> Any:
    """Use `posejax.methods.long_horizon.error_and_rollouts`, and add the critic's score."""
    error, fake = error_and_rollouts(settings.improviser, params, ranges, real, rollouts, noise)
    scores = settings.critic.apply({"params": critic_params}, *settings.critic_inputs(fake, ranges))
    return error + settings.critic_weight * scores.mean(), (fake, error)
