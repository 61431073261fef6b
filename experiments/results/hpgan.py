"""The tables of HP-GAN, under its paper's protocol."""

from experiments.results.columns import totals
from experiments.results.definitions import Results, Trained

_SAMPLED = totals("windows256", "ade", "fde", "apd", "mmade", "mmfde", "cmd", "bone_error")
_QUALITIES = ("quality_real", "quality_shuffled", "quality_stretched")
_QUICK = Trained("hpgan:quick")
_MANY = [
    Trained("nearest_neighbours:quick"),
    _QUICK,
    _QUICK.but("no weight on the critic", "method.losses.adversarial.weight=0"),
    Trained("hpgan:cpu"),
]

TABLES = {
    "sampled": Results(
        "h36m",
        [*_SAMPLED, *totals("windows256", "plausible", *_QUALITIES)],
        [*_MANY, Trained("hpgan:cpu_adversarial"), Trained("hpgan:cpu_best_of")],
    ),
}
