"""Makes a network's probabilities and regions true on clips that it was not trained on."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from scipy.special import log_softmax, logit

from posejax.methods.multi_hypothesis.objective import (
    Batch,
    TargetTimes,
    log_misses,
    searched_distances,
)
from posejax.models.multi_hypothesis import MultiHypothesisNetwork, magnitude
from posejax.training.stage import Weights

_LEVELS = np.linspace(0.01, 0.99, 99)


def uncalibrated(marks: TargetTimes) -> dict[str, Any]:
    """`quantiles` `[99, T]` of the centre's log error about its forecast, at the marks' `times`."""
    quantiles = np.repeat(logit(_LEVELS)[:, None] / 2, len(marks.times), axis=1)
    found = {"times": marks.times, "quantiles": quantiles, "temperature": 1.0}
    return {name: np.asarray(value, np.float32) for name, value in found.items()}


def calibrated(
    network: MultiHypothesisNetwork, weights: Weights, lessons: Iterable[Batch], marks: TargetTimes
) -> Weights:
    """The weights with the quantiles and the temperature that fit some held-out `lessons`."""

    @jax.jit
    def observe(weights: Weights, lesson: Batch) -> tuple[Array, ...]:
        bound = network.bind(weights)
        reading = bound(lesson.situation)
        centre = bound.centre(lesson.situation, reading, marks.times)[:, :, :, 0]
        misses = log_misses(magnitude(centre - lesson.truth), weights["constants"]["reach"].mean())
        nearest = searched_distances(bound, reading, lesson, marks)[0].sum(axis=0).argmin(axis=0)
        return (
            misses - bound.log_spread(reading, marks.times),
            reading.logits,
            nearest,
            lesson.known,
        )

    parts = zip(*(observe(weights, lesson) for lesson in lessons), strict=True)
    excess, logits, nearest, known = (np.concatenate(part, axis=-1) for part in parts)
    found, whole = uncalibrated(marks), known[-1] > 0
    for mark in np.flatnonzero(known.any(axis=1)):
        found["quantiles"][:, mark] = np.quantile(excess[:, mark, known[mark] > 0], _LEVELS)

    def cross_entropy(temperature: float) -> float:
        return -log_softmax(logits / temperature, axis=0)[nearest[whole], whole].sum()

    if whole.any():
        found["temperature"] = np.float32(
            scipy.optimize.minimize_scalar(cross_entropy, bounds=(0.5, 5)).x
        )
    return {**weights, "calibration": found}


def radii(
    weights: Weights, log_spread: Array, times: np.ndarray, levels: tuple[float, ...]
) -> Array:
    """`[B, L, T, J]` for `log_spread` `[J, T, B]`. A joint is within them with each probability."""
    table = weights["calibration"]
    shares = np.stack([np.interp(levels, _LEVELS, row) for row in np.eye(len(_LEVELS))], axis=1)
    at_marks = jnp.matmul(shares, table["quantiles"], precision="highest")
    margins = jax.vmap(lambda row: jnp.interp(times, table["times"], row))(at_marks)
    return jnp.exp(log_spread.T[:, None] + margins[..., None])
