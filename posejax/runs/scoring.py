"""`evaluate`: scores a model or a function, and keeps the results in the model's run folder."""

import dataclasses
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from posejax.data.dataset import Dataset
from posejax.errors import PosejaxError
from posejax.evaluation.scores import Scores
from posejax.evaluation.scoring import score, scoring_for
from posejax.inference import saving
from posejax.inference.model import Model
from posejax.paths import local_path
from posejax.runs import folder, reporting, window_errors
from posejax.runs.fitting import Data, as_dataset
from posejax.runs.recipes import Recipe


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
        workdir: the model's run folder, which then gets results.json, errors.npz and report.html.
        **settings: the fields of `ForecastScoring` or `SynthesisScoring`, such as `split`.
    """
    place = None if workdir is None else local_path(workdir, "workdir")
    started = time.monotonic()
    if protocol is not None:
        settings["protocols"] = protocol.split(",") if isinstance(protocol, str) else protocol
    scoring = scoring_for(model, settings)
    dataset = as_dataset(data, scoring.any_skeletons)
    if place is None:
        return score(model, dataset, scoring, {})
    other_run = PosejaxError(
        f"{place} does not hold this model's finished run. Leave out workdir, or give the one "
        "that `fit` was given."
    )
    if not (isinstance(model, Model) and folder.is_finished(place)):
        raise other_run
    with folder.locked(place):
        recipe = dataclasses.replace(folder.read_recipe(place), eval=settings)
        if recipe.task != model.task or not saving.holds(place / "model", model):
            raise other_run
        model = folder.with_provenance(model, place, dataset) if dataset else model
        model = folder.with_start(model, recipe)
        scores = score(model, dataset, scoring, recipe.settings())
        return _record(scores, place, recipe, dataset, time.monotonic() - started)


def _record(
    scores: Scores, workdir: Path, recipe: Recipe, dataset: Dataset | None, seconds: float
) -> Scores:
    """Writes results.json, errors.npz and report.html, and returns all that those hold."""
    training = reporting.read_history(workdir)
    scores = scores.with_notices(reporting.stage_notices(training["stages"], recipe.start))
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
    window_errors.write(workdir, scores.window_errors)
    folder.write(workdir / "results.json", results)
    reporting.write(workdir / "report.html", results, scores.sections(), training["curves"], recipe)
    return dataclasses.replace(scores, results=results)
