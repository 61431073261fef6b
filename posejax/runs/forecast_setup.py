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
from posejax.runs.starting import conformed
from posejax.training.stage import Weights

if TYPE_CHECKING:
    from posejax.runs.recipes import ForecastRecipe

logger = logging.getLogger(__name__)


def setup(
    recipe: "ForecastRecipe", dataset: Dataset, start: Predictor | None = None
) -> tuple[Method, TrainingData, Callable[[Weights], Predictor]]:
    method = _within_context(recipe.method.for_benchmark(dataset.benchmark), dataset)
    scoring = ForecastScoring(**recipe.eval)
    if start:
        dataset = conformed(dataset, start.representation, recipe.start)
    motions, benchmark = [clip.motion for clip in dataset.splits["train"]], dataset.benchmark
    on_positions = motions[0].rotations is None or method.stochastic
    automatic: Features = "positions" if on_positions else "angles"
    if start:
        representation = _kept(start.representation, recipe, dataset)
    else:
        representation = Representation.fit(
            motions,
            automatic if recipe.features == "auto" else recipe.features,
            recipe.normalise,
            benchmark.keep_root_rotation,
            recipe.root_channels,
            any_heading=recipe.travel.steps > 0,
        )
    if method.stochastic and (representation.features != "positions" or recipe.root_channels):
        raise PosejaxError("Sampled futures are scored in 3D. Use --config.features=positions.")
    # Fail now, rather than after training, if there is nothing to score.
    for protocol in scoring.protocols_on(dataset, method.stochastic) if recipe.eval else ():
        scoring.select(protocol, dataset, representation, method.stochastic)
    for line in short_clips(dataset, method.window, scoring.horizon(dataset, method.stochastic)):
        logger.warning(line)
    tracks = [representation.encode(motion) for motion in motions]
    validate = validator(method, representation, dataset, scoring.samples)
    clips, held = dataset.splits["train"], dataset.splits["validation"]
    stored = recipe.travel.with_network(start.weights, representation) if start else {}
    data = TrainingData(
        tracks,
        representation,
        benchmark.context,
        validate,
        clips=clips,
        held_out=held,
        start=stored,
    )
    root = WithRootMotion(recipe.travel, method, data)
    context = min(method.window[0], benchmark.context)
    return root, data, lambda w: Predictor(method, *root.finish(w), context)


def _kept(body: Representation, recipe: "ForecastRecipe", dataset: Dataset) -> Representation:
    """The starting model's features, unless the recipe or the benchmark asks for others."""
    for field in ("features", "root_channels"):
        if getattr(recipe, field) not in ("auto", theirs := getattr(body, field)):
            raise PosejaxError(
                f"The model in {recipe.start} has other features. Give --config.{field}={theirs}."
            )
    if (
        body.features == "positions"
        and body.keep_root_rotation != dataset.benchmark.keep_root_rotation
    ):
        raise PosejaxError(
            f"Of the model in {recipe.start} and the {dataset.name} benchmark, only one takes the "
            "root's rotation out of the positions. Start from a model of data like this."
        )
    logger.info("The features keep the normalisation of %s.", recipe.start)
    return body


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
