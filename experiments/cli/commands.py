"""The modes that train and score. They only call `load`, `fit` and `evaluate`."""

import contextlib
import dataclasses
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

import posejax
import posejax_datasets
from experiments.cli import base, terminal
from experiments.cli.configs import load_config, override
from experiments.cli.options import Options
from posejax.errors import PosejaxError
from posejax.evaluation.scoring import task_scoring
from posejax.runs import folder, reporting
from posejax.runs.recipes import Recipe, as_recipe
from posejax.settings import flatten
from posejax.training import hosts

logger = logging.getLogger(__name__)


def train(options: Options) -> None:
    assert options.config is not None
    seed = {} if options.seed is None else {"seed": str(options.seed)}
    overrides = seed | options.overrides
    if not options.show:
        run_config(options.config, overrides, options.workdir)
        return
    for field, value in flatten(load_config(options.config, overrides).to_dict()).items():
        if not field.endswith("kind") and field not in ("name", "preset", "task"):
            print(f"--config.{field}={value}")


def evaluate(options: Options) -> None:
    """Scores a finished run again, perhaps on other data or under other protocols."""
    assert options.workdir is not None
    workdir, overrides = options.workdir, options.overrides
    for field in overrides:
        if not field.startswith(("data.", "eval.")):
            raise PosejaxError(
                f"--config.{field} cannot change after training. --mode=eval takes only "
                "--config.data.* and --config.eval.* fields."
            )
    trained, model = folder.read_recipe(workdir), posejax.load(workdir)
    config = ConfigDict(trained.settings())
    # A run that Python or an older version made has only some of the fields that flags may set.
    config.data = ConfigDict(base.common("").data.to_dict() | config.data.to_dict())
    config.eval = ConfigDict(dataclasses.asdict(task_scoring(trained.task, trained.eval)))
    if "data.path" in overrides:
        config.data.name = ""
    override(config, overrides)
    recipe = as_recipe(config)
    if recipe.needs_data and not (trained.data or "data.path" in overrides):
        raise PosejaxError(
            f"{workdir} was trained on motions in memory. Give the files to score it on with "
            "--config.data.path."
        )
    dataset = data_of(recipe)
    if model.provenance is None and dataset and any(f.startswith("data.") for f in overrides):
        # An older model has no record of its training clips, but they may still be there.
        with contextlib.suppress(PosejaxError):
            model = folder.with_provenance(model, workdir, posejax_datasets.load(**trained.data))
    _show(posejax.evaluate(model, dataset, workdir=workdir, **recipe.eval), workdir)


def run_config(
    spec: str, overrides: Mapping[str, str], workdir: Path | None, quiet: bool = False
) -> dict[str, Any]:
    """Trains or resumes, scores, and returns the results (empty on any host but the first).

    A `quiet` run prints no scores, and reuses those that it already has.
    """
    recipe = posejax.recipe(spec, overrides)
    dataset = data_of(recipe)
    source = [dataset.name] if dataset else []
    place = workdir or Path("runs", "-".join([recipe.name, *source, recipe.preset]))
    terminal.keep_freed_memory()
    model, results = posejax.fit(recipe, dataset, place), {}

    def score() -> None:
        if quiet and (earlier := reporting.results_like(place, recipe, dataset)):
            results.update(earlier)
            return
        scores = posejax.evaluate(model, dataset, workdir=place, **recipe.eval)
        results.update(scores.results)
        if not quiet:
            _show(scores, place)

    # The other hosts wait here, as leaving would end the leader's run too.
    hosts.from_leader(score)
    return results


def data_of(recipe: Recipe) -> posejax.Dataset | None:
    return posejax_datasets.load(**recipe.source) if recipe.needs_data else None


def _show(scores: posejax.Scores, workdir: Path) -> None:
    print(f"\n{scores}\n\nResults: {workdir / 'results.json'}\nReport:  {workdir / 'report.html'}")
