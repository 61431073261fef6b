"""The table of the stochastic literature, under the protocol of Yuan and Kitani (2020)."""

import functools

from experiments.tables.definitions import H36M_POSITIONS, HUMANEVA, LiteratureTable, Run

METHODS = {
    config: Run(config).but({"eval.protocols": "dlow"})
    for config in ("nearest_neighbours", "hpgan", "sampler")
}
NOTES = (
    "ade and fde are those of the best sample. apd is the samples' spread, and cmd how far their "
    "speed is from the true one. Lower is better, but for apd.",
)

table = functools.partial(
    LiteratureTable,
    title="Many futures",
    metrics=("ade", "fde", "apd", "cmd"),
    samples=50,
    methods=METHODS,
    notes=NOTES,
)

TABLES = (
    table("dlow_h36m", benchmark=H36M_POSITIONS, test_clips=59),
    table("dlow_humaneva", benchmark=HUMANEVA, test_clips=41),
)
