"""The tables of cVAE-GAIL."""

import dataclasses

from experiments.results.definitions import Column, Quoted, Results, Trained
from experiments.tables.quoted import read_quotes

_ERRORS = [
    Column(heading, "samples256", metric, digits=4, gain=1000)
    for heading, metric in (("R-MSE", "r_mse"), ("median", "r_mse_median"), ("S-MSE", "s_mse"))
]
# By default `quick` is scored on fewer demonstrations than the other rows.
_GAIL = Trained("cvae_gail:quick").but("", "eval.demonstrations=16")
_GAIL_CPU = Trained("cvae_gail:cpu", seeds=3)
_PAPER = Trained("cvae_gail:paper", seeds=3)
_NO_PPO = "method.ppo.iterations=0"
_UNDISPLACED = _GAIL_CPU.but("no displaced states", "motion.noise_gain=0", seeds=3)
_GAILS = [
    _GAIL,
    _GAIL.but("no PPO", _NO_PPO),
    _GAIL_CPU,
    _GAIL_CPU.but("no PPO", _NO_PPO, seeds=3),
    *(
        _GAIL_CPU.but("", f"variant={variant}")
        for variant in ("no_contrastive", "infogail", "gail", "cvae_bc", "bc")
    ),
]


def _plane(env: str, *others: Trained) -> Results:
    quotes = read_quotes("cvae_gail", (1, 2))
    figures = {c.heading: quotes.get((c.metric, "cVAE-GAIL", "mean", env), "") for c in _ERRORS}
    rows: list[Trained | Quoted] = [*_GAILS, _PAPER, *others, Quoted("cVAE-GAIL", figures)]
    return Results("builtin", _ERRORS, rows, (f"env={env}",), "other experts")


TABLES = {
    "circle": _plane(
        "circle", _PAPER.but("a mean in Equation 3", "method.cloning.sum_over_steps=false")
    ),
    "traffic": _plane("traffic"),
    "gaits": Results(
        "bvh",
        [
            *(dataclasses.replace(column, digits=2) for column in _ERRORS),
            Column("Fréchet", "samples256", "frechet", digits=1),
            Column("disturbed", "samples256", "frechet_disturbed", digits=1),
        ],
        [
            *_GAILS,
            _GAIL_CPU.but("", "manifold=false"),
            _UNDISPLACED,
            _UNDISPLACED.but("nor PPO", _NO_PPO, seeds=3),
        ],
        baseline="other experts",
    ),
}
