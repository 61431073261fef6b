"""Tables of finished runs as Markdown, and their places on a page."""

import re
import statistics
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from experiments.results.catalogue import CLEAN, MIXER, MIXER_CPU, RELEASED
from experiments.results.definitions import SOURCES, Column, Quoted, Results, Trained
from experiments.tables.results import RunScores
from posejax.errors import PosejaxError

# Each finished run's results.json, by the name of its folder.
Finished = Mapping[str, dict[str, Any]]

_BLOCK = re.compile(r"(<!-- results: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_HEADLINE = ("80", "400", "1000")


def runs_of(table: Results, row: Trained, finished: Finished) -> list[dict[str, Any]]:
    """The row's runs, or none unless all of its seeds have finished."""
    names = table.folders(row)
    return [finished[name] for name in names] if all(name in finished for name in names) else []


def figures(column: Column, runs: Sequence[dict[str, Any]], baseline: bool = False) -> list[float]:
    """The column's figure in each run, or none if they lack its metric."""
    scores = [RunScores(Path(run["config"]), run, column.protocol, baseline) for run in runs]
    if any(column.metric not in {metric for metric, _, _ in each.rows} for each in scores):
        return []
    return [
        column.gain
        * statistics.fmean(
            each.value(column.metric, group, column.frame) for group in column.groups
        )
        for each in scores
    ]


def minutes(runs: Sequence[dict[str, Any]]) -> float:
    return statistics.fmean(run["train_seconds"] for run in runs) / 60


def full_table(table: Results, finished: Finished) -> str:
    """The command, a row for each run with its time and scores, and the rows not yet run."""
    absent = [_label(row) for row in table.trained if not runs_of(table, row, finished)]
    header = ["ROW", "training", *(column.heading for column in table.columns)]
    lines = _lines(table, finished, _label)
    parts = [f"```sh\n{_command(table)}\n```", *[_grid(header, lines)] * bool(lines)]
    return "\n\n".join(parts + [f"Not run: {'; '.join(absent)}."] * bool(absent))


def short_table(table: Results, finished: Finished) -> str:
    """The scores alone, for the README."""
    lines = [[label, *cells] for label, _, *cells in _lines(table, finished, _short_label)]
    return _grid(["model", *(column.heading for column in table.columns)], lines)


def _lines(table: Results, finished: Finished, label: Callable[[Trained], str]) -> list[list[str]]:
    runs = {row: runs_of(table, row, finished) for row in table.trained}
    lines = [
        [table.baseline, "", *(_cell(c, figures(c, first[:1], True)) for c in table.columns)]
        for first in [each for each in runs.values() if each][:1]
    ]
    for row in table.rows:
        if isinstance(row, Quoted):
            quoted = (row.figures.get(column.heading, "") for column in table.columns)
            lines.append([f"{row.label}, *quoted*", "", *quoted])
        elif runs[row]:
            cells = (_cell(column, figures(column, runs[row])) for column in table.columns)
            lines.append([label(row), _duration(minutes(runs[row])), *cells])
    return lines


def headline(finished: Finished, their_minutes: float) -> str:
    """The README's table: the mixer beside siMLPe, and how far ahead it is at all horizons."""
    shown = [column for column in CLEAN.columns if column.heading in _HEADLINE]
    theirs = [float(RELEASED.figures[column.heading]) for column in CLEAN.columns]
    released = [f"{float(RELEASED.figures[column.heading]):.1f}" for column in shown]
    estimate = f"{_duration(their_minutes)}, estimated"
    lines = [[f"{RELEASED.label}, quoted", estimate, *released, ""]]
    for row in (MIXER, MIXER_CPU):
        if not (runs := runs_of(CLEAN, row, finished)):
            continue
        if len(lines) == 1:
            still = (f"{figures(column, runs, True)[0]:.1f}" for column in shown)
            lines.insert(0, [CLEAN.baseline, "none", *still, ""])
        means = {column: statistics.fmean(figures(column, runs)) for column in CLEAN.columns}
        leads = [
            100 * (1 - ours / other) for ours, other in zip(means.values(), theirs, strict=True)
        ]
        cells = [
            *(f"{means[column]:.1f}" for column in shown),
            f"{min(leads):.1f} to {max(leads):.1f}%",
        ]
        lines.append([f"`{row.spec}`", _duration(minutes(runs)), *cells])
    header = ["model", "training on two CPU cores", *(f"{ms} ms" for ms in _HEADLINE)]
    return _grid([*header, "ahead of siMLPe"], lines)


def provenance(finished: Finished) -> str:
    """The versions and hardware of the runs."""
    setups = {
        "posejax {posejax}, Python {python} and JAX {jax}".format(**run["versions"])
        + " on {machine}, with {cores} cores and the device `{device}`".format(**run["hardware"])
        for run in finished.values()
    }
    return f"The {len(finished)} runs are from {'; and from '.join(sorted(setups))}."


def filled(page: Path, blocks: Mapping[str, str]) -> str:
    """The page's text, with each `<!-- results: NAME -->` block written anew."""

    def fill(match: re.Match[str]) -> str:
        if match[2] not in blocks:
            raise PosejaxError(f"{page} marks a table {match[2]!r} that does not exist. Remove it.")
        return f"{match[1]}{blocks[match[2]]}\n{match[3]}"

    return _BLOCK.sub(fill, page.read_text(encoding="utf-8"))


def _command(table: Results) -> str:
    flags = [f"data.path={SOURCES[table.data]}"] if SOURCES[table.data] else []
    if "samples256" not in table.protocols:
        flags.append(f"eval.protocols={','.join(table.protocols)}")
    lines = ["posejax --config=ROW"]
    for flag in (f" --config.{flag}" for flag in (*flags, *table.flags)):
        if len(lines[-1] + flag) > 98:
            lines.append(" ")
        lines[-1] += flag
    return " \\\n".join(lines)


def _label(row: Trained) -> str:
    command = " ".join([row.spec, *(f"--config.{flag}" for flag in row.flags)])
    return (
        f"{row.label}: " * bool(row.label)
        + f"`{command}`"
        + f", {row.seeds} seeds" * (row.seeds > 1)
    )


def _short_label(row: Trained) -> str:
    return f"`{row.spec}`" + f", {row.label}" * bool(row.label)


def _cell(column: Column, values: Sequence[float]) -> str:
    spread = [statistics.stdev(values)] if len(values) > 1 else []
    numbers = [statistics.fmean(values), *spread] if values else []
    return " ± ".join(f"{number:.{column.digits}f}" for number in numbers)


def _duration(minutes: float) -> str:
    if minutes >= 90:
        return f"{minutes / 60:.1f} hours"
    return f"{minutes:.0f} minutes" if minutes >= 4 else f"{60 * minutes:.0f} s"


def _grid(header: Sequence[str], lines: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in (header, ["---"] * len(header), *lines))
