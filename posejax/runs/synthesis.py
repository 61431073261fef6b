"""Trains and scores cVAE-GAIL, or one of its baselines, in one of the three environments."""

import dataclasses
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from posejax.data.dataset import Dataset
from posejax.data.demonstrations import Demonstrations
from posejax.data.representation import Features, Representation
from posejax.errors import PosejaxError
from posejax.evaluation.synthesis_scoring import SynthesisScoring
from posejax.inference.synthesizer import Synthesizer
from posejax.methods.cvae_gail.environments.motion import PoseSpace
from posejax.methods.cvae_gail.environments.plane import SCENARIOS
from posejax.methods.cvae_gail.manifold import embed_demonstrations
from posejax.methods.cvae_gail.method import CvaeGail
from posejax.methods.cvae_gail.splits import (
    motion_clips,
    motion_split,
    plane_split,
)
from posejax.runs.plan import Plan
from posejax.runs.recipes import SynthesisRecipe
from posejax.training.stage import Weights

logger = logging.getLogger(__name__)


def plan(recipe: SynthesisRecipe, dataset: Dataset | None) -> Plan:
    SynthesisScoring(**recipe.eval)  # Fail now, rather than after training.
    if dataset is not None and recipe.env not in SCENARIOS:
        return _plan_motion(recipe, dataset)
    if recipe.data.get("path") or recipe.data.get("name") or dataset:
        logger.warning("The %s environment makes its own data, and reads none.", recipe.env)
    method, scenario = recipe.method, SCENARIOS.get(recipe.env, SCENARIOS["circle"])
    data = plane_split(scenario, "train", recipe.plane["demonstrations"]).demonstrations
    if method.window > (shortest := int(data.lengths.min())):
        raise PosejaxError(
            f"--config.method.window must be at most {shortest} in this environment."
        )
    agent = method.agent(scenario.env, recipe.variant)
    stages = method.stages(scenario.env, lambda _: data, recipe.variant)
    untrained = Synthesizer(agent, {}, None, None, np.empty(0), np.empty(0))
    return Plan(stages, lambda weights: Synthesizer.assemble(agent, weights, data), untrained)


def _plan_motion(recipe: SynthesisRecipe, dataset: Dataset) -> Plan:
    method, training = _for_motion(recipe.method, recipe.motion), recipe.motion["vae"]
    clips = motion_clips(dataset, "train")
    features: Features = "positions" if clips[0].motion.rotations is None else "angles"
    representation = Representation.fit([clip.motion for clip in clips], features)
    tracks = [representation.encode(clip.motion) for clip in clips]
    vae = training.network(representation.width) if recipe.manifold else None
    env = PoseSpace.fit(tracks, vae.dimensions if vae else representation.width)
    groups = [clip.group for clip in clips]
    poses = motion_split(tracks, groups, method.window, env.speed, "training").demonstrations
    agent = method.agent(env, recipe.variant)

    def data(weights: Weights) -> Demonstrations:
        return embed_demonstrations(vae, weights, poses, env.speed)

    def finish(weights: Weights) -> Synthesizer:
        return Synthesizer.assemble(agent, weights, poses, vae, representation)

    first = [training.stage(np.concatenate(tracks))] if vae else []
    untrained = Synthesizer(agent, {}, vae, representation, np.empty(0), np.empty(0))
    return Plan(first + method.stages(env, data, recipe.variant), finish, untrained)


def _for_motion(method: CvaeGail, settings: Mapping[str, Any]) -> CvaeGail:
    """The method with the changes under a recipe's `motion`."""
    cloning = dataclasses.replace(
        method.cloning,
        shift=method.cloning.shift * settings["noise_gain"],
        shake=method.cloning.shake * settings["noise_gain"],
        blended=max(method.cloning.blended, settings["blended"]),
    )
    iterations = round(method.ppo.iterations * settings["iteration_gain"])
    ppo = dataclasses.replace(method.ppo, iterations=iterations)
    return dataclasses.replace(method, cloning=cloning, ppo=ppo)
