"""How a `ForecastRecipe` turns a dataset into features, and weights into a `Predictor`."""

import logging
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from posejax import registry
from posejax.data.dataset import Dataset
from posejax.data.representation import Features, Representation
from posejax.errors import PosejaxError
from posejax.evaluation.forecast_scoring import ForecastScoring, short_clips
from posejax.evaluation.validation import validator
from posejax.inference.predictor import Predictor
from posejax.methods.base import Method, TrainingData
from posejax.methods.forecaster import Forecaster
from posejax.methods.root_motion import WithRootMotion
from posejax.training.stage import Weights

if TYPE_CHECKING:
    from posejax.runs.recipes import ForecastRecipe

logger = logging.getLogger(__name__)


def setup(
    recipe: "ForecastRecipe", dataset: Dataset
) -> tuple[Method, TrainingData, Callable[[Weights], Predictor]]:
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
    validate = validator(method, representation, dataset, scoring.samples)
    clips, held = dataset.splits["train"], dataset.splits["validation"]
    data = TrainingData(
        tracks, representation, benchmark.context, validate, clips=clips, held_out=held
    )
    root = WithRootMotion(recipe.travel, method, data)
    context = min(method.window[0], benchmark.context)
    return root, data, lambda w: Predictor(method, *root.finish(w), context)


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
