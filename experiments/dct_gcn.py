"""DCT-GCN (Mao et al. 2019), on 3D positions or joint angles.

    posejax --config=dct_gcn:cpu --config.data.path=h3.6m.zip

Add --config.features=angles for angles, and --config.method.policy.stride=25 for the long-term
model. Times and scores are in docs/results.md.
"""

from ml_collections import ConfigDict

from experiments.cli import base
from posejax.methods.bc import Cloning, Supervised
from posejax.models.gcn import DctGcn
from posejax.training.optimiser import Optimiser

QUICK = Supervised(
    DctGcn(width=48, dropout=0.0, output_gain=0.01, whiten=True),
    Cloning(1500, 32, Optimiser(5e-3, "cosine", warmup=0.03, clip=1.0, b2=0.99), validations=4),
)

# The rate falls by 0.96 every two epochs.
PAPER = Supervised(
    DctGcn(),
    Cloning(0, 16, Optimiser(5e-4, "exponential", 0.96**25, clip=1.0), epochs=50, validations=50),
)

PRESETS: base.Presets = {
    "smoke": {
        "method.policy.width": 16,
        "method.policy.blocks": 1,
        "method.cloning.steps": 100,
        "method.cloning.validations": 2,
    },
    "quick": {},
    "cpu": {"method.cloning.steps": 7500},
    "paper": {"normalise": "millimetres"},
}


def get_config(preset: str = "quick") -> ConfigDict:
    method = PAPER if preset == "paper" else QUICK
    config = base.forecasting(method, features="positions", root_motion=base.ROOT_MOTION)
    config.eval.exhaustive = False
    return base.with_preset(config, preset, PRESETS)
