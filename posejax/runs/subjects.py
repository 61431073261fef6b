"""One face for all that can be scored: a trained model, the baselines, or a user's function."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from posejax.data.dataset import Benchmark, Dataset
from posejax.data.representation import Representation
from posejax.data.windows import Windows
from posejax.evaluation import forecasts, functions, samples, world
from posejax.evaluation.recording import Recording
from posejax.geometry.motion import Motion
from posejax.inference.body_predictor import BodyPredictor
from posejax.inference.predictor import Predictor
from posejax.methods.baselines import Extrapolation

Errors = dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True)
class Subject:
    """What the protocols ask of a forecaster. Each function takes the frames to predict last.

    Attributes:
        representation: its skeleton, rate and features.
        stochastic: whether one past gives many futures.
        errors: of one future, at each frame.
        sample_errors: of all its futures, over the whole horizon.
        future: one future of each window, as poses and positions.
        in_world: continues one motion.
    """

    representation: Representation
    stochastic: bool
    errors: Callable[[Recording, Windows, int], Errors]
    sample_errors: Callable[[Recording, Windows, int], Errors]
    future: Callable[[Recording, Windows, int], forecasts.Future]
    in_world: world.WorldForecast


def of_model(model: Predictor, benchmark: Benchmark, count: int) -> Subject:
    """`count` futures are drawn, if the model has many."""
    method, weights, body = model.method, model.weights, model.representation
    forecast, history = method.forecast, method.window[0]
    names = forecasts.metric_names(body, benchmark)

    # Several protocols share one compiled program.
    @functools.cache
    def by_frame(frames: int) -> forecasts.Scorer:
        return forecasts.forecast_scorer(forecast, body, history, frames, names, benchmark)

    @functools.cache
    def by_sample(frames: int) -> forecasts.Scorer:
        shape, outlook = (
            (method.window, frames, count),
            method.outlook if method.calibrated else None,
        )
        return samples.sample_scorer(forecast, method.quality, body, *shape, outlook=outlook)

    return Subject(
        body,
        method.stochastic,
        lambda recording, windows, frames: by_frame(frames)(weights, recording, windows),
        lambda recording, windows, frames: by_sample(frames)(weights, recording, windows),
        functools.partial(forecasts.whole_futures, forecast, body, history, weights),
        functools.partial(_in_world, model),
    )


def baseline(representation: Representation, benchmark: Benchmark) -> Subject:
    """Zero-velocity and, in the world, glide."""
    still = of_model(Predictor(_Still(), {}, representation, 1), benchmark, 1)
    glide = functools.partial(world.glide, pelvis=representation.pelvis)
    return dataclasses.replace(still, in_world=glide)


def of_humanoid(model: BodyPredictor, dataset: Dataset) -> Subject:
    """It forecasts in the world alone. `dataset` is on its own joints."""
    body = Representation.fit([clip.motion for clip in dataset.splits["train"]], "positions")
    return dataclasses.replace(
        baseline(body, dataset.benchmark), in_world=functools.partial(_in_world, model)
    )


def _in_world(model: Predictor | BodyPredictor, past: Motion, frames: int) -> np.ndarray:
    return model.predict(past, frames / past.fps).positions()


def of_function(
    function: functions.Function,
    body: Representation,
    benchmark: Benchmark,
    history: int,
    stochastic: bool,
) -> Subject:
    """`body` has position features, and names the joints that sampled futures are scored on."""
    joints = forecasts.scored_joints(body, benchmark)

    def futures(recording: Recording, windows: Windows, frames: int) -> Any:
        return functions.futures_of(function, recording.positions, windows, history, frames)

    def errors(*request: Any) -> Errors:
        misses = ((ours[:, 0] - true)[:, :, joints] for ours, true in futures(*request))
        distances = np.concatenate([np.linalg.norm(miss, axis=-1).mean(axis=-1) for miss in misses])
        return {"mpjpe": forecasts.length_scale(body) * distances}

    def features(positions: np.ndarray) -> np.ndarray:
        flat = positions.reshape(*positions.shape[:-2], -1)
        return (flat[..., body.channels] - body.mean) / body.scale

    def sample_errors(recording: Recording, windows: Windows, frames: int) -> Errors:
        drawn: Any = ((features(ours), {}) for ours, _ in futures(recording, windows, frames))
        return samples.score_samples(drawn, body, recording, windows, frames)

    def future(*request: Any) -> forecasts.Future:
        positions = np.concatenate([ours[:, 0] for ours, _ in futures(*request)])
        return forecasts.Future(positions, positions)

    def in_world(past: Motion, frames: int) -> np.ndarray:
        seen = past[-history:].positions().astype(np.float32)
        seen = np.pad(seen, ((history - len(seen), 0), (0, 0), (0, 0)), mode="edge")
        return functions.call(function, seen[None], frames)[0, 0]

    return Subject(body, stochastic, errors, sample_errors, future, in_world)


class _Still(Extrapolation):
    """Its one frame broadcasts over the horizon, which saves posing the same body many times."""

    forecast = staticmethod(forecasts.zero_velocity)  # type: ignore[assignment]
