"""Behavioural cloning, then WGAIL-div (Wang et al. 2019).

    posejax --config=wgail --config.data.path=h3.6m.zip

The stages run in this order, and one with no steps is left out. The last two are our extensions.

    stage                  settings               code, in posejax/methods
    behavioural cloning    method.cloning         bc.py
    WGAIL-div              method.adversarial     wgail.py, which is Algorithm 1
    long-horizon policy    method.improvisation   long_horizon.py
    root motion            travel                 root_motion.py

With no WGAIL-div the method is BC alone, and has no long-horizon policy either. The preset
`adversarial_only` is WGAIL-div with no cloning. Times and scores are in docs/results.md.
"""

from ml_collections import ConfigDict

from experiments.cli import base
from posejax.data.augmentation import Augmentation
from posejax.methods.bc import Cloning
from posejax.methods.long_horizon import LongHorizonTraining
from posejax.methods.wgail import Adversarial, Wgail
from posejax.models.critic import LstmCritic
from posejax.models.gru import GruPolicy
from posejax.registry import describe
from posejax.training.optimiser import Optimiser

QUICK = Wgail(
    policy=GruPolicy(history=50, stride=5, width=128, velocity_gain=4.0, momentum=True),
    actions=5,
    augmentation=Augmentation(mirror=0.5, tempo=0.3, bend=0.06),
    cloning=Cloning(
        steps=2400,
        batch=16,
        optimiser=Optimiser(4e-3, "cosine", warmup=0.03, weight_decay=0.05, clip=1.0, b2=0.99),
        distance="pose",
        validations=2,
    ),
    adversarial=Adversarial(
        steps=200,
        critic=LstmCritic(width=64, head=(64, 64, 32, 32, 16, 16), velocity_gain=4.0),
        critic_optimiser=Optimiser(1e-3, b1=0.5, b2=0.9),
        policy_optimiser=Optimiser(
            2e-3, "linear", warmup=0.05, weight_decay=0.05, clip=1.0, b2=0.99
        ),
        critic_warmup=20,
        policy_steps=5,
        through_states=True,
        rollout_weight=15.0,
        rollout_bias=0.7,
        # The stage trades near frames for far ones, which a mean over the horizon does not reward.
        keep_cloned=False,
        validations=2,
    ),
    improvisation=LongHorizonTraining(steps=3000, drift_seconds=4),
)

# At a higher rate the policy changes faster than the critic, its only loss, can follow.
_SLOW = Optimiser(3e-5, "linear", 0.05, clip=1.0, ema_decay=0.995, b1=0.5, b2=0.9)

PRESETS: base.Presets = {
    "smoke": {
        "method.policy.width": 32,
        "method.cloning.steps": 60,
        "method.cloning.validations": 2,
        "method.adversarial.steps": 4,
        "method.adversarial.critic.width": 16,
        "method.adversarial.critic_warmup": 2,
        "method.adversarial.validations": 1,
        "method.improvisation.steps": 4,
        "method.improvisation.improviser.widths": (16,),
        "method.improvisation.critic.widths": (16,),
        "eval.exhaustive": False,
    },
    "quick": {},
    "cpu": {
        "method.policy.width": 256,
        "method.cloning.steps": 6000,
        "method.cloning.batch": 32,
        "method.cloning.optimiser.learning_rate": 3e-3,
        "method.augmentation.bend": 0.08,
        "method.cloning.validations": 4,
        "method.adversarial.steps": 300,
        "method.adversarial.batch": 32,
        "method.adversarial.policy_steps": 8,
        "method.adversarial.policy_optimiser.learning_rate": 1e-3,
    },
    # The critic as the only loss. docs/wgail.md lists the departures that it keeps.
    "adversarial_only": {
        "method.cloning.steps": 0,
        "method.adversarial.steps": 3000,
        "method.adversarial.rollout_weight": 0.0,
        "method.adversarial.through_states": False,
        "method.adversarial.policy_steps": 1,
        "method.adversarial.critic_warmup": 100,
        "method.adversarial.critic_optimiser.schedule": "linear",
        "method.adversarial.critic_optimiser.final_rate": 0.1,
        "method.adversarial.policy_optimiser": describe(_SLOW),
        "method.adversarial.validations": 6,
        "method.improvisation.steps": 0,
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
        keep_cloned=False,
        validations=20,
    ),
)


def get_config(preset: str = "quick") -> ConfigDict:
    method = PAPER if preset == "paper" else QUICK
    config = base.forecasting(method, root_motion=base.ROOT_MOTION)
    paper = {"normalise": "channel", "root_channels": True, "eval.exhaustive": False}
    return base.with_preset(config, preset, {**PRESETS, "paper": paper})
