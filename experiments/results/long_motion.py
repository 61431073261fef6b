"""The runs of WGAIL, and the tables of forecasts that last ten seconds."""

from experiments.results.columns import horizons, totals
from experiments.results.definitions import Results, Trained

WGAIL, WGAIL_CPU = Trained("wgail:quick", seeds=3), Trained("wgail:cpu", seeds=3)
CLONING = WGAIL.but("BC alone", "method.adversarial.steps=0")
ALGORITHM_1 = Trained("wgail:adversarial_only")
_NO_CRITIC = "method.improvisation.critic_weight=0"
_LONG = [
    *horizons("windows256", "angle_error", (80, 400, 1000), digits=3),
    *totals("long", "speed_5s", "speed_10s", "frozen_10s", digits=2),
    *totals("long", "frechet_10s", "frechet_floor_10s", "npss_10s", digits=1),
]

TABLES = {
    "long": Results(
        "h36m",
        _LONG,
        [
            CLONING,
            WGAIL.but("no third stage", "method.improvisation.steps=0"),
            WGAIL.but("no critic in the third", _NO_CRITIC, seeds=3),
            WGAIL,
            WGAIL_CPU,
            ALGORITHM_1,
        ],
    ),
}
