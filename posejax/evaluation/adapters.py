"""One interface to all that is scored: a trained model, the baselines, or a user's function."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from posejax.data.dataset import Benchmark, Dataset
from posejax.data.representation import Representation
from posejax.data.windows import Windows
from posejax.evaluation import forecasts, functions, samples, world
from posejax.evaluation.batches import StackedClips
from posejax.geometry.motion import Motion
from posejax.inference.model import Model
from posejax.inference.predictor import Predictor
from posejax.methods.base import Inputs, Prediction
from posejax.methods.baselines import Extrapolation
from posejax.training.stage import Weights

Errors = dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True)
class Adapter:
    """What the protocols ask of a forecaster. Each function takes the frames to predict last.

    Attributes:
        representation: its skeleton, rate and features.
        stochastic: whether one past gives many futures.
        errors: of one future, at each frame.
        sample_errors: of all its futures, over the whole horizon.
        future: one future of each window, as poses and positions.
        in_world: continues one motion.
        model: the trained model, whose forecasts the report draws, if it is one.
        window: the frames of its training windows, if it has features of its own.
    """

    representation: Representation
    stochastic: bool
    errors: Callable[[StackedClips, Windows, int], Errors]
    sample_errors: Callable[[StackedClips, Windows, int], Errors]
    future: Callable[[StackedClips, Windows, int], forecasts.Future]
    in_world: world.WorldForecast
    model: Model | None = None
    window: tuple[int, int] | None = None


def of_model(model: Predictor, benchmark: Benchmark, count: int) -> Adapter:
    """`count` futures are drawn, if the model has many."""
    method, weights, body = model.method, model.weights, model.representation
    names = forecasts.metric_names(body, benchmark)

    # Several protocols share one compiled program.
    @functools.cache
    def by_frame(frames: int) -> forecasts.Scorer:
        return forecasts.forecast_scorer(method, body, frames, names, benchmark)

    @functools.cache
    def by_sample(frames: int) -> forecasts.Scorer:
        return samples.sample_scorer(method, body, frames, count)

    return Adapter(
        body,
        method.stochastic,
        lambda stacked, windows, frames: by_frame(frames)(weights, stacked, windows),
        lambda stacked, windows, frames: by_sample(frames)(weights, stacked, windows),
        functools.partial(forecasts.whole_futures, method, body, weights),
        functools.partial(in_world, model),
        model,
        method.window,
    )


def baseline(representation: Representation, benchmark: Benchmark) -> Adapter:
    """Zero-velocity and, in the world, glide."""
    still = of_model(Predictor(_ZeroVelocity(), {}, representation, 1), benchmark, 1)
    glide = functools.partial(world.glide, pelvis=representation.pelvis)
    return dataclasses.replace(still, in_world=glide, model=None, window=None)


def of_humanoid(model: Model, dataset: Dataset) -> Adapter:
    """It forecasts in the world alone. `dataset` is on its own joints."""
    body = Representation.fit([clip.motion for clip in dataset.splits["train"]], "positions")
    return dataclasses.replace(
        baseline(body, dataset.benchmark), in_world=functools.partial(in_world, model), model=model
    )


def in_world(model: Model, past: Motion, frames: int) -> np.ndarray:
    """With its model given, a `WorldForecast`."""
    return model.predict(past, frames / past.fps).positions()


def of_function(
    function: functions.Function,
    body: Representation,
    benchmark: Benchmark,
    history: int,
    stochastic: bool,
) -> Adapter:
    """`body` has position features, and names the joints that sampled futures are scored on."""
    joints = forecasts.scored_joints(body, benchmark)

    def futures(stacked: StackedClips, windows: Windows, frames: int) -> Any:
        return functions.futures_of(function, stacked.positions, windows, history, frames)

    def errors(*request: Any) -> Errors:
        misses = ((ours[:, 0] - true)[:, :, joints] for ours, true in futures(*request))
        distances = np.concatenate([np.linalg.norm(miss, axis=-1).mean(axis=-1) for miss in misses])
        return {"mpjpe": forecasts.length_scale(body) * distances}

    def features(positions: np.ndarray) -> np.ndarray:
        flat = positions.reshape(*positions.shape[:-2], -1)
        return (np.take(flat, body.channels, axis=-1) - body.mean) / body.scale

    def sample_errors(stacked: StackedClips, windows: Windows, frames: int) -> Errors:
        drawn: Any = ((features(ours), {}) for ours, _ in futures(stacked, windows, frames))
        return samples.score_samples(drawn, body, stacked, windows, frames)

    def future(*request: Any) -> forecasts.Future:
        positions = np.concatenate([ours[:, 0] for ours, _ in futures(*request)])
        return forecasts.Future(positions, positions)

    def continued(past: Motion, frames: int) -> np.ndarray:
        seen = past[-history:].positions().astype(np.float32)
        seen = np.pad(seen, ((history - len(seen), 0), (0, 0), (0, 0)), mode="edge")
        return functions.call(function, seen[None], frames)[0, 0]

    return Adapter(body, stochastic, errors, sample_errors, future, continued)


class _ZeroVelocity(Extrapolation):
    """Its one frame broadcasts over the horizon, which saves posing the same body many times."""

    def sample(self, weights: Weights, inputs: Inputs, key: Array, samples: int) -> Prediction:
        return Prediction(inputs.past[:, None, -1:], centre=inputs.past[:, -1:])
