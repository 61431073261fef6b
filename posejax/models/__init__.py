"""Flax networks. Nothing here knows about training."""

from typing import TYPE_CHECKING

from posejax import lazy

if TYPE_CHECKING:
    from posejax.models.body_mixer import BodyMixer
    from posejax.models.critic import LstmCritic
    from posejax.models.ensemble import Ensemble
    from posejax.models.gcn import DctGcn, GraphConvolution
    from posejax.models.generator import DctGenerator, GruGenerator, NoisePrior, SequenceGenerator
    from posejax.models.gru import GruPolicy
    from posejax.models.latent import (
        BottleneckDiscriminator,
        Gaussian,
        GaussianPolicy,
        GruEncoder,
        MlpEncoder,
    )
    from posejax.models.long_horizon import LongHorizonPolicy
    from posejax.models.mixer import JointMixer
    from posejax.models.motion_critic import MotionCritic
    from posejax.models.multi_hypothesis import MultiHypothesisNetwork
    from posejax.models.policy import Policy
    from posejax.models.pose_vae import PoseVae
    from posejax.models.products import bfloat16_products, einsum, matmul
    from posejax.models.simlpe import Simlpe
    from posejax.models.window_mlp import PaceMlp, PoseMlp, SpeedMlp
else:
    __getattr__, __dir__ = lazy.exports(
        __name__, BranchingNetwork="MultiHypothesisNetwork", Improviser="LongHorizonPolicy"
    )

__all__ = [
    "BodyMixer",
    "BottleneckDiscriminator",
    "DctGcn",
    "DctGenerator",
    "Ensemble",
    "Gaussian",
    "GaussianPolicy",
    "GraphConvolution",
    "GruEncoder",
    "GruGenerator",
    "GruPolicy",
    "JointMixer",
    "LongHorizonPolicy",
    "LstmCritic",
    "MlpEncoder",
    "MotionCritic",
    "MultiHypothesisNetwork",
    "NoisePrior",
    "PaceMlp",
    "Policy",
    "PoseMlp",
    "PoseVae",
    "SequenceGenerator",
    "Simlpe",
    "SpeedMlp",
    "bfloat16_products",
    "einsum",
    "matmul",
]
