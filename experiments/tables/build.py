"""`--mode=table`: makes the runs that a paper's table needs, and writes the table."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from experiments.tables import cvae_gail, dct_gcn, dlow, layout, literature, wgail
from experiments.tables.definitions import Definition, EnvironmentTable, HorizonTable, Run
from experiments.tables.results import RunScores, data_notes, make_folder, publish
from posejax.errors import PosejaxError, suggest
from posejax.viz.tables import Table

logger = logging.getLogger(__name__)

# From a config and preset, overrides and a run folder to that run's results.json.
Train = Callable[[str, Mapping[str, str], Path], dict[str, Any]]

TABLES: dict[str, Definition] = {
    table.name: table for paper in (wgail, dct_gcn, cvae_gail, dlow) for table in paper.TABLES
}


def build_table(
    name: str,
    workdir: Path,
    *,
    preset: str,
    seeds: Sequence[int],
    overrides: Mapping[str, str],
    train: Train,
    only: Sequence[str] = (),
) -> None:
    """Prints the table, and writes it to `workdir` as NAME.md, NAME.csv and NAME.tex.

    Args:
        name: one of `TABLES`, or empty to list them.
        workdir: its `runs/` holds the runs, which other tables reuse.
        preset: of every run.
        seeds: each run is made once with each.
        overrides: config fields for every run. What the table itself sets takes precedence.
        train: trains or resumes a run, or returns the results of a finished one.
        only: keeps the runs whose name contains any of these.
    """
    if not name:
        print(listing())
        return
    if name not in TABLES:
        raise PosejaxError(f"There is no table {name!r}. {suggest(name, TABLES)}\n\n{listing()}")
    if not seeds or "seed" in overrides:
        raise PosejaxError("Give a table its seeds with --seeds, such as --seeds=0,1,2.")
    definition, seeds = TABLES[name], list(dict.fromkeys(seeds))
    common = {**overrides, **_data_settings(name, definition, overrides)}
    names = _select({run: run.name(_data_name(common), preset) for run in definition.runs}, only)
    make_folder(workdir)
    finished: dict[Run, list[RunScores]] = {run: [] for run in names}
    jobs = [(run, seed) for seed in seeds for run in names]
    for number, (run, seed) in enumerate(jobs, 1):
        folder = workdir / "runs" / f"{names[run]}-seed{seed}"
        logger.info("Run %d of %d: %s", number, len(jobs), folder.name)
        results = train(
            f"{run.config}:{run.preset_for(preset)}", _settings(run, common, seed), folder
        )
        finished[run].append(_scores(definition, folder, results))
    laid_out = _lay_out(definition, finished)
    notes = [
        *_provenance(definition, finished, preset, seeds, overrides),
        *laid_out.notes,
        *data_notes(scores for runs in finished.values() for scores in runs),
        *definition.notes,
    ]
    publish(laid_out.tables, notes, laid_out.records(), workdir, name)


def listing() -> str:
    def data(table: Definition) -> str:
        return (
            "built in, or yours" if isinstance(table, EnvironmentTable) else table.benchmark.title
        )

    rows = [[name, t.title, data(t), str(len(t.runs))] for name, t in TABLES.items()]
    header = ["name", "shows", "data", "runs a seed"]
    return Table("Tables, as in --mode=table --table=NAME", header, rows).to_text()


def _lay_out(definition: Definition, finished: layout.Finished) -> layout.Sheet:
    if isinstance(definition, HorizonTable):
        return layout.by_horizon(definition, finished)
    if isinstance(definition, EnvironmentTable):
        return layout.by_environment(definition, finished)
    return literature.by_method(definition, finished)


def _data_settings(
    name: str, definition: Definition, overrides: Mapping[str, str]
) -> dict[str, str]:
    if isinstance(definition, EnvironmentTable):
        return {}
    benchmark = definition.benchmark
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


def _data_name(settings: Mapping[str, str]) -> str:
    """The dataset's part of a run's name. Without a name, the source's stands in for it."""
    path = settings.get("data.path")
    name = settings.get("data.name") or (Path(path).resolve().stem if path else "synthetic")
    return re.sub(r"[^\w.]+", "_", name)


def _select(names: Mapping[Run, str], only: Sequence[str]) -> dict[Run, str]:
    """As in the folders, `-seed` ends a name, so `positions-seed` picks no ablation."""
    matches = {part: {run for run in names if part in f"{names[run]}-seed"} for part in only}
    for part, runs in matches.items():
        if not runs:
            listed = "\n  ".join(names.values())
            raise PosejaxError(f"No run has {part!r} in its name. --only picks from:\n  {listed}")
    chosen = set().union(*matches.values()) or set(names)
    return {run: name for run, name in names.items() if run in chosen}


def _settings(run: Run, common: Mapping[str, str], seed: int) -> dict[str, str]:
    usable = {f: value for f, value in common.items() if run.uses_data or not f.startswith("data.")}
    return usable | dict(run.settings) | {"seed": str(seed)}


def _scores(definition: Definition, folder: Path, results: dict[str, Any]) -> RunScores:
    """Checks each run as it ends, so that a mistake does not cost all the others."""
    if isinstance(definition, EnvironmentTable):
        return RunScores(folder, results, definition.protocol)
    scores = RunScores(folder, results, definition.benchmark.protocol)
    layout.check_fits(definition, scores)
    return scores


def _provenance(
    definition: Definition,
    finished: layout.Finished,
    preset: str,
    seeds: Sequence[int],
    overrides: Mapping[str, str],
) -> list[str]:
    runs = [scores for each in finished.values() for scores in each]
    listed = ", ".join(map(str, seeds))
    over = f"mean ± standard deviation over seeds {listed}" if seeds[1:] else f"seed {listed}"
    longest = max(run.document["train_seconds"] for run in runs)
    notes = [
        f"Ours: the {preset} preset, {over}; up to {longest / 60:.1f} minutes of training a run. "
        f"In brackets: quoted from {definition.source}, not measured here."
    ]
    flags = [
        f"--config.{f}={v}" for f, v in overrides.items() if f not in ("data.path", "data.name")
    ]
    if flags:
        notes.append(f"With {' '.join(flags)}, except where the table sets the same field.")
    if runs[0].split != "test":
        notes.append(f"Ours are on the {runs[0].split} split, and the paper's on the test split.")
    if len(finished) < len(definition.runs):
        notes.append(f"Only {len(finished)} of the table's {len(definition.runs)} runs are shown.")
    return notes
