"""Measures of generated trajectories: the paper's errors, and checks on long motion.

Paths are `[frames, C]`: positions in the plane, or pose features.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal, spatial

from posejax.data.demonstrations import HISTORY, Demonstrations, pad_paths

SAMPLES = 256

_SPECTRUM_POINTS = 8192
_SLOWEST_STRIDE = 0.3  # In Hz. Anything slower is drift.


def coordinate_ranges(experts: Demonstrations) -> np.ndarray:
    """`[C]`, each coordinate's maximum less its minimum."""
    return np.maximum(np.ptp(np.asarray(experts.points), axis=(0, 1)), 1e-8)


def normalised_errors(samples: np.ndarray, truth: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """The mean squared error `[S]` of `samples` `[S, frames, C]` over the frames of `truth`.

    R-MSE and S-MSE are its minimum, for codes from the posterior and from the prior.
    """
    return np.mean(((samples[:, : len(truth)] - truth) / ranges) ** 2, axis=(1, 2))


def rival_paths(
    rng: np.random.Generator, paths: Sequence[np.ndarray], steps: int, aligned: bool
) -> np.ndarray:
    """Up to `SAMPLES` stretches `[S, steps, C]` of other experts' `paths`, to score as a model's.

    If `aligned`, each follows its path's first state, and holds its last point if it ends early.
    Otherwise they start at any frame that leaves `steps`, or as many as the longest path has.
    """
    futures = [path[HISTORY:] for path in paths]
    if aligned:
        places = [(future, 0) for future in futures]
    else:
        needed = min(steps, max(map(len, futures)))
        places = [(future, at) for future in futures for at in range(len(future) - needed + 1)]
    chosen = [places[index] for index in rng.permutation(len(places))[:SAMPLES]]
    return pad_paths([future[at : at + steps] for future, at in chosen], steps)


def nearest_centre(codes: np.ndarray, known: np.ndarray, known_modes: np.ndarray) -> np.ndarray:
    """For each of `codes`, the mode whose `known` codes have the nearest mean."""
    modes = np.unique(known_modes)
    centres = np.stack([known[known_modes == mode].mean(axis=0) for mode in modes])
    return modes[spatial.distance.cdist(codes, centres).argmin(axis=1)]


def stride_frequency(path: np.ndarray, fps: float) -> float:
    """The frequency in Hz at which the path has most power, summed over its coordinates."""
    points = max(_SPECTRUM_POINTS, len(path))
    frequencies, power = signal.periodogram(path, fps, window="hann", nfft=points, axis=0)
    return float(frequencies[np.argmax(power.sum(axis=1) * (frequencies >= _SLOWEST_STRIDE))])


def mean_speeds(path: np.ndarray, frames: int) -> np.ndarray:
    """The mean length of a step in each stretch of `frames` steps. A frozen pose has none."""
    steps = np.linalg.norm(np.diff(path, axis=0), axis=1)
    return sliding_window_view(steps, min(frames, len(steps))).mean(axis=1)


def distances_to_data(path: np.ndarray, poses: np.ndarray) -> np.ndarray:
    """From each frame to the nearest of `poses` `[N, C]`, as a root mean square over C."""
    poses, blocks = poses.astype(np.float64), np.array_split(path, 1 + len(path) // 256)
    lengths = np.sum(poses**2, axis=1)
    # A tree is no faster in this many dimensions, and one product beats `cdist` many times over.
    nearest = np.concatenate([np.argmin(lengths - 2 * block @ poses.T, axis=1) for block in blocks])
    return np.sqrt(np.mean((path - poses[nearest]) ** 2, axis=1))
