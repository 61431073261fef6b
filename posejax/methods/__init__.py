"""The methods, and the parts that they are made of."""

from typing import TYPE_CHECKING

from posejax import lazy
from posejax.compat.methods import MOVED_LOSSES

if TYPE_CHECKING:
    from posejax.methods.base import Inputs, Method, Prediction, TrainingData
    from posejax.methods.baselines import Extrapolation, NearestNeighbours
    from posejax.methods.bc import Cloning, Supervised
    from posejax.methods.cvae_gail.adversarial import Ppo, Vail
    from posejax.methods.cvae_gail.cloning import CvaeObjective
    from posejax.methods.cvae_gail.manifold import ManifoldTraining
    from posejax.methods.cvae_gail.method import CvaeGail
    from posejax.methods.cvae_gail.rollout import Actors
    from posejax.methods.forecaster import Forecaster, Outlook
    from posejax.methods.hpgan.discriminator import Discriminator
    from posejax.methods.hpgan.method import HpGan, WeightSelection
    from posejax.methods.hpgan.objective import (
        AdversarialLoss,
        BestOfMany,
        BoneLoss,
        GeneratedBatch,
        PoseGradientLoss,
        paper_losses,
    )
    from posejax.methods.hpgan.wgan import WganGp
    from posejax.methods.humanoid.augmentation import BodyAugmentation
    from posejax.methods.humanoid.method import Humanoid
    from posejax.methods.long_horizon import LongHorizonSupervised, LongHorizonTraining
    from posejax.methods.multi_hypothesis.adversarial import AdversarialFineTuning
    from posejax.methods.multi_hypothesis.objective import WinnerTakesAllLoss
    from posejax.methods.multi_hypothesis.training import MultiHypothesisTraining
    from posejax.methods.sampler import FutureSampler
    from posejax.methods.wgail import Adversarial, Wgail
else:
    __getattr__, __dir__ = lazy.exports(
        __name__,
        BranchLoss="WinnerTakesAllLoss",
        Branching="MultiHypothesisTraining",
        Realism="AdversarialFineTuning",
        Variety="BodyAugmentation",
        Problem="TrainingData",
        Attempt="GeneratedBatch",
        Improvisation="LongHorizonTraining",
        Improvising="LongHorizonSupervised",
        critic_loss="posejax.compat.losses.critic_loss",
        policy_loss="posejax.compat.losses.policy_loss",
        **MOVED_LOSSES,
    )

__all__ = [
    "Actors",
    "Adversarial",
    "AdversarialFineTuning",
    "AdversarialLoss",
    "BestOfMany",
    "BodyAugmentation",
    "BoneLoss",
    "Cloning",
    "CvaeGail",
    "CvaeObjective",
    "Discriminator",
    "Extrapolation",
    "Forecaster",
    "FutureSampler",
    "GeneratedBatch",
    "HpGan",
    "Humanoid",
    "Inputs",
    "LongHorizonSupervised",
    "LongHorizonTraining",
    "ManifoldTraining",
    "Method",
    "MultiHypothesisTraining",
    "NearestNeighbours",
    "Outlook",
    "PoseGradientLoss",
    "Ppo",
    "Prediction",
    "Supervised",
    "TrainingData",
    "Vail",
    "WeightSelection",
    "Wgail",
    "WganGp",
    "WinnerTakesAllLoss",
    "paper_losses",
]
