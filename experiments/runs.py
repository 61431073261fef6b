"""One run from start to finish: data, training, the saved model, scores and the report."""

import contextlib
import logging
import time
import typing
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
from ml_collections import ConfigDict

from experiments import reporting, run_folder
from experiments.cli.configs import flatten, override
from experiments.tasks import Plan, get_task
from posejax.data.dataset import Dataset
from posejax.errors import PosejaxError, require_choice
from posejax.inference import saving
from posejax.training import hosts, loop
from posejax.training.precision import Precision
from posejax_datasets.loading import load_dataset

logger = logging.getLogger(__name__)


def train(
    config: ConfigDict, workdir: Path | None, for_table: bool = False, given: Iterable[str] = ()
) -> dict[str, Any]:
    """Trains or resumes, scores, and returns the results (empty on any host but the first).

    A run `for_table` prints no scores, and reuses those that it already has. `given` names the
    fields that flags set.
    """
    started, precision = time.monotonic(), config.get("precision", "float32")
    require_choice("--config.precision", precision, typing.get_args(Precision))
    task, dataset = get_task(config.task), _dataset(config)
    source = [dataset.name] if dataset else []
    workdir = workdir or Path("runs", "-".join([config.name, *source, config.preset]))
    run_folder.keep_recipe(
        config, hosts.from_leader(lambda: run_folder.stored_settings(workdir)), given
    )
    hosts.require_same(run_folder.identity(config, dataset), "their settings or data")
    finished = hosts.from_leader(lambda: run_folder.is_finished(workdir))
    # Planning checks the settings, so a mistake leaves no folder behind.
    plan = None if finished else task.plan(config, dataset)

    results: dict[str, Any] = {}
    with contextlib.ExitStack() as held:

        def claim() -> None:
            held.enter_context(run_folder.locked(workdir))
            run_folder.claim(workdir, config, dataset)

        def score() -> None:
            earlier = _earlier_results(workdir)
            if for_table and earlier and _same_scoring(earlier, config, dataset):
                results.update(earlier)
            else:
                results.update(_score(config, dataset, workdir, started, quiet=for_table))

        hosts.from_leader(claim)
        if plan is None:
            logger.info("%s has finished training.", workdir)
        else:
            _fit(plan, config, workdir, precision)
        # The other hosts wait here, as leaving would end the leader's run too.
        hosts.from_leader(score)
    return results


def _fit(plan: Plan, config: ConfigDict, workdir: Path, precision: Precision) -> None:
    logger.info("Training %s:%s in %s.", config.name, config.preset, workdir)
    outcome = loop.train(plan.stages, jax.random.key(config.seed), workdir, precision)

    def save() -> None:
        history = {"stages": outcome.stages, "curves": outcome.curves}
        run_folder.write(workdir / "training.json", {**history, **reporting.environment()})
        saving.save(plan.finish(outcome.weights), workdir / "model")

    hosts.from_leader(save)


def evaluate(workdir: Path, overrides: Mapping[str, str]) -> dict[str, Any]:
    """Scores a finished run again, perhaps on other data or under other protocols."""
    started, config = time.monotonic(), run_folder.read_config(workdir)
    for field in overrides:
        if not field.startswith(("data.", "eval.")):
            raise PosejaxError(
                f"--config.{field} cannot change after training. --mode=eval takes only "
                "--config.data.* and --config.eval.* fields."
            )
    if "data.path" in overrides:
        config.data.name = ""
    override(config, overrides)
    with run_folder.locked(workdir):
        return _score(config, _dataset(config), workdir, started)


def _dataset(config: ConfigDict) -> Dataset | None:
    if not get_task(config.task).uses_dataset(config):
        return None
    return load_dataset(**config.data.to_dict())


def _score(
    config: ConfigDict, dataset: Dataset | None, workdir: Path, started: float, quiet: bool = False
) -> dict[str, Any]:
    model, training = saving.load(workdir), run_folder.read(workdir / "training.json")
    evaluation = get_task(config.task).evaluate(model, config, dataset)
    notices = reporting.notices(dataset, training["stages"]) + evaluation.results.get("notices", [])
    results = {
        "format_version": run_folder.FORMAT_VERSION,
        "config": config.name,
        "preset": config.preset,
        "seed": config.seed,
        "eval": _eval_settings(config),
        "data": dataset.summary() if dataset else None,
        "notices": notices,
        "stages": training["stages"],
        "train_seconds": round(sum(stage["seconds"] for stage in training["stages"]), 1),
        "wall_seconds": round(time.monotonic() - started, 1),
        "versions": training["versions"],
        "hardware": training["hardware"],
    }
    results |= {name: value for name, value in evaluation.results.items() if name != "notices"}
    _keep_other_results(workdir, config, dataset)
    run_folder.write(workdir / "results.json", results)
    reporting.write(
        workdir / "report.html", results, evaluation.sections, training["curves"], config
    )
    if not quiet:
        print(*(f"\n{table.to_text().rstrip()}" for table in evaluation.tables), sep="\n")
        print("", *notices, sep="\n")
        print(f"\nResults: {workdir / 'results.json'}\nReport:  {workdir / 'report.html'}")
    return results


def _eval_settings(config: ConfigDict) -> dict[str, Any]:
    return config.eval.to_dict() if "eval" in config else {}


def _earlier_results(workdir: Path) -> dict[str, Any] | None:
    path = workdir / "results.json"
    return run_folder.read(path) if path.exists() else None


def _same_scoring(results: dict[str, Any], config: ConfigDict, dataset: Dataset | None) -> bool:
    same_data = (results["data"] or {}).get("fingerprint") == (dataset and dataset.fingerprint)
    return same_data and flatten(results["eval"]) == flatten(_eval_settings(config))


def _keep_other_results(workdir: Path, config: ConfigDict, dataset: Dataset | None) -> None:
    """Moves aside results that were scored on other data or settings, so that none is lost."""
    earlier = _earlier_results(workdir)
    if earlier and not _same_scoring(earlier, config, dataset):
        number = 1
        while (kept := workdir / f"results.{number}.json").exists():
            number += 1
        (workdir / "results.json").rename(kept)
        logger.info("The earlier results, scored differently, are now in %s.", kept)
