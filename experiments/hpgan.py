"""HP-GAN (Barsoum et al. 2017): many plausible futures from one past.

    posejax --config=hpgan:cpu --config.data.path=h3.6m.zip

`paper` keeps the paper's objective. `cpu_adversarial` and `cpu_best_of` compare it with ours, on
the same small networks for the same steps. Times and scores are in docs/results.md.
"""

from ml_collections import ConfigDict

from experiments.cli import base
from posejax.methods.hpgan.method import HpGan
from posejax.methods.hpgan.quality import Quality
from posejax.models.generator import Generator, Judge
from posejax.training.optimiser import Optimiser

QUICK = HpGan(
    generator=Generator(
        width=96,
        depth=1,
        noise=16,
        noise_range=0.3,
        anchors=50,
        residual=True,
        velocity_gain=4.0,
        decoder="dct",
    ),
    critic=Judge(64),
    discriminator=Quality(Judge(64), cues=True, corruptions=True),
    steps=2000,
    batch=32,
    optimiser=Optimiser(2e-3, "cosine", warmup=0.03, weight_decay=0.05, clip=5.0, b2=0.99),
    critic_optimiser=Optimiser(3e-4, b1=0.5, b2=0.9),
    critic_steps=1,
    adversarial_weight=0.01,
    best_of=50,
    final_weight=0.5,
    rigid=True,
    mirror=0.5,
    select="ade",
    validations=4,
)

_COMPARED = {
    "method.steps": 4000,
    "method.generator.anchors": 0,
    "method.generator.noise_range": 1.7,
}

PRESETS: base.Presets = {
    "smoke": {
        "method.generator.width": 16,
        "method.generator.decoder_width": 32,
        "method.steps": 40,
        "method.best_of": 4,
        "method.validations": 1,
        "eval.protocols": ("windows8",),
        "eval.samples": 10,
    },
    "quick": {},
    "cpu": {"method.steps": 8000, "method.optimiser.learning_rate": 8e-4},
    "cpu_best_of": _COMPARED,
    "cpu_adversarial": {
        **_COMPARED,
        "method.batch": 16,
        "method.critic_steps": 10,
        "method.adversarial_weight": 1.0,
        "method.best_of": 0,
        "method.rigid": False,
        "method.optimiser.learning_rate": 3e-4,
        "method.optimiser.b1": 0.5,
        "method.discriminator.cues": False,
        "method.discriminator.corruptions": False,
        "method.select": "plausible",
    },
    "paper": {"normalise": "range"},
}


def get_config(preset: str = "quick") -> ConfigDict:
    config = base.forecasting(HpGan() if preset == "paper" else QUICK, features="positions")
    config.eval.frames = 30
    config.eval.protocols = ("windows256",)
    return base.with_preset(config, preset, PRESETS)
