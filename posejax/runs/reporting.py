"""The parts of results.json and report.html that every task shares."""

import contextlib
import importlib.metadata
import logging
import os
import platform
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import jax
import numpy as np

from posejax import __version__
from posejax.cores import devices_for
from posejax.data.dataset import Dataset
from posejax.errors import PosejaxError
from posejax.inference.saving import DamagedError
from posejax.runs import folder, window_errors
from posejax.runs.recipes import Recipe
from posejax.settings import flatten
from posejax.training.checkpoints import Checkpoints, Snapshot
from posejax.training.monitor import Curves
from posejax.viz.plots import line_panels
from posejax.viz.report import Figure, Section, write_report
from posejax.viz.tables import Table

logger = logging.getLogger(__name__)

_LIBRARIES = ("jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "tensorflow-datasets", "numpy")


def environment() -> dict[str, Any]:
    """The versions and the hardware of this process."""
    versions = {"posejax": __version__, "python": platform.python_version()}
    versions |= {name: importlib.metadata.version(name) for name in _LIBRARIES}
    hardware = {
        "device": jax.devices()[0].device_kind,
        "devices": len(devices_for()),
        "hosts": jax.process_count(),
        "cores": os.cpu_count(),
        "machine": f"{platform.system()} {platform.machine()}",
    }
    return {"versions": versions, "hardware": hardware}


def write_history(workdir: Path, stages: Sequence[dict[str, Any]], curves: Curves) -> None:
    folder.write(workdir / "training.json", {"stages": stages, "curves": curves, **environment()})


def read_history(workdir: Path) -> dict[str, Any]:
    """The content of training.json, which is rebuilt from the checkpoints if it is damaged."""
    path = workdir / "training.json"
    with contextlib.suppress(DamagedError):
        return folder.read(path)
    last = Snapshot()
    with contextlib.suppress(PosejaxError), Checkpoints(workdir) as checkpoints:
        last = checkpoints.newest()
    logger.warning(
        "%s was missing or damaged, and is rewritten %s. The versions and hardware in it are now "
        "those of this process.",
        path,
        "from the checkpoints" if last.records else "with no curves or training time",
    )
    write_history(workdir, last.records, last.curves)
    return folder.read(path)


def stage_notices(stages: Sequence[dict[str, Any]], start: str = "") -> list[str]:
    """`start` is the model that the run went on from, if any."""
    stages = [{"name": start}, *stages] if start else stages
    return [
        f"The {stage['name']} stage never improved on {before['name']} on the validation split, so "
        f"the model keeps the weights from {before['name']}."
        for before, stage in pairwise(stages)
        if stage.get("best_step") == 0
    ]


def results_like(workdir: Path, recipe: Recipe, dataset: Dataset | None) -> dict[str, Any] | None:
    """The run's results.json, if it was scored on this data with the recipe's settings."""
    if not (results := folder.stored_results(workdir)):
        return None
    same_data = (results["data"] or {}).get("fingerprint") == (dataset and dataset.fingerprint)
    return results if same_data and flatten(results["eval"]) == flatten(recipe.eval) else None


def keep_other_results(workdir: Path, recipe: Recipe, dataset: Dataset | None) -> None:
    """Moves aside results that are damaged, or of other data or settings, so that none is lost."""
    if (workdir / "results.json").exists() and not results_like(workdir, recipe, dataset):
        number = 1
        while (kept := workdir / f"results.{number}.json").exists():
            number += 1
        (workdir / "results.json").rename(kept)
        if (errors := workdir / window_errors.FILE).exists():
            errors.rename(errors.with_suffix(f".{number}.npz"))
        logger.info("The earlier results.json is now %s.", kept)


def write(
    path: Path,
    results: dict[str, Any],
    sections: Sequence[Section],
    curves: Curves,
    recipe: Recipe,
) -> None:
    """The task's sections, then the training curves and the facts of the run."""
    data = results["data"]
    title = (recipe.title or "A run") + (f" on {data['name']}" if data else "")
    sections = [*sections, *_training(curves, results["stages"])]
    if data and data["missing"]:
        sections.append(Section("Missing files", [", ".join(data["missing"])], folded=True))
    facts = flatten({name: results[name] for name in ("hardware", "versions")})
    settings = flatten(recipe.settings(), "config.")
    rows = [[name, str(value)] for name, value in (facts | settings).items()]
    sections.append(Section("Settings", [Table("This run", ["field", "value"], rows)], folded=True))
    write_report(path, title, results["notices"], sections)


def _training(curves: Curves, stages: Sequence[dict[str, Any]]) -> list[Section]:
    if not curves:
        return []
    panels = {name: {name: tuple(np.transpose(points))} for name, points in curves.items()}
    rows = [
        [s["name"], str(s["steps"]), f"{s['seconds']:.0f}", str(s.get("best_step", s["steps"]))]
        for s in stages
    ]
    table = Table("Stages", ["stage", "steps", "seconds", "weights kept from step"], rows)
    caption = "Means between log points. A lower validation score is better."
    return [Section("Training", [Figure(line_panels(panels, "step"), caption), table])]
