"""HP-GAN (Barsoum et al. 2017): many plausible futures from one past.

    posejax --config=hpgan:cpu --config.data.path=h3.6m.zip

`quick` and `cpu` have a critic of speeds. `paper` keeps the paper's objective. `cpu_adversarial`
and `cpu_best_of` compare it with the nearest future's error, on the same small networks for the
same steps. Times and scores are in docs/results.md.
"""

import dataclasses

from ml_collections import ConfigDict

from experiments.cli import base
from posejax.data.augmentation import Augmentation
from posejax.methods.hpgan.discriminator import Discriminator
from posejax.methods.hpgan.method import HpGan, WeightSelection
from posejax.methods.hpgan.objective import AdversarialLoss, BestOfMany, paper_losses
from posejax.methods.hpgan.wgan import WganGp
from posejax.models.generator import DctGenerator, NoisePrior
from posejax.models.window_mlp import PaceMlp, PoseMlp, SpeedMlp
from posejax.training.optimiser import Optimiser

BEST_OF_MANY = HpGan(
    generator=DctGenerator(
        width=96, depth=1, prior=NoisePrior(16, limit=0.3, anchors=50), velocity_gain=4.0
    ),
    critic=PoseMlp(64),
    discriminator=Discriminator(SpeedMlp(64), corruptions=True),
    steps=2000,
    batch=32,
    optimiser=Optimiser(2e-3, "cosine", warmup=0.03, weight_decay=0.05, clip=5.0, b2=0.99),
    wgan=WganGp(Optimiser(3e-4, b1=0.5, b2=0.9), steps=1),
    losses={
        **paper_losses(),
        "adversarial": AdversarialLoss(0.01),
        "best_of": BestOfMany(50, final_weight=0.5),
    },
    rigid=True,
    augmentation=Augmentation(mirror=0.5),
    selection=WeightSelection("ade", validations=4),
)

# The same with a critic of speeds, and more DCT coefficients for the generator to match them.
SPEED_CRITIC = dataclasses.replace(
    BEST_OF_MANY,
    generator=BEST_OF_MANY.generator.clone(coefficients=12),
    critic=PaceMlp(128),
    discriminator=dataclasses.replace(BEST_OF_MANY.discriminator, relative_rate=0.15),
    wgan=WganGp(Optimiser(1e-3, b1=0.5, b2=0.9), steps=1, penalty_weight=1.0, slope=0.0),
    losses={
        **paper_losses(),
        "adversarial": AdversarialLoss(0.03),
        "best_of": BestOfMany(50, final_weight=0.5, stride=8),
    },
)

# The paper's objective, on the same generator and critic.
ADVERSARIAL = dataclasses.replace(
    BEST_OF_MANY,
    discriminator=Discriminator(PoseMlp(64)),
    batch=16,
    optimiser=dataclasses.replace(BEST_OF_MANY.optimiser, learning_rate=3e-4, b1=0.5),
    wgan=dataclasses.replace(BEST_OF_MANY.wgan, steps=10),
    losses=paper_losses(),
    rigid=False,
    selection=WeightSelection("plausible", validations=4),
)

_COMPARED = {
    "method.steps": 4000,
    "method.generator.prior.anchors": 0,
    "method.generator.prior.limit": 1.7,
}

PRESETS: base.Presets = {
    "smoke": {
        "method.generator.width": 16,
        "method.generator.decoder_width": 32,
        "method.steps": 40,
        "method.losses.best_of.samples": 4,
        "method.selection.validations": 1,
        "eval.protocols": ("windows8",),
        "eval.samples": 10,
    },
    "quick": {},
    "cpu": {"method.steps": 8000, "method.optimiser.learning_rate": 8e-4},
    "cpu_best_of": _COMPARED,
    "cpu_adversarial": _COMPARED,
    "paper": {"normalise": "range"},
}


def get_config(preset: str = "quick") -> ConfigDict:
    methods = {"paper": HpGan(), "cpu_adversarial": ADVERSARIAL, "cpu_best_of": BEST_OF_MANY}
    method = methods.get(preset, SPEED_CRITIC)
    config = base.forecasting(method, features="positions", root_motion=base.ROOT_MOTION)
    return base.with_preset(config, preset, PRESETS)
