"""The table of the stochastic literature, under the protocol of Yuan and Kitani (2020)."""

from experiments.tables.benchmarks import H36M_POSITIONS, HUMANEVA, Benchmark
from experiments.tables.definitions import Row, TableSpec, totals
from experiments.tables.quoted import read_published

SAMPLES = 50
METHODS = [Row(config, label=config) for config in ("nearest_neighbours", "hpgan", "sampler")]
NOTES = (
    "ade and fde are those of the best sample. apd is the samples' spread, and cmd how far their "
    "speed is from the true one. Lower is better, but for apd.",
)


def table(benchmark: Benchmark) -> TableSpec:
    return TableSpec(
        benchmark,
        totals("dlow", "ade", "fde", "apd", "cmd"),
        [*read_published(benchmark.name), *METHODS],
        ("eval.protocols=dlow",),
        title="Many futures",
        source="the literature at second hand",
        notes=NOTES,
    )


TABLES = {"dlow_h36m": table(H36M_POSITIONS), "dlow_humaneva": table(HUMANEVA)}
