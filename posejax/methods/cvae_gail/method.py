"""The method, its ablation and its four baselines, as compositions of the same parts."""

import dataclasses
from collections.abc import Callable
from typing import Literal

from posejax.data.demonstrations import Demonstrations
from posejax.errors import PosejaxError
from posejax.methods.cvae_gail.adversarial import PAPER_ADAM, AdversarialImitation, Ppo, Vail
from posejax.methods.cvae_gail.agent import Agent
from posejax.methods.cvae_gail.cloning import CvaeObjective, cloning_stage
from posejax.methods.cvae_gail.environments.environment import Environment
from posejax.models.latent import GaussianPolicy, GruEncoder, MlpEncoder
from posejax.registry import Count, Positive, register
from posejax.training.optimiser import Optimiser
from posejax.training.stage import Stage, Weights

Variant = Literal["full", "no_contrastive", "bc", "cvae_bc", "gail", "infogail"]


@register("cvae_gail")
@dataclasses.dataclass(frozen=True)
class CvaeGail:
    """The settings of all variants. The defaults are the paper's.

    Attributes:
        recurrent_encoder: cVAE-BC's encoder.
        code_size, window, velocities: see `Agent`.
        warmup_steps: the cloning steps before any adversarial one. GAIL and InfoGAIL get them
            too, with codes from the prior.
        baseline_steps: all the steps of BC and cVAE-BC. At 0 they get as many as the policy of
            the full method: the warm-up's and PPO's together.
        cloning_optimiser: for both.
        information_weight: see `AdversarialImitation`.
    """

    policy: GaussianPolicy = dataclasses.field(default_factory=GaussianPolicy)
    encoder: MlpEncoder = dataclasses.field(default_factory=MlpEncoder)
    recurrent_encoder: GruEncoder = dataclasses.field(default_factory=GruEncoder)
    code_size: Positive = 2
    window: Positive = 4
    velocities: bool = False
    cloning: CvaeObjective = dataclasses.field(default_factory=CvaeObjective)
    warmup_steps: Count = 0
    baseline_steps: Count = 100_000
    cloning_optimiser: Optimiser = PAPER_ADAM
    ppo: Ppo = dataclasses.field(default_factory=Ppo)
    vail: Vail = dataclasses.field(default_factory=Vail)
    information_weight: float = 0.1

    def agent(self, env: Environment, variant: Variant = "full") -> Agent:
        encoders = {"bc": None, "gail": None, "cvae_bc": self.recurrent_encoder}
        encoder = encoders.get(variant, self.encoder)
        return Agent(env, self.policy, encoder, self.code_size, self.window, self.velocities)

    def stages(
        self, env: Environment, data: Callable[[Weights], Demonstrations], variant: Variant = "full"
    ) -> list[Stage]:
        """What trains `self.agent(env, variant)`. `data` gets the weights of any earlier stage."""
        agent, cloning = self.agent(env, variant), self.cloning
        if variant != "full":
            cloning = dataclasses.replace(cloning, contrastive_weight=0.0)
        if variant in ("bc", "cvae_bc"):
            steps = self.baseline_steps or self.warmup_steps + self.ppo.updates
            stages = [cloning_stage(agent, cloning, self.cloning_optimiser, steps, data)]
        else:
            has_cvae = variant in ("full", "no_contrastive")
            cloned = agent if has_cvae else dataclasses.replace(agent, encoder=None)
            supervised = cloning if has_cvae else None
            algorithm = AdversarialImitation(
                agent, self.ppo, self.vail, supervised, self.information_weight
            )
            stages = [
                cloning_stage(cloned, cloning, self.cloning_optimiser, self.warmup_steps, data),
                algorithm.stage(data),
            ]
        if variant == "infogail" and not self.ppo.iterations:
            raise PosejaxError("InfoGAIL's encoder learns during PPO. Raise ppo.iterations.")
        if not any(stage.steps for stage in stages):
            raise PosejaxError("There is nothing to train. Raise warmup_steps or ppo.iterations.")
        return [stage for stage in stages if stage.steps]
