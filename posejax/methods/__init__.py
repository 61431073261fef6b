"""The methods, the parts that they are made of, and the papers' losses as pure functions."""

from typing import TYPE_CHECKING

from posejax import lazy

if TYPE_CHECKING:
    from posejax.methods.base import Inputs, Method, Prediction, TrainingData
    from posejax.methods.baselines import Extrapolation, NearestNeighbours
    from posejax.methods.cloning import Cloning, Supervised, frame_errors, mean_error
    from posejax.methods.cvae_gail.adversarial import Ppo, Vail
    from posejax.methods.cvae_gail.cloning import CvaeObjective
    from posejax.methods.cvae_gail.losses import (
        bottleneck_loss,
        contrastive_loss,
        cvae_loss,
        discriminator_loss,
        dual_update,
        generalised_advantages,
        imitation_reward,
        ppo_loss,
    )
    from posejax.methods.cvae_gail.manifold import ManifoldTraining
    from posejax.methods.cvae_gail.method import CvaeGail
    from posejax.methods.cvae_gail.rollout import Actors
    from posejax.methods.forecaster import Forecaster, Outlook
    from posejax.methods.hpgan.discriminator import Discriminator
    from posejax.methods.hpgan.losses import (
        bone_loss,
        gradient_penalty,
        pose_gradient_loss,
        sample_errors,
        wasserstein_loss,
        weight_norm,
    )
    from posejax.methods.hpgan.method import HpGan, WeightSelection
    from posejax.methods.hpgan.objective import (
        AdversarialLoss,
        Attempt,
        BestOfMany,
        BoneLoss,
        PoseGradientLoss,
        paper_losses,
    )
    from posejax.methods.hpgan.wgan import WganGp
    from posejax.methods.humanoid.augmentation import BodyAugmentation
    from posejax.methods.humanoid.method import Humanoid
    from posejax.methods.improvisation import Improvisation, Improvising
    from posejax.methods.multi_hypothesis.adversarial import AdversarialFineTuning
    from posejax.methods.multi_hypothesis.objective import WinnerTakesAllLoss
    from posejax.methods.multi_hypothesis.training import MultiHypothesisTraining
    from posejax.methods.sampler import FutureSampler
    from posejax.methods.wgail import Adversarial, Wgail, critic_loss, policy_loss
else:
    __getattr__, __dir__ = lazy.exports(
        __name__,
        BranchLoss="WinnerTakesAllLoss",
        Branching="MultiHypothesisTraining",
        Realism="AdversarialFineTuning",
        Variety="BodyAugmentation",
        Problem="TrainingData",
    )

__all__ = [
    "Actors",
    "Adversarial",
    "AdversarialFineTuning",
    "AdversarialLoss",
    "Attempt",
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
    "HpGan",
    "Humanoid",
    "Improvisation",
    "Improvising",
    "Inputs",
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
    "bone_loss",
    "bottleneck_loss",
    "contrastive_loss",
    "critic_loss",
    "cvae_loss",
    "discriminator_loss",
    "dual_update",
    "frame_errors",
    "generalised_advantages",
    "gradient_penalty",
    "imitation_reward",
    "mean_error",
    "paper_losses",
    "policy_loss",
    "pose_gradient_loss",
    "ppo_loss",
    "sample_errors",
    "wasserstein_loss",
    "weight_norm",
]
