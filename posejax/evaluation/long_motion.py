"""Whether a forecast of many seconds still moves as people do, long after it has lost the truth."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from posejax.evaluation import metrics
from posejax.evaluation.protocols import Selection

__all__ = ["SECONDS", "frames_needed", "long_motion_scores"]

SECONDS = (5, 10)

_SLOWEST_SHARE = 0.05
_FRECHET_SECONDS = 2


def frames_needed(fps: float) -> int:
    return round(max(SECONDS) * fps)


def long_motion_scores(
    predicted: np.ndarray,
    true: np.ndarray,
    training: Sequence[np.ndarray],
    selection: Selection,
    fps: float,
    spectra: tuple[np.ndarray, np.ndarray] | None = None,
) -> tuple[dict[str, np.ndarray], dict[str, float]]:
    """The scores of each window `[W]`, and those of all windows together.

    A group's mean of the former is its value of the metric.

    - `speed_5s`, `speed_10s`: the joints' speed in that second, as a share of the truth's.
    - `npss_5s`, `npss_10s`: NPSS over all the seconds up to then.
    - `frozen_10s`: whether the tenth second is slower than the slowest 5% of the truth's seconds.
    - `frechet_10s`: the Fréchet distance (squared, as in FID) between Gaussians fitted to the
      forecast and the true frames of the last two seconds. A frame is its joints' positions and
      velocities, each kind scaled to a mean variance of 1 in the training clips.
    - `frechet_floor_10s`: the same distance from the training frames to those true frames.

    Args:
        predicted: joint positions in the body's frame, `[W, frames_needed(fps), J, 3]`.
        true: likewise.
        training: the training clips' positions, each `[T, J, 3]`.
        selection: gives each window's group.
        fps: the rate of all three.
        spectra: the predicted and true `[W, frames, D]` for NPSS; by default the coordinates.
    """
    pair = (predicted, true)
    ours, theirs = (_speeds(positions, fps) for positions in pair)
    signals = spectra or [positions.reshape(*positions.shape[:2], -1) for positions in pair]
    scores = {}
    for seconds in SECONDS:
        terms = metrics.npss_terms(*(signal[:, : round(seconds * fps)] for signal in signals))
        speeds = ours[:, seconds - 1], theirs[:, seconds - 1]
        scores[f"speed_{seconds}s"] = _relative(*speeds, selection)
        scores[f"npss_{seconds}s"] = _relative(*terms, selection)
    scores["frozen_10s"] = (ours[:, -1] < np.quantile(theirs, _SLOWEST_SHARE)).astype(float)

    end = frames_needed(fps)
    last = slice(end - round(_FRECHET_SECONDS * fps) - 1, end)
    floor, distance = frechet_distances(true[:, last], training, predicted[:, last])
    return scores, {"frechet_10s": distance, "frechet_floor_10s": floor}


def frechet_distances(
    true: Iterable[np.ndarray], training: Iterable[np.ndarray], *generated: Iterable[np.ndarray]
) -> list[float]:
    """To the true frames, from the training frames and from each other set of clips `[T, ...]`."""
    real, seen, *others = map(_fit_frames, (true, training, *generated))
    variances = np.diag(seen.covariance).reshape(2, -1)
    scale = np.repeat(np.sqrt(variances.mean(axis=1)) + 1e-12, variances.shape[1])
    return [_frechet(each, real, scale) for each in (seen, *others)]


def _speeds(positions: np.ndarray, fps: float) -> np.ndarray:
    """`[W, seconds]`, the joints' mean step in each second. A step belongs to where it ends."""
    steps = np.linalg.norm(np.diff(positions, axis=1), axis=-1).mean(axis=-1)
    edges = [max(round(second * fps) - 1, 0) for second in range(max(SECONDS) + 1)]
    return np.stack([steps[:, a:b].mean(axis=1) for a, b in itertools.pairwise(edges)], axis=1)


def _relative(values: np.ndarray, norms: np.ndarray, selection: Selection) -> np.ndarray:
    """`values` `[W]` as shares of their group's mean norm."""
    shares = np.zeros(len(values))
    for members in selection.members().values():
        shares[members] = values[members] / (norms[members].mean() + 1e-12)
    return shares


class _Gaussian(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray


def _fit_frames(clips: Iterable[np.ndarray]) -> _Gaussian:
    """Of positions and then velocities, `[6J]`. It holds one clip `[T, J, 3]` at a time."""
    count, total, products = 0, np.zeros(()), np.zeros(())
    for clip in clips:
        flat = np.asarray(clip, np.float64).reshape(len(clip), -1)
        frames = np.hstack([flat[1:], np.diff(flat, axis=0)])
        count += len(frames)
        total, products = total + frames.sum(axis=0), products + frames.T @ frames
    mean = total / count
    return _Gaussian(mean, products / count - np.outer(mean, mean))


def _frechet(first: _Gaussian, second: _Gaussian, scale: np.ndarray) -> float:
    """Joints that never move make the covariances singular, so roots come from eigenvalues."""
    if not np.isfinite(first.covariance).all():
        return float("inf")
    one, other = (each.covariance / np.outer(scale, scale) for each in (first, second))
    values, vectors = np.linalg.eigh(one)
    root = vectors * np.sqrt(np.maximum(values, 0))
    overlap = np.sqrt(np.maximum(np.linalg.eigvalsh(root.T @ other @ root), 0)).sum()
    shift = np.sum(((first.mean - second.mean) / scale) ** 2)
    return max(float(shift + np.trace(one + other) - 2 * overlap), 0.0)
