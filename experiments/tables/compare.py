"""`--mode=compare`: any finished runs in one table and plot, if they were scored alike."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from experiments.tables.benchmarks import BENCHMARKS
from experiments.tables.output import publish
from experiments.tables.scores import RunScores, data_notes
from posejax.errors import PosejaxError
from posejax.evaluation.protocols import PAPER_FRAMES
from posejax.runs import folder as run_folder
from posejax.viz.plots import bar_panels, line_panels
from posejax.viz.tables import Cell, Table

# Each run under its label.
Runs = Mapping[str, RunScores]

_FIELDS = ("metrics", "baseline", "units", "protocols", "data")


def compare(folders: Sequence[Path], workdir: Path, *, protocol: str = "") -> None:
    """Prints the runs' means, and writes compare.md, .csv, .tex and .png to `workdir`.

    Args:
        folders: finished runs.
        workdir: where the files go.
        protocol: one that every run was scored under; by default their main one.
    """
    runs = _read(folders, protocol)
    _check_alike(runs)
    notes = data_notes(runs.values())
    first = next(iter(runs.values()))
    if first.groups:
        notes.insert(0, f"Means over {len(first.groups)} groups: {', '.join(first.groups)}.")
    units = {name: unit for run in runs.values() for name, unit in run.document["units"].items()}
    where = f"{first.source} {first.split} split, {first.protocol}"
    curves = {f"{m} in {unit}": found for m, unit in units.items() if (found := _curves(runs, m))}
    totals = {f"{m} in {unit}": total for m, unit in units.items() if (total := _totals(runs, m))}
    tables = [_horizon_table(f"{name}, {where}", lines, first) for name, lines in curves.items()]
    if totals:
        tables.append(_totals_table(where, totals))
    if curves:
        panels = {name: _in_milliseconds(lines, first) for name, lines in curves.items()}
        figure = line_panels(panels, "ms")
    else:
        figure = bar_panels(totals)
    figure.suptitle(where, fontsize=10, parse_math=False)
    publish(tables, notes, _records(runs), workdir / "compare", figure)


def _read(folders: Sequence[Path], protocol: str) -> Runs:
    if not folders:
        raise PosejaxError("There is nothing to compare. Give the folders of finished runs.")
    paths, runs = list(dict.fromkeys(Path(f).expanduser().resolve() for f in folders)), {}
    for folder, label in zip(paths, _labels(paths), strict=True):
        path = folder / "results.json"
        if not path.is_file():
            raise PosejaxError(f"{folder} has no results.json. Give the folder of a finished run.")
        document = run_folder.read(path)
        if absent := [field for field in _FIELDS if field not in document]:
            raise PosejaxError(f"{path} has no {absent[0]!r}. Write it again with --mode=eval.")
        runs[label] = RunScores(folder, document, protocol or document["protocols"][0])
        if not runs[label].rows:
            raise PosejaxError(
                f"{folder} was scored under {', '.join(document['protocols'])}, not {protocol}. "
                "Choose one of those, or add it with --mode=eval --config.eval.protocols."
            )
    return runs


def _labels(paths: Sequence[Path]) -> list[str]:
    """The shortest ends of the paths that tell them from each other, and from the baselines."""
    depth = 1
    while True:
        labels = [Path(*path.parts[-depth:]).as_posix() for path in paths]
        if len(set(labels) - {"zero-velocity", "experts"}) == len(paths):
            return labels
        depth += 1


def _check_alike(runs: Runs) -> None:
    """Refuses runs that differ in anything that their figures depend on, and names it all."""
    seen: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for label, run in runs.items():
        for aspect, value in _conditions(run).items():
            seen[aspect][str(value)].append(label)
    differences = [
        f"  {aspect}: " + "; ".join(f"{v} in {', '.join(labels)}" for v, labels in values.items())
        for aspect, values in seen.items()
        if len(values) > 1
    ]
    if not differences:
        return
    shared = set.intersection(*(set(run.document["protocols"]) for run in runs.values()))
    remedy = (
        f"Choose a protocol that they share, such as --protocol={min(shared)}."
        if shared and len(seen["protocol"]) > 1
        else "Score them alike with --mode=eval, or compare them separately."
    )
    raise PosejaxError(
        "\n".join(["These runs do not compare. They differ in:", *differences, remedy])
    )


def _conditions(run: RunScores) -> dict[str, object]:
    document = run.document
    conditions: dict[str, object] = {
        "protocol": run.protocol,
        "dataset": f"{run.source} {run.data.get('fingerprint', '')[:12]}".strip(),
        "split": run.split,
        "rate": f"{run.data['fps']:.5g} Hz" if run.data else "none",
        "groups": f"({', '.join(run.groups)})",
        f"windows of {run.protocol}": document.get("windows", {}).get(run.protocol),
        "task": "forecasting" if "env" not in document else f"synthesis of {document['env']}",
    }
    if any(frame is None for _, _, frame in run.rows):
        # A figure without a horizon sums up all frames, and may be the best of all samples.
        conditions["frames"] = document.get("frames")
        conditions["samples"] = document.get("eval", {}).get("samples")
    return conditions | {f"unit of {metric}": unit for metric, unit in document["units"].items()}


def _baseline_name(run: RunScores) -> str:
    usual = "experts" if "env" in run.document else "zero-velocity"
    return run.document.get("baselines", {}).get(run.protocol, usual)


def _curve(run: RunScores, metric: str) -> dict[int, float]:
    rows = run.rows.items()
    return {f: row["value"] for (m, g, f), row in rows if f and (m, g) == (metric, "mean")}


def _curves(runs: Runs, metric: str) -> dict[str, dict[int, float]]:
    """The error at each frame for the runs that have `metric`, and then for the baseline."""
    curves = {label: curve for label, run in runs.items() if (curve := _curve(run, metric))}
    if curves:
        longest = runs[max(curves, key=lambda label: len(curves[label]))]
        curves[_baseline_name(longest)] = _curve(longest.of_baseline(), metric)
    return curves


def _totals(runs: Runs, metric: str) -> dict[str, float]:
    """The same for a metric that has no horizon."""
    baselines = [(_baseline_name(run), run.of_baseline()) for run in runs.values()]
    values = ((label, run.get(metric)) for label, run in [*runs.items(), *baselines])
    return {label: value for label, value in values if value is not None}


def _horizon_table(title: str, curves: Mapping[str, Mapping[int, float]], run: RunScores) -> Table:
    last, benchmark = max(map(len, curves.values())), BENCHMARKS.get(run.data["name"])
    if benchmark and benchmark.fps != round(run.data["fps"]):
        benchmark = None
    fifths = [math.ceil(last * part / 5) for part in range(1, 5)]
    wanted = PAPER_FRAMES if benchmark and benchmark.actions else fifths
    frames = sorted({frame for frame in wanted if frame < last} | {last})
    header = [
        benchmark.heading(frame) if benchmark else f"{1000 * frame / run.data['fps']:.0f} ms"
        for frame in frames
    ]
    rows: list[list[Cell]] = [[label, *map(curve.get, frames)] for label, curve in curves.items()]
    largest = max(value for curve in curves.values() for value in curve.values())
    return Table(title, ["run", *header], rows, decimals=1 if largest > 30 else 3)


def _totals_table(title: str, totals: Mapping[str, Mapping[str, float]]) -> Table:
    labels = dict.fromkeys(label for values in totals.values() for label in values)
    rows: list[list[Cell]] = [[name, *map(values.get, labels)] for name, values in totals.items()]
    small = any(0 < value < 0.01 for values in totals.values() for value in values.values())
    return Table(title, ["metric", *labels], rows, decimals=6 if small else 3)


def _in_milliseconds(
    curves: Mapping[str, Mapping[int, float]], run: RunScores
) -> dict[str, tuple[list[float], list[float]]]:
    return {
        label: ([1000 * frame / run.data["fps"] for frame in curve], list(curve.values()))
        for label, curve in curves.items()
    }


def _records(runs: Runs) -> Table:
    """Every row of every run, for other programs to read."""
    fields = ("split", "protocol", "metric", "group", "frame", "ms", "value")
    rows = [
        [label, run.source, *(row[field] for field in fields), run.document["units"][row["metric"]]]
        for label, run in runs.items()
        for row in run.rows.values()
    ]
    return Table("", ["run", "data", *fields, "unit"], rows, decimals=8)
