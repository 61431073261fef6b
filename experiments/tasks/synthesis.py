"""Trains and scores cVAE-GAIL, or one of its baselines, in one of the three environments."""

import dataclasses
import logging
import typing
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from experiments.tasks import Evaluation, Plan, synthesis_report, synthesis_scores
from experiments.tasks.synthesis_data import GAITS, Split, motion_clips, motion_split, plane_split
from posejax import registry
from posejax.data.dataset import Dataset
from posejax.data.representation import Features, Representation
from posejax.envs.demonstrations import Demonstrations
from posejax.envs.environment import HISTORY
from posejax.envs.motion import PoseSpace
from posejax.envs.plane import SCENARIOS
from posejax.errors import PosejaxError, require_choice
from posejax.inference.conforming import conform
from posejax.inference.predictor import MOST_FRAMES
from posejax.inference.synthesizer import Synthesizer
from posejax.methods.cvae_gail.manifold import ManifoldTraining, embed_demonstrations
from posejax.methods.cvae_gail.method import CvaeGail, Variant
from posejax.training.stage import Weights

logger = logging.getLogger(__name__)

_KNOWN_CODES = 128  # The training demonstrations of each mode whose codes give its centre.


def environment(config: ConfigDict) -> str:
    """`config.env`, where `auto` is motion if there is data, and circle otherwise."""
    if config.env != "auto":
        return config.env
    return "motion" if config.data.path or config.data.name else "circle"


def uses_dataset(config: ConfigDict) -> bool:
    return environment(config) == "motion"


def plan(config: ConfigDict, dataset: Dataset | None) -> Plan:
    _check_settings(config)
    method: CvaeGail = registry.build(config.method.to_dict(), "--config.method")
    if dataset is not None:
        return _plan_motion(method, config, dataset)
    if config.data.path or config.data.name:
        logger.warning("The %s environment makes its own data, and reads none.", config.env)
    scenario = SCENARIOS[environment(config)]
    data = plane_split(scenario, "train", config.plane.demonstrations).demonstrations
    if method.window > (shortest := int(data.lengths.min())):
        raise PosejaxError(
            f"--config.method.window must be at most {shortest} in this environment."
        )
    agent = method.agent(scenario.env, config.variant)
    stages = method.stages(scenario.env, lambda _: data, config.variant)
    return Plan(stages, lambda weights: Synthesizer.assemble(agent, weights, data))


def evaluate(model: Synthesizer, config: ConfigDict, dataset: Dataset | None) -> Evaluation:
    _check_settings(config)
    split, most = config.eval.split, config.eval.demonstrations
    train, held_out = (_split(model, config, dataset, name) for name in ("train", split))
    known, held_out = train.thinned(_KNOWN_CODES), held_out.thinned(most)
    logger.info("Scoring %d %s demonstrations.", len(held_out.modes), split)
    scores = synthesis_scores.score(model, train, known, held_out)
    ends, line = synthesis_scores.interpolation(model, known)
    results: dict[str, Any] = {
        "env": environment(config),
        "variant": config.variant,
        "protocols": [synthesis_scores.PROTOCOL],
        "demonstrations": len(held_out.modes),
        "groups": held_out.names,
        "units": {name: "share" if "accuracy" in name else "range²" for name in scores.model},
        "metrics": synthesis_scores.rows(scores.model, held_out.modes, split),
        "baseline": synthesis_scores.rows(scores.experts, held_out.modes, split),
        "notices": _notices(model, config, dataset),
    }
    if dataset is not None:
        checks = synthesis_scores.long_motion(model, line, train, held_out, config.eval.seconds)
        results["long_motion"] = {"ends": list(ends), **checks}
    return synthesis_report.describe(results, model, held_out, scores, ends, line)


def _plan_motion(method: CvaeGail, config: ConfigDict, dataset: Dataset) -> Plan:
    method = _for_motion(method, config.motion)
    training: ManifoldTraining = registry.build(config.motion.vae.to_dict(), "--config.motion.vae")
    clips = motion_clips(dataset, "train", bool(config.data.groups))
    features: Features = "positions" if clips[0].motion.rotations is None else "angles"
    representation = Representation.fit([clip.motion for clip in clips], features)
    tracks = [representation.encode(clip.motion) for clip in clips]
    vae = training.network(representation.width) if config.manifold else None
    env = PoseSpace.fit(tracks, vae.dimensions if vae else representation.width)
    groups = [clip.group for clip in clips]
    poses = motion_split(tracks, groups, method.window, env.speed, "training").demonstrations
    agent = method.agent(env, config.variant)

    def data(weights: Weights) -> Demonstrations:
        return embed_demonstrations(vae, weights, poses, env.speed)

    def finish(weights: Weights) -> Synthesizer:
        return Synthesizer.assemble(agent, weights, poses, vae, representation)

    first = [training.stage(np.concatenate(tracks))] if vae else []
    return Plan(first + method.stages(env, data, config.variant), finish)


def _for_motion(method: CvaeGail, settings: ConfigDict) -> CvaeGail:
    """The method with the changes under `config.motion`."""
    cloning = dataclasses.replace(
        method.cloning,
        shift=method.cloning.shift * settings.noise_gain,
        shake=method.cloning.shake * settings.noise_gain,
        blended=max(method.cloning.blended, settings.blended),
    )
    iterations = round(method.ppo.iterations * settings.iteration_gain)
    ppo = dataclasses.replace(method.ppo, iterations=iterations)
    return dataclasses.replace(method, cloning=cloning, ppo=ppo)


def _split(model: Synthesizer, config: ConfigDict, dataset: Dataset | None, split: str) -> Split:
    body = model.representation
    if (body is None) != (dataset is None):
        raise PosejaxError("A model of the plane cannot be scored on motion. Leave out the data.")
    if dataset is None or body is None:
        count = config.plane.demonstrations if split == "train" else config.eval.demonstrations
        return plane_split(SCENARIOS[environment(config)], split, count)
    clips = motion_clips(dataset, split, bool(config.data.groups))
    tracks = [body.encode(conform(clip.motion, body, MOST_FRAMES, 1)) for clip in clips]
    groups = [clip.group for clip in clips]
    return motion_split(tracks, groups, model.agent.window, model.agent.env.speed, split)


def _notices(model: Synthesizer, config: ConfigDict, dataset: Dataset | None) -> list[str]:
    if dataset is None:
        return []
    lines, least = [], HISTORY + model.agent.window
    if dataset.synthetic and not config.data.groups:
        lines.append(f"Only the {' and '.join(GAITS)} clips are used.")
    for split, clips in dataset.splits.items():
        if short := sum(len(clip.motion) < least for clip in clips):
            lines.append(f"{short} {split} clips have under {least} frames, and are left out.")
    return lines


def _check_settings(config: ConfigDict) -> None:
    choices = [
        ("env", config.env, ("auto", *SCENARIOS, "motion")),
        ("variant", config.variant, typing.get_args(Variant)),
        ("eval.split", config.eval.split, ("validation", "test")),
    ]
    for field, value, allowed in choices:
        require_choice(f"--config.{field}", value, allowed)
    ranges = [
        ("plane.demonstrations", config.plane.demonstrations, 1, 100_000),
        ("motion.blended", config.motion.blended, 0, 1),
        ("motion.noise_gain", config.motion.noise_gain, 0, 1000),
        ("motion.iteration_gain", config.motion.iteration_gain, 0, 1000),
        ("eval.demonstrations", config.eval.demonstrations, 1, 100_000),
        ("eval.seconds", config.eval.seconds, 1, 3600),
    ]
    for field, number, low, high in ranges:
        if not low <= number <= high:
            raise PosejaxError(f"--config.{field} must be from {low} to {high}, not {number}.")
