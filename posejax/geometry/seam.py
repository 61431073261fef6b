"""The seam: where generated motion takes over from observed motion."""

from typing import Any

import numpy as np

from posejax.geometry.vectors import length, namespace

_LARGEST_FIRST_STEP = 1.5  # As a multiple of the largest of the last three observed steps.
_SECONDS = 0.3


def fade_out(frames: np.ndarray, fps: float) -> np.ndarray:
    """`[T, 1]`, from 1 at frame 0 smoothly down to 0: the share of an offset that is left."""
    return np.cos(np.minimum(frames / (_SECONDS * fps), 1) * np.pi / 2)[:, None] ** 2


def close_seam(past: Any, future: Any, fps: float) -> Any:
    """Fades out whatever part of the first step is larger than the history's last steps.

    Both are features `[T, C]`, NumPy's or JAX's.
    """
    xp, step = namespace(past, future), future[0] - past[-1]
    recent = length(xp.diff(past[-4:], axis=0)).max() if len(past) > 1 else 0.0
    excess = step * xp.maximum(0.0, 1 - _LARGEST_FIRST_STEP * recent / (length(step) + 1e-12))
    return future - fade_out(np.arange(len(future)), fps) * excess
