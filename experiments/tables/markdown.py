"""The manual's tables as Markdown, from the stored scores, and their places on a page."""

import re
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from experiments.tables import manual
from experiments.tables.definitions import Column, Quoted, Row, TableSpec
from experiments.tables.manual import CLEAN, RELEASED
from experiments.tables.scores import Summary
from experiments.tables.store import Record, Store, key_of, summary
from posejax.errors import PosejaxError

_BLOCK = re.compile(r"(<!-- results: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_HEADLINE = ("80", "400", "1000")
# The seconds of a step of the authors' model under torch.compile, on two cores of a recent EPYC.
_QUOTED_STEP = 0.301


def blocks(store: Store) -> dict[str, str]:
    """The text for each `<!-- results: NAME -->`."""
    shown = {
        id(record): record  # Tables share rows, and may show different seeds of one.
        for table in manual.TABLES.values()
        for row in table.trained
        for record in store.records(table, row)
    }
    records = list(shown.values())
    usual = next(iter(_count(records, _versions)), "")
    published = sum(record.seeds for record in records if record in store.published.values())
    return {
        **{name: _full_table(table, store, usual) for name, table in manual.TABLES.items()},
        **{name: _short_table(parts, store) for name, parts in manual.SHORT_TABLES.items()},
        "headline": _headline(store),
        "setup": _setup(records, published),
    }


def filled(page: Path, blocks: Mapping[str, str]) -> str:
    """The page's text, with each `<!-- results: NAME -->` block written anew."""

    def fill(match: re.Match[str]) -> str:
        if match[2] not in blocks:
            raise PosejaxError(f"{page} marks a table {match[2]!r} that does not exist. Remove it.")
        return f"{match[1]}{blocks[match[2]]}\n{match[3]}"

    return _BLOCK.sub(fill, page.read_text(encoding="utf-8"))


def protocols(columns: Iterable[Column]) -> list[str]:
    """What `eval.protocols` must hold. A synthesizer is scored under `samples256` unasked."""
    names = list(dict.fromkeys(column.protocol for column in columns))
    return [] if names == ["samples256"] else names


def minutes(records: Sequence[Record]) -> float:
    return statistics.fmean(record.seconds for record in records) / 60


def simlpe_minutes(store: Store) -> float:
    return manual.RELEASED_STEPS * (store.simlpe_step_seconds or _QUOTED_STEP) / 60


def _full_table(table: TableSpec, store: Store, usual: str) -> str:
    """The command, each row with its time and scores, and notes on the rows that stand out."""
    notes: dict[str, list[str]] = {}
    for row in table.trained:
        records = store.records(table, row)
        remarks = sorted(f"From posejax {v}" for v in set(map(_versions, records)) - {usual})
        if not all(store.is_current(record, table.run(row)) for record in records):
            remarks.append("Run with settings that have since changed")
        for remark in remarks if records else ["Not run"]:
            notes.setdefault(remark, []).append(_label(row))
    lines = _lines(table, store, _label)
    grid = [_grid(["ROW", "training", *map(_heading, table.columns)], lines)] if lines else []
    sentences = [f"{remark}: {'; '.join(rows)}." for remark, rows in notes.items()]
    return "\n\n".join([f"```sh\n{_command(table)}\n```", *grid, *sentences])


def _short_table(tables: Sequence[TableSpec], store: Store) -> str:
    """The scores alone, for the README. A row is blank in the tables that do not have it."""
    rows: dict[str, dict[Column, str]] = {}
    for table in tables:
        for label, _, *cells in _lines(table, store, _short_label):
            rows.setdefault(label, {}).update(zip(table.columns, cells, strict=True))
    columns = [column for table in tables for column in table.columns]
    lines = [[label, *(row.get(column, "") for column in columns)] for label, row in rows.items()]
    return _grid(["model", *map(_heading, columns)], lines)


def _lines(table: TableSpec, store: Store, label: Callable[[Row], str]) -> list[list[str]]:
    lines = [[table.baseline, "", *cells]] if (cells := _baseline(table, store)) else []
    for row in table.rows:
        if isinstance(row, Quoted):
            quoted = (row.figures.get(column.heading, "") for column in table.columns)
            lines.append([f"{row.label}, *quoted*", "", *quoted])
        elif records := store.records(table, row):
            cells = [summary(records, column).text(column.digits) for column in table.columns]
            lines.append([label(row), _duration(minutes(records)), *cells])
    return lines


def _baseline(table: TableSpec, store: Store, digits: int | None = None) -> list[str]:
    """The baseline's cells, as the first row that has them scored it."""
    for row in table.trained:
        for record in store.records(table, row):
            if table.baseline and all(key_of(c) in record.baseline for c in table.columns):
                cells = {c: Summary(record.baseline[key_of(c)]) for c in table.columns}
                return [cell.times(c.gain).text(digits or c.digits) for c, cell in cells.items()]
    return []


def _headline(store: Store) -> str:
    """The README's table: the mixer beside siMLPe, and how far ahead it is at all horizons."""
    shown = [n for n, column in enumerate(CLEAN.columns) if column.heading in _HEADLINE]
    theirs = [float(RELEASED.figures[column.heading]) for column in CLEAN.columns]
    still = _baseline(CLEAN, store, digits=1)
    lines = [[CLEAN.baseline, "none", *(still[n] for n in shown), ""]] if still else []
    estimate = f"{_duration(simlpe_minutes(store))}, estimated"
    lines.append([f"{RELEASED.label}, quoted", estimate, *(f"{theirs[n]:.1f}" for n in shown), ""])
    for row in (manual.MIXER, manual.MIXER_CPU):
        if records := store.records(CLEAN, row):
            means = [summary(records, column).mean or 0 for column in CLEAN.columns]
            leads = [100 * (1 - ours / other) for ours, other in zip(means, theirs, strict=True)]
            lead = records[0].lead or f"{min(leads):.1f} to {max(leads):.1f}%"
            cells = (f"{means[n]:.1f}" for n in shown)
            lines.append([f"`{row.spec}`", _duration(minutes(records)), *cells, lead])
    header = ["model", "training on two CPU cores", *(f"{ms} ms" for ms in _HEADLINE)]
    return _grid([*header, "ahead of siMLPe"], lines)


def _setup(records: Sequence[Record], published: int) -> str:
    """How many runs each version and machine made."""
    setups = _count(records, lambda record: f"{_versions(record)}; {record.environment}")
    lines = [f"- {count} run{'s' * (count > 1)}: posejax {s}." for s, count in setups.items()]
    if published:
        lines += ["", f"{published} of these are stored only as this page's rounded figures."]
    return "\n".join(lines)


def _count(records: Sequence[Record], describe: Callable[[Record], str]) -> dict[str, int]:
    """The number of runs for each description, the commonest first."""
    return dict(Counter(describe(r) for r in records for _ in range(r.seeds)).most_common())


def _versions(record: Record) -> str:
    scored = f", scored by {record.scored_by}" if record.scored_by != record.trained_by else ""
    return record.trained_by + scored


def _command(table: TableSpec) -> str:
    flags = [f"data.path={table.benchmark.file}"] if table.benchmark.file else []
    if wanted := protocols(table.columns):
        flags.append(f"eval.protocols={','.join(wanted)}")
    lines = ["posejax --config=ROW"]
    for flag in (f" --config.{flag}" for flag in (*flags, *table.flags)):
        if len(lines[-1] + flag) > 98:
            lines.append(" ")
        lines[-1] += flag
    return " \\\n".join(lines)


def _heading(column: Column) -> str:
    return f"`{column.metric}`" if column.heading == column.metric else column.heading


def _label(row: Row) -> str:
    command = " ".join([row.spec, *(f"--config.{flag}" for flag in row.flags)])
    return (
        f"{row.label}: " * bool(row.label)
        + f"`{command}`"
        + f", {row.seeds} seeds" * (row.seeds > 1)
    )


def _short_label(row: Row) -> str:
    return f"`{row.spec}`" + f", {row.label}" * bool(row.label)


def _duration(minutes: float) -> str:
    if minutes >= 90:
        return f"{minutes / 60:.1f} hours"
    return f"{minutes:.0f} minutes" if minutes >= 4 else f"{60 * minutes:.0f} s"


def _grid(header: Sequence[str], lines: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in (header, ["---"] * len(header), *lines))
