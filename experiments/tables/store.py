"""The scores behind the manual's tables, which the repository keeps in place of run folders."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import posejax
from experiments.tables.definitions import Column, Needs, Row, Run, TableSpec
from experiments.tables.runner import Job
from experiments.tables.scores import RunScores, Summary
from posejax.compat.migrations import migrate
from posejax.errors import PosejaxError
from posejax.inference.saving import read_json
from posejax.runs import folder
from posejax.settings import flatten
from posejax.writing import write_files

FORMAT_VERSION = 1
SCORES, CONFIGS = "scores.json", "configs.json"
_SECTIONS = ("runs", "published")
_REMEDY = "Mend it, or restore it with git."
_ENVIRONMENT = (
    "Python {python} and JAX {jax} on {machine}, with {cores} cores and the device `{device}`"
)


@dataclasses.dataclass(frozen=True)
class Record:
    """The scores of one seed, or the rounded figures that a release published for a whole row.

    Attributes:
        config: the key of its settings in configs.json.
        trained_by: the version of posejax.
        scored_by: likewise.
        environment: the libraries and the hardware of the training.
        train_seconds: of all stages.
        scores: by `key_of` their column; None where the model does not have that metric.
        baseline: the same for the baseline, with seed 0 only.
        shown_seconds: the row's earlier training time, if that is shown in place of this one.
        seeds: how many a published row's figures are the mean of.
        deviations: their standard deviations.
        lead: its published lead over siMLPe, which rounded means do not give to the digit.
    """

    config: str
    trained_by: str
    scored_by: str
    environment: str
    train_seconds: float
    scores: Mapping[str, float | None]
    baseline: Mapping[str, float | None] = dataclasses.field(default_factory=dict)
    shown_seconds: float | None = None
    seeds: int = 1
    deviations: Mapping[str, float] = dataclasses.field(default_factory=dict)
    lead: str = ""

    @property
    def seconds(self) -> float:
        return self.train_seconds if self.shown_seconds is None else self.shown_seconds

    def has(self, columns: Sequence[Column]) -> bool:
        return all(key_of(column) in self.scores for column in columns)


def key_of(column: Column) -> str:
    """What a column measures, whatever its heading, as in `windows8 mpjpe, frame 25, posing`."""
    groups = sorted(column.groups)
    if len(groups) > 1:
        groups = [f"{len(groups)} groups #{_digest(groups)[:4]}"]
    frame = [f"frame {column.frame}"] if column.frame else []
    return ", ".join([f"{column.protocol} {column.metric}", *frame, *groups])


def summary(records: Sequence[Record], column: Column) -> Summary:
    """A row's cell, from the records of its seeds or from its one published record."""
    key, first = key_of(column), records[0]
    found = Summary.of(record.scores[key] for record in records)
    return found._replace(deviation=first.deviations.get(key, found.deviation)).times(column.gain)


class Store:
    """The files scores.json and configs.json in `place`, which need not exist yet."""

    def __init__(self, place: Path) -> None:
        self.place = place
        self._comparisons: dict[tuple[str, Run], bool] = {}
        self._load()

    def records(self, table: TableSpec, row: Row) -> list[Record]:
        """One for each seed if all have the table's columns, else the published one, else none."""
        name, seeds, columns = table.name_of(row), row.seeds, table.columns
        runs = [self.runs.get(f"{name}-seed{seed}") for seed in range(seeds)]
        if len(found := [run for run in runs if run and run.has(columns)]) == seeds:
            return found
        published = self.published.get(name)
        fits = published and published.seeds == seeds and published.has(columns)
        return [published] if published and fits else []

    def is_due(self, job: Job, row: Needs) -> bool:
        """Whether the job's scores are missing, incomplete, or from other settings."""
        published = self.published.get(job.name)
        stand_in = published if published and published.seeds == row.seeds else None
        record = self.runs.get(job.folder, stand_in)
        return not (record and record.has(row.columns) and self.is_current(record, job.run))

    def is_current(self, record: Record, run: Run) -> bool:
        """Whether the record's settings, migrated as a run folder's are, equal today's."""
        if (record.config, run) not in self._comparisons:
            stored = self.configs.get(record.config)
            self._comparisons[record.config, run] = bool(stored and _same_settings(stored, run))
        return self._comparisons[record.config, run]

    def add(
        self, job: Job, row: Needs, workdir: Path, results: dict[str, Any], *, rescored: bool
    ) -> None:
        """Stores one of a row's seeds. The last of them replaces the row's published figures."""
        self._load()  # Another process may have stored other runs meanwhile.
        place = workdir / job.folder
        config = folder.stored_settings(place)
        scoring = {field: value for field, value in results["eval"].items() if field != "protocols"}
        config["config"] |= {"seed": 0, "data": {}, "eval": scoring}
        config["data_fingerprint"] = ""

        def scored(baseline: bool) -> dict[str, float | None]:
            runs = {p: RunScores(place, results, p, baseline) for p in results["protocols"]}
            return {key_of(column): runs[column.protocol].score(column) for column in row.columns}

        record = Record(
            config=f"{job.run.spec} #{_digest(config)}",
            trained_by=results["versions"]["posejax"],
            scored_by=posejax.__version__,
            environment=_ENVIRONMENT.format(**results["versions"], **results["hardware"]),
            train_seconds=results["train_seconds"],
            scores=scored(baseline=False),
            baseline=scored(baseline=True) if job.seed == 0 else {},
        )
        self.configs[record.config] = config
        before = self.runs.get(job.folder) or self.published.get(job.name)
        # Scoring again leaves the row's time alone, as long as it times the same training.
        if (
            rescored
            and before
            and (before.trained_by, before.environment) == (record.trained_by, record.environment)
            and before.seconds != record.seconds
            and all(self.is_current(each, job.run) for each in (before, record))
        ):
            record = dataclasses.replace(record, shown_seconds=before.seconds)
        self.runs[job.folder] = record
        if all(f"{job.name}-seed{seed}" in self.runs for seed in range(row.seeds)):
            self.published.pop(job.name, None)
        self.write()

    def write(self) -> None:
        """Writes a line for each score and each config, in a fixed order, for short diffs."""
        document: dict[str, Any] = {"format_version": FORMAT_VERSION}
        document["simlpe_step_seconds"] = self.simlpe_step_seconds
        for section, records in zip(_SECTIONS, (self.runs, self.published), strict=True):
            document[section] = {name: _without_defaults(records[name]) for name in sorted(records)}
        used = {record.config for record in (*self.runs.values(), *self.published.values())}
        lines = [f'"format_version": {FORMAT_VERSION}'] + [
            f'"{key}": {json.dumps(self.configs[key], separators=(",", ":"))}'
            for key in sorted(used & self.configs.keys())
        ]
        configs = "{\n" + ",\n".join(lines) + "\n}\n"
        scores = json.dumps(document, indent=1) + "\n"
        write_files({self.place / CONFIGS: configs, self.place / SCORES: scores})

    def _load(self) -> None:
        document, self.configs = _read(self.place / SCORES), _read(self.place / CONFIGS)
        self.simlpe_step_seconds: float | None = document.get("simlpe_step_seconds")
        try:
            self.runs, self.published = (
                {name: Record(**fields) for name, fields in document.get(section, {}).items()}
                for section in _SECTIONS
            )
        except (TypeError, AttributeError) as error:
            raise PosejaxError(f"{self.place / SCORES} is damaged ({error}). {_REMEDY}") from error


def _same_settings(stored: dict[str, Any], run: Run) -> bool:
    # Building it renames old fields, and gives new ones their defaults.
    try:
        then = flatten(folder.recipe_in(migrate("config.json", stored)).settings())
    except PosejaxError:  # It has a part that no longer exists.
        return False
    now = flatten(posejax.recipe(run.spec, dict(run.settings)).settings())
    # The run's name covers the data's fields. A scoring option counts once both sides have it.
    free = {field for field in then.keys() ^ now.keys() if field.startswith("eval.")}
    fields = (then.keys() | now.keys()) - free - {"eval.protocols"}
    return all(then.get(f) == now.get(f) for f in fields if not f.startswith("data."))


def _without_defaults(record: Record) -> dict[str, Any]:
    blank = dataclasses.asdict(Record("", "", "", "", -1, {}))
    return {name: v for name, v in dataclasses.asdict(record).items() if v != blank[name]}


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:8]


def _read(path: Path) -> dict[str, Any]:
    return read_json(path, FORMAT_VERSION, _REMEDY) if path.exists() else {}
