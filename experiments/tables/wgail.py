"""Tables 1 to 4 of Wang et al. (2019), on behavioural cloning and WGAIL-div."""

import functools

from experiments.tables.definitions import FOUR_ACTIONS, H36M, RESIDUAL, HorizonTable, Run

FULL = Run("wgail")
METHODS = {"angle_error": {"Residual sup.": RESIDUAL, "BC + WGAIL-div": FULL}}
STAGES = {
    "angle_error": {
        "BC": FULL.but({"method.adversarial.steps": 0}),
        "WGAIL-div": FULL.but({"method.cloning.steps": 0}),
        "BC + WGAIL-div": FULL,
    }
}
ALL_TIMES = (80, 160, 320, 400, 560, 1000)
SPLIT = "The paper also trains on subject 11, which posejax keeps for validation."
BORROWED = "Quoted figures for walking, eating, smoking and discussion are from Tables 1 and 2."

table = functools.partial(HorizonTable, "wgail", benchmark=H36M, notes=[SPLIT])

TABLES = (
    table(1, "Short term", labels=(80, 160, 320, 400), panels=METHODS, actions=FOUR_ACTIONS),
    table(2, "Long term", labels=(80, 160, 320, 560, 1000), panels=METHODS, actions=FOUR_ACTIONS),
    table(
        3,
        "Long term, all actions",
        labels=ALL_TIMES,
        panels=METHODS,
        also_quotes=(2, 1),
        notes=[SPLIT, BORROWED],
    ),
    table(
        4,
        "Each stage alone",
        labels=ALL_TIMES,
        panels=STAGES,
        actions=FOUR_ACTIONS,
        also_quotes=(2, 1),
        notes=[SPLIT, "The paper's Table 4 prints only means over all four actions.", BORROWED],
    ),
)
