"""The tables of HP-GAN, under its paper's protocol."""

from experiments.results.columns import totals
from experiments.results.definitions import Results, Trained

_SAMPLED = totals("windows256", "ade", "fde", "apd", "mmade", "mmfde", "cmd", "bone_error")
_MANY = [Trained("nearest_neighbours:quick"), Trained("hpgan:quick"), Trained("hpgan:cpu")]

TABLES = {
    "sampled": Results(
        "h36m",
        [*_SAMPLED, *totals("windows256", "plausible")],
        [*_MANY, Trained("hpgan:cpu_adversarial"), Trained("hpgan:cpu_best_of")],
    ),
}
