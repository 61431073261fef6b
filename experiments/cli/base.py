"""The fields that all configs share."""

from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict

from experiments.cli.configs import assign
from posejax.errors import PosejaxError, suggest
from posejax.methods.forecaster import Forecaster
from posejax.registry import describe

Presets = Mapping[str, Mapping[str, Any]]


def common(task: str) -> ConfigDict:
    """The seed, the precision and the data. docs/data.md explains the data's fields."""
    data = {
        "path": "",
        "name": "",
        "fps": 0.0,
        "rate": 0.0,
        "unit": "",
        "up": "",
        "body_model": "",
        "groups": (),
    }
    return ConfigDict({"task": task, "seed": 0, "precision": "float32", "data": data})


def forecasting(
    method: Forecaster, features: str = "auto", normalise: str = "global"
) -> ConfigDict:
    """A config that trains `method`, whose fields appear under `config.method`."""
    config = common("forecasting")
    config.method = ConfigDict(describe(method))
    config.features = features  # angles, positions, or auto: angles where the data has them.
    config.normalise = normalise
    config.root_channels = False
    config.eval = ConfigDict()
    config.eval.split = "test"  # Score on "validation" while choosing settings.
    config.eval.protocols = ()  # Empty for the dataset's own.
    config.eval.exhaustive = True  # False drops `all` from those, unless it is the main one.
    config.eval.frames = 25
    config.eval.samples = 50  # For methods that draw many futures.
    return config


def with_preset(config: ConfigDict, preset: str, presets: Presets) -> ConfigDict:
    """`config` with the fields that a preset changes, given by dotted name."""
    if preset not in presets:
        raise PosejaxError(f"There is no preset {preset!r}. {suggest(preset, presets)}")
    assign(config, presets[preset])
    return config


def untrained(config: ConfigDict, preset: str) -> ConfigDict:
    """For methods with nothing to tune, whose presets are all the same."""
    return with_preset(config, preset, {name: {} for name in ("smoke", "quick", "cpu", "paper")})
