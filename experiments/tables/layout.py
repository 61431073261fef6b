"""Sets our scores beside a paper's: by action, by environment, or under other papers' rows."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from experiments.tables.definitions import Column, Quoted, Run, TableSpec
from experiments.tables.dlow import SAMPLES
from experiments.tables.quoted import checks_note, quoted_mean
from experiments.tables.scores import RunScores, Summary
from posejax.viz.tables import ABSENT, Cell, Table

# For each run that was made, its scores under each seed.
Finished = Mapping[Run, Sequence[RunScores]]

_LEGEND = "quoted figures in brackets"


class Entry(NamedTuple):
    """A cell, with the fields of its line in the CSV file, and the digits that it is shown with."""

    metric: str
    unit: str
    group: str
    method: str
    column: str
    ours: float | None
    sd: float | None
    seeds: int
    quoted: str
    digits: int

    def text(self) -> str:
        ours = Summary(self.ours, self.sd).text(self.digits)
        return (ours or ABSENT) + (f" [{self.quoted}]" if self.quoted else "")


class Sheet(NamedTuple):
    tables: Sequence[Table]
    rows: Sequence[Sequence[Entry]]
    notes: Sequence[str]

    def records(self) -> Table:
        """A line for each cell, with plain numbers, for other programs to read."""
        lines: list[Sequence[Cell]] = [entry[:-1] for row in self.rows for entry in row]
        return Table("", Entry._fields[:-1], lines, decimals=6)


def lay_out(table: TableSpec, finished: Finished) -> Sheet:
    if table.columns[0].frame:
        return _by_action(table, finished)
    return (_by_environment if table.columns[0].flags else _by_method)(table, finished)


def _entry(
    column: Column, runs: Sequence[RunScores], place: tuple[str, str, str, str], quoted: str
) -> Entry:
    """`place` is the cell's unit, group, method and heading."""
    scores = [score for run in runs if (score := run.score(column)) is not None]
    ours = Summary.of(scores).times(column.gain)
    return Entry(column.metric, *place, *ours, len(scores), quoted, column.digits)


def _by_action(table: TableSpec, finished: Finished) -> Sheet:
    """For each metric, a row for each action and method, and a column for each horizon."""
    benchmark, first = table.benchmark, next(iter(finished.values()))[0]
    wanted = table.columns[0].groups
    present = tuple(action for action in wanted if action in first.groups)
    tables, entries = [], []
    for metric in dict.fromkeys(column.metric for column in table.columns):
        runs = {row.label: table.run(row) for row in table.trained if row.metric == metric}
        if not (methods := {name: finished[run] for name, run in runs.items() if run in finished}):
            continue
        methods = {table.baseline: [next(iter(methods.values()))[0].of_baseline()], **methods}
        rows = list(_action_rows(table, metric, methods, present))
        title = (
            f"{table.title}: {metric} in {rows[0][0].unit}, {benchmark.title} {first.split} "
            f"split, {benchmark.protocol}; {_LEGEND}"
        )
        header = ["action", "method", *(entry.column for entry in rows[0])]
        cells = [[row[0].group, row[0].method, *map(Entry.text, row)] for row in rows]
        tables.append(Table(title, header, cells))
        entries += rows
    notes = []
    if absent := [action for action in wanted if action not in present]:
        notes.append(
            f"The mean of {len(present)}, ours and quoted alike, covers {len(present)} of this "
            f"table's {len(wanted)} actions. Missing: {', '.join(absent)}."
        )
    return Sheet(tables, entries, notes)


def _action_rows(
    table: TableSpec,
    metric: str,
    methods: Mapping[str, Sequence[RunScores]],
    present: tuple[str, ...],
) -> Iterator[list[Entry]]:
    """Each action's rows, then those of the mean."""
    unit, total = methods[table.baseline][0].document["units"][metric], len(table.columns[0].groups)

    def entry(group: str, actions: tuple[str, ...], method: str, column: Column) -> Entry:
        # A mean that the paper printed covers all of its actions, so it stands only beside ours
        # over all of them, or alone.
        printed = "mean" if len(actions) in (0, total) else actions[0] * (len(actions) == 1)
        quoted = table.quotes.get((metric, method, printed, column.heading), "")
        if actions and not quoted:
            mean = quoted_mean(table.quotes, metric, method, actions, column.heading)
            quoted = Summary(mean).text(column.digits)
        place = (unit, group, method, table.benchmark.heading(column.frame or 0))
        runs = methods[method] if actions else ()
        return _entry(dataclasses.replace(column, groups=actions), runs, place, quoted)

    groups: dict[str, tuple[str, ...]] = {action: (action,) for action in present}
    groups |= {f"mean of {len(present)}": present} if present else {"all": ("mean",)}
    if len(present) < total:
        groups[f"mean of {total}"] = ()
    for group, actions in groups.items():
        for method in methods:
            row = [entry(group, actions, method, c) for c in table.columns if c.metric == metric]
            if actions or row[0].quoted:
                yield row


def _by_environment(table: TableSpec, finished: Finished) -> Sheet:
    """One metric, in thousandths, with a row for each method and a column for each environment."""
    scores = {
        row.label: {column: finished.get(table.run(row, column), ()) for column in table.columns}
        for row in table.trained
    }
    # Every run in a column scores the same experts, so any one of them serves.
    samples = {c: next((row[c] for row in scores.values() if row[c]), ()) for c in table.columns}
    scores[table.baseline] = {c: [run.of_baseline() for run in runs] for c, runs in samples.items()}

    def entry(method: str, column: Column) -> Entry:
        source = samples[column][0].source if samples[column] else ""
        quoted = table.quotes.get((column.metric, method, "mean", column.heading), "")
        place = ("1e-3", source, method, column.heading)
        return _entry(column, scores[method][column], place, quoted)

    rows = [[entry(method, column) for column in table.columns] for method in scores]
    header = ["method", *(column.heading for column in table.columns)]
    cells = [[row[0].method, *map(Entry.text, row)] for row in rows]
    sources = {run.source for runs in samples.values() for run in runs if run.data}
    notes = [f"Our motion columns use the {source} data." for source in sorted(sources)]
    return Sheet([Table(f"{table.title} ×10⁻³; {_LEGEND}", header, cells)], rows, notes)


def _by_method(table: TableSpec, finished: Finished) -> Sheet:
    """Metrics without a horizon, with a row for each published method and each of ours."""
    benchmark, first = table.benchmark, next(iter(finished.values()))[0]
    quotes = {row.label: row.figures for row in table.rows if isinstance(row, Quoted)}
    ours = {row.label: runs for row in table.trained if (runs := finished.get(table.run(row)))}
    notes = [checks_note(benchmark.name)] + [
        f"{method} drew {count} samples, not {SAMPLES}, so its row does not compare."
        for method, runs in ours.items()
        if (count := runs[0].document["eval"].get("samples", SAMPLES)) != SAMPLES
    ]
    notes += _incomplete(benchmark.test_clips, first, quotes.get(table.baseline, {}).get("ade"))
    ours[table.baseline] = [first.of_baseline()]

    def entry(method: str, column: Column) -> Entry:
        place = (first.document["units"].get(column.metric, ""), "mean", method, benchmark.title)
        quoted = quotes.get(method, {}).get(column.heading, "")
        return _entry(column, ours.get(method, ()), place, quoted)

    methods = dict.fromkeys([table.baseline, *quotes, *ours])
    rows = [[entry(method, column) for column in table.columns] for method in methods]
    title = (
        f"{table.title}, in metres: {benchmark.title} {first.split} split, "
        f"{benchmark.protocol}, {SAMPLES} samples; {_LEGEND}"
    )
    header = ["method", *(column.heading for column in table.columns)]
    cells = [[row[0].method, *(e.text().removeprefix(f"{ABSENT} ") for e in row)] for row in rows]
    return Sheet([Table(title, header, cells)], rows, notes)


def _incomplete(test_clips: int, scores: RunScores, quoted: str | None) -> list[str]:
    """Zero-velocity has no settings, so its gap to the quoted figure is that of the data."""
    absent = test_clips - scores.data["clips"]["test"]
    if absent <= 0 or scores.split != "test":
        return []
    note = f"This copy lacks {absent} of the {test_clips} test clips."
    if quoted:
        gap = 1 - scores.of_baseline().value("ade") / float(quoted)
        way = "easier" if gap > 0 else "harder"
        note += f" By zero-velocity's ade, that makes it about {abs(gap):.1%} {way}."
    return [note]
