"""The parts of results.json and report.html that every task shares."""

import importlib.metadata
import os
import platform
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from experiments.cli.configs import flatten
from posejax import __version__
from posejax.data.dataset import Dataset
from posejax.training.monitor import Curves
from posejax.viz.plots import line_panels
from posejax.viz.report import Figure, Section, write_report
from posejax.viz.tables import Table

_LIBRARIES = ("jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "tensorflow-datasets", "numpy")
_NAMED_FILES = 4


def environment() -> dict[str, Any]:
    """The versions and the hardware of this process."""
    versions = {"posejax": __version__, "python": platform.python_version()}
    versions |= {name: importlib.metadata.version(name) for name in _LIBRARIES}
    hardware = {
        "device": jax.devices()[0].device_kind,
        "devices": jax.device_count(),
        "hosts": jax.process_count(),
        "cores": os.cpu_count(),
        "machine": f"{platform.system()} {platform.machine()}",
    }
    return {"versions": versions, "hardware": hardware}


def notices(dataset: Dataset | None, stages: Sequence[dict[str, Any]]) -> list[str]:
    """What nobody should read the numbers without knowing."""
    lines = []
    if dataset and dataset.missing:
        rest = len(dataset.missing) - _NAMED_FILES
        more = f" and {rest} more, which the report lists" if rest > 0 else ""
        named = ", ".join(dataset.missing[:_NAMED_FILES])
        lines.append(f"This copy of {dataset.name} lacks {named}{more}.")
    lines += dataset.notes if dataset else ()
    for before, stage in pairwise(stages):
        if stage.get("best_step") == 0:
            lines.append(
                f"The {stage['name']} stage never improved on {before['name']} on the validation "
                f"split, so the model keeps the weights from {before['name']}."
            )
    return lines


def write(
    path: Path,
    results: dict[str, Any],
    sections: Sequence[Section],
    curves: Curves,
    config: ConfigDict,
) -> None:
    """The task's sections, then the training curves and the facts of the run."""
    data = results["data"]
    title = f"{results['config']}:{results['preset']}" + (f" on {data['name']}" if data else "")
    sections = [*sections, *_training(curves, results["stages"])]
    if data and data["missing"]:
        sections.append(Section("Missing files", [", ".join(data["missing"])], folded=True))
    facts = flatten({name: results[name] for name in ("hardware", "versions")})
    settings = flatten(config.to_dict(), "config.")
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
