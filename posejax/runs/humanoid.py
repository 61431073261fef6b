"""Sets up the training and the scoring of a humanoid, on clips of any skeletons and rates."""

import dataclasses
import math

from posejax.data.dataset import Benchmark, Clip, Dataset
from posejax.errors import PosejaxError
from posejax.inference import saving
from posejax.inference.body_predictor import BodyPredictor
from posejax.methods.humanoid.canonical import HORIZON
from posejax.runs.plan import Plan
from posejax.runs.recipes import HumanoidRecipe
from posejax.skeletons import BODY, body_motion, find_body

_CONTEXT_SECONDS = 1 / 3


def plan(recipe: HumanoidRecipe, dataset: Dataset) -> Plan:
    method, start, splits = recipe.method, None, as_bodies(dataset).splits
    if recipe.start:
        if not isinstance(model := saving.load(recipe.start), BodyPredictor):
            raise PosejaxError(
                f"The model in {recipe.start} belongs to one skeleton. Give --config.start "
                "`humanoid`, or a run of --config=humanoid."
            )
        method, start = dataclasses.replace(method, network=model.method.network), model.weights
    motions, held_out = ([c.motion for c in splits[split]] for split in ("train", "validation"))
    return Plan(
        method.stages(motions, held_out, start),
        lambda weights: BodyPredictor(method, method.calibrate(weights, held_out)),
    )


def as_bodies(dataset: Dataset) -> Dataset:
    """The dataset on `BODY`. Any other than `people` has one skeleton, and so one joint map."""
    if dataset.skeleton.names == BODY.names and dataset.skeleton.up == BODY.up:
        return dataset
    longest = max((clip.motion for clip in dataset.splits["train"]), key=len)
    try:
        joint_map = find_body(longest)
    except PosejaxError as error:
        raise PosejaxError(f"The {dataset.name} data: {error}") from error
    splits = {
        split: [Clip(c.name, c.group, body_motion(c.motion, joint_map)) for c in clips]
        for split, clips in dataset.splits.items()
    }
    return dataclasses.replace(dataset, splits=splits)


def for_scoring(dataset: Dataset, split: str) -> tuple[Dataset, list[str]]:
    """The bodies of one split, as far as they share a rate and a unit; and a notice of the rest."""
    bodies = as_bodies(dataset).splits[split]
    finest = max((clip.motion for clip in bodies), key=lambda motion: (motion.fps, len(motion)))
    clips = [
        clip
        for clip in bodies
        if math.isclose(clip.motion.fps, finest.fps, rel_tol=1e-3)
        and clip.motion.skeleton.metres_per_unit == finest.skeleton.metres_per_unit
    ]
    notice = (
        f"Only the {len(clips)} of {len(bodies)} {split} clips at {finest.fps:g} Hz and in one "
        "unit are scored."
    )
    context, horizon = (math.ceil(s * finest.fps - 1e-3) for s in (_CONTEXT_SECONDS, HORIZON))
    benchmark = Benchmark(("world",), context=context, horizon=horizon)
    scored = dataclasses.replace(
        dataset, splits={"train": clips, split: clips}, benchmark=benchmark
    )
    return scored, [notice] * (len(clips) < len(bodies))
