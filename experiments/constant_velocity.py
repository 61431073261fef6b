"""Repeat the last change between frames.

posejax --config=constant_velocity --config.data.path=h3.6m.zip
"""

from ml_collections import ConfigDict

from experiments.cli import base
from posejax.methods.baselines import Extrapolation


def get_config(preset: str = "quick") -> ConfigDict:
    return base.untrained(base.forecasting(Extrapolation(keep_velocity=True)), preset)
