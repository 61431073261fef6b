"""Sampler, this project's own: many futures in one pass, with probabilities and regions.

    posejax --config=sampler --config.data.path=data_3d_h36m.npz

For the run without the critic add --config.method.training.realism.weight=0. Times and scores are
in docs/results.md.
"""

from ml_collections import ConfigDict

from experiments.cli import base
from posejax.data.augmentation import Augmentation
from posejax.methods.multi_hypothesis.adversarial import AdversarialFineTuning
from posejax.methods.multi_hypothesis.objective import WinnerTakesAllLoss
from posejax.methods.multi_hypothesis.training import MultiHypothesisTraining
from posejax.methods.sampler import FutureSampler

QUICK = FutureSampler(
    training=MultiHypothesisTraining(
        steps=3000,
        epochs=40,
        loss=WinnerTakesAllLoss(final=1.0, stray=0.01, reserve=0.14),
        realism=AdversarialFineTuning(weight=0.03),
    ),
    augmentation=Augmentation(mirror=0.5, tempo=0.25, bend=0.06, size=0.05),
)

_LONGER = {"method.training.steps": 16_000, "method.training.epochs": 80}

PRESETS: base.Presets = {
    "smoke": {
        **base.TINY_MULTI_HYPOTHESIS,
        "eval.protocols": ("windows8",),
        "eval.samples": 6,
    },
    "quick": {},
    "cpu": _LONGER,
    "paper": _LONGER,  # There is no paper.
}


def get_config(preset: str = "quick") -> ConfigDict:
    config = base.forecasting(QUICK, features="positions", root_motion=base.ROOT_MOTION)
    return base.with_preset(config, preset, PRESETS)
