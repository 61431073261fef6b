"""The futures of the nearest training windows: the baseline for sampled futures.

posejax --config=nearest_neighbours --config.data.path=h3.6m.zip
"""

from ml_collections import ConfigDict

from experiments.cli import base
from posejax.methods.baselines import NearestNeighbours


def get_config(preset: str = "quick") -> ConfigDict:
    config = base.forecasting(NearestNeighbours(), features="positions")
    config.eval.protocols = ("windows8",) if preset == "smoke" else ()
    return base.untrained(config, preset)
