"""Adversarial fine-tuning, which makes hypotheses move as much as people do.

A hypothesis that is trained on distances alone is the mean of the futures nearest to it, and so is
slower and smoother than any of them. The critic is the long-horizon policy's: it sees a short
segment of a hypothesis, and of the past only its speeds.
"""

import dataclasses

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.compat.names import old_keywords, old_member
from posejax.methods.multi_hypothesis.objective import Batch, TargetTimes
from posejax.models.motion_critic import MotionCritic, Ranges
from posejax.models.multi_hypothesis import magnitude
from posejax.registry import Count, Fraction, register
from posejax.training.optimiser import Optimiser

__all__ = ["AdversarialFineTuning"]


@register("realism")
@dataclasses.dataclass(frozen=True)
class AdversarialFineTuning:
    """The settings of the second stage, which adds a critic's score to the loss.

    Attributes:
        share: of all steps; 0 leaves the stage out.
        weight: of the score of a random hypothesis. At 0 the steps are the same, with no critic.
        critic: the network D. Its span counts target times.
        optimiser: for the multi-hypothesis network, in this stage.
        critic_optimiser: for D.
        penalty_weight: k in WGAIL-div's Equation 3.
        penalty_power: p in that equation.
        rollouts: how many rollouts of the network on its own output the critic also judges, in
            each step.
    """

    share: Fraction = 0.25
    weight: float = 0.02
    critic: MotionCritic = dataclasses.field(default_factory=lambda: MotionCritic(4, (128, 128)))
    optimiser: Optimiser = dataclasses.field(
        default_factory=lambda: Optimiser(6e-4, "linear", 0.02, 0.05, 0.1, b1=0.8, b2=0.99)
    )
    critic_optimiser: Optimiser = dataclasses.field(
        default_factory=lambda: Optimiser(1e-3, "linear", 0.3, b1=0.5, b2=0.99)
    )
    penalty_weight: float = 2.0
    penalty_power: float = 6.0
    rollouts: Count = 0

    @old_keywords(lesson="batch", marks="targets")
    def segments(self, paths: Array, batch: Batch, targets: TargetTimes, key: Array) -> Array:
        """A segment `[B, span + 1, 3J]` of each of `paths` `[J, 3, T, B]`, centred on its middle.

        The key decides where, among the times that the truth reaches.
        """
        chex.assert_equal_shape([paths, batch.truth])
        last = batch.inputs.last[:, :, None]
        even = jnp.concatenate([last, paths[:, :, targets.fine :]], axis=2).transpose(3, 2, 0, 1)
        span, steps = self.critic.span, np.arange(1, even.shape[1])
        reached = jnp.max(batch.known[targets.fine :] * steps[:, None], axis=0).astype(int)
        # Starts are drawn from beyond both ends, or the first and last steps would seldom be seen.
        starts = jax.random.randint(key, reached.shape, -span // 2, reached - span // 2 + 1)
        starts = jnp.maximum(jnp.minimum(starts, reached - span), 0)
        numbers = jnp.minimum(starts[:, None] + np.arange(span + 1), reached[:, None])
        picks = jax.nn.one_hot(numbers, even.shape[1])
        found = jnp.einsum("bst,btja->bsja", picks, even, precision="highest")
        return jax.lax.collapse(found - found[:, span // 2, None].mean(axis=2, keepdims=True), 2)

    @old_keywords(stretches="segments", lesson="batch")
    def critic_inputs(
        self, segments: Array, batch: Batch, ranges: Ranges, sizes: Array
    ) -> tuple[Array, Array]:
        """The critic's two inputs. `sizes` `[2F, J]` are those of the network's features."""
        features = batch.inputs.features
        speeds = magnitude(features[1:]) / sizes[1 : len(features), :, None]
        style = jnp.log(jnp.concatenate([speeds[0], speeds.mean(axis=0)]) + 0.1).T
        return self.critic.features(segments, ranges), style

    stretches, judged = old_member("segments"), old_member("critic_inputs")
