"""Tables 1 and 2 of Peng, Hu and Chu, on contrastive cVAE-GAIL."""

from collections.abc import Iterable

from experiments.tables.definitions import EnvironmentTable, Run

PLANE = Run("cvae_gail", uses_data=False)
MOTION = Run("cvae_gail").but({"env": "motion"})
ENVIRONMENTS = {
    "circle": PLANE.but({"env": "circle"}),
    "traffic": PLANE.but({"env": "traffic"}),
    "motion": MOTION,
    "motion, no manifold": MOTION.but({"manifold": False}),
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


def cells(methods: Iterable[str]) -> dict[str, dict[str, Run]]:
    return {
        method: {name: run.but({"variant": VARIANTS[method]}) for name, run in ENVIRONMENTS.items()}
        for method in methods
    }


TABLES = (
    EnvironmentTable("cvae_gail", 1, "R-MSE", "r_mse", "samples256", cells(WITH_ENCODER), NOTES),
    EnvironmentTable("cvae_gail", 2, "S-MSE", "s_mse", "samples256", cells(VARIANTS), NOTES),
)
