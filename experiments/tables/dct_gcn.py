"""Tables 1 to 7 of Mao et al. (2019). "3D" in a method's name means trained on positions."""

import functools
from collections.abc import Mapping

from experiments.tables.benchmarks import CMU, FOUR_ACTIONS, H36M, PW3D
from experiments.tables.definitions import Row
from experiments.tables.papers import RESIDUAL, horizon_table

GCN = Row("dct_gcn", ("features=angles",), "DCT-GCN")
GCN_3D = GCN.but("DCT-GCN 3D", "features=positions")
RESIDUAL_3D = RESIDUAL.but("Residual sup. 3D", "features=positions")
SHORT = (80, 160, 320, 400)

ANGLES, POSITIONS = [RESIDUAL, GCN], [RESIDUAL_3D, GCN_3D]
LONG_ANGLES = [RESIDUAL, GCN.but(GCN.label, "method.policy.stride=25")]
LONG_POSITIONS = [RESIDUAL_3D, GCN_3D.but(GCN_3D.label, "method.policy.stride=25")]
PARTS = {"no DCT": "dct=False", "no padding": "padding=False", "no residual": "residual=False"}
GRAPHS = {"fully connected": "graph=dense", "kinematic tree": "graph=tree"}

MISPRINTS_1 = (
    "The paper misprints zero-velocity on sitting at 160 ms as 1.63; it is 0.63.",
    "Quoted means are taken from the actions' figures. For Residual sup., the paper's own "
    "averages are up to 0.03 lower.",
)
MISPRINTS_4 = (
    "The papers label CMU frames as 40 ms apart. They are 16.7 ms apart.",
    "The paper misprints its last 3D averages: the actions of DCT-GCN average 96.5, not "
    "62.8, and those of Residual sup. 96.6, not 77.8.",
)


def ablations(changes: Mapping[str, str]) -> dict[str, list[Row]]:
    """Each change to the network, and then the whole model, on angles and on positions."""
    flags = {name: f"method.policy.{change}" for name, change in changes.items()}
    return {
        "angle_error": [*(GCN.but(name, flag) for name, flag in flags.items()), GCN],
        "mpjpe": [*(GCN_3D.but(f"{name} 3D", flag) for name, flag in flags.items()), GCN_3D],
    }


table = functools.partial(horizon_table, "dct_gcn")

TABLES = {
    "dct_gcn_1": table(
        1, "Short term, angles", H36M, SHORT, {"angle_error": ANGLES}, notes=MISPRINTS_1
    ),
    "dct_gcn_2": table(2, "Short term, 3D", H36M, SHORT, {"mpjpe": ANGLES + POSITIONS}),
    "dct_gcn_3": table(
        3,
        "Long term",
        H36M,
        (560, 1000),
        {"angle_error": LONG_ANGLES, "mpjpe": LONG_ANGLES + LONG_POSITIONS},
        FOUR_ACTIONS,
    ),
    "dct_gcn_4": table(
        4,
        "Short and long term",
        CMU,
        (*SHORT, 1000),
        {"angle_error": LONG_ANGLES, "mpjpe": LONG_POSITIONS},
        notes=MISPRINTS_4,
    ),
    "dct_gcn_5": table(
        5,
        "Short and long term",
        PW3D,
        (200, 400, 600, 800, 1000),
        {
            metric: [row.but(row.label, "method.policy.stride=30") for row in rows]
            for metric, rows in {"angle_error": ANGLES, "mpjpe": POSITIONS}.items()
        },
        flags=("eval.frames=30",),
    ),
    "dct_gcn_6": table(
        6, "Without the DCT, padding or residual", H36M, SHORT, ablations(PARTS), FOUR_ACTIONS
    ),
    "dct_gcn_7": table(
        7, "Without the learned graph", H36M, SHORT, ablations(GRAPHS), FOUR_ACTIONS
    ),
}
