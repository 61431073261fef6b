"""How a table is declared, for the papers and for the manual: its data, rows and columns."""

import dataclasses
import os
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from experiments.tables.benchmarks import Benchmark

_LONGEST_NAME = 200  # In bytes.


class Run(NamedTuple):
    """A `CONFIG:PRESET` and the fields that are set in it. Equal runs share their folders."""

    spec: str
    settings: tuple[tuple[str, str], ...]

    def name(self, dataset: str) -> str:
        """Such as `mixer-h36m-quick-angles-policy.blocks=0`. Each seed's folder adds `-seed0`."""
        config, _, preset = self.spec.rpartition(":")
        words = [
            value
            if field in ("features", "env", "variant", "eval.protocols")
            else f"{'.'.join(field.removeprefix('method.').split('.')[-2:])}={value}"
            for field, value in self.settings
        ]
        name = "-".join(filter(None, [Path(config).name, dataset, preset, *words])).replace(
            ",", "+"
        )
        # A sweep's values may be paths, or too many for one folder's name.
        safe = re.sub(r"[^\w.=+-]", "_", name).encode()[:_LONGEST_NAME].decode(errors="ignore")
        return name if safe == name else f"{safe}-{zlib.crc32(os.fsencode(name)):08x}"


@dataclasses.dataclass(frozen=True)
class Row:
    """A row that we train, and whose cells are means over seeds.

    Attributes:
        spec: `CONFIG:PRESET`. A paper's table leaves the preset to `--preset`.
        flags: the config fields that it sets, as `field=value`.
        label: the method's name, or what the flags mean.
        seeds: how many, from 0 on. A paper's table takes `--seeds` instead.
        metric: the only one that it is shown under, if not all.
        presets: pairs of a `--preset` and the one that this row takes in its place.
    """

    spec: str
    flags: tuple[str, ...] = ()
    label: str = ""
    seeds: int = 1
    metric: str = ""
    presets: tuple[tuple[str, str], ...] = ()

    def but(self, label: str, *flags: str, seeds: int = 1) -> "Row":
        return dataclasses.replace(self, flags=(*self.flags, *flags), label=label, seeds=seeds)

    def with_preset(self, preset: str) -> "Row":
        spec = f"{self.spec}:{dict(self.presets).get(preset, preset)}"
        return dataclasses.replace(self, spec=spec)


class Quoted(NamedTuple):
    """A row of someone else's figures, as they were printed, by column heading."""

    label: str
    figures: Mapping[str, str]


@dataclasses.dataclass(frozen=True)
class Column:
    """One score of each run.

    Attributes:
        heading: for a horizon, the papers' label in ms.
        protocol: the test windows.
        metric: its name in results.json.
        frame: the horizon, or None for a metric that has none.
        groups: the actions to average; by default all that the data has.
        digits: printed after the point.
        gain: the factor that it is printed with.
        flags: the config fields that its runs set, where each column has runs of its own.
    """

    heading: str
    protocol: str
    metric: str
    frame: int | None = None
    groups: tuple[str, ...] = ()
    digits: int = 3
    gain: float = 1.0
    flags: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True)
class TableSpec:
    """A table. The baseline is scored with every run, so it is not among the `rows`.

    Attributes:
        benchmark: the data.
        columns: what is shown of each run.
        rows: in the order in which they are shown.
        flags: the config fields that all its runs set.
        baseline: the baseline's name, or none to leave it out.
        title: what it shows.
        source: where its quoted figures come from.
        quotes: a paper's figures by metric, row label, action and column heading.
        notes: printed underneath.
    """

    benchmark: Benchmark
    columns: Sequence[Column]
    rows: Sequence[Row | Quoted]
    flags: tuple[str, ...] = ()
    baseline: str = "zero-velocity"
    title: str = ""
    source: str = ""
    quotes: Mapping[tuple[str, str, str, str], str] = dataclasses.field(default_factory=dict)
    notes: Sequence[str] = ()

    @property
    def trained(self) -> list[Row]:
        return [row for row in self.rows if isinstance(row, Row)]

    @property
    def runs(self) -> list[Run]:
        return list(dict.fromkeys(self.run(row, c) for row in self.trained for c in self.columns))

    def run(self, row: Row, column: Column | None = None) -> Run:
        flags = (*self.flags, *row.flags, *(column.flags if column else ()))
        return Run(row.spec, tuple(sorted(dict(flag.split("=") for flag in flags).items())))

    def name_of(self, row: Row) -> str:
        """The name under which the manual stores the row."""
        return self.run(row).name(self.benchmark.alias or self.benchmark.name)

    def cut(self, rows: Sequence[int], *metrics: str) -> "TableSpec":
        """The table with only those rows and metrics."""
        columns = [column for column in self.columns if column.metric in metrics]
        return dataclasses.replace(self, columns=columns, rows=[self.rows[n] for n in rows])


class Needs(NamedTuple):
    """All that several tables ask of a row that they share."""

    run: Run
    benchmark: Benchmark
    seeds: int
    columns: Sequence[Column]


def needs_of(tables: Iterable[TableSpec]) -> dict[str, Needs]:
    """Each of the tables' trained rows once, by its name."""
    found: dict[str, Needs] = {}
    for table in tables:
        for row in table.trained:
            name = table.name_of(row)
            known = found.get(name, Needs(table.run(row), table.benchmark, 0, ()))
            columns = (*known.columns, *table.columns)
            found[name] = known._replace(seeds=max(known.seeds, row.seeds), columns=columns)
    return found


def horizons(
    benchmark: Benchmark,
    protocol: str,
    metric: str,
    times: Sequence[int],
    groups: tuple[str, ...] = (),
    digits: int | None = None,
) -> list[Column]:
    """A column for each of the papers' `times` in ms."""
    digits = digits or (1 if metric.endswith("mpjpe") else 3)
    return [Column(str(ms), protocol, metric, benchmark.frame(ms), groups, digits) for ms in times]


def totals(protocol: str, *metrics: str, digits: int = 3) -> list[Column]:
    """A column for each of some metrics that have no horizon."""
    return [Column(metric, protocol, metric, digits=digits) for metric in metrics]
