"""Behavioural cloning, then WGAIL-div (Wang et al. 2019).

    posejax --config=wgail --config.data.path=h3.6m.zip

For BC alone add --config.method.adversarial.steps=0, and for WGAIL-div alone
--config.method.cloning.steps=0. Times and scores are in docs/results.md.
"""

from ml_collections import ConfigDict

from experiments import base
from posejax.methods.cloning import Cloning
from posejax.methods.wgail import Adversarial, Wgail
from posejax.models.critic import LstmCritic
from posejax.models.gru import GruPolicy
from posejax.training.optimiser import Optimiser

QUICK = Wgail(
    policy=GruPolicy(history=50, stride=5, width=128, velocity_gain=4.0, momentum=True),
    actions=5,
    cloning=Cloning(
        steps=2400,
        batch=16,
        optimiser=Optimiser(4e-3, "cosine", warmup=0.03, weight_decay=0.05, clip=1.0, b2=0.99),
        mirror=0.5,
        validations=4,
    ),
    adversarial=Adversarial(
        steps=60,
        critic=LstmCritic(width=64, head=(64, 64, 32, 32, 16, 16), velocity_gain=4.0),
        critic_optimiser=Optimiser(1e-3, b1=0.5, b2=0.9),
        policy_optimiser=Optimiser(2e-5, clip=1.0),
        critic_warmup=30,
        cloning_weight=100.0,
        validations=2,
    ),
)

PRESETS: base.Presets = {
    "smoke": {
        "method.policy.width": 32,
        "method.cloning.steps": 60,
        "method.cloning.validations": 2,
        "method.adversarial.steps": 4,
        "method.adversarial.critic.width": 16,
        "method.adversarial.critic_warmup": 2,
        "method.adversarial.validations": 1,
        "eval.exhaustive": False,
    },
    "quick": {},
    "cpu": {
        "method.policy.width": 256,
        "method.cloning.steps": 6000,
        "method.cloning.validations": 10,
        "method.adversarial.steps": 500,
        "method.adversarial.critic_warmup": 200,
    },
}

# The paper gives the sizes but not the schedule, which is our own.
PAPER = Wgail(
    policy=GruPolicy(history=50, stride=5, width=1024, residual=False),
    actions=5,
    cloning=Cloning(20_000, 16, Optimiser(2e-4, clip=5.0), distance="l1", validations=20),
    adversarial=Adversarial(
        steps=5000,
        critic_optimiser=Optimiser(1e-4, b1=0.5, b2=0.9),
        policy_optimiser=Optimiser(1e-5, b1=0.5, b2=0.9),
        validations=20,
    ),
)


def get_config(preset: str = "quick") -> ConfigDict:
    config = base.forecasting(PAPER if preset == "paper" else QUICK)
    paper = {"normalise": "channel", "root_channels": True, "eval.exhaustive": False}
    return base.with_preset(config, preset, {**PRESETS, "paper": paper})
