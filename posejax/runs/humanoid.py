"""Sets up the training and the scoring of a humanoid, on clips of any skeletons and rates."""

import dataclasses
import logging

from posejax.data.bodies import as_bodies
from posejax.data.dataset import Dataset
from posejax.data.takes import listed
from posejax.errors import PosejaxError
from posejax.inference import saving
from posejax.inference.body_predictor import BodyPredictor
from posejax.inference.provenance import Provenance
from posejax.methods.base import TrainingData
from posejax.runs.plan import Plan
from posejax.runs.recipes import HumanoidRecipe

logger = logging.getLogger(__name__)


def plan(recipe: HumanoidRecipe, dataset: Dataset) -> Plan:
    method, bodies, start, inherited = recipe.method, as_bodies(dataset), None, None
    if recipe.start:
        model = _starting_model(recipe)
        method = dataclasses.replace(method, network=model.method.network)
        start, inherited = model.weights, model.provenance
    if inherited and (seen := inherited.trained_on(bodies, "validation")):
        logger.warning(
            "The starting model was trained on validation clips, so the regions may be too small: "
            "%s.",
            listed(clip.name for clip in seen),
        )
    data = TrainingData.without_features(
        clips=bodies.splits["train"], held_out=bodies.splits["validation"], start=start or {}
    )
    return Plan(
        method.stages(data),
        lambda weights: BodyPredictor(
            method, method.calibrate(weights, data.validation()), Provenance.of(bodies, inherited)
        ),
        BodyPredictor(method, {}),
    )


def with_start(model: BodyPredictor, recipe: HumanoidRecipe) -> BodyPredictor:
    """Adds the starting model's provenance, which posejax 0.3.0 did not keep in fine-tuning."""
    if not recipe.start or model.provenance is None or model.provenance.start is not None:
        return model
    try:
        start = _starting_model(recipe).provenance
    except PosejaxError:
        logger.warning(
            "The starting model in %s does not open, so its training clips may be scored.",
            recipe.start,
        )
        return model
    return dataclasses.replace(model, provenance=dataclasses.replace(model.provenance, start=start))


def _starting_model(recipe: HumanoidRecipe) -> BodyPredictor:
    if not isinstance(model := saving.load(recipe.start), BodyPredictor):
        raise PosejaxError(
            f"The model in {recipe.start} belongs to one skeleton. Give --config.start "
            "`humanoid`, or a run of --config=humanoid."
        )
    return model
