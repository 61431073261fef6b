"""Sets up the training and the scoring of a humanoid, on clips of any skeletons and rates."""

import dataclasses
import logging
import math

from posejax.data.dataset import Benchmark, Clip, Dataset
from posejax.data.takes import listed
from posejax.errors import PosejaxError
from posejax.inference import saving
from posejax.inference.body_predictor import BodyPredictor
from posejax.inference.provenance import Provenance
from posejax.methods.humanoid.canonical import HORIZON
from posejax.runs.plan import Plan
from posejax.runs.recipes import HumanoidRecipe
from posejax.skeletons import BODY, body_motion, find_body

logger = logging.getLogger(__name__)

_CONTEXT_SECONDS = 1 / 3


def plan(recipe: HumanoidRecipe, dataset: Dataset) -> Plan:
    method, bodies, start, inherited = recipe.method, as_bodies(dataset), None, None
    if recipe.start:
        model = _starting_model(recipe)
        method = dataclasses.replace(method, network=model.method.network)
        start, inherited = model.weights, model.provenance
    if inherited and (seen := inherited.trained_on(bodies, "validation")):
        logger.warning(
            "The starting model was trained on validation clips, so the regions may be too small: "
            "%s.",
            listed(clip.name for clip in seen),
        )
    motions, held_out = ([c.motion for c in bodies.splits[s]] for s in ("train", "validation"))
    return Plan(
        method.stages(motions, held_out, start),
        lambda weights: BodyPredictor(
            method, method.calibrate(weights, held_out), Provenance.of(bodies, inherited)
        ),
        BodyPredictor(method, {}),
    )


def with_start(model: BodyPredictor, recipe: HumanoidRecipe) -> BodyPredictor:
    """Adds the starting model's provenance, which posejax 0.3.0 did not keep in fine-tuning."""
    if not recipe.start or model.provenance is None or model.provenance.start is not None:
        return model
    try:
        start = _starting_model(recipe).provenance
    except PosejaxError:
        logger.warning(
            "The starting model in %s does not open, so its training clips may be scored.",
            recipe.start,
        )
        return model
    return dataclasses.replace(model, provenance=dataclasses.replace(model.provenance, start=start))


def _starting_model(recipe: HumanoidRecipe) -> BodyPredictor:
    if not isinstance(model := saving.load(recipe.start), BodyPredictor):
        raise PosejaxError(
            f"The model in {recipe.start} belongs to one skeleton. Give --config.start "
            "`humanoid`, or a run of --config=humanoid."
        )
    return model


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
