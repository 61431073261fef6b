"""Whether a forecast of many seconds still moves as people do, long after it has lost the truth."""

from typing import Any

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

SECONDS = (5, 10)

_BATCH = 32


def frames_needed(fps: float) -> int:
    return round(max(SECONDS) * fps)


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
