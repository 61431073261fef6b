"""A few steps of every method, small enough to train many times over."""

import dataclasses

import jax

from experiments.cli.configs import flatten, load_config
from posejax import registry
from posejax.data.augmentation import Augmentation
from posejax.methods.bc import Cloning, Supervised
from posejax.methods.cvae_gail import cloning as cvae
from posejax.methods.cvae_gail.adversarial import Ppo, Vail
from posejax.methods.cvae_gail.environments.plane import SCENARIOS
from posejax.methods.cvae_gail.manifold import ManifoldTraining
from posejax.methods.cvae_gail.method import CvaeGail
from posejax.methods.cvae_gail.rollout import Actors
from posejax.methods.hpgan.discriminator import Discriminator
from posejax.methods.hpgan.method import HpGan
from posejax.methods.hpgan.wgan import WganGp
from posejax.methods.wgail import Adversarial, Wgail
from posejax.models.critic import LstmCritic
from posejax.models.ensemble import Ensemble
from posejax.models.gcn import DctGcn
from posejax.models.generator import GruGenerator, NoisePrior
from posejax.models.gru import GruPolicy
from posejax.models.latent import BottleneckDiscriminator, GaussianPolicy, MlpEncoder
from posejax.models.mixer import JointMixer
from posejax.models.window_mlp import PoseMlp
from posejax.training import loop
from posejax.training.optimiser import Optimiser
from tests.walkers import problem

STEPS = 6
# With its usual epsilon, Adam makes full-size steps of gradients that are only rounding noise.
ADAM = Optimiser(3e-3, epsilon=1e-2)
CLONING = Cloning(STEPS, 8, ADAM)
# Any narrower, and some inputs switch off every ReLU, so rounding decides the next layer's slopes.
MLP = PoseMlp(24)
FORECASTERS = {
    "wgail": Wgail(
        GruPolicy(4, 2, 4), CLONING, 2, Adversarial(STEPS, 8, LstmCritic(4, (4,)), ADAM, ADAM)
    ),
    "dct_gcn": Supervised(DctGcn(width=8, blocks=0), CLONING),
    "mixer": Supervised(
        Ensemble(JointMixer(10, 5, 4, 1, filters=2), size=2),
        dataclasses.replace(CLONING, parts=2),
        augmentation=Augmentation(mirror=0.5, reverse=0.3, tempo=0.3, bend=0.1),
    ),
    "hpgan": HpGan(
        4,
        GruGenerator(4, 1, prior=NoisePrior(2), horizon=3),
        MLP,
        Discriminator(MLP),
        STEPS,
        8,
        ADAM,
        wgan=WganGp(ADAM, 2),
    ),
}
CVAE_GAIL = CvaeGail(
    GaussianPolicy(4),
    MlpEncoder(4),
    cloning=cvae.CvaeObjective(8, 2),
    warmup_steps=STEPS,
    cloning_optimiser=ADAM,
    ppo=Ppo(STEPS, Actors(4, 4), 1, 8, optimiser=ADAM, value_width=4, value_optimiser=ADAM),
    vail=Vail(BottleneckDiscriminator(4, 2), ADAM),
)
NAMES = [*FORECASTERS, "cvae_gail"]
# The packaged recipes, with every part and setting but their sizes.
RECIPES = {
    "wgail:quick": {
        "policy.history": 4,
        "policy.stride": 2,
        "policy.width": 4,
        "actions": 2,
        "cloning.steps": STEPS,
        "adversarial.steps": STEPS,
        "adversarial.critic.width": 4,
        "adversarial.critic.head": (4,),
        "adversarial.critic_warmup": 2,
        "improvisation.steps": STEPS,
        "improvisation.improviser.widths": (8,),
        "improvisation.critic.widths": (8,),
    },
    "hpgan:quick": {
        "steps": STEPS,
        "generator.width": 4,
        "generator.decoder_width": 8,
        "generator.horizon": 6,
        "critic.width": 24,
        "discriminator.network.width": 24,
    },
}


def small_recipe(name):
    fields = flatten(load_config(name, {}).to_dict())
    changes = {field: ADAM.epsilon for field in fields if field.endswith("optimiser.epsilon")}
    changes |= {f"method.{field}": value for field, value in RECIPES[name].items()}
    return registry.build(load_config(name, changes).method.to_dict())


def stages_of(name):
    if name in RECIPES:
        return small_recipe(name).stages(problem("positions"))
    if name in FORECASTERS:
        return FORECASTERS[name].stages(problem("positions"))
    scenario = SCENARIOS["traffic"]
    data = jax.device_get(scenario.demonstrate(jax.random.key(0), jax.numpy.arange(3)))
    manifold = ManifoldTraining(steps=STEPS, batch=8, width=4, optimiser=ADAM).stage(
        problem().tracks[0]
    )
    return [manifold, *CVAE_GAIL.stages(scenario.env, lambda _: data)]


def train(name, workdir=None, at_validation=lambda: None):
    """Validates after every second step, and keeps each stage's last weights."""

    def validate(weights):
        at_validation()
        return 0.0

    stages = [
        dataclasses.replace(stage, validate=validate, validations=3, first_candidate=stage.steps)
        for stage in stages_of(name)
    ]
    return loop.train(stages, jax.random.key(0), workdir)
