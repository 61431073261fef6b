"""One update of a generator and its WGAN-div critic, from the same generated batch.

The long-horizon policy and the multi-hypothesis network both train this way. WGAIL's Algorithm 1
and HP-GAN do not: they alternate, and draw a new batch for each network.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import flax.linen as nn
import jax
from jax import Array

from posejax.losses.adversarial import wgan_div_loss
from posejax.training.optimiser import Learner, Optimiser
from posejax.training.stage import Metrics

__all__ = ["WganDivStep"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class WganDivStep:
    """The generator lowers its own loss plus the critic's score. The critic lowers `wgan_div_loss`.

    Attributes:
        critic: the network D, from its inputs `[N, ...]` to scores `[N]`.
        optimiser: the generator's.
        critic_optimiser: the critic's.
        steps: the updates that both schedules span.
        critic_weight: the weight of the mean score in the generator's loss.
        penalty_weight: k in WGAIL's Equation 3.
        penalty_power: p in that equation.
    """

    critic: nn.Module
    optimiser: Optimiser
    critic_optimiser: Optimiser
    steps: int
    critic_weight: float
    penalty_weight: float
    penalty_power: float

    def __call__(
        self,
        generator: Learner,
        critic: Learner,
        generate: Callable[[Any], tuple[Array, Sequence[Array], Any]],
        real: Sequence[Array],
        key: Array,
    ) -> tuple[Learner, Learner, Any, Metrics]:
        """Updates both networks, each against the other as it was before.

        Args:
            generator: its state.
            critic: its state.
            generate: `params -> (loss, fake, extra)`: the generator's own loss, the critic's
                inputs for what it generated, and anything else that the caller needs.
            real: the critic's inputs for real motion.
            key: draws the interpolation between the two.

        Returns:
            Both new states, `extra`, and the critic's metrics.
        """
        alpha = jax.random.uniform(key, (len(real[0]),))

        def generator_loss(params: Any) -> tuple[Array, Any]:
            loss, fake, extra = generate(params)
            scores = self._score(critic.params, *fake)
            return loss + self.critic_weight * scores.mean(), (fake, extra)

        def critic_loss(params: Any, fake: Sequence[Array]) -> tuple[Array, Metrics]:
            score = functools.partial(self._score, params)
            return wgan_div_loss(score, real, fake, alpha, self.penalty_weight, self.penalty_power)

        grads, (fake, extra) = jax.grad(generator_loss, has_aux=True)(generator.params)
        critic_grads, metrics = jax.grad(critic_loss, has_aux=True)(critic.params, fake)
        generator = self.optimiser.update(generator, grads, self.steps)
        critic = self.critic_optimiser.update(critic, critic_grads, self.steps)
        return generator, critic, extra, metrics

    def _score(self, params: Any, *inputs: Array) -> Any:
        return self.critic.apply({"params": params}, *inputs)
