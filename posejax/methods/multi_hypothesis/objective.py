"""What a branching network is asked to get right on real futures."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.models.multi_hypothesis import (
    Encoding,
    MultiHypothesisNetwork,
    NetworkInputs,
    magnitude,
)
from posejax.models.products import over_first
from posejax.registry import Fraction, register
from posejax.training.stage import Metrics

__all__ = ["Batch", "TargetTimes", "WinnerTakesAllLoss"]

_SEARCHED = 4  # The marks on which the nearest branch is looked for.


class TargetTimes(NamedTuple):
    """The times at which futures are compared: `fine` early ones, and then even ones up to 1."""

    times: np.ndarray
    fine: int

    @property
    def spans(self) -> np.ndarray:
        """`[T]`, the time that each stands for."""
        return np.maximum(np.diff(self.times, prepend=0.0), 0.01)

    @property
    def searched(self) -> np.ndarray:
        """The indices of a few even marks, the last among them."""
        even = len(self.times) - self.fine
        return (
            self.fine - 1 + np.unique(np.ceil(np.linspace(0, even, _SEARCHED + 1)[1:]).astype(int))
        )


class Batch(NamedTuple):
    """B pasts, and what followed.

    Attributes:
        situation: the pasts.
        truth: `[J, 3, T, B]`, at the marks.
        known: `[T, B]`, 1 where the truth was recorded, and 0 where not.
    """

    situation: NetworkInputs
    truth: Array
    known: Array


def pose_distances(paths: Array, truth: Array) -> Array:
    """`[T, K, B]`: the root mean square over joints of the distance from `truth` `[J, 3, T, B]`."""
    misses = paths - truth[:, :, :, None]
    return jnp.sqrt(_joint_mean(misses[:, 0] ** 2 + misses[:, 1] ** 2 + misses[:, 2] ** 2) + 1e-12)


def _joint_mean(values: Array) -> Array:
    # On a CPU this is many times faster as a product than as a sum.
    return over_first(jnp.full((1, len(values)), 1 / len(values)), values, exact=True)[0]


def searched_distances(
    network: MultiHypothesisNetwork,
    reading: Encoding,
    lesson: Batch,
    marks: TargetTimes,
    *others: Array,
) -> list[Array]:
    """Each branch's distances `[T, K, B]` at a few marks, from the truth and from other futures."""
    some, codes = marks.searched, network.codes()[..., None]
    paths = network.paths(lesson.situation, reading, codes, marks.times[some])
    return [
        pose_distances(jax.lax.stop_gradient(paths), future[:, :, some]) * lesson.known[some, None]
        for future in (lesson.truth, *others)
    ]


def surprising_futures(lesson: Batch, marks: TargetTimes) -> Array:
    """`[J, 3, T, B]`: each future turns, little by little, into that of the next past."""
    share = np.sin(np.pi / 2 * np.minimum(marks.times / 0.4, 1))[:, None] ** 2
    return lesson.truth + share * (jnp.roll(lesson.truth, 1, axis=-1) - lesson.truth)


@register("branch_loss")
@dataclasses.dataclass(frozen=True)
class WinnerTakesAllLoss:
    """The weights of the terms, beside the mean distance of the nearest branch.

    Only the nearest learns from a future, so the branches share out what can happen.

    Attributes:
        final: the last distance of the branch that is the nearest there.
        stray: the mean distance of a random branch, which keeps all of them in use.
        reserve: the share of branches that are kept for what a past was never seen to lead to.
            They also learn from futures that turn into other windows', with this weight too.
        centre: the mean joint distance of the central future.
        early_bias: in that, time t weighs t to the power of minus this.
        choice: the cross-entropy of which branch was the nearest.
        spread: the error of the logarithm of the centre's error.
    """

    final: float = 0.5
    stray: float = 0.02
    reserve: Fraction = 0.0
    centre: float = 0.3
    early_bias: float = 0.5
    choice: float = 0.02
    spread: float = 0.05

    def __call__(
        self, network: MultiHypothesisNetwork, lesson: Batch, marks: TargetTimes, key: Array
    ) -> tuple[Array, Metrics, Array]:
        """The loss of a bound `network`, its terms, and the random branches `[J, 3, T, B]`."""
        situation, truth, known = lesson
        reading = network(situation)
        unit: Array = network.get_variable("constants", "reach").mean()
        reserved = round(self.reserve * network.branches)
        others = [surprising_futures(lesson, marks)] if reserved else []
        found, *surprises = searched_distances(network, reading, lesson, marks, *others)
        stray = jax.random.randint(key, known.shape[1:], 0, network.branches)
        picks = [found.sum(axis=0).argmin(axis=0), found[-1].argmin(axis=0)]
        for apart in surprises:
            # Now and then another learns instead, or the first to move would take every future.
            nearest = apart[:, :reserved].sum(axis=0).argmin(axis=0)
            picks.append(jnp.where(stray < reserved / 2, jnp.roll(stray, 1) % reserved, nearest))
        chosen = jax.nn.one_hot(jnp.stack([*picks, stray]), network.branches, axis=0)
        codes = jnp.tensordot(network.codes(), chosen, 1, precision="highest")
        paths = network.paths(situation, reading, codes, marks.times)
        distances = pose_distances(paths, truth) / unit
        misses = magnitude(network.centre(situation, reading, marks.times)[:, :, :, 0] - truth)
        excess = log_misses(jax.lax.stop_gradient(misses), unit)
        excess -= network.log_spread(reading, marks.times)

        def over_time(values: Array, bias: float = 0.0) -> Array:
            weights = marks.spans * (marks.times + 0.03) ** -bias
            return jnp.sum(values * known * weights[:, None] / weights.sum(), axis=0).mean()

        cross_entropy = -jnp.sum(chosen[:, 0] * jax.nn.log_softmax(reading.logits, axis=0), axis=0)
        terms = {
            "nearest": over_time(distances[:, 0]),
            "final": jnp.mean(distances[-1, 1] * known[-1]),
            "stray": over_time(distances[:, -1]),
            "centre": over_time(_joint_mean(misses) / unit, self.early_bias),
            "choice": jnp.mean(cross_entropy * known[-1]),
            "spread": over_time(_joint_mean(jnp.abs(excess)), self.early_bias),
        }
        for other in others:
            terms["reserve"] = over_time(pose_distances(paths[:, :, :, 2:3], other)[:, 0] / unit)
        loss = sum(getattr(self, name, 1.0) * term for name, term in terms.items())
        return jnp.asarray(loss), terms, paths[:, :, :, -1]


def log_misses(misses: Array, unit: Array) -> Array:
    """A joint that is predicted exactly has a finite logarithm too."""
    return jnp.log(misses + 1e-4 * unit)
