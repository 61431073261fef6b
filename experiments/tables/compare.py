"""`--mode=compare`: any finished runs in one table and plot, if they were scored alike."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from experiments.tables.benchmarks import BENCHMARKS
from experiments.tables.differences import Differences, Settings, by_setting
from experiments.tables.output import publish
from experiments.tables.scores import RunScores, Summary, data_notes
from posejax.data.takes import listed
from posejax.errors import PosejaxError
from posejax.evaluation.protocols import PAPER_FRAMES
from posejax.runs import folder as run_folder
from posejax.viz.plots import bar_panels, line_panels
from posejax.viz.tables import Cell, Table

# Each run under its label.
Runs = Mapping[str, RunScores]
# One metric, by label and frame.
Means = Mapping[str, Mapping[int | None, Summary]]

_FIELDS = ("metrics", "baseline", "units", "protocols", "data")


def compare(folders: Sequence[Path], workdir: Path, *, protocol: str = "") -> None:
    """Prints the runs' means, and writes compare.md, .csv, .tex and .png to `workdir`.

    The seeds of one setting share a row, and each setting's difference from the first follows.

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
    settings = by_setting(runs)
    found = {metric: means for metric in units if (means := _means(settings, metric))}
    totals = {m: means for m, means in found.items() if None in next(iter(means.values()))}
    curves = {m: means for m, means in found.items() if m not in totals}
    names = {metric: f"{metric} in {unit}" for metric, unit in units.items()}
    tables = [_horizon_table(f"{names[m]}, {where}", means, first) for m, means in curves.items()]
    if totals:
        tables.append(_totals_table(where, {names[m]: means for m, means in totals.items()}))
    if len(settings) < len(runs):
        notes.append("A figure of several seeds is their mean ± their standard deviation.")
    if len(settings) > 1:
        tables += _differences(settings, found, names, notes)
    if curves:
        figure = line_panels(
            {names[m]: _in_milliseconds(c, first) for m, c in curves.items()}, "ms"
        )
    else:
        bars = {
            m: {n: at[None].mean or 0.0 for n, at in means.items()} for m, means in totals.items()
        }
        figure = bar_panels({names[metric]: values for metric, values in bars.items()})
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


def differing_conditions(runs: Runs) -> dict[str, dict[str, list[str]]]:
    """Whatever the runs' figures depend on and they differ in, with the runs of each value."""
    seen: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for label, run in runs.items():
        for aspect, value in _conditions(run).items():
            seen[aspect][str(value)].append(label)
    return {aspect: values for aspect, values in seen.items() if len(values) > 1}


def _check_alike(runs: Runs) -> None:
    seen = differing_conditions(runs)
    differences = [
        f"  {aspect}: " + "; ".join(f"{v} in {', '.join(labels)}" for v, labels in values.items())
        for aspect, values in seen.items()
    ]
    if not differences:
        return
    shared = set.intersection(*(set(run.document["protocols"]) for run in runs.values()))
    remedy = (
        f"Choose a protocol that they share, such as --protocol={min(shared)}."
        if shared and "protocol" in seen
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


def _means(settings: Settings, metric: str) -> Means:
    """For the settings that have `metric`, and then for the baseline."""

    def over(runs: Sequence[RunScores]) -> dict[int | None, Summary]:
        each = [run.means(metric) for run in runs]
        return {frame: Summary.of(means.get(frame) for means in each) for frame in each[0]}

    found = {label: means for label, runs in settings.items() if (means := over(runs))}
    if found:
        longest = settings[max(found, key=lambda label: len(found[label]))][0]
        found |= {_baseline_name(longest): m for m in [over([longest.of_baseline()])] if m}
    return found


def _horizons(means: Means, run: RunScores) -> dict[int | None, str]:
    """The frames to show, with their headings. A metric that has no horizon has only None."""
    if None in next(iter(means.values())):
        return {None: ""}
    last, benchmark = max(map(len, means.values())), BENCHMARKS.get(run.data["name"])
    if benchmark and benchmark.fps != round(run.data["fps"]):
        benchmark = None
    fifths = [math.ceil(last * part / 5) for part in range(1, 5)]
    wanted = PAPER_FRAMES if benchmark and benchmark.actions else fifths
    return {
        frame: benchmark.heading(frame) if benchmark else f"{1000 * frame / run.data['fps']:.0f} ms"
        for frame in sorted({frame for frame in wanted if frame < last} | {last})
    }


def _digits(*metrics: Means) -> int:
    figures = [(f, s.mean or 0) for m in metrics for at in m.values() for f, s in at.items()]
    if any(frame and value > 30 for frame, value in figures):
        return 1
    return 6 if any(not frame and 0 < value < 0.01 for frame, value in figures) else 3


def _cell(means: Means, label: str, frame: int | None, digits: int) -> Cell:
    return means.get(label, {}).get(frame, Summary()).text(digits) or None


def _horizon_table(title: str, means: Means, run: RunScores) -> Table:
    frames, digits = _horizons(means, run), _digits(means)
    rows = [[label, *(_cell(means, label, frame, digits) for frame in frames)] for label in means]
    return Table(title, ["run", *frames.values()], rows)


def _totals_table(title: str, totals: Mapping[str, Means]) -> Table:
    labels = dict.fromkeys(label for means in totals.values() for label in means)
    digits = _digits(*totals.values())
    rows = [[name, *(_cell(m, n, None, digits) for n in labels)] for name, m in totals.items()]
    return Table(title, ["metric", *labels], rows)


def _differences(
    settings: Settings, found: Mapping[str, Means], names: Mapping[str, str], notes: list[str]
) -> list[Table]:
    """Each setting less the first, wherever both kept their windows' errors. It adds to `notes`."""
    paired, (reference, *others) = Differences(settings), settings
    rows: list[list[Cell]] = []
    for label, (metric, means) in itertools.product(others, found.items()):
        digits = _digits(means) + 1
        for frame, heading in _horizons(means, settings[reference][0]).items():
            shared = all(frame in means.get(name, ()) for name in (label, reference))
            if shared and (gap := paired.between(label, reference, metric, frame)):
                mean, low, high = (None if x is None else f"{x:+.{digits}f}" for x in gap)
                rows.append([label, names[metric], heading or None, mean, low, high])
    if paired.lacking and "env" not in settings[reference][0].document:
        notes.append(
            f"No paired interval for {listed(paired.lacking)}, with no windows' errors under this "
            "protocol. --mode=eval adds them to an older run."
        )
    if not rows:
        return []
    single = [label for label, runs in settings.items() if len(runs) == 1]
    caveat = f"It leaves out how much training varies for runs of one seed: {listed(single)}."
    how = "An interval pairs the windows, and covers the variation between stretches and seeds."
    header = ["run", "metric", "at", "difference", "low", "high"]
    title = f"Differences from {reference}, with 95% intervals"
    return [Table(title, header, rows, [how, *[caveat] * bool(single)])]


def _in_milliseconds(means: Means, run: RunScores) -> dict[str, tuple[list[float], list[float]]]:
    return {
        label: (
            [1000 * (frame or 0) / run.data["fps"] for frame in curve],
            [summary.mean or 0.0 for summary in curve.values()],
        )
        for label, curve in means.items()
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
