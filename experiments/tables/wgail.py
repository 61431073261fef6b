"""Tables 1 to 4 of Wang et al. (2019), on behavioural cloning and WGAIL-div."""

import functools

from experiments.tables.benchmarks import FOUR_ACTIONS, H36M
from experiments.tables.definitions import Row
from experiments.tables.papers import RESIDUAL, horizon_table

FULL = Row("wgail", label="BC + WGAIL-div")
ALGORITHM_1 = Row(
    "wgail",
    ("method.cloning.steps=0", "method.adversarial.rollout_weight=0"),
    "WGAIL-div",
    presets=(("quick", "adversarial_only"), ("cpu", "adversarial_only")),
)
METHODS = {"angle_error": [RESIDUAL, FULL]}
STAGES = {"angle_error": [FULL.but("BC", "method.adversarial.steps=0"), ALGORITHM_1, FULL]}
ALL_TIMES = (80, 160, 320, 400, 560, 1000)
SPLIT = "The paper also trains on subject 11, which posejax keeps for validation."
BORROWED = "Quoted figures for walking, eating, smoking and discussion are from Tables 1 and 2."

SUPERVISED = (
    "Outside the paper preset, our BC + WGAIL-div adds a supervised term to the critic's score, "
    "with 15 times its weight. The paper's has none."
)
ALONE = (
    "Our WGAIL-div row has no cloning and no supervised term. For the quick and cpu presets it "
    "is wgail:adversarial_only, which keeps our network, features and augmentation."
)
ONLY_MEANS = "The paper's Table 4 prints only means over all four actions."

table = functools.partial(horizon_table, "wgail", notes=[SPLIT, SUPERVISED])

TABLES = {
    "wgail_1": table(1, "Short term", H36M, (80, 160, 320, 400), METHODS, FOUR_ACTIONS),
    "wgail_2": table(2, "Long term", H36M, (80, 160, 320, 560, 1000), METHODS, FOUR_ACTIONS),
    "wgail_3": table(
        3,
        "Long term, all actions",
        H36M,
        ALL_TIMES,
        METHODS,
        also_quotes=(2, 1),
        notes=[SPLIT, SUPERVISED, BORROWED],
    ),
    "wgail_4": table(
        4,
        "Each stage alone",
        H36M,
        ALL_TIMES,
        STAGES,
        FOUR_ACTIONS,
        also_quotes=(2, 1),
        notes=[SPLIT, SUPERVISED, ALONE, ONLY_MEANS, BORROWED],
    ),
}
