"""Tables 1 to 7 of Mao et al. (2019). "3D" in a method's name means trained on positions."""

import functools
from collections.abc import Mapping

from experiments.tables.definitions import (
    CMU,
    FOUR_ACTIONS,
    H36M,
    PW3D,
    RESIDUAL,
    RESIDUAL_3D,
    HorizonTable,
    Run,
)

ANGLES = Run("dct_gcn").but({"features": "angles"})
POSITIONS = ANGLES.but({"features": "positions"})
SHORT = (80, 160, 320, 400)
ONE_SECOND_OF_3DPW = {"method.policy.stride": 30, "eval.frames": 30}

ON_ANGLES = {"Residual sup.": RESIDUAL, "DCT-GCN": ANGLES}
ON_POSITIONS = {"Residual sup. 3D": RESIDUAL_3D, "DCT-GCN 3D": POSITIONS}
LONG_ANGLES = ON_ANGLES | {"DCT-GCN": ANGLES.but({"method.policy.stride": 25})}
LONG_POSITIONS = ON_POSITIONS | {"DCT-GCN 3D": POSITIONS.but({"method.policy.stride": 25})}


def ablations(changes: Mapping[str, Mapping[str, object]]) -> dict[str, dict[str, Run]]:
    """Each change, and then the whole model, on angles and on positions."""
    variants = {**changes, "DCT-GCN": {}}
    return {
        "angle_error": {name: ANGLES.but(change) for name, change in variants.items()},
        "mpjpe": {f"{name} 3D": POSITIONS.but(change) for name, change in variants.items()},
    }


table = functools.partial(HorizonTable, "dct_gcn")

TABLES = (
    table(
        1,
        "Short term, angles",
        H36M,
        SHORT,
        {"angle_error": ON_ANGLES},
        notes=[
            "The paper misprints zero-velocity on sitting at 160 ms as 1.63; it is 0.63.",
            "Quoted means are taken from the actions' figures. For Residual sup., the paper's own "
            "averages are up to 0.03 lower.",
        ],
    ),
    table(2, "Short term, 3D", H36M, SHORT, {"mpjpe": ON_ANGLES | ON_POSITIONS}),
    table(
        3,
        "Long term",
        H36M,
        (560, 1000),
        {"angle_error": LONG_ANGLES, "mpjpe": LONG_ANGLES | LONG_POSITIONS},
        FOUR_ACTIONS,
    ),
    table(
        4,
        "Short and long term",
        CMU,
        (*SHORT, 1000),
        {"angle_error": LONG_ANGLES, "mpjpe": LONG_POSITIONS},
        notes=[
            "The papers label CMU frames as 40 ms apart. They are 16.7 ms apart.",
            "The paper misprints its last 3D averages: the actions of DCT-GCN average 96.5, not "
            "62.8, and those of Residual sup. 96.6, not 77.8.",
        ],
    ),
    table(
        5,
        "Short and long term",
        PW3D,
        (200, 400, 600, 800, 1000),
        {
            metric: {name: run.but(ONE_SECOND_OF_3DPW) for name, run in runs.items()}
            for metric, runs in (("angle_error", ON_ANGLES), ("mpjpe", ON_POSITIONS))
        },
    ),
    table(
        6,
        "Without the DCT, padding or residual",
        H36M,
        SHORT,
        ablations(
            {
                "no DCT": {"method.policy.dct": False},
                "no padding": {"method.policy.padding": False},
                "no residual": {"method.policy.residual": False},
            }
        ),
        FOUR_ACTIONS,
    ),
    table(
        7,
        "Without the learned graph",
        H36M,
        SHORT,
        ablations(
            {
                "fully connected": {"method.policy.graph": "dense"},
                "kinematic tree": {"method.policy.graph": "tree"},
            }
        ),
        FOUR_ACTIONS,
    ),
)
