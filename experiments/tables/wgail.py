"""Tables 1 to 4 of Wang et al. (2019), on behavioural cloning and WGAIL-div."""

import functools

from experiments.tables.definitions import FOUR_ACTIONS, H36M, RESIDUAL, HorizonTable, Run

FULL = Run("wgail")
ALGORITHM_1 = Run(
    "wgail", presets=(("quick", "adversarial_only"), ("cpu", "adversarial_only"))
).but({"method.cloning.steps": 0, "method.adversarial.rollout_weight": 0})
METHODS = {"angle_error": {"Residual sup.": RESIDUAL, "BC + WGAIL-div": FULL}}
STAGES = {
    "angle_error": {
        "BC": FULL.but({"method.adversarial.steps": 0}),
        "WGAIL-div": ALGORITHM_1,
        "BC + WGAIL-div": FULL,
    }
}
ALL_TIMES = (80, 160, 320, 400, 560, 1000)
SPLIT = "The paper also trains on subject 11, which posejax keeps for validation."
BORROWED = "Quoted figures for walking, eating, smoking and discussion are from Tables 1 and 2."

SUPERVISED = (
    "Outside the paper preset, our BC + WGAIL-div adds a supervised term to the critic's score, "
    "with 15 times its weight. The paper's has none."
)
ALONE = (
    "Our WGAIL-div row is the paper's algorithm, with no cloning and no supervised term. For the "
    "quick and cpu presets it is wgail:adversarial_only."
)

table = functools.partial(HorizonTable, "wgail", benchmark=H36M, notes=[SPLIT, SUPERVISED])

TABLES = (
    table(1, "Short term", labels=(80, 160, 320, 400), panels=METHODS, actions=FOUR_ACTIONS),
    table(2, "Long term", labels=(80, 160, 320, 560, 1000), panels=METHODS, actions=FOUR_ACTIONS),
    table(
        3,
        "Long term, all actions",
        labels=ALL_TIMES,
        panels=METHODS,
        also_quotes=(2, 1),
        notes=[SPLIT, SUPERVISED, BORROWED],
    ),
    table(
        4,
        "Each stage alone",
        labels=ALL_TIMES,
        panels=STAGES,
        actions=FOUR_ACTIONS,
        also_quotes=(2, 1),
        notes=[
            SPLIT,
            SUPERVISED,
            ALONE,
            "The paper's Table 4 prints only means over all four actions.",
            BORROWED,
        ],
    ),
)
