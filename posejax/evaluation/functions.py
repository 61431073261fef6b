"""Runs a user's own forecasting function, from any framework, on the windows of a protocol."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from posejax.data.windows import Windows
from posejax.errors import PosejaxError

# (past [B, history, J, 3], frames) -> [B, frames, J, 3], or [B, samples, frames, J, 3]
Function = Callable[[np.ndarray, int], Any]

_BATCH = 128


def call(function: Function, past: np.ndarray, frames: int) -> np.ndarray:
    """The checked futures `[B, samples, frames, J, 3]` of `past`."""
    result, shape = function(past, frames), (len(past), frames, *past.shape[2:])
    try:
        futures = np.asarray(result, np.float32)
    except (TypeError, ValueError, RuntimeError) as error:
        raise PosejaxError(
            f"The function returned a {type(result).__name__} that is no array ({error}). Return "
            "NumPy positions, as tensor.detach().cpu().numpy() does."
        ) from error
    drawn = futures[:, None] if futures.ndim == 4 else futures
    if drawn.ndim != 5 or (len(drawn), *drawn.shape[2:]) != shape or not drawn.size:
        raise PosejaxError(
            f"Given a past of shape {past.shape} and frames={frames}, the function returned shape "
            f"{futures.shape}. Return {shape}, or that with an axis of samples after the first."
        )
    if not np.isfinite(drawn).all():
        raise PosejaxError("The function returned NaN or infinite positions. Return finite ones.")
    return drawn


def futures_of(
    function: Function, positions: np.ndarray, windows: Windows, history: int, frames: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batch by batch, the futures and the truth `[B, frames, J, 3]`, from clips `[N, J, 3]`."""
    for start in range(0, len(windows.onsets), _BATCH):
        numbers = np.asarray(windows.take(slice(start, start + _BATCH)).frames(history, frames))
        # The past is a copy of its own, so no view of it reaches the truth.
        past = positions[numbers[:, :history]]
        yield call(function, past, frames), positions[numbers[:, history:]]
