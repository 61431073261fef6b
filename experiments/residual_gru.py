"""The residual GRU of Martinez et al. (2017), the papers' "Residual sup.".

    posejax --config=residual_gru --config.data.path=h3.6m.zip

It takes no action label, so that it can predict any clip, and it trains with Adam.
"""

from ml_collections import ConfigDict

from experiments.cli import base
from posejax.data.augmentation import Augmentation
from posejax.methods.bc import Cloning, Supervised
from posejax.models.gru import GruPolicy
from posejax.training.optimiser import Optimiser

# The augmentation of wgail:quick, with which it is compared.
_AS_WGAIL = Augmentation(mirror=0.5, tempo=0.3, bend=0.06)

PRESETS: base.Presets = {
    "smoke": {"method.policy.width": 32, "method.cloning.steps": 100},
    "quick": {},
    "cpu": {"method.policy.width": 256, "method.cloning.steps": 10_000},
    "paper": {
        "method.policy.width": 1024,
        "method.cloning.steps": 50_000,
        "method.cloning.optimiser.learning_rate": 2e-4,
    },
}


def get_config(preset: str = "quick") -> ConfigDict:
    method = Supervised(
        GruPolicy(history=50, stride=25, width=128, tied=True),
        Cloning(2000, 16, Optimiser(3e-3, "cosine", clip=5.0), distance="l2", validations=5),
        augmentation=Augmentation() if preset == "paper" else _AS_WGAIL,
    )
    config = base.forecasting(method, normalise="channel", root_motion=base.ROOT_MOTION)
    config.eval.exhaustive = False
    return base.with_preset(config, preset, PRESETS)
