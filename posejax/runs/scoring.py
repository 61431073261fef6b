"""`evaluate`: scores a model, or any function, on clips that it was not trained on."""

import dataclasses
import logging
import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from posejax.data.dataset import Dataset
from posejax.data.holdout import as_takes
from posejax.data.takes import listed
from posejax.errors import PosejaxError, suggest
from posejax.inference.body_predictor import BodyPredictor
from posejax.inference.synthesizer import Synthesizer
from posejax.paths import local_path
from posejax.runs import folder, forecast_scores, humanoid, reporting, synthesis
from posejax.runs.fitting import Data, as_dataset
from posejax.runs.forecast_scores import ForecastScoring
from posejax.runs.plan import Model
from posejax.runs.recipes import HumanoidRecipe, Recipe, SynthesisRecipe
from posejax.runs.scores import Scores
from posejax.runs.synthesis import SynthesisScoring

logger = logging.getLogger(__name__)

Scoring = TypeVar("Scoring", ForecastScoring, SynthesisScoring)


def evaluate(
    model: Any,
    data: Data = None,
    protocol: str | Sequence[str] | None = None,
    *,
    workdir: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Scores:
    """Scores a model on held-out clips, beside a baseline and with intervals.

    Args:
        model: any from `fit` or `load`, or any function `(past, frames) -> future` from
            NumPy positions `[B, history, J, 3]` to `[B, frames, J, 3]`, or to
            `[B, samples, frames, J, 3]` for many futures.
        data: as for `fit`. Clips that the model was trained on are left out, with a notice.
        protocol: one or several of `PROTOCOLS`. By default they are the dataset's own.
        workdir: the model's run folder, which then gets results.json and report.html.
        **settings: the fields of `ForecastScoring` or `SynthesisScoring`, such as `split`.
    """
    place = None if workdir is None else local_path(workdir, "workdir")
    started, dataset = time.monotonic(), as_dataset(data, isinstance(model, BodyPredictor))
    if protocol is not None:
        settings["protocols"] = protocol.split(",") if isinstance(protocol, str) else protocol
    if place is None:
        return _score(model, dataset, settings, None)
    if not (isinstance(model, Model) and folder.is_finished(place)):
        raise PosejaxError(
            f"{place} does not hold this model's finished run. Leave out workdir, or give the one "
            "that `fit` was given."
        )
    with folder.locked(place):
        recipe = dataclasses.replace(folder.read_recipe(place), eval=settings)
        model = folder.with_provenance(model, place, dataset) if dataset else model
        if isinstance(model, BodyPredictor) and isinstance(recipe, HumanoidRecipe):
            model = humanoid.with_start(model, recipe)
        scores = _score(model, dataset, settings, recipe)
        return _record(scores, place, recipe, dataset, time.monotonic() - started)


def _score(
    model: Any, dataset: Dataset | None, settings: Mapping[str, Any], recipe: Recipe | None
) -> Scores:
    if isinstance(model, Synthesizer):
        checks = _built(SynthesisScoring, settings)
        unseen, notices = _unseen(model, dataset, checks.split) if dataset else (None, [])
        trained = recipe if isinstance(recipe, SynthesisRecipe) else None
        scores = synthesis.evaluate(model, unseen, checks, trained)
    else:
        if dataset is None or not (isinstance(model, Model) or callable(model)):
            raise PosejaxError(
                "Give evaluate a model from posejax.fit or posejax.load, or a function "
                "(past, frames), and then the data from posejax_datasets.load."
            )
        scoring = _built(ForecastScoring, settings)
        unseen, notices = _unseen(model, dataset, scoring.split)
        if isinstance(model, BodyPredictor):
            unseen, left_out = humanoid.for_scoring(unseen, scoring.split)
            notices += left_out
        scores = forecast_scores.evaluate(model, unseen, scoring)
    return scores.with_notices([*reporting.data_notices(dataset), *notices])


def _built(kind: type[Scoring], settings: Mapping[str, Any]) -> Scoring:
    names = [field.name for field in dataclasses.fields(kind)]
    for name in settings:
        if name not in names:
            raise PosejaxError(f"This model's scoring has no {name!r}. {suggest(name, names)}")
    return kind(**settings)


def _unseen(model: Any, dataset: Dataset, split: str) -> tuple[Dataset, list[str]]:
    """The dataset without the held-out takes that the model was trained on, and notices."""
    if not isinstance(model, Model):
        if not dataset.copies or dataset.keeps_copies:
            return dataset, []
        return dataset, ["If this function was trained with those copies, it scores too well."]
    if model.provenance is None:
        return dataset, [
            "This model has no record of its training clips, so some of them may be scored here."
        ]
    # A humanoid remembers bodies, unless posejax 0.3.0 trained it on data of one skeleton.
    forms = (
        [dataset, humanoid.as_bodies(dataset)] if isinstance(model, BodyPredictor) else [dataset]
    )
    seen = {clip.name for form in forms for clip in model.provenance.trained_on(form, split)}
    dataset = forms[-1]
    if not seen:
        return dataset, []
    clips = dataset.splits[split]
    if len(seen) == len(clips):
        raise PosejaxError(
            f"The model was trained on every {split} clip of this data: {listed(sorted(seen))}. "
            "Score it on other clips."
        )
    takes = [{clip.name for clip in take} for take in as_takes(clips)]
    related = {name for take in takes if take & seen for name in take} - seen
    notices = [
        f"{len(seen)} of {len(clips)} {split} clips were in the model's training data, and are "
        f"left out: {listed(sorted(seen))}."
    ]
    if len(seen) + len(related) == len(clips):
        notices.append(
            "The model was trained on other parts of every take that is left, so the scores may be "
            "too good."
        )
    elif related:
        notices.append(f"So are the other parts of those takes: {listed(sorted(related))}.")
        seen |= related
    logger.warning(" ".join(notices))
    splits = {**dataset.splits, split: [clip for clip in clips if clip.name not in seen]}
    return dataclasses.replace(dataset, splits=splits), notices


def _record(
    scores: Scores, workdir: Path, recipe: Recipe, dataset: Dataset | None, seconds: float
) -> Scores:
    """Writes results.json and report.html, and returns the scores with all that those hold."""
    training = reporting.read_history(workdir)
    scores = scores.with_notices(reporting.stage_notices(training["stages"]))
    train_seconds = sum(stage["seconds"] for stage in training["stages"])
    results = {
        "config": recipe.name,
        "preset": recipe.preset,
        "seed": recipe.seed,
        "eval": dict(recipe.eval),
        "data": dataset.summary() if dataset else None,
        "stages": training["stages"],
        "train_seconds": round(train_seconds, 1),
        "wall_seconds": round(train_seconds + seconds, 1),
        "versions": training["versions"],
        "hardware": training["hardware"],
        **scores.results,
    }
    reporting.keep_other_results(workdir, recipe, dataset)
    folder.write(workdir / "results.json", results)
    reporting.write(workdir / "report.html", results, scores.sections(), training["curves"], recipe)
    return dataclasses.replace(scores, results=results)
