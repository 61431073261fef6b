"""Sets up the training of any forecasting method on any dataset."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

from posejax import registry
from posejax.data.dataset import Dataset
from posejax.data.representation import Features, Representation
from posejax.errors import PosejaxError
from posejax.evaluation.batches import stack_clips
from posejax.evaluation.forecast_scoring import ForecastScoring, short_clips
from posejax.evaluation.forecasts import forecast_scorer, metric_names
from posejax.evaluation.protocols import select
from posejax.evaluation.rows import group_mean
from posejax.evaluation.samples import sample_scorer
from posejax.inference.predictor import Predictor
from posejax.methods.base import TrainingData
from posejax.methods.forecaster import Forecaster
from posejax.methods.root_motion import RootMotionStage
from posejax.runs.plan import Plan
from posejax.runs.recipes import ForecastRecipe
from posejax.training.stage import Weights

logger = logging.getLogger(__name__)

_VALIDATION_WINDOWS = 768
_VALIDATION_WINDOWS_WITH_SAMPLES = 256


def plan(recipe: ForecastRecipe, dataset: Dataset) -> Plan:
    method = _within_context(recipe.method.for_benchmark(dataset.benchmark), dataset)
    scoring = ForecastScoring(**recipe.eval)
    motions, benchmark = [clip.motion for clip in dataset.splits["train"]], dataset.benchmark
    on_positions = motions[0].rotations is None or method.stochastic
    automatic: Features = "positions" if on_positions else "angles"
    features = automatic if recipe.features == "auto" else recipe.features
    representation = Representation.fit(
        motions,
        features,
        recipe.normalise,
        benchmark.keep_root_rotation,
        recipe.root_channels,
        any_heading=recipe.travel.steps > 0,
    )
    if method.stochastic and (features != "positions" or recipe.root_channels):
        raise PosejaxError("Sampled futures are scored in 3D. Use --config.features=positions.")
    # Fail now, rather than after training, if there is nothing to score.
    for protocol in scoring.protocols_on(dataset, method.stochastic) if recipe.eval else ():
        scoring.select(protocol, dataset, representation, method.stochastic)
    for line in short_clips(dataset, method.window, scoring.horizon(dataset, method.stochastic)):
        logger.warning(line)
    tracks = [representation.encode(motion) for motion in motions]
    validate = _validator(method, representation, dataset, scoring.samples)
    clips, held = dataset.splits["train"], dataset.splits["validation"]
    data = TrainingData(
        tracks, representation, benchmark.context, validate, clips=clips, held_out=held
    )
    stages, lesson = method.stages(data), RootMotionStage(recipe.travel, method, data)
    context = min(method.window[0], benchmark.context)

    def finish(weights: Weights) -> Predictor:
        weights, steered = lesson.finish(weights)
        held_out = [representation.encode(clip.motion) for clip in dataset.splits["validation"]]
        weights = method.calibrate(
            weights, TrainingData(held_out, representation, benchmark.context)
        )
        return Predictor(method, weights, steered, context)

    return Plan([*stages, *lesson.stages()], finish, Predictor(method, {}, representation, context))


def _within_context(method: Forecaster, dataset: Dataset) -> Forecaster:
    """The method, reading no more of the past than `dlow` shows, where that is the benchmark."""
    context = dataset.benchmark.context
    if dataset.benchmark.protocols[0] != "dlow" or method.window[0] <= context:
        return method

    def capped(field: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: capped(name, item) for name, item in value.items()}
        return min(value, context) if field == "history" else value

    logger.info("This benchmark shows %d frames of the past, so the model reads no more.", context)
    return registry.build(capped("", registry.describe(method)))


def _validator(
    method: Forecaster, representation: Representation, dataset: Dataset, samples: int
) -> Callable[[Weights], float]:
    """The method's criterion, averaged over groups and over the frames it is trained on."""
    clips, benchmark = dataset.splits["validation"], dataset.benchmark
    stacked, horizon = stack_clips(clips, representation), method.window[1]
    selection = select("all", clips, benchmark, horizon)
    name = method.criterion or metric_names(representation, benchmark)[0]
    if method.stochastic:
        selection = selection.thin(_VALIDATION_WINDOWS_WITH_SAMPLES)
        score = sample_scorer(method, representation, horizon, samples, complete=False)
    else:
        selection = selection.thin(_VALIDATION_WINDOWS)
        score = forecast_scorer(method, representation, horizon, [name], benchmark)

    def validate(weights: Weights) -> float:
        value = group_mean(score(weights, stacked, selection.windows)[name], selection).mean()
        return float(1 - value if name == "plausible" else value)

    return validate
