"""From a recipe and its data to the stages to train, and the model that results."""

import dataclasses
import logging
from collections.abc import Callable, Sequence

from posejax.data.dataset import Dataset
from posejax.data.takes import listed
from posejax.evaluation.scoring import task_scoring
from posejax.inference.model import Model
from posejax.inference.provenance import Provenance
from posejax.runs.recipes import Recipe
from posejax.training.stage import Stage, Weights

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Plan:
    """The stages to train, and how their last weights become the model.

    `untrained` is that model with no weights, which says how to run those of a checkpoint.
    """

    stages: Sequence[Stage]
    finish: Callable[[Weights], Model]
    untrained: Model


def plan(recipe: Recipe, dataset: Dataset | None) -> Plan:
    task_scoring(recipe.task, recipe.eval)  # Fail now, rather than after training.
    dataset, start = dataset and recipe.convert(dataset), recipe.starting_model()
    inherited = start.provenance if start else None
    if dataset and start and inherited is None:
        logger.warning(
            "The starting model has no record of its training clips; some may be scored."
        )
    if dataset and inherited and (seen := inherited.trained_on(dataset, "validation")):
        logger.warning(
            "The starting model was trained on validation clips, so validation scores may be too "
            "good, and regions too small: %s.",
            listed(clip.name for clip in seen),
        )
    method, data, build = setup = recipe.setup(dataset, start)

    def finish(weights: Weights) -> Model:
        model = build(method.calibrate(weights, data.validation()))
        return model.with_provenance(Provenance.of(dataset, inherited)) if dataset else model

    return Plan(recipe.stages(setup, start), finish, build({}))
