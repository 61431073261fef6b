"""Whether a forecast of many seconds still moves as people do, long after it has lost the truth."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from posejax.data.representation import Representation
from posejax.data.windows import Windows
from posejax.evaluation import metrics
from posejax.evaluation.forecasts import Forecast, forecast_poses
from posejax.evaluation.protocols import Selection
from posejax.evaluation.recording import Recording, in_batches
from posejax.geometry.rotations import expmap_to_matrix, matrix_to_euler

__all__ = ["SECONDS", "frames_needed", "long_motion_scores"]

SECONDS = (5, 10)

_BATCH = 32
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
    forecast, real, seen = map(_fit_frames, (predicted[:, last], true[:, last], training))
    variances = np.diag(seen.covariance).reshape(2, -1)
    scale = np.repeat(np.sqrt(variances.mean(axis=1)) + 1e-12, variances.shape[1])
    return scores, {
        "frechet_10s": _frechet(forecast, real, scale),
        "frechet_floor_10s": _frechet(seen, real, scale),
    }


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


def score_long_motion(
    forecast: Forecast,
    representation: Representation,
    history: int,
    weights: Any,
    recording: Recording,
    selection: Selection,
) -> dict[str, np.ndarray]:
    """`speed_5s`, `npss_5s` and so on, `[W]`. A group's mean is its value of the metric.

    Speed is that of the joints in the last second, as a share of the truth's. NPSS covers all the
    seconds, on Euler angles or, for a model of positions, on coordinates.
    """
    fps, body = representation.fps, list(representation.skeleton.subtree(representation.pelvis))

    @jax.jit
    def traces(shared: tuple[Any, Recording], windows: Windows, key: Array) -> list[Any]:
        shape, found = (history, frames_needed(fps)), []
        for poses, positions in forecast_poses(
            forecast, representation, *shape, *shared, windows, key
        ):
            if representation.features == "angles":
                poses = matrix_to_euler(expmap_to_matrix(poses))
            steps = metrics.mpjpe(positions[:, 1:, body], positions[:, :-1, body])
            found.append((jax.lax.collapse(poses, 2), steps))
        return found

    batches = in_batches(traces, (weights, recording), selection.windows, _BATCH)
    (ours, our_steps), (true, true_steps) = jax.tree.map(lambda *x: np.concatenate(x), *batches)

    def relative(values: np.ndarray, norms: np.ndarray) -> np.ndarray:
        shares = np.zeros(len(values))
        for members in selection.members().values():
            shares[members] = values[members] / (norms[members].mean() + 1e-12)
        return shares

    scores = {}
    for seconds in SECONDS:
        end = round(seconds * fps)
        last_second = slice(round((seconds - 1) * fps) - 1, end - 1)
        speeds = (steps[:, last_second].mean(axis=1) for steps in (our_steps, true_steps))
        scores[f"speed_{seconds}s"] = relative(*speeds)
        scores[f"npss_{seconds}s"] = relative(*metrics.npss_terms(ours[:, :end], true[:, :end]))
    return scores
