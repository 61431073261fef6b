"""What a kind of problem supplies to a run. `config.task` names a module of this package."""

import dataclasses
import importlib
from collections.abc import Callable, Sequence
from typing import Any, Protocol, cast

from ml_collections import ConfigDict

from posejax.data.dataset import Dataset
from posejax.errors import require_choice
from posejax.training.stage import Stage, Weights
from posejax.viz.report import Section
from posejax.viz.tables import Table

_TASKS = ("forecasting", "synthesis")


@dataclasses.dataclass(frozen=True)
class Plan:
    """The stages to train, and how their last weights become the model that is saved."""

    stages: Sequence[Stage]
    finish: Callable[[Weights], Any]


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """Entries for results.json (`metrics` at least), tables to print, and the report's body."""

    results: dict[str, Any]
    tables: Sequence[Table]
    sections: Sequence[Section]


class Task(Protocol):
    def uses_dataset(self, config: ConfigDict) -> bool: ...

    def plan(self, config: ConfigDict, dataset: Dataset | None) -> Plan: ...

    def evaluate(self, model: Any, config: ConfigDict, dataset: Dataset | None) -> Evaluation: ...


def get_task(name: str) -> Task:
    require_choice("config.task", name, _TASKS)
    return cast(Task, importlib.import_module(f"{__name__}.{name}"))
