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
from posejax.evaluation.batches import StackedClips, in_batches
from posejax.geometry.kinematics import forward_kinematics
from posejax.geometry.rotations import expmap_to_matrix, matrix_to_euler
from posejax.methods.base import Inputs
from posejax.methods.forecaster import Forecaster

Scorer = Callable[[Any, StackedClips, Windows], dict[str, np.ndarray]]

_BATCH = 128
_PLAIN = Benchmark()


class Future(NamedTuple):
    """Poses as the representation has them, and joint positions, each `[W, frames, J, 3]`."""

    poses: Any
    positions: Any


def forecast_poses(
    method: Forecaster,
    representation: Representation,
    frames: int,
    weights: Any,
    stacked: StackedClips,
    windows: Windows,
    key: Array,
) -> tuple[Future, Future]:
    """One forecast of each window, and the truth."""
    history = method.window[0]
    numbers = windows.frames(history, frames)
    now, future = numbers[:, history - 1, None], numbers[:, history:]
    inputs = Inputs(stacked.features[numbers[:, :history]], frames, representation.fps)
    features = method.sample(weights, inputs, key, 1).futures
    poses = positions = representation.decode(features[:, 0], stacked.poses[now])
    if representation.features == "angles":
        turns, bones = expmap_to_matrix(poses), stacked.translations[now]
        positions = forward_kinematics(representation.skeleton, turns, bones)[1]
    true = Future(stacked.poses[future], stacked.positions[future])
    return Future(*(jnp.broadcast_to(x, true.poses.shape) for x in (poses, positions))), true


def whole_futures(
    method: Forecaster,
    representation: Representation,
    weights: Any,
    stacked: StackedClips,
    windows: Windows,
    frames: int,
) -> Future:
    """One forecast of each window, on the host."""

    @jax.jit
    def futures(shared: tuple[Any, StackedClips], windows: Windows, key: Array) -> Future:
        return forecast_poses(method, representation, frames, *shared, windows, key)[0]

    batches = in_batches(futures, (weights, stacked), windows, _BATCH // 4)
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
    method: Forecaster,
    representation: Representation,
    frames: int,
    names: Sequence[str],
    benchmark: Benchmark = _PLAIN,
) -> Scorer:
    """`(weights, stacked, windows) -> {metric: [W, frames]}`, compiled once.

    `names` are among `metric_names`, and `benchmark` says which joints and angles count.
    """
    body = np.array(scored_joints(representation, benchmark))
    angle_error = metrics.expmap_error if benchmark.raw_angles else metrics.angle_error

    @jax.jit
    def errors(shared: tuple[Any, StackedClips], windows: Windows, key: Array) -> dict[str, Array]:
        ours, true = forecast_poses(method, representation, frames, *shared, windows, key)
        found = {}
        if representation.features == "angles":
            found["angle_error"] = angle_error(ours.poses, true.poses)
            found["geodesic"] = metrics.geodesic_error(ours.poses, true.poses)
        distance = metrics.mpjpe(ours.positions[:, :, body], true.positions[:, :, body])
        found["mpjpe"] = length_scale(representation) * distance
        return {name: found[name] for name in names}

    def score(weights: Any, stacked: StackedClips, windows: Windows) -> dict[str, np.ndarray]:
        batches = list(in_batches(errors, (weights, stacked), windows, _BATCH))
        return {name: np.concatenate([batch[name] for batch in batches]) for name in names}

    return score
