"""The modes that put the scores of several runs in a table."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import posejax
from experiments.cli import terminal
from experiments.cli.commands import data_of, run_config
from experiments.cli.options import Options
from experiments.tables.build import build_table
from experiments.tables.compare import compare as compare_runs
from experiments.tables.output import publish
from experiments.tables.results import rebuild
from experiments.tables.sweep import parse_grid
from experiments.tables.sweep import sweep as run_sweep
from posejax.data.takes import listed
from posejax.errors import PosejaxError
from posejax.runs import folder


def table(options: Options) -> None:
    build_table(
        options.table,
        options.workdir or Path("runs/tables"),
        preset=options.preset,
        seeds=options.seeds,
        overrides=options.overrides,
        train=functools.partial(run_config, quiet=True),
        only=options.only,
        own=options.row,
    )


def sweep(options: Options) -> None:
    assert options.config is not None
    workdir = options.workdir or Path("runs/sweep")
    terminal.keep_freed_memory()
    ranking = run_sweep(
        options.config,
        workdir=workdir,
        grid=parse_grid(options.grid),
        seeds=options.seeds,
        changes=options.overrides,
        only=options.only,
        protocol=options.protocol,
        metric=options.metric,
    )
    publish([ranking.table], [], ranking.records, workdir / "sweep")
    if failed := list(ranking.failures):
        raise PosejaxError(
            f"These runs failed: {listed(failed)}. The same command tries them again."
        )


def compare(options: Options) -> None:
    compare_runs(options.runs, options.workdir or Path("runs/compare"), protocol=options.protocol)


def results(options: Options) -> None:
    if unused := next(iter(options.overrides), None):
        raise PosejaxError(f"--mode=results runs fixed commands. Leave out --config.{unused}.")
    workdir = options.workdir or Path("runs", f"results-{posejax.__version__}")
    rebuild(workdir, options.data, options.output or Path(), _train_or_score, options.only)


def _train_or_score(spec: str, overrides: Mapping[str, str], workdir: Path) -> dict[str, Any]:
    """A finished run of any version is scored by today's code, whatever scores it has."""
    if not folder.is_finished(workdir):
        return run_config(spec, overrides, workdir, quiet=True)
    recipe = posejax.recipe(spec, overrides)
    dataset = data_of(recipe)
    return posejax.evaluate(posejax.load(workdir), dataset, workdir=workdir, **recipe.eval).results
