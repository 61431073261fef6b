"""Scores a single forecast for each window."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.dataset import Benchmark
from posejax.data.representation import Representation
from posejax.data.windows import Windows
from posejax.evaluation import metrics
from posejax.evaluation.recording import Recording, in_batches
from posejax.geometry.kinematics import forward_kinematics
from posejax.geometry.rotations import expmap_to_matrix, matrix_to_euler

# (weights, past [B, t, C], frames, key, samples) -> [B, samples, frames, C]
Forecast = Callable[[Any, Array, int, Array, int], Array]
Scorer = Callable[[Any, Recording, Windows], dict[str, np.ndarray]]

_BATCH = 128
_PLAIN = Benchmark()


def zero_velocity(weights: Any, past: Array, frames: int, key: Array, samples: int) -> Array:
    """The baseline beside every result. Its one frame broadcasts over the horizon."""
    return past[:, None, -1:]


class Future(NamedTuple):
    """Poses as the representation has them, and joint positions, each `[W, frames, J, 3]`."""

    poses: Any
    positions: Any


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


def whole_futures(
    forecast: Forecast,
    representation: Representation,
    history: int,
    weights: Any,
    recording: Recording,
    windows: Windows,
    frames: int,
) -> Future:
    """One forecast of each window, on the host."""

    @jax.jit
    def futures(shared: tuple[Any, Recording], windows: Windows, key: Array) -> Future:
        return forecast_poses(forecast, representation, history, frames, *shared, windows, key)[0]

    batches = in_batches(futures, (weights, recording), windows, _BATCH // 4)
    return jax.tree.map(lambda *parts: np.concatenate(parts), *batches)


def spectral_features(future: Future, representation: Representation) -> np.ndarray:
    """`[W, frames, 3J]` for the NPSS: Euler angles, or coordinates for a model of positions."""
    poses = future.poses
    if representation.features == "angles":
        poses = jax.jit(lambda maps: matrix_to_euler(expmap_to_matrix(maps)))(poses)
    return np.reshape(poses, (*poses.shape[:2], -1))


def metric_names(representation: Representation, benchmark: Benchmark) -> list[str]:
    """The metrics that apply. The first picks the weights, and the first two are printed."""
    if representation.features == "positions":
        return ["mpjpe"]
    if benchmark.keep_root_rotation:
        # Joint angles do not say how the root turns, which this benchmark's positions include.
        return ["angle_error", "geodesic"]
    if benchmark.draws != "uniform":
        return ["angle_error", "mpjpe", "geodesic"]
    # On many skeletons Euler angles sit at ±π or near gimbal lock, where their error is noise.
    return ["mpjpe", "geodesic", "angle_error"]


def scored_joints(representation: Representation, benchmark: Benchmark) -> list[int]:
    return list(benchmark.scored_joints or representation.skeleton.subtree(representation.pelvis))


def length_scale(representation: Representation) -> float:
    """From the skeleton's unit to millimetres, or 1 where that unit is unknown."""
    metres = representation.skeleton.metres_per_unit
    return 1000 * metres if metres else 1.0


def forecast_scorer(
    forecast: Forecast,
    representation: Representation,
    history: int,
    frames: int,
    names: Sequence[str],
    benchmark: Benchmark = _PLAIN,
) -> Scorer:
    """`(weights, recording, windows) -> {metric: [W, frames]}`, compiled once.

    `names` are among `metric_names`, and `benchmark` says which joints and angles count.
    """
    body = np.array(scored_joints(representation, benchmark))
    angle_error = metrics.expmap_error if benchmark.raw_angles else metrics.angle_error

    @jax.jit
    def errors(shared: tuple[Any, Recording], windows: Windows, key: Array) -> dict[str, Array]:
        ours, true = forecast_poses(
            forecast, representation, history, frames, *shared, windows, key
        )
        found = {}
        if representation.features == "angles":
            found["angle_error"] = angle_error(ours.poses, true.poses)
            found["geodesic"] = metrics.geodesic_error(ours.poses, true.poses)
        distance = metrics.mpjpe(ours.positions[:, :, body], true.positions[:, :, body])
        found["mpjpe"] = length_scale(representation) * distance
        return {name: found[name] for name in names}

    def score(weights: Any, recording: Recording, windows: Windows) -> dict[str, np.ndarray]:
        batches = list(in_batches(errors, (weights, recording), windows, _BATCH))
        return {name: np.concatenate([batch[name] for batch in batches]) for name in names}

    return score
