"""Calibration on held-out clips: the probabilities' temperature, and the regions' quantiles."""

from collections.abc import Iterable
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from scipy.special import log_softmax, logit

from posejax.losses.winner_takes_all import log_errors, pose_distances, winners
from posejax.methods.multi_hypothesis.objective import (
    Batch,
    TargetTimes,
    centre_errors,
    searched_paths,
)
from posejax.models.multi_hypothesis import MultiHypothesisNetwork
from posejax.training.stage import Weights

_LEVELS = np.linspace(0.01, 0.99, 99)


def uncalibrated(targets: TargetTimes) -> dict[str, Any]:
    """`quantiles` `[99, T]` of the centre's log error less its forecast, at the target `times`."""
    quantiles = np.repeat(logit(_LEVELS)[:, None] / 2, len(targets.times), axis=1)
    found = {"times": targets.times, "quantiles": quantiles, "temperature": 1.0}
    return {name: np.asarray(value, np.float32) for name, value in found.items()}


def calibrated(
    network: MultiHypothesisNetwork,
    weights: Weights,
    batches: Iterable[Batch],
    targets: TargetTimes,
) -> Weights:
    """The weights with the quantiles and the temperature that fit some held-out `batches`."""

    @jax.jit
    def observe(weights: Weights, batch: Batch) -> tuple[Array, ...]:
        bound, some = network.bind(weights), targets.searched
        encoding, unit = bound(batch.inputs), weights["constants"]["reach"].mean()
        excess = log_errors(centre_errors(bound, encoding, batch, targets), unit)
        excess -= bound.log_spread(encoding, targets.times)
        every = searched_paths(bound, encoding, batch, targets)
        nearest = winners(pose_distances(every, batch.truth[:, :, some]), batch.known[some])
        return excess, encoding.logits, nearest, batch.known

    parts = zip(*(observe(weights, batch) for batch in batches), strict=True)
    excess, logits, nearest, known = (np.concatenate(part, axis=-1) for part in parts)
    found, whole = uncalibrated(targets), known[-1] > 0
    for time in np.flatnonzero(known.any(axis=1)):
        found["quantiles"][:, time] = np.quantile(excess[:, time, known[time] > 0], _LEVELS)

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
    chex.assert_shape(log_spread, (None, len(times), None))
    table = weights["calibration"]
    shares = np.stack([np.interp(levels, _LEVELS, row) for row in np.eye(len(_LEVELS))], axis=1)
    at_targets = jnp.matmul(shares, table["quantiles"], precision="highest")
    # Linear interpolation as a product, which an exported graph can hold too.
    known = table["times"]
    passed = jnp.clip((times - known[:-1, None]) / (known[1:] - known[:-1])[:, None], 0, 1)
    rises = at_targets[:, 1:] - at_targets[:, :-1]
    margins = at_targets[:, :1] + jnp.matmul(rises, passed, precision="highest")
    return jnp.exp(log_spread.T[:, None] + margins[..., None])
