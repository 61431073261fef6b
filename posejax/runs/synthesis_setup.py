"""How a `SynthesisRecipe` gets its demonstrations, and turns weights into a `Synthesizer`."""

import dataclasses
import logging
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from posejax.data.dataset import Dataset
from posejax.data.representation import Features, Representation
from posejax.errors import PosejaxError
from posejax.inference.synthesizer import Synthesizer
from posejax.methods.cvae_gail.environments.motion import PoseSpace
from posejax.methods.cvae_gail.environments.plane import SCENARIOS
from posejax.methods.cvae_gail.method import CvaeGail
from posejax.methods.cvae_gail.splits import motion_clips, motion_split, plane_split
from posejax.methods.cvae_gail.synthesis import DemonstrationData, SynthesisTraining
from posejax.runs.starting import conformed
from posejax.training.stage import Weights

if TYPE_CHECKING:
    from posejax.runs.recipes import SynthesisRecipe

logger = logging.getLogger(__name__)

_Training = tuple[SynthesisTraining, DemonstrationData]


def setup(
    recipe: "SynthesisRecipe", dataset: Dataset | None, start: Synthesizer | None = None
) -> tuple[SynthesisTraining, DemonstrationData, Callable[[Weights], Synthesizer]]:
    if dataset is not None and recipe.env not in SCENARIOS:
        method, data = _on_motion(recipe, dataset, start)
    else:
        if recipe.data.get("path") or recipe.data.get("name") or dataset:
            logger.warning("The %s environment makes its own data, and reads none.", recipe.env)
        method, data = _in_the_plane(recipe)
    if start:
        if start.agent.env != method.env:
            raise PosejaxError(
                f"The model in {recipe.start} is of another environment. Give the --config.env, "
                ".manifold and .motion.vae.dimensions that it was trained with."
            )
        data = dataclasses.replace(data, start=start.weights)
    agent, body = method.settings.agent(method.env, method.variant), data.representation
    vae = method.manifold.network(body.width) if method.manifold else None

    def build(weights: Weights) -> Synthesizer:
        if not weights:
            return Synthesizer(agent, {}, vae, body, np.empty(0), np.empty(0))
        return Synthesizer.assemble(agent, weights, data.demonstrations, vae, body)

    return method, data, build


def _in_the_plane(recipe: "SynthesisRecipe") -> _Training:
    scenario = SCENARIOS.get(recipe.env, SCENARIOS["circle"])
    experts = plane_split(scenario, "train", recipe.plane["demonstrations"]).demonstrations
    if recipe.method.window > (shortest := int(experts.lengths.min())):
        raise PosejaxError(
            f"--config.method.window must be at most {shortest} in this environment."
        )
    method = SynthesisTraining(recipe.method, scenario.env, recipe.variant)
    return method, DemonstrationData.without_features(demonstrations=experts)


def _on_motion(recipe: "SynthesisRecipe", dataset: Dataset, start: Synthesizer | None) -> _Training:
    kept = start.representation if start else None
    dataset = conformed(dataset, kept, recipe.start) if start else dataset
    settings, clips = _for_motion(recipe.method, recipe.motion), motion_clips(dataset, "train")
    features: Features = "positions" if clips[0].motion.rotations is None else "angles"
    body = kept or Representation.fit([clip.motion for clip in clips], features)
    tracks = [body.encode(clip.motion) for clip in clips]
    manifold = recipe.motion["vae"] if recipe.manifold else None
    env = PoseSpace.fit(tracks, manifold.dimensions if manifold else body.width)
    if start and start.agent.env.dimensions == env.dimensions:
        env = cast(PoseSpace, start.agent.env)  # Its scale is a part of the normalisation.
    groups = [clip.group for clip in clips]
    experts = motion_split(tracks, groups, settings.window, env.speed, "training").demonstrations
    data = DemonstrationData(tracks, body, 0, clips=clips, demonstrations=experts)
    return SynthesisTraining(settings, env, recipe.variant, manifold), data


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
