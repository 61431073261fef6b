"""siMLPe (Guo et al. 2023), the strongest small published model.

    posejax --config=simlpe --config.data.path=h3.6m.zip

Only `paper` trains for long enough to reach its published accuracy, which takes hours on a CPU.
"""

from ml_collections import ConfigDict

from experiments.cli import base
from posejax.data.augmentation import Augmentation
from posejax.methods.bc import Cloning, Supervised
from posejax.models.simlpe import Simlpe
from posejax.training.optimiser import Optimiser

_SHORT = {"method.cloning.batch": 32, "method.cloning.optimiser.schedule": "cosine"}

PRESETS: base.Presets = {
    "smoke": {**_SHORT, "method.policy.blocks": 2, "method.cloning.steps": 100},
    "quick": {**_SHORT, "method.cloning.steps": 1000},
    "cpu": {**_SHORT, "method.cloning.steps": 10_000},
    "paper": {
        "method.cloning.parts": 8,
        # From 3e-4 to 1e-5, after 30,000 of the 40,000 steps.
        "method.cloning.optimiser.schedule": "step",
        "method.cloning.optimiser.final_rate": 1e-5 / 3e-4,
    },
}


def get_config(preset: str = "quick") -> ConfigDict:
    cloning = Cloning(40_000, 256, Optimiser(3e-4), velocity_weight=1.0, validations=5)
    method = Supervised(Simlpe(), cloning, augmentation=Augmentation(reverse=0.5))
    config = base.forecasting(method, "positions", normalise="metres", root_motion=base.ROOT_MOTION)
    config.eval.exhaustive = False
    return base.with_preset(config, preset, PRESETS)
