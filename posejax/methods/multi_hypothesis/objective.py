"""A multi-hypothesis network's batches, and its loss on them."""

import dataclasses
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.compat.names import old_fields, old_keywords
from posejax.losses.winner_takes_all import (
    choice_loss,
    joint_mean,
    log_errors,
    pose_distances,
    time_mean,
    winner_takes_all_loss,
    winners,
)
from posejax.models.multi_hypothesis import (
    Encoding,
    MultiHypothesisNetwork,
    NetworkInputs,
    magnitude,
)
from posejax.registry import Fraction, register
from posejax.training.stage import Metrics

__all__ = ["Batch", "TargetTimes", "WinnerTakesAllLoss"]

_SEARCHED = 4  # At how many target times the hypotheses are compared to find the winner.


class TargetTimes(NamedTuple):
    """The times at which futures are compared: `fine` early ones, and then even ones up to 1."""

    times: np.ndarray
    fine: int

    @property
    def spans(self) -> np.ndarray:
        """`[T]`, the interval that each stands for."""
        return np.maximum(np.diff(self.times, prepend=0.0), 0.01)

    @property
    def searched(self) -> np.ndarray:
        """The indices of a few of the even times, the last among them."""
        ends = np.linspace(0, len(self.times) - self.fine, _SEARCHED + 1)[1:]
        return self.fine - 1 + np.unique(np.ceil(ends).astype(int))


@old_fields(situation="inputs")
class Batch(NamedTuple):
    """B pasts, and what followed.

    Attributes:
        inputs: the pasts.
        truth: `[J, 3, T, B]`, at the target times.
        known: `[T, B]`, 1 where the truth was recorded, and 0 where not.
    """

    inputs: NetworkInputs
    truth: Array
    known: Array


def centre_errors(
    network: MultiHypothesisNetwork, encoding: Encoding, batch: Batch, targets: TargetTimes
) -> Array:
    """`[J, T, B]`, each joint's distance from the truth in the central future."""
    centre = network.centre(batch.inputs, encoding, targets.times)[:, :, :, 0]
    chex.assert_equal_shape([centre, batch.truth])
    return magnitude(centre - batch.truth)


def searched_paths(
    network: MultiHypothesisNetwork, encoding: Encoding, batch: Batch, targets: TargetTimes
) -> Array:
    """Every hypothesis `[J, 3, S, K, B]` at the searched times, with no gradient."""
    times, codes = targets.times[targets.searched], network.codes()[..., None]
    return jax.lax.stop_gradient(network.paths(batch.inputs, encoding, codes, times))


def mixed_futures(truth: Array, times: np.ndarray) -> Array:
    """`[J, 3, T, B]`: each future cross-fades into the previous one of the batch."""
    share = np.sin(np.pi / 2 * np.minimum(times / 0.4, 1))[:, None] ** 2
    return truth + share * (jnp.roll(truth, 1, axis=-1) - truth)


@register("branch_loss")
@dataclasses.dataclass(frozen=True)
class WinnerTakesAllLoss:
    """The weights of the terms that are added to the mean distance of the nearest hypothesis.

    Attributes:
        final: the last distance of the hypothesis that is the nearest there.
        stray: the mean distance of a random hypothesis, which keeps all of them in use.
        reserve: the share of hypotheses that are kept for futures absent from the training data.
            They also compete for `mixed_futures`, in a term with this weight too.
        centre: the mean joint distance of the central future.
        early_bias: in that, time t weighs t to the power of minus this.
        choice: the cross-entropy of which hypothesis was the nearest.
        spread: the error of the logarithm of the centre's error.
    """

    final: float = 0.5
    stray: float = 0.02
    reserve: Fraction = 0.0
    centre: float = 0.3
    early_bias: float = 0.5
    choice: float = 0.02
    spread: float = 0.05

    @old_keywords(lesson="batch", marks="targets")
    def __call__(
        self, network: MultiHypothesisNetwork, batch: Batch, targets: TargetTimes, key: Array
    ) -> tuple[Array, Metrics, Array]:
        """The loss of a bound `network`, its terms, and the random hypotheses `[J, 3, T, B]`."""
        (inputs, truth, known), some = batch, targets.searched
        chex.assert_shape(known, (len(targets.times), truth.shape[-1]))
        encoding = network(inputs)
        unit: Array = network.get_variable("constants", "reach").mean()

        # Every hypothesis is decoded at a few times, and only those that learn at all of them.
        every = searched_paths(network, encoding, batch, targets)
        distances = pose_distances(every, truth[:, :, some])
        stray = jax.random.randint(key, known.shape[1:], 0, network.branches)
        picks = [winners(distances, known[some]), winners(distances[-1:], known[-1:]), stray]
        if reserved := round(self.reserve * network.branches):
            mixed = mixed_futures(truth, targets.times)
            nearest = winners(pose_distances(every, mixed[:, :, some])[:, :reserved], known[some])
            # Sometimes a random one learns instead, or the first to move would win every time.
            picks.append(jnp.where(stray < reserved / 2, jnp.roll(stray, 1) % reserved, nearest))
        chosen = jax.nn.one_hot(jnp.stack(picks), network.branches, axis=0)
        codes = jnp.tensordot(network.codes(), chosen, 1, precision="highest")
        paths = network.paths(inputs, encoding, codes, targets.times)

        errors = centre_errors(network, encoding, batch, targets)
        excess = log_errors(jax.lax.stop_gradient(errors), unit)
        excess -= network.log_spread(encoding, targets.times)
        even, early = targets.spans, targets.spans * (targets.times + 0.03) ** -self.early_bias
        terms = {
            **winner_takes_all_loss(pose_distances(paths[:, :, :, :3], truth) / unit, known, even),
            "centre": time_mean(joint_mean(errors) / unit, known, early),
            "choice": choice_loss(encoding.logits, picks[0], known[-1]),
            "spread": time_mean(joint_mean(jnp.abs(excess)), known, early),
        }
        if reserved:
            distances = pose_distances(paths[:, :, :, 3:], mixed)[:, 0] / unit
            terms["reserve"] = time_mean(distances, known, even)
        loss = sum(getattr(self, name, 1.0) * term for name, term in terms.items())
        return jnp.asarray(loss), terms, paths[:, :, :, 2]
