"""The fields that all configs share."""

from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict

from experiments.cli.configs import assign
from posejax.compat.fields import OLD_PARTS
from posejax.errors import PosejaxError, suggest
from posejax.methods.forecaster import Forecaster
from posejax.methods.root_motion import RootMotionTraining
from posejax.registry import describe

Presets = Mapping[str, Mapping[str, Any]]

# The `smoke` preset of the configs that have a multi-hypothesis network.
TINY_MULTI_HYPOTHESIS = {
    "method.network.branches": 6,
    "method.network.joint_width": 8,
    "method.network.joint_blocks": 0,
    "method.network.body_width": 16,
    "method.network.body_blocks": 0,
    "method.network.branch_width": 16,
    "method.network.branch_blocks": 0,
    "method.training.steps": 40,
    "method.training.batch": 16,
    "method.training.validations": 1,
    "method.training.realism.critic.widths": (16,),
}

# The last stage of a forecaster: a network that predicts root motion from the predicted poses.
ROOT_MOTION = RootMotionTraining(steps=1000)


class _MethodConfig(ConfigDict):
    """A method's fields, on which a config's code can still set those of parts that have moved."""

    @classmethod
    def of(cls, fields: Mapping[str, Any]) -> ConfigDict:
        config = cls()
        for name, value in fields.items():
            config[name] = cls.of(value) if isinstance(value, Mapping) else value
        return config

    def __getattr__(self, name: str) -> Any:
        if name in OLD_PARTS and name not in self:
            self[name] = _MethodConfig()
        return super().__getattr__(name)


def common(task: str) -> ConfigDict:
    """The seed, the precision, a model to start from, and the data's fields (docs/data.md)."""
    data = {
        "path": "",
        "name": "",
        "fps": 0.0,
        "rate": 0.0,
        "unit": "",
        "up": "",
        "body_model": "",
        "groups": (),
        "keep_copies": False,
        "skeleton": "",
        "joints": (),
    }
    return ConfigDict({"task": task, "seed": 0, "precision": "float32", "start": "", "data": data})


def forecasting(
    method: Forecaster,
    features: str = "auto",
    normalise: str = "global",
    *,
    root_motion: RootMotionTraining = ROOT_MOTION,
) -> ConfigDict:
    """A config that trains `method` and then `root_motion`: `config.method` and `config.travel`."""
    config = common("forecasting")
    config.method = _MethodConfig.of(describe(method))
    config.features = features  # angles, positions, or auto: angles where the data has them.
    config.normalise = normalise
    config.root_channels = False
    config.travel = ConfigDict(describe(root_motion))
    config.eval = ConfigDict()
    config.eval.split = "test"  # Score on "validation" while choosing settings.
    config.eval.protocols = ()  # Empty for the dataset's own.
    config.eval.exhaustive = True  # Adds `world` and `quality`, and keeps `all` beside others.
    config.eval.frames = 0  # For the benchmark's horizon, or else the method's usual one.
    config.eval.samples = 50  # For methods that draw many futures.
    return config


def with_preset(config: ConfigDict, preset: str, presets: Presets) -> ConfigDict:
    """`config` with the fields that a preset changes, given by dotted name."""
    if preset not in presets:
        raise PosejaxError(f"There is no preset {preset!r}. {suggest(preset, presets)}")
    if preset == "smoke" and "travel" in config:
        config.travel.steps = 0
    assign(config, presets[preset])
    return config


def untrained(config: ConfigDict, preset: str) -> ConfigDict:
    """For methods with nothing to tune, whose presets are all the same."""
    config.travel.steps = 0
    return with_preset(config, preset, {name: {} for name in ("smoke", "quick", "cpu", "paper")})
