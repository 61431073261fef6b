"""Checks a forecaster's regions and probabilities against what really followed."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.evaluation.protocols import Selection
from posejax.evaluation.rows import group_mean

LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)

_REPORTED = {"": 0.9, "_50": 0.5}
_BINS = 8


def region_scores(misses: Array, radii: Array) -> dict[str, Array]:
    """The share of joints `covered`, and the mean `radius`, both `[B, L, T]`.

    `misses` `[B, T or more, J, 3]` lead from the centre to the truth. `radii` `[B, L, T, J]` are
    those of `LEVELS`.
    """
    distances = jnp.linalg.norm(misses[:, None, : radii.shape[2]], axis=-1)
    return {"covered": jnp.mean(distances <= radii, axis=-1), "radius": radii.mean(axis=-1)}


def with_calibration(
    scores: Mapping[str, np.ndarray], selection: Selection, fps: float
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The metrics of each window, and the curves of results.json's `calibration`.

    `scores` hold those of `region_scores`, and the samples' `probabilities` `[W, S]` with the
    index `[W]` of the `nearest`.
    """
    metrics = dict(scores)
    covered, radius = metrics.pop("covered"), metrics.pop("radius")
    stated, nearest = metrics.pop("probabilities"), metrics.pop("nearest")
    for suffix, level in _REPORTED.items():
        metrics[f"coverage{suffix}"] = covered[:, LEVELS.index(level)].mean(axis=1)
        metrics[f"region_size{suffix}"] = radius[:, LEVELS.index(level)].mean(axis=1)
    won = (np.arange(stated.shape[1]) == nearest[:, None]).ravel()
    # Each bin holds as much probability as the next, and so about as many winners.
    order = np.argsort(stated.ravel())
    mass = np.cumsum(stated.ravel()[order])
    bins = np.split(order, np.searchsorted(mass, mass[-1] * np.arange(1, _BINS) / _BINS))
    return metrics, {
        "levels": list(LEVELS),
        "ms": [round(1000 * n / fps, 3) for n in range(1, covered.shape[2] + 1)],
        "coverage": group_mean(covered, selection).tolist(),
        "radius": group_mean(radius, selection).tolist(),
        "probability": [float(stated.ravel()[members].mean()) for members in bins if len(members)],
        "frequency": [float(won[members].mean()) for members in bins if len(members)],
    }
