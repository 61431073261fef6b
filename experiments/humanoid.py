"""The shipped model: one forecaster for any human skeleton, trained on any mix of them.

    posejax --config=humanoid:cpu --config.data.path=cmu_folder
    posejax --config=humanoid:finetune --config.data.path=my_clips

`cpu` made the shipped weights, and `finetune` goes on from them. See docs/humanoid.md.
"""

from ml_collections import ConfigDict

from experiments.cli import base
from posejax.methods.humanoid.augmentation import BodyAugmentation
from posejax.methods.humanoid.method import Humanoid
from posejax.methods.multi_hypothesis.adversarial import AdversarialFineTuning
from posejax.methods.multi_hypothesis.objective import WinnerTakesAllLoss
from posejax.methods.multi_hypothesis.training import MultiHypothesisTraining
from posejax.models.multi_hypothesis import MultiHypothesisNetwork
from posejax.registry import describe
from posejax.training.optimiser import Optimiser

QUICK = Humanoid(
    MultiHypothesisNetwork(
        branches=20,
        joint_width=64,
        joint_blocks=3,
        branch_width=96,
        coefficients=12,
        filters=16,
        denoises=True,
        conditioned=True,
    ),
    MultiHypothesisTraining(
        steps=3000,
        optimiser=Optimiser(4e-3, "linear", 0.1, 0.03, 0.05, clip=2.0, b2=0.99),
        loss=WinnerTakesAllLoss(final=0.3, centre=5.0, early_bias=1.0, choice=0.05, spread=0.1),
        realism=AdversarialFineTuning(
            share=0.15,
            weight=0.03,
            optimiser=Optimiser(4e-4, "linear", 0.02, 0.05, 0.05, clip=2.0, b2=0.99),
            rollouts=32,
        ),
    ),
    BodyAugmentation(drifting=0.1, remembered=0.85, steered=0.15),
)

_LONGER = {
    "method.training.steps": 23_000,
    "method.training.batch": 96,
    "method.inbetweening.batch": 48,
    "method.training.validations": 3,
    # The rate falls to a third in the first stage, and the rest of the way in the second.
    "method.training.optimiser.learning_rate": 3e-3,
    "method.training.optimiser.warmup": 0.04,
    "method.training.optimiser.final_rate": 0.332,
    "method.training.realism.share": 0.1,
    "method.training.realism.optimiser.learning_rate": 8e-4,
}

PRESETS: base.Presets = {
    "smoke": base.TINY_MULTI_HYPOTHESIS,
    "quick": {},
    "finetune": {
        "start": "humanoid",
        "method.training.steps": 1200,
        "method.training.epochs": 20,
        "method.training.validations": 4,
        "method.training.optimiser.learning_rate": 6e-4,
        "method.training.optimiser.final_rate": 0.3,
        "method.training.realism.optimiser.learning_rate": 2e-4,
        # The rig and the exporter are now known.
        "method.variety.build": 0.05,
        "method.variety.smoothed": 0.0,
        "method.variety.gaits": 0.0,
    },
    "cpu": _LONGER,
    "paper": _LONGER,  # There is no paper.
}


def get_config(preset: str = "quick") -> ConfigDict:
    config = base.common("humanoid")
    config.method = ConfigDict(describe(QUICK))
    config.eval = ConfigDict({"split": "test"})
    config.eval.exhaustive = preset != "smoke"  # Scores `quality` beside `world`.
    return base.with_preset(config, preset, PRESETS)
