"""The present pose from noisy frames, with no lag and nothing to tune.

Each joint's path is taken for a Gaussian process that is seen through white noise. A bank of
filters estimates it for many levels of noise, and those count that have lately predicted it best.
"""

import functools

import numpy as np

from posejax.geometry.vectors import length

_SIGNAL_TO_NOISE = 3.0 ** np.arange(-1, 8)
_TIME_SCALE = 0.4  # In seconds, of the Matérn kernel.
_READ_SECONDS, _SCORED_SECONDS = 0.6, 0.2
_SHARPNESS = 20  # A filter's weight is its squared error to the power of minus this.
_BONE_SHARE = 0.4  # Of a bone's error in length, which each of its ends takes back.


def present_pose(frames: np.ndarray, fps: float, parents: tuple[int, ...]) -> np.ndarray:
    """`[J, 3]`, the last of the finite `frames` `[T, J, 3]` without its noise."""
    estimators, residuals, recency = _filters(fps)
    read = frames[np.arange(len(frames) - estimators.shape[1], len(frames)).clip(0)] - frames[-1]
    # The body's mean has far less noise than a joint, so it is followed apart from the rest.
    middle = read.mean(axis=1, keepdims=True)
    paths = np.concatenate([read - middle, middle], axis=1).reshape(len(read), -1)
    misses = (residuals @ paths).reshape(len(estimators), len(recency), -1)
    errors = (recency @ misses**2).reshape(len(estimators), -1, 3).sum(axis=2) + 1e-300
    weights = (errors.min(axis=0) / errors)[..., None] ** _SHARPNESS
    estimates = (estimators @ paths).reshape(len(estimators), -1, 3)
    change = (weights * estimates).sum(axis=0) / weights.sum(axis=0)
    change = change[:-1] + change[-1]
    return frames[-1] + change + _to_usual_lengths(frames, change, np.array(parents))


def _to_usual_lengths(frames: np.ndarray, change: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """A further change `[J, 3]`, no larger than the noise, since a "bone" may not be rigid."""
    parents = np.where(parents < 0, np.arange(len(parents)), parents)
    # Noise lengthens a bone on average, so frames are averaged in threes first.
    calm = (frames[2::3] + frames[1:-1:3] + frames[:-2:3]) / 3 if len(frames) > 2 else frames
    usual, pose = length(calm - calm[:, parents]).mean(axis=0), frames[-1] + change
    bones, noise = pose - pose[parents], length(change).mean()
    pulls = _BONE_SHARE * bones / length(bones) * (usual - length(bones)).clip(-noise, noise)
    further = pulls.copy()
    np.subtract.at(further, parents, pulls)
    return further


@functools.lru_cache(maxsize=8)
def _filters(fps: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On the last N frames: K estimators `[K, N]` of the last, their errors `[K·M, N]` in
    predicting each of the last M frames from those before, and the weights `[M]` of those."""
    read = int(np.clip(_READ_SECONDS * fps, 4, 40))
    memory = np.clip(_SCORED_SECONDS * fps, 6, 12)
    scored, times = int(2.5 * memory), np.arange(read + 1) / fps / _TIME_SCALE
    apart = np.abs(times[:, None] - times)
    kernels = _SIGNAL_TO_NOISE[:, None, None] ** 2 * (
        (1 + apart + apart**2 / 3) * np.exp(-apart) + 1e3  # The constant leaves the place free.
    )
    weights = np.linalg.solve(kernels[:, :read, :read] + np.eye(read), kernels[:, :read, -2:])
    now, ahead = np.moveaxis(weights / weights.sum(axis=1, keepdims=True), -1, 0)
    miss = np.pad(ahead, ((0, 0), (0, 1)), constant_values=-1)
    shifted = [np.pad(miss, ((0, 0), (n, scored - 1 - n))) for n in range(scored)]
    residuals = np.stack(shifted, axis=1).reshape(-1, read + scored)
    return np.pad(now, ((0, 0), (scored, 0))), residuals, np.exp(np.arange(scored) / memory)
