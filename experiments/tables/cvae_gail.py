"""Tables 1 and 2 of Peng, Hu and Chu, on contrastive cVAE-GAIL."""

from collections.abc import Iterable

from experiments.tables.benchmarks import BUILT_IN
from experiments.tables.definitions import Column, Row, TableSpec
from experiments.tables.quoted import read_quotes

ENVIRONMENTS = {
    "circle": ("env=circle",),
    "traffic": ("env=traffic",),
    "motion": ("env=motion",),
    "motion, no manifold": ("env=motion", "manifold=False"),
}
VARIANTS = {
    "BC": "bc",
    "cVAE-BC": "cvae_bc",
    "GAIL": "gail",
    "InfoGAIL": "infogail",
    "no contrastive loss": "no_contrastive",
    "cVAE-GAIL": "full",
}
WITH_ENCODER = ("cVAE-BC", "InfoGAIL", "no contrastive loss", "cVAE-GAIL")
NOTES = (
    "The paper does not give its exact normalisation. Ours scales each coordinate to [0, 1] by the "
    "experts' range; the last row is what the experts score against each other.",
    "The paper's motion columns come from its own AMASS clips, and do not compare with other data.",
)


def table(number: int, title: str, metric: str, methods: Iterable[str]) -> TableSpec:
    return TableSpec(
        BUILT_IN,
        [Column(e, "samples256", metric, gain=1000, flags=f) for e, f in ENVIRONMENTS.items()],
        [Row("cvae_gail", (f"variant={VARIANTS[method]}",), method) for method in methods],
        baseline="experts",
        title=title,
        source=f"Table {number} of the cvae_gail paper",
        quotes=read_quotes("cvae_gail", [number]),
        notes=NOTES,
    )


TABLES = {
    "cvae_gail_1": table(1, "R-MSE", "r_mse", WITH_ENCODER),
    "cvae_gail_2": table(2, "S-MSE", "s_mse", VARIANTS),
}
