"""Trains and scores cVAE-GAIL, or one of its baselines, in one of the three environments."""

import dataclasses
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from posejax.data.dataset import Dataset
from posejax.data.demonstrations import HISTORY, Demonstrations
from posejax.data.representation import Features, Representation
from posejax.errors import PosejaxError, require_choice
from posejax.inference.conforming import conform
from posejax.inference.futures import MOST_FRAMES
from posejax.inference.synthesizer import Synthesizer
from posejax.methods.cvae_gail.environments.motion import PoseSpace
from posejax.methods.cvae_gail.environments.plane import SCENARIOS
from posejax.methods.cvae_gail.manifold import embed_demonstrations
from posejax.methods.cvae_gail.method import CvaeGail
from posejax.runs import synthesis_report, synthesis_scores
from posejax.runs.plan import Plan
from posejax.runs.recipes import SynthesisRecipe, require_range
from posejax.runs.scores import Scores
from posejax.runs.synthesis_data import (
    GAITS,
    Split,
    gaits_only,
    motion_clips,
    motion_split,
    plane_split,
)
from posejax.training.stage import Weights

logger = logging.getLogger(__name__)

_KNOWN_CODES = 128  # The training demonstrations of each mode whose codes give its centre.


@dataclasses.dataclass(frozen=True)
class SynthesisScoring:
    """How a synthesizer is scored.

    Attributes:
        split: `test`, or `validation` while choosing settings.
        demonstrations: the most that are scored of each mode.
        seconds: of generated motion to check.
    """

    split: str = "test"
    demonstrations: int = 16
    seconds: float = 60.0

    def __post_init__(self) -> None:
        require_choice("--config.eval.split", self.split, ("validation", "test"))
        require_range("eval.demonstrations", self.demonstrations, 1, 100_000)
        require_range("eval.seconds", self.seconds, 1, 3600)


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


def evaluate(
    model: Synthesizer,
    dataset: Dataset | None,
    scoring: SynthesisScoring,
    recipe: SynthesisRecipe | None = None,
) -> Scores:
    """The `recipe` that trained the model, if known, says which experts it learned from."""
    split, most = scoring.split, scoring.demonstrations
    trained = (recipe or SynthesisRecipe(CvaeGail())).plane["demonstrations"]
    train, held_out = _split(model, dataset, "train", trained), _split(model, dataset, split, most)
    known, held_out = train.thinned(_KNOWN_CODES), held_out.thinned(most)
    logger.info("Scoring %d %s demonstrations.", len(held_out.modes), split)
    scores = synthesis_scores.score(model, train, known, held_out)
    units = {name: "share" if "accuracy" in name else "range²" for name in scores.model}
    if dataset is not None and model.agent.encoder is not None:
        ours, floor = synthesis_scores.likeness(model, train, held_out, scoring.seconds)
        scores = scores._replace(model=scores.model | ours, experts=scores.experts | floor)
        units |= dict.fromkeys(ours, "variances")
    ends, line = synthesis_scores.interpolation(model, known)
    results: dict[str, Any] = {
        "env": _environment(model),
        "variant": recipe.variant if recipe else "",
        "protocols": [synthesis_scores.PROTOCOL],
        "baselines": {synthesis_scores.PROTOCOL: "experts"},
        "demonstrations": len(held_out.modes),
        "groups": held_out.names,
        "units": units,
        "metrics": synthesis_scores.rows(scores.model, held_out.modes, split),
        "baseline": synthesis_scores.rows(scores.experts, held_out.modes, split),
        "notices": _notices(model, dataset),
    }
    if dataset is not None:
        checks = synthesis_scores.long_motion(model, line, train, held_out, scoring.seconds)
        results["long_motion"] = {"ends": list(ends), **checks}
    return synthesis_report.describe(results, model, held_out, scores, ends, line)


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


def _split(model: Synthesizer, dataset: Dataset | None, split: str, count: int) -> Split:
    """`count` is the number of demonstrations to make of each mode in the plane."""
    if (body := model.representation) is None:
        if dataset is not None:
            raise PosejaxError("A model of the plane is not scored on motion. Leave out the data.")
        return plane_split(SCENARIOS[_environment(model)], split, count)
    if dataset is None:
        raise PosejaxError("This model is scored on motion. Give it the data.")
    clips = motion_clips(dataset, split)
    tracks = [body.encode(conform(clip.motion, body, MOST_FRAMES, 1)) for clip in clips]
    groups = [clip.group for clip in clips]
    return motion_split(tracks, groups, model.agent.window, model.agent.env.speed, split)


def _notices(model: Synthesizer, dataset: Dataset | None) -> list[str]:
    if dataset is None:
        return []
    lines, least = [], HISTORY + model.agent.window
    if gaits_only(dataset):
        lines.append(f"Only the {' and '.join(GAITS)} clips are used.")
    for split, clips in dataset.splits.items():
        if short := sum(len(clip.motion) < least for clip in clips):
            lines.append(f"{short} {split} clips have under {least} frames, and are left out.")
    return lines


def _environment(model: Synthesizer) -> str:
    return next((name for name, s in SCENARIOS.items() if s.env == model.agent.env), "motion")
