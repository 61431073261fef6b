"""Smooth corrections to signals `[T, C]`, by banded least squares on the host."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, ndimage, sparse

_PASSES, _LEAST_WEIGHT, _LARGEST_WEIGHT = 10, 0.02, 1e6


def smootherstep(progress: np.ndarray) -> np.ndarray:
    """From 0 to 1, with no velocity and no acceleration at either end."""
    progress = np.clip(progress, 0, 1)
    return progress**3 * (10 + progress * (6 * progress - 15))


def differences(ends: np.ndarray, order: int, step: float, frames: int) -> sparse.csr_array:
    """The matrix `[N, frames]` of a signal's backward differences at the frames `ends`.

    Between frames, the signal is read on straight lines.
    """
    times = np.clip(ends[:, None] + step * np.arange(-order, 1), 0, frames - 1)
    before, after = np.floor(times).astype(int), np.ceil(times).astype(int)
    signs = np.diff(np.eye(order + 1), order, axis=0)
    values = np.hstack([signs * (1 - times + before), signs * (times - before)])
    rows = np.repeat(np.arange(len(ends)), values.shape[1])
    columns = np.hstack([before, after]).ravel()
    return sparse.csr_array((values.ravel(), (rows, columns)), shape=(len(ends), frames))


def corrector(
    rows: sparse.csr_array, weights: np.ndarray, kept: int, smoothness: float
) -> Callable[[np.ndarray], np.ndarray]:
    """From errors `[N, C]` to the correction `[T, C]` that removes them, as `rows` measure them.

    The correction c is 0 in the first `kept` frames. It minimises
    Σ weights · (errors + rows · c)² + Σ c² + Σ (smoothness² · c″)², so it takes about `smoothness`
    frames to change.
    """
    frames = rows.shape[1]
    bending = smoothness**2 * differences(np.arange(2, frames), 2, 1, frames)
    weighted = rows.T * weights
    system = (weighted @ rows + bending.T @ bending).tocoo()
    inside = (system.row >= system.col) & (system.col >= kept)
    below, columns = (system.row - system.col)[inside], system.col[inside] - kept
    bands = np.zeros((below.max(initial=0) + 1, frames - kept))
    bands[below, columns] = system.data[inside]
    bands[0] += 1
    factor = linalg.cholesky_banded(bands, lower=True), True

    def correction(errors: np.ndarray) -> np.ndarray:
        found = linalg.cho_solve_banded(factor, -(weighted @ errors)[kept:])
        return np.pad(found, ((kept, 0), (0, 0)))

    return correction


def limiter(
    points: np.ndarray,
    rows: sparse.csr_array,
    limit: float,
    kept: int,
    smoothness: float,
    spread: int,
) -> Callable[[np.ndarray], np.ndarray] | None:
    """The filter that brings `rows` times `points` `[T, J, D]` to a mean length within `limit`.

    It acts only within about `spread` rows of those that are over the limit, and there is none if
    no row is. It is linear, and takes any signal `[T, C]`. See `corrector` for the rest.
    """
    errors = rows @ points.reshape(len(points), -1)
    left, weights, correction = errors, np.zeros(len(errors)), None
    for _ in range(_PASSES):
        excess = np.linalg.norm(left.reshape(-1, *points.shape[1:]), axis=-1).mean(axis=1) / limit
        if excess.max() <= 1:
            break
        growth = ndimage.maximum_filter1d(np.maximum(1.15 * excess, 1), 2 * spread + 1) ** 3
        weights = np.minimum((weights + _LEAST_WEIGHT) * growth - _LEAST_WEIGHT, _LARGEST_WEIGHT)
        correction = corrector(rows, weights, kept, smoothness)
        left = errors + rows @ correction(errors)
    return correction and (lambda values: values + correction(rows @ values))
