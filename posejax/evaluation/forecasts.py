"""Scores a single forecast for each window."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.representation import Representation
from posejax.data.windows import Windows
from posejax.evaluation import metrics
from posejax.evaluation.recording import Recording, in_batches
from posejax.geometry.kinematics import forward_kinematics
from posejax.geometry.rotations import expmap_to_matrix

# (weights, past [B, t, C], frames, key, samples) -> [B, samples, frames, C]
Forecast = Callable[[Any, Array, int, Array, int], Array]
Scorer = Callable[[Any, Recording, Windows], dict[str, np.ndarray]]

_BATCH = 128


def zero_velocity(weights: Any, past: Array, frames: int, key: Array, samples: int) -> Array:
    """The baseline beside every result. Its one frame broadcasts over the horizon."""
    return past[:, None, -1:]


class Future(NamedTuple):
    """Poses as the representation has them, and joint positions, each `[W, frames, J, 3]`."""

    poses: Array
    positions: Array


def forecast_poses(
    forecast: Forecast,
    representation: Representation,
    history: int,
    frames: int,
    weights: Any,
    recording: Recording,
    windows: Windows,
    key: Array,
) -> tuple[Future, Future]:
    """One forecast of each window, and the truth."""
    numbers = windows.frames(history, frames)
    now, future = numbers[:, history - 1, None], numbers[:, history:]
    features = forecast(weights, recording.features[numbers[:, :history]], frames, key, 1)
    poses = positions = representation.decode(features[:, 0], recording.poses[now])
    if representation.features == "angles":
        turns, bones = expmap_to_matrix(poses), recording.translations[now]
        positions = forward_kinematics(representation.skeleton, turns, bones)[1]
    true = Future(recording.poses[future], recording.positions[future])
    return Future(*(jnp.broadcast_to(x, true.poses.shape) for x in (poses, positions))), true


def forecast_scorer(
    forecast: Forecast,
    representation: Representation,
    history: int,
    frames: int,
    names: Sequence[str],
) -> Scorer:
    """`(weights, recording, windows) -> {metric: [W, frames]}`, compiled once.

    `names` are among `angle_error`, `geodesic` and `mpjpe`. `mpjpe` is in millimetres, or in the
    file's units where those are unknown.
    """
    skeleton = representation.skeleton
    body = np.array(skeleton.subtree(representation.pelvis))
    length_scale = 1000 * skeleton.metres_per_unit if skeleton.metres_per_unit else 1.0

    @jax.jit
    def errors(shared: tuple[Any, Recording], windows: Windows, key: Array) -> dict[str, Array]:
        ours, true = forecast_poses(
            forecast, representation, history, frames, *shared, windows, key
        )
        found = {}
        if representation.features == "angles":
            found["angle_error"] = metrics.angle_error(ours.poses, true.poses)
            found["geodesic"] = metrics.geodesic_error(ours.poses, true.poses)
        distance = metrics.mpjpe(ours.positions[:, :, body], true.positions[:, :, body])
        found["mpjpe"] = length_scale * distance
        return {name: found[name] for name in names}

    def score(weights: Any, recording: Recording, windows: Windows) -> dict[str, np.ndarray]:
        batches = list(in_batches(errors, (weights, recording), windows, _BATCH))
        return {name: np.concatenate([batch[name] for batch in batches]) for name in names}

    return score
