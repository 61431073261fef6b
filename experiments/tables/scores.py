"""Looks scores up in a run's results.json, and summarises them over seeds."""

import dataclasses
import functools
import statistics
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from experiments.tables.definitions import Column
from posejax.data.takes import listed
from posejax.errors import PosejaxError

# Metric, group and frame.
Key = tuple[str, str, int | None]


class Summary(NamedTuple):
    """A score's mean over seeds and, if there are several, its sample standard deviation."""

    mean: float | None = None
    deviation: float | None = None

    @classmethod
    def of(cls, values: Iterable[float | None]) -> "Summary":
        known = [value for value in values if value is not None]
        deviation = statistics.stdev(known) if len(known) > 1 else None
        return cls(statistics.fmean(known), deviation) if known else cls()

    def times(self, gain: float) -> "Summary":
        return Summary(*(gain * number for number in self if number is not None))

    def text(self, digits: int) -> str:
        return " ± ".join(f"{number:.{digits}f}" for number in self if number is not None)


@dataclasses.dataclass(frozen=True)
class RunScores:
    """One run's results.json under one protocol. With `baseline`, the baseline's figures in it."""

    folder: Path
    document: dict[str, Any]
    protocol: str
    baseline: bool = False

    @functools.cached_property
    def rows(self) -> dict[Key, dict[str, Any]]:
        rows = self.document["baseline" if self.baseline else "metrics"]
        chosen = (row for row in rows if row["protocol"] == self.protocol)
        return {(row["metric"], row["group"], row["frame"]): row for row in chosen}

    @property
    def data(self) -> dict[str, Any]:
        return self.document["data"] or {}

    @property
    def groups(self) -> list[str]:
        return sorted({group for _, group, _ in self.rows} - {"mean"})

    @property
    def split(self) -> str:
        return self.document["metrics"][0]["split"]

    @property
    def source(self) -> str:
        """What the run was scored on."""
        name = self.data.get("name") or self.document.get("env") or "no dataset"
        return name + " (synthetic)" * (self.data.get("synthetic", False) and name != "synthetic")

    def of_baseline(self) -> "RunScores":
        return dataclasses.replace(self, baseline=True)

    def get(self, metric: str, group: str = "mean", frame: int | None = None) -> float | None:
        return self.rows.get((metric, group, frame), {}).get("value")

    def means(self, metric: str) -> dict[int | None, float]:
        """The mean over groups at each frame, or at None for a metric that has no horizon."""
        return {
            f: row["value"] for (m, g, f), row in self.rows.items() if (m, g) == (metric, "mean")
        }

    def value(self, metric: str, group: str = "mean", frame: int | None = None) -> float:
        if (value := self.get(metric, group, frame)) is None:
            place = f"{group} at frame {frame}" if frame else group
            raise PosejaxError(
                f"{self.folder / 'results.json'} has no {metric} for {place} under "
                f"{self.protocol}. Leave out the --config.* flag that changed what is scored."
            )
        return value

    def score(self, column: Column) -> float | None:
        """The mean over the column's groups, or None if the run does not have its metric."""
        if all(metric != column.metric for metric, _, _ in self.rows):
            return None
        groups = column.groups or ("mean",)
        return statistics.fmean(self.value(column.metric, group, column.frame) for group in groups)


def data_notes(runs: Iterable[RunScores]) -> list[str]:
    """What a reader should know about the data, each thing once."""
    notes = []
    for data in (run.data for run in runs if run.data):
        if data["synthetic"]:
            notes.append("The motion data is synthetic, not captured.")
        if data["missing"]:
            notes.append(f"This copy of {data['name']} lacks {listed(data['missing'])}.")
        notes += data["notes"]
    return list(dict.fromkeys(notes))
