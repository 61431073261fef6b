"""Scores a model of any task, or a user's function."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from posejax.data.dataset import Dataset
from posejax.data.takes import listed
from posejax.errors import PosejaxError, suggest
from posejax.evaluation.forecast_scoring import BodyScoring, ForecastScoring, FunctionScoring
from posejax.evaluation.scores import Scores
from posejax.evaluation.synthesis_scoring import SynthesisScoring
from posejax.inference.model import Model

Scoring = ForecastScoring | SynthesisScoring

_SCORING_OF_TASK: Mapping[str, type[Scoring]] = {
    "forecasting": ForecastScoring,
    "humanoid": BodyScoring,
    "synthesis": SynthesisScoring,
}


def scoring_for(model: Any, settings: Mapping[str, Any]) -> Scoring:
    """How a `Model` or a function is scored, with the given fields set."""
    if isinstance(model, Model):
        return task_scoring(model.task, settings)
    return _built(FunctionScoring, settings)


def task_scoring(task: str, settings: Mapping[str, Any]) -> Scoring:
    """How the models of a task are scored."""
    return _built(_SCORING_OF_TASK[task], settings)


def _built(kind: type[Scoring], settings: Mapping[str, Any]) -> Scoring:
    names = [field.name for field in dataclasses.fields(kind)]
    for name in settings:
        if name not in names:
            raise PosejaxError(f"This model's scoring has no {name!r}. {suggest(name, names)}")
    return kind(**settings)


def score(
    model: Any, dataset: Dataset | None, scoring: Scoring, recipe: Mapping[str, Any]
) -> Scores:
    """`recipe` has the settings that the model was trained with, or none if they are unknown."""
    scores = scoring.evaluate(model, dataset, recipe)
    if dataset is None:
        return scores
    lacks = [f"This copy of {dataset.name} lacks {listed(dataset.missing)}."]
    return scores.with_notices([*(lacks if dataset.missing else []), *dataset.notes])
