"""Contrastive cVAE-GAIL: long motion in a style that a code sets (Peng et al. 2022).

    posejax --config=cvae_gail --config.env=traffic
    posejax --config=cvae_gail --config.data.path=walks_and_runs/

Times and scores are in docs/results.md.
"""

from ml_collections import ConfigDict

from experiments.cli import base
from posejax.methods.cvae_gail.adversarial import Ppo, Vail
from posejax.methods.cvae_gail.cloning import CvaeObjective
from posejax.methods.cvae_gail.manifold import ManifoldTraining
from posejax.methods.cvae_gail.method import CvaeGail
from posejax.methods.cvae_gail.rollout import Actors
from posejax.models.latent import BottleneckDiscriminator, GaussianPolicy, GruEncoder, MlpEncoder
from posejax.registry import describe
from posejax.training.optimiser import Optimiser

CPU = CvaeGail(
    policy=GaussianPolicy(width=96, residual=True, initial_std=0.3, least_std=0.01),
    encoder=MlpEncoder(width=64),
    recurrent_encoder=GruEncoder(width=16),
    velocities=True,
    cloning=CvaeObjective(
        kl_weight=0.1,
        sum_over_steps=False,
        contrastive_weight=2.0,
        margin=2.0,
        shift=1.0,
        shake=0.13,
        pull=0.3,
    ),
    warmup_steps=5000,
    baseline_steps=0,
    cloning_optimiser=Optimiser(5e-3, "cosine", warmup=0.03, clip=1.0, b2=0.99),
    ppo=Ppo(
        iterations=100,
        actors=Actors(count=64, horizon=32, start_anywhere=True),
        epochs=2,
        minibatch=256,
        discount=0.9,
        trace=0.9,
        terminal_exits=False,
        optimiser=Optimiser(2e-4, "cosine", warmup=0.2, clip=1.0, ema_decay=0.99),
        value_width=64,
        value_optimiser=Optimiser(1e-3),
    ),
    vail=Vail(BottleneckDiscriminator(width=64, bottleneck=8), Optimiser(2e-3), beta_rate=0.01),
)
CPU_MANIFOLD = ManifoldTraining(
    steps=2000, kl_weight=0.2, blended=0.75, optimiser=Optimiser(5e-3, "cosine", warmup=0.03)
)

PRESETS: base.Presets = {
    "smoke": {
        "method.policy.width": 32,
        "method.encoder.width": 16,
        "method.warmup_steps": 200,
        "method.ppo.iterations": 2,
        "motion.vae.steps": 200,
        "motion.vae.width": 32,
        "plane.demonstrations": 32,
        "eval.demonstrations": 2,
        "eval.seconds": 4.0,
        "eval.exhaustive": False,
    },
    "quick": {"method.warmup_steps": 3000, "method.ppo.iterations": 40, "eval.demonstrations": 6},
    "cpu": {},
    "paper": {"motion.iteration_gain": 10 / 3, "motion.noise_gain": 1.0, "motion.blended": 0.0},
}


def get_config(preset: str = "quick") -> ConfigDict:
    method, vae = (CvaeGail(), ManifoldTraining()) if preset == "paper" else (CPU, CPU_MANIFOLD)
    config = base.common("synthesis")
    config.env = "auto"  # circle, traffic, motion, or auto: motion if there is data, else circle.
    config.variant = "full"  # Or no_contrastive, bc, cvae_bc, gail, infogail.
    config.manifold = True  # False has the policy move every pose feature itself.
    config.method = ConfigDict(describe(method))
    config.plane = ConfigDict({"demonstrations": 1024})  # Of each mode.
    config.motion = ConfigDict()
    config.motion.vae = ConfigDict(describe(vae))
    config.motion.noise_gain = 3.0  # Multiplies method.cloning.shift and shake.
    config.motion.iteration_gain = 1.0  # Multiplies method.ppo.iterations.
    config.motion.blended = 0.5  # The least that method.cloning.blended is.
    config.eval = ConfigDict()
    config.eval.split = "test"  # Score on "validation" while choosing settings.
    config.eval.demonstrations = 16  # The most that are scored of each mode.
    config.eval.seconds = 60.0  # Of generated motion to check.
    config.eval.protocols = ()  # samples256, quality or both. Empty for the former.
    config.eval.exhaustive = True  # With none given, motion is scored under `quality` too.
    return base.with_preset(config, preset, PRESETS)
