"""`fit`: from a recipe and data to a trained model, in memory or in a run folder."""

import contextlib
import dataclasses
import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from posejax.data.dataset import Dataset
from posejax.data.people import people_of
from posejax.data.splitting import dataset_of
from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.inference import saving
from posejax.inference.behaviour import Probe
from posejax.inference.model import Model
from posejax.paths import library_folder
from posejax.runs import folder, reporting
from posejax.runs.plan import Plan, plan
from posejax.runs.recipes import Recipe, as_recipe
from posejax.seeds import random_key
from posejax.training import hosts, loop

logger = logging.getLogger(__name__)

Data = Dataset | Sequence[Motion] | Motion | None


def fit(
    method: Any,
    data: Data = None,
    workdir: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    *,
    start: str | os.PathLike[str] | None = None,
) -> Any:
    """Trains a method, and returns a `Predictor`, a `BodyPredictor` or a `Synthesizer`.

    Args:
        method: a packaged recipe's name such as `"mixer:quick"`, a `Recipe`, a config from
            `get_config`, or a bare method such as `Supervised(network)`.
        data: from `posejax_datasets.load`, or motions, which are split as a folder of them would
            be. cVAE-GAIL needs none in the plane.
        workdir: a run folder, for checkpoints and the saved model. The same call then resumes the
            run, or returns its model if it has finished (on the first of several hosts).
        seed: fixes the initial weights and every batch. By default it is the recipe's, which is 0.
        start: a stored model to go on from, as `load` takes it, on the same skeleton and with the
            same network. Its normalisation is kept, and so is the record of its training clips.
    """
    place = None if workdir is None else library_folder(workdir, "workdir")
    recipe = as_recipe(method)
    dataset = as_dataset(data, recipe.any_skeletons)
    recipe = dataclasses.replace(
        recipe,
        seed=recipe.seed if seed is None else seed,
        data=dict(dataset.source) if dataset else recipe.data,
    )
    if start is not None:
        recipe = recipe.starting_from(start)
    if dataset is None and recipe.needs_data:
        raise PosejaxError(
            f"{recipe.title or 'This method'} needs data. Pass posejax_datasets.load(path), or a "
            "list of Motions."
        )
    if place is None:
        planned = plan(recipe, dataset)
        return planned.finish(_train(planned, recipe).weights)
    return _fit_in(place, recipe, dataset)


def as_dataset(data: Data, any_skeletons: bool = False) -> Dataset | None:
    if data is None or isinstance(data, Dataset):
        return data
    motions = [data] if isinstance(data, Motion) else data
    if not isinstance(motions, Sequence) or not all(isinstance(m, Motion) for m in motions):
        raise PosejaxError(
            f"The data cannot be a {type(data).__name__} like this. Pass "
            "posejax_datasets.load(path), or a list of Motions from posejax.read_motion."
        )
    return people_of(motions) if any_skeletons else dataset_of(motions)


def _fit_in(workdir: Path, recipe: Recipe, dataset: Dataset | None) -> Model | None:
    stored = hosts.from_leader(lambda: folder.stored_settings(workdir))
    recipe = folder.recipe_as_started(workdir, stored, recipe)
    dataset = dataset and folder.data_as_started(stored, dataset)
    hosts.require_same(folder.identity(recipe, dataset), "their settings or data")
    finished = hosts.from_leader(lambda: folder.is_finished(workdir))
    # Planning checks the settings, so a mistake leaves no folder behind.
    planned = None if finished else plan(recipe, dataset)
    with contextlib.ExitStack() as held:

        def claim() -> None:
            held.enter_context(folder.locked(workdir))
            folder.claim(workdir, recipe, dataset)

        hosts.from_leader(claim)
        if planned is None:
            saved: list[Model] = []
            if hosts.from_leader(lambda: _load_into(saved, workdir)):
                logger.info("%s has finished training.", workdir)
                if not hosts.is_leader():
                    return None
                return folder.with_provenance(saved[0], workdir, dataset) if dataset else saved[0]
            planned = plan(recipe, dataset)
        probe = Probe(planned.untrained, workdir)
        outcome = _train(planned, recipe, workdir, probe)
        model = planned.finish(outcome.weights)

        def save() -> None:
            reporting.write_history(workdir, outcome.stages, outcome.curves)
            saving.write_model(model, workdir / "model", probe)

        hosts.from_leader(save)
        return model


def _load_into(saved: list[Model], workdir: Path) -> bool:
    """Whether the run's model is intact. A model cannot be sent to other hosts, but this can."""
    try:
        saved.append(saving.load(workdir))
    except saving.DamagedError as error:
        logger.warning(
            "The model in %s is damaged (%s), and is made again.", workdir, error.__cause__
        )
    return bool(saved)


def _train(
    planned: Plan, recipe: Recipe, workdir: Path | None = None, probe: Probe | None = None
) -> loop.Outcome:
    logger.info("Training %s%s.", recipe.title or "a model", f" in {workdir}" if workdir else "")
    return loop.train(planned.stages, random_key(recipe.seed), workdir, recipe.precision, probe)
