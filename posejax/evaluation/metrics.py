"""Errors between poses. Each is taken at a frame, not averaged up to it."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.geometry.rotations import expmap_to_matrix, geodesic_angle, matrix_to_euler, safe_norm


def angle_error(predicted: Array, true: Array) -> Array:
    """The distance `[...]` between the Euler angles of expmaps `[..., J, 3]`, with no wrapping."""
    first, second = (matrix_to_euler(expmap_to_matrix(pose)) for pose in (predicted, true))
    return jnp.sqrt(jnp.sum((first - second) ** 2, axis=(-2, -1)))


def expmap_error(predicted: Array, true: Array) -> Array:
    """The distance `[...]` between expmaps `[..., J, 3]` as they are: 3DPW's `angle_error`."""
    return jnp.sqrt(jnp.sum((predicted - true) ** 2, axis=(-2, -1)))


def geodesic_error(predicted: Array, true: Array) -> Array:
    """As `angle_error`, but of the true angle between each joint's two rotations."""
    return jnp.linalg.norm(geodesic_angle(predicted, true), axis=-1)


def mpjpe(predicted: Array, true: Array) -> Array:
    """The mean distance `[...]` between joint positions `[..., J, 3]`."""
    return safe_norm(predicted - true).mean(axis=-1)


def npss_terms(predicted: np.ndarray, true: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For sequences `[W, T, D]`, two terms `[W]` whose sums divide to give the NPSS.

    That is the earth mover's distance between each feature's normalised power spectra, averaged
    with the true power as weight (Gopalakrishnan et al. 2019).
    """
    ours, theirs = (
        np.cumsum(np.abs(np.fft.fft(x, axis=1)) ** 2, axis=1) for x in (predicted, true)
    )
    shares = [spectrum / (spectrum[:, -1:] + 1e-20) for spectrum in (ours, theirs)]
    distances, power = np.abs(shares[0] - shares[1]).sum(axis=1), theirs[:, -1]
    return np.sum(distances * power, axis=1), power.sum(axis=1)


def best_of_samples(samples: Any, truths: Any, true_squares: Any = None) -> tuple[Any, Any]:
    """`ade` and `fde` `[N]` of samples `[S, T, D]` against each of some futures `[N, T, D]`.

    The arrays are NumPy's or JAX's. `true_squares` `[N, T]` are the futures' squared norms, if they
    are at hand.
    """
    xp = samples.__array_namespace__()
    ours, theirs = samples.swapaxes(0, 1), truths.transpose(1, 2, 0)
    true_squares = xp.sum(truths**2, axis=2) if true_squares is None else true_squares
    squares = xp.sum(ours**2, axis=2)[..., None] + true_squares.T[:, None]
    distances = xp.sqrt(xp.maximum(squares - 2 * ours @ theirs, 0))
    return distances.mean(axis=0).min(axis=0), distances[-1].min(axis=0)


def cmd(steps: np.ndarray, true_step: float) -> float:
    """The cumulative motion distribution (Barquero et al. 2023). Early steps weigh most.

    `steps` `[T − 1]` is the samples' mean joint displacement between frames, and `true_step` that
    of the real motion at any time.
    """
    return float(np.arange(len(steps), 0, -1) @ np.abs(steps - true_step))


def apd(samples: np.ndarray) -> float:
    """The mean distance between two different samples `[S, T, D]`, flattened over time."""
    return float(mean_pairwise(pairwise_distances(np.asarray(samples, np.float64))))


def energy_score(
    samples: np.ndarray, truth: np.ndarray, probabilities: np.ndarray | None = None
) -> float:
    """The expected distance of a sample from the truth, less half of that between two samples.

    Only the true distribution minimises it (Gneiting and Raftery 2007). `samples` are `[S, T, D]`,
    by default all as likely, and a distance is the root mean square over frames of the poses'.
    """
    distances = pairwise_distances(np.concatenate([truth[None], samples], dtype=np.float64))
    return float(energy_from_distances(distances, probabilities) / np.sqrt(len(truth)))


def pairwise_distances(sequences: Any) -> Any:
    """`[N, N]`, between NumPy or JAX sequences `[N, T, D]` that are flattened over time."""
    xp = sequences.__array_namespace__()
    flat = (sequences - sequences[0]).reshape(len(sequences), -1)
    products = flat @ flat.T
    squares = xp.diagonal(products)
    return xp.sqrt(xp.maximum(squares[:, None] + squares - 2 * products, 0))


def mean_pairwise(distances: Any) -> Any:
    """The mean of `pairwise_distances` off the diagonal; 0 for one sequence."""
    return distances.sum() / max(1, len(distances) * (len(distances) - 1))


def energy_from_distances(distances: Any, probabilities: Any = None) -> Any:
    """The energy score, from the `pairwise_distances` of the truth and then the S samples."""
    count = len(distances) - 1
    weights = np.full(count, 1 / count) if probabilities is None else probabilities
    return distances[0, 1:] @ weights - distances[1:, 1:] @ weights @ weights / 2
