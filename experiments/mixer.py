"""Mixer, this project's own feed-forward policy: the most accurate for its training time.

    posejax --config=mixer --config.data.path=h3.6m.zip

Add --config.features=angles for angles. Times and scores are in docs/results.md.
"""

import dataclasses

from ml_collections import ConfigDict

from experiments.cli import base
from posejax.data.augmentation import Augmentation
from posejax.methods.bc import Cloning, Supervised
from posejax.models.ensemble import Ensemble
from posejax.models.mixer import JointMixer
from posejax.training.optimiser import Optimiser

QUICK = Supervised(
    JointMixer(),
    Cloning(
        steps=5000,
        batch=64,
        optimiser=Optimiser(5e-3, "linear", warmup=0.03, weight_decay=0.1, b2=0.99),
        early_bias=1.0,
        validations=2,
    ),
    augmentation=Augmentation(mirror=0.5, reverse=0.2, tempo=0.3, bend=0.06),
)

# Four networks share the time. One alone is as good at first, and a little worse at a second.
CPU = Supervised(
    Ensemble(member=JointMixer(), size=4),
    dataclasses.replace(QUICK.cloning, steps=10_000, batch=256, early_bias=0.85, validations=5),
    augmentation=Augmentation(mirror=0.5, reverse=0.2, tempo=0.4, bend=0.1),
)

PRESETS: base.Presets = {
    "smoke": {
        "method.policy.width": 16,
        "method.policy.blocks": 1,
        "method.cloning.steps": 100,
    },
    "quick": {},
    "cpu": {},
    "paper": {},  # There is no paper.
}


def get_config(preset: str = "quick") -> ConfigDict:
    method = CPU if preset in ("cpu", "paper") else QUICK
    config = base.forecasting(method, features="positions", root_motion=base.ROOT_MOTION)
    config.eval.exhaustive = False
    return base.with_preset(config, preset, PRESETS)
