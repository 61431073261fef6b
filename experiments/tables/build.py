"""`--mode=table`: makes the runs that a paper's table needs, and writes the table."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from experiments.cli.configs import load_config, parsed
from experiments.tables import cvae_gail, dct_gcn, dlow, wgail
from experiments.tables.benchmarks import Benchmark
from experiments.tables.definitions import Row, Run, TableSpec
from experiments.tables.layout import Finished, lay_out
from experiments.tables.output import publish
from experiments.tables.runner import Job, Train, execute, require_own_folders, select
from experiments.tables.scores import RunScores, data_notes
from posejax.errors import PosejaxError, suggest
from posejax.viz.tables import Table

TABLES = wgail.TABLES | dct_gcn.TABLES | cvae_gail.TABLES | dlow.TABLES

_FEATURES = {"angle_error": ("features=angles",), "mpjpe": ("features=positions",)}


def build_table(
    name: str,
    workdir: Path,
    *,
    preset: str,
    seeds: Sequence[int],
    overrides: Mapping[str, str],
    train: Train,
    only: Sequence[str] = (),
    own: Sequence[str] = (),
) -> None:
    """Prints the table, and writes it to `workdir` as NAME.md, NAME.csv and NAME.tex.

    Args:
        name: one of `TABLES`, or empty to list them.
        workdir: its `runs/` holds the runs, which other tables reuse.
        preset: of every run.
        seeds: each run is made once with each.
        overrides: config fields for every run. What the table itself sets takes precedence.
        train: trains or resumes a run, or returns the results of a finished one.
        only: keeps the runs whose folder's name contains any of these.
        own: further configs to show as rows, each as `CONFIG` or `CONFIG:PRESET`.
    """
    if not name:
        print(listing())
        return
    if name not in TABLES:
        raise PosejaxError(f"There is no table {name!r}. {suggest(name, TABLES)}\n\n{listing()}")
    if not seeds or "seed" in overrides:
        raise PosejaxError("Give a table its seeds with --seeds, such as --seeds=0,1,2.")
    rows = [row.with_preset(preset) if isinstance(row, Row) else row for row in TABLES[name].rows]
    for spec in dict.fromkeys(own):
        rows += _own_rows(TABLES[name], spec, preset, overrides)
    table = dataclasses.replace(TABLES[name], rows=rows)
    common = {**overrides, **_data_settings(name, table.benchmark, overrides)}
    every = [_job(run, seed, common) for seed in dict.fromkeys(seeds) for run in table.runs]
    require_own_folders(every)
    jobs = select(every, only)
    if workdir.exists() and not workdir.is_dir():
        raise PosejaxError(f"{workdir} cannot be used as a folder. Give another --workdir.")
    finished: dict[Run, list[RunScores]] = {}
    for job, results in execute(jobs, workdir / "runs", train):
        scores = RunScores(workdir / "runs" / job.folder, results, table.columns[0].protocol)
        _check_fits(table, scores)
        finished.setdefault(job.run, []).append(scores)
    sheet = lay_out(table, finished)
    notes = [
        *_provenance(table, finished, preset, [job.seed for job in jobs], overrides),
        *sheet.notes,
        *data_notes(scores for runs in finished.values() for scores in runs),
        *table.notes,
    ]
    publish(sheet.tables, notes, sheet.records(), workdir / name)


def listing() -> str:
    rows = [[name, t.title, t.benchmark.title, str(len(t.runs))] for name, t in TABLES.items()]
    header = ["name", "shows", "data", "runs a seed"]
    return Table("Tables, as in --mode=table --table=NAME", header, rows).to_text()


def _own_rows(table: TableSpec, spec: str, preset: str, overrides: Mapping[str, str]) -> list[Row]:
    """A user's config under each of the table's metrics, on the features that the metric needs."""
    whole = spec if re.search(r":\w+$", spec) else f"{spec}:{preset}"
    if any(row.label == spec for row in table.rows):
        raise PosejaxError(f"The table has {spec} already. Give it another preset, or a file.")
    rows = [
        Row(whole, _FEATURES.get(metric, ()), spec, metric=metric)
        for metric in dict.fromkeys(row.metric for row in table.trained)
    ]
    try:  # Now, rather than after the table's own runs.
        config = load_config(whole, overrides)
        for run in dataclasses.replace(table, rows=rows).runs:
            parsed(config, dict(run.settings))
    except PosejaxError as error:
        raise PosejaxError(f"--row={spec} cannot take this table's settings. {error}") from error
    return rows


def _data_settings(name: str, benchmark: Benchmark, overrides: Mapping[str, str]) -> dict[str, str]:
    if not benchmark.name:
        return {}
    if (given := overrides.get("data.name") or benchmark.name) != benchmark.name:
        raise PosejaxError(
            f"{name} is a table on {benchmark.title}, not {given}. Leave out --config.data.name, "
            "or train on your data and use --mode=compare."
        )
    if not (overrides.get("data.path") or benchmark.downloads):
        raise PosejaxError(
            f"{name} needs {benchmark.title}. Give its folder or archive with --config.data.path."
        )
    return {"data.name": benchmark.name}


def _job(run: Run, seed: int, common: Mapping[str, str]) -> Job:
    if dict(run.settings).get("env", "motion") != "motion":  # The plane has no dataset.
        common, dataset = {f: value for f, value in common.items() if not f.startswith("data.")}, ""
    else:
        path = common.get("data.path")
        dataset = common.get("data.name") or (Path(path).resolve().stem if path else "synthetic")
    # Users' folders have these shorter names.
    name = run.name(re.sub(r"[^\w.]+", "_", dataset)).replace("-policy.", "-")
    return Job(run, name, seed, common)


def _check_fits(table: TableSpec, scores: RunScores) -> None:
    """Refuses a run whose scores would not mean what the paper's do, before the next one starts."""
    benchmark, last = table.benchmark, table.columns[-1]
    if benchmark.name and abs(scores.data["fps"] - benchmark.fps) > 0.01:
        raise PosejaxError(
            f"{scores.folder} was scored at {scores.data['fps']:g} Hz, and the paper uses "
            f"{benchmark.title} at {benchmark.fps:g} Hz. Leave out --config.data.rate and .fps."
        )
    if not last.frame:
        scores.value(table.columns[0].metric)
        return
    for metric in {column.metric for column in table.columns} & scores.document["units"].keys():
        scores.value(metric, "mean", last.frame)
    if last.groups and not set(last.groups) & set(scores.groups):
        raise PosejaxError(
            f"{scores.folder} was scored on none of this table's actions "
            f"({', '.join(last.groups)}). Give a copy of {benchmark.title} that has them."
        )


def _provenance(
    table: TableSpec,
    finished: Finished,
    preset: str,
    seeds: Sequence[int],
    overrides: Mapping[str, str],
) -> list[str]:
    runs = [scores for each in finished.values() for scores in each]
    listed = ", ".join(map(str, dict.fromkeys(seeds)))
    over = f"mean ± standard deviation over seeds {listed}" if "," in listed else f"seed {listed}"
    longest = max(run.document["train_seconds"] for run in runs)
    notes = [
        f"Ours: the {preset} preset, {over}; up to {longest / 60:.1f} minutes of training a run. "
        f"In brackets: quoted from {table.source}, not measured here."
    ]
    flags = [
        f"--config.{f}={v}" for f, v in overrides.items() if f not in ("data.path", "data.name")
    ]
    if flags:
        notes.append(f"With {' '.join(flags)}, except where the table sets the same field.")
    if runs[0].split != "test":
        notes.append(f"Ours are on the {runs[0].split} split, and the paper's on the test split.")
    if len(finished) < len(table.runs):
        notes.append(f"Only {len(finished)} of the table's {len(table.runs)} runs are shown.")
    return notes
