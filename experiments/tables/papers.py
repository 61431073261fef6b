"""What the papers' tables of errors against horizon share."""

import dataclasses
from collections.abc import Mapping, Sequence

from experiments.tables.benchmarks import Benchmark
from experiments.tables.definitions import Row, TableSpec, horizons
from experiments.tables.quoted import read_quotes

RESIDUAL = Row("residual_gru", ("features=angles",), "Residual sup.")


def horizon_table(
    paper: str,
    number: int,
    title: str,
    benchmark: Benchmark,
    times: Sequence[int],
    methods: Mapping[str, Sequence[Row]],
    actions: tuple[str, ...] = (),
    *,
    also_quotes: Sequence[int] = (),
    flags: tuple[str, ...] = (),
    notes: Sequence[str] = (),
) -> TableSpec:
    """Table `number` of a paper, whose figures are in PAPER.csv beside this module.

    `methods` holds each metric's rows, and `actions` those shown, if not all of the benchmark's.
    Where this table has no figure, those of the tables in `also_quotes` are quoted.
    """
    groups = actions or benchmark.actions
    return TableSpec(
        benchmark,
        [c for m in methods for c in horizons(benchmark, benchmark.protocol, m, times, groups)],
        [dataclasses.replace(row, metric=m) for m, rows in methods.items() for row in rows],
        flags,
        title=title,
        source=f"Table {number} of the {paper} paper",
        quotes=read_quotes(paper, [number, *also_quotes]),
        notes=notes,
    )
