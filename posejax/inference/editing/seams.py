"""Smooths an in-between where it jerks more than the clips on either side, and only there.

It is `jerk_limit` with both ends fixed, on the body `[T, 15, 3]`.
"""

import math

import numpy as np
from scipy import sparse

from posejax.geometry.smoothing import corrector, differences
from posejax.geometry.vectors import length
from posejax.skeletons.body import BODY
from posejax.skeletons.orientation import leg_length

_RATE = 30.0  # Jerk is limited between frames, and at this rate if theirs is higher.
_LIMIT = 1.1  # Times the clips' 99% quantile.
_LEAST_JERK = 3e-4  # In leg lengths at that rate, for clips that are quite still.
# Between these seconds from a seam, the limit rises to this many times the gap's own median. So
# clips that are still do not smooth away the steps between them.
_SEAM_SECONDS, _OWN_LIMIT = (0.2, 0.4), 1.5
_PASSES, _FIRST_WEIGHT, _LOWEST_CUTOFF = 24, 0.02, 0.8  # The last is in Hz.


def within_jerk(past: np.ndarray, body: np.ndarray, future: np.ndarray, fps: float) -> np.ndarray:
    """Least squares on the third differences, whose weights grow while they are over the limit."""
    steps = sorted({1.0, max(1.0, fps / _RATE)})
    kept = math.ceil(3 * steps[-1])
    margins = np.maximum(kept - np.array([len(past), len(future)]), 0)
    whole = np.concatenate([past[-kept:], body, future[:kept]])
    whole = _flat(np.pad(whole, (margins, (0, 0), (0, 0)), "edge"))
    blocks, bounds = [], []
    for step in steps:
        ends = np.arange(kept, kept + len(body) + 3 * step - 0.5)
        blocks.append(differences(ends, 3, step, len(whole)))
        least = _LEAST_JERK * leg_length(past[-1:]) * min(step * _RATE / fps, 1) ** 3
        usual = np.concatenate([_jerks(past, step), _jerks(future, step), [0]])
        limit = _LIMIT * max(np.quantile(usual, 0.99), least)
        own = max(limit, _OWN_LIMIT * np.median(_sizes(blocks[-1] @ whole)))
        from_seam = np.minimum(ends - ends[0], ends[-1] - ends) / fps
        most = (2 * np.sin(np.pi * _LOWEST_CUTOFF * step / fps)) ** -6
        bounds.append([np.interp(from_seam, _SEAM_SECONDS, (limit, own)), np.full(len(ends), most)])
    rows, (limits, largest) = sparse.vstack(blocks, "csr"), np.hstack(bounds)
    errors, rows = rows @ whole, rows[:, kept:-kept]
    weights, correction = np.zeros(len(errors)), np.zeros_like(_flat(body))
    for _ in range(_PASSES):
        excess = _sizes(errors + rows @ correction) / limits
        if excess.max() <= 1:
            break
        growth = np.maximum(1.1 * excess, 1) ** 3
        weights = np.minimum((weights + _FIRST_WEIGHT) * growth - _FIRST_WEIGHT, largest)
        correction = corrector(rows, weights, 0, 0.0)(errors)
    return body + correction.reshape(body.shape)


def _jerks(body: np.ndarray, step: float) -> np.ndarray:
    return _sizes(differences(np.arange(3 * step, len(body)), 3, step, len(body)) @ _flat(body))


def _flat(body: np.ndarray) -> np.ndarray:
    return body.reshape(len(body), -1)


def _sizes(vectors: np.ndarray) -> np.ndarray:
    """The joints' mean length in each row of `[N, 45]`."""
    return length(vectors.reshape(-1, len(BODY), 3))[..., 0].mean(axis=1)
