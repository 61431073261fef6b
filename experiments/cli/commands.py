"""The modes that train and score."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from experiments import runs
from experiments.cli.configs import flatten, load_config
from experiments.tables.build import build_table
from experiments.tables.compare import compare as compare_runs


def train(options: argparse.Namespace) -> None:
    seed = {} if options.seed is None else {"seed": str(options.seed)}
    config = load_config(options.config, seed | options.overrides)
    if not options.show:
        runs.train(config, options.workdir, given=options.overrides)
        return
    for field, value in flatten(config.to_dict()).items():
        if not field.endswith("kind") and field not in ("name", "preset", "task"):
            print(f"--config.{field}={value}")


def evaluate(options: argparse.Namespace) -> None:
    runs.evaluate(options.workdir, options.overrides)


def table(options: argparse.Namespace) -> None:
    def run(spec: str, overrides: Mapping[str, str], workdir: Path) -> dict[str, Any]:
        return runs.train(load_config(spec, overrides), workdir, for_table=True, given=overrides)

    build_table(
        options.table,
        options.workdir or Path("runs/tables"),
        preset=options.preset,
        seeds=options.seeds,
        overrides=options.overrides,
        train=run,
        only=options.only,
    )


def compare(options: argparse.Namespace) -> None:
    compare_runs(options.runs, options.workdir or Path("runs/compare"), protocol=options.protocol)
