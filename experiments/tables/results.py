"""Looks figures up in results.json, and writes tables of them in every format."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from posejax.data.takes import listed
from posejax.errors import PosejaxError
from posejax.viz.tables import Table

# Metric, group and frame.
Key = tuple[str, str, int | None]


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

    def value(self, metric: str, group: str = "mean", frame: int | None = None) -> float:
        if (value := self.get(metric, group, frame)) is None:
            place = f"{group} at frame {frame}" if frame else group
            raise PosejaxError(
                f"{self.folder / 'results.json'} has no {metric} for {place} under "
                f"{self.protocol}. Leave out the --config.* flag that changed what is scored."
            )
        return value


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


def make_folder(workdir: Path) -> None:
    try:
        workdir.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PosejaxError(
            f"{workdir} cannot be used as a folder ({error.strerror}). Give another --workdir."
        ) from error


def publish(
    tables: Sequence[Table], notes: Sequence[str], records: Table, workdir: Path, name: str
) -> None:
    """Prints `tables` and writes them as Markdown and LaTeX, and `records` as CSV."""
    *others, last = tables
    tables = [*others, dataclasses.replace(last, notes=[*last.notes, *notes])]
    contents = {
        "md": "\n".join(table.to_markdown() for table in tables),
        "tex": "\n".join(table.to_latex() for table in tables),
        "csv": records.to_csv(),
    }
    for suffix, text in contents.items():
        (workdir / f"{name}.{suffix}").write_text(text, encoding="utf-8")
    print("\n\n".join(table.to_text() for table in tables))
    print(f"\nWrote {workdir / name}.md, .csv and .tex.")
