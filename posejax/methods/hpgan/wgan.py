"""The training of a Wasserstein critic with a gradient penalty (Gulrajani et al. 2017)."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from posejax.losses.adversarial import gradient_penalty, wasserstein_loss, weight_norm
from posejax.registry import Positive, register
from posejax.training.optimiser import Learner, Optimiser

Score = Callable[[Any, Array], Any]  # (params, inputs [B, ...]) -> [B]; real ones score high.


@register("wgan_gp")
@dataclasses.dataclass(frozen=True)
class WganGp:
    """How a critic learns. The defaults are HP-GAN's.

    Attributes:
        optimiser: the critic's.
        steps: k, the critic's steps for each of the generator's.
        penalty_weight: λ in Equation 1.
        l2_weight: α in Equation 1.
        slope: the gradient norm that the penalty asks for. 0 gives a zero-centred penalty, under
            which the critic's gradient shrinks as the samples improve.
    """

    optimiser: Optimiser = dataclasses.field(default_factory=lambda: Optimiser(5e-5))
    steps: Positive = 10
    penalty_weight: float = 10.0
    l2_weight: float = 0.001
    slope: float = 1.0

    def loss(self, params: Any, score: Score, real: Array, fake: Array, epsilon: Array) -> Array:
        """Equation 1, for inputs `[B, ...]` and the real one's share `epsilon` `[B]`."""
        scores = jnp.split(score(params, jnp.concatenate([real, fake])), 2)
        critic = functools.partial(score, params)
        penalty = gradient_penalty(critic, real, fake, epsilon, self.slope)
        regulariser = self.l2_weight * weight_norm(params)
        return wasserstein_loss(*scores) + self.penalty_weight * penalty + regulariser

    def update(
        self, critic: Learner, score: Score, real: Array, fake: Array, key: Array, iterations: int
    ) -> tuple[Learner, Array]:
        """The critic after k steps on inputs `[k·B, ...]`, and its mean loss.

        The optimiser's schedule spans `iterations` such calls.
        """

        def step(critic: Learner, batch: list[Array]) -> tuple[Learner, Array]:
            loss, grads = jax.value_and_grad(self.loss)(critic.params, score, *batch)
            return self.optimiser.update(critic, grads, iterations * self.steps), loss

        inputs = real, fake, jax.random.uniform(key, (len(real),))
        # Strided batches keep each one spread over all devices.
        batches = [x.reshape(-1, self.steps, *x.shape[1:]).swapaxes(0, 1) for x in inputs]
        critic, values = jax.lax.scan(step, critic, batches)
        return critic, values.mean()
