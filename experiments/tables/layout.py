"""Sets our figures beside a paper's."""

import dataclasses
import statistics
from collections.abc import Iterator, Mapping, Sequence

from experiments.tables.definitions import EnvironmentTable, HorizonTable, LiteratureTable, Run
from experiments.tables.quoted import Quotes, quoted_mean, read_quotes
from experiments.tables.results import RunScores
from posejax.errors import PosejaxError
from posejax.viz.tables import ABSENT, Cell, Table

# For each run that was made, its scores under each seed.
Finished = Mapping[Run, Sequence[RunScores]]

_LEGEND = "quoted figures in brackets"


@dataclasses.dataclass(frozen=True)
class Entry:
    """A cell: our figure under each seed, and the paper's."""

    metric: str
    unit: str
    group: str
    method: str
    column: str
    ours: Sequence[float]
    quoted: str = ""

    @property
    def mean(self) -> float | None:
        return statistics.fmean(self.ours) if self.ours else None

    @property
    def spread(self) -> float | None:
        return statistics.stdev(self.ours) if len(self.ours) > 1 else None

    def text(self) -> str:
        digits = 1 if self.unit == "mm" else 3
        figures = [f"{value:.{digits}f}" for value in (self.mean, self.spread) if value is not None]
        return (" ± ".join(figures) or ABSENT) + (f" [{self.quoted}]" if self.quoted else "")


@dataclasses.dataclass(frozen=True)
class Sheet:
    tables: Sequence[Table]
    entries: Sequence[Entry]
    notes: Sequence[str]

    def records(self) -> Table:
        """A row for each cell, with plain numbers, for other programs to read."""
        header = ["metric", "unit", "group", "method", "column", "ours", "sd", "seeds", "quoted"]
        rows: list[list[Cell]] = [
            [e.metric, e.unit, e.group, e.method, e.column, e.mean, e.spread, len(e.ours), e.quoted]
            for e in self.entries
        ]
        return Table("", header, rows, decimals=6)


def by_horizon(definition: HorizonTable, finished: Finished) -> Sheet:
    benchmark, first = definition.benchmark, next(iter(finished.values()))[0]
    wanted = definition.actions or benchmark.actions
    present = [action for action in wanted if action in first.groups]
    quotes = read_quotes(definition.paper, [definition.number, *definition.also_quotes])
    tables, entries = [], []
    for metric, runs in definition.panels.items():
        methods = {name: finished[run] for name, run in runs.items() if run in finished}
        if not methods:
            continue
        some_run = next(iter(methods.values()))[0]
        methods = {"zero-velocity": [some_run.of_baseline()], **methods}
        rows = list(_horizon_rows(definition, metric, methods, present, quotes))
        title = (
            f"{definition.title}: {metric} in {rows[0][0].unit}, {benchmark.title} {first.split} "
            f"split, {benchmark.protocol}; {_LEGEND}"
        )
        header = ["action", "method", *(entry.column for entry in rows[0])]
        cells = [[row[0].group, row[0].method, *(entry.text() for entry in row)] for row in rows]
        tables.append(Table(title, header, cells))
        entries += [entry for row in rows for entry in row]
    notes = []
    if absent := [action for action in wanted if action not in present]:
        notes.append(
            f"The mean of {len(present)}, ours and quoted alike, covers {len(present)} of this "
            f"table's {len(wanted)} actions. Missing: {', '.join(absent)}."
        )
    return Sheet(tables, entries, notes)


def check_fits(definition: HorizonTable | LiteratureTable, scores: RunScores) -> None:
    """Refuses a run whose figures would not mean what the paper's do."""
    benchmark = definition.benchmark
    if abs(scores.data["fps"] - benchmark.fps) > 0.01:
        raise PosejaxError(
            f"{scores.folder} was scored at {scores.data['fps']:g} Hz, and the paper uses "
            f"{benchmark.title} at {benchmark.fps:g} Hz. Leave out --config.data.rate and .fps."
        )
    if isinstance(definition, LiteratureTable):
        scores.value(definition.metrics[0])
        return
    wanted = definition.actions or benchmark.actions
    for metric in definition.panels.keys() & scores.document["units"].keys():
        scores.value(metric, "mean", benchmark.frame(max(definition.labels)))
    if wanted and not set(wanted) & set(scores.groups):
        raise PosejaxError(
            f"{scores.folder} was scored on none of this table's actions ({', '.join(wanted)}). "
            f"Give a copy of {benchmark.title} that has them."
        )


def _horizon_rows(
    definition: HorizonTable,
    metric: str,
    methods: Mapping[str, Sequence[RunScores]],
    present: Sequence[str],
    quotes: Quotes,
) -> Iterator[list[Entry]]:
    """Each action's rows, then those of the mean."""
    benchmark, unit = definition.benchmark, methods["zero-velocity"][0].document["units"][metric]
    total = len(definition.actions or benchmark.actions)

    def entry(group: str, actions: Sequence[str], method: str, label: int) -> Entry:
        frame = benchmark.frame(label)
        ours = [
            statistics.fmean(run.value(metric, action, frame) for action in actions)
            for run in (methods[method] if actions else ())
        ]
        # A mean that the paper printed covers all of its actions, so it stands only beside ours
        # over all of them, or alone.
        printed = "mean" if len(actions) in (0, total) else actions[0] * (len(actions) == 1)
        quoted = quotes.get((metric, method, printed, str(label)), "")
        if actions and not quoted:
            mean = quoted_mean(quotes, metric, method, actions, str(label))
            quoted = "" if mean is None else f"{mean:.{1 if unit == 'mm' else 3}f}"
        return Entry(metric, unit, group, method, benchmark.heading(frame), ours, quoted)

    groups: dict[str, Sequence[str]] = {action: [action] for action in present}
    groups |= {f"mean of {len(present)}": present} if present else {"all": ["mean"]}
    if len(present) < total:
        groups[f"mean of {total}"] = []
    for group, actions in groups.items():
        for method in methods:
            row = [entry(group, actions, method, label) for label in definition.labels]
            if actions or row[0].quoted:
                yield row


def by_environment(definition: EnvironmentTable, finished: Finished) -> Sheet:
    metric, quotes = definition.metric, read_quotes(definition.paper, [definition.number])
    columns = list(next(iter(definition.cells.values())))
    scores = {
        method: {column: finished.get(run, ()) for column, run in row.items()}
        for method, row in definition.cells.items()
    }
    # Every run in a column scores the same experts, so any one of them serves.
    samples = {c: next((row[c] for row in scores.values() if row[c]), ()) for c in columns}
    scores["experts"] = {c: [run.of_baseline() for run in runs] for c, runs in samples.items()}

    def entry(method: str, column: str) -> Entry:
        ours = [1000 * run.value(metric) for run in scores[method][column]]
        source = samples[column][0].source if samples[column] else ""
        quoted = quotes.get((metric, method, "mean", column), "")
        return Entry(metric, "1e-3", source, method, column, ours, quoted)

    rows = [[entry(method, column) for column in columns] for method in scores]
    cells = [[row[0].method, *(entry.text() for entry in row)] for row in rows]
    table = Table(f"{definition.title} ×10⁻³; {_LEGEND}", ["method", *columns], cells)
    sources = {run.source for runs in samples.values() for run in runs if run.data}
    notes = [f"Our motion columns use the {source} data." for source in sorted(sources)]
    return Sheet([table], [entry for row in rows for entry in row], notes)
