"""What a run takes over from the stored model that it starts from."""

import dataclasses
import logging
from collections.abc import Sequence
from typing import Any

import flax.linen as nn

from posejax import registry
from posejax.data.dataset import Dataset
from posejax.data.representation import Representation
from posejax.errors import PosejaxError
from posejax.inference.conforming import dataset_for
from posejax.inference.model import Model
from posejax.settings import flatten
from posejax.training.stage import Stage, Weights
from posejax.training.warm_start import MismatchError, warm_started

logger = logging.getLogger(__name__)


def conformed(dataset: Dataset, body: Representation | None, place: str) -> Dataset:
    """The data on the skeleton of the model in `place`, whose features are `body`."""
    if body is None:
        raise PosejaxError(f"The model in {place} moves a point in the plane, not a skeleton.")
    try:
        return dataset_for(dataset, body)
    except PosejaxError as error:
        raise PosejaxError(f"The model in {place} cannot go on with this data. {error}") from error


def going_on_from(
    start: Model, weights: Weights, stages: Sequence[Stage], method: Any, place: str
) -> list[Stage]:
    """The `stages` of `method`, beginning with the `weights` of the model `start` in `place`."""
    ours, theirs = _networks(method), _networks(getattr(start, "agent", start.method))
    changed = [name for name in ours if name in theirs and ours[name] != theirs[name]]
    other_kinds = [name for name in changed if name.endswith(".kind")]
    differences = "; ".join(
        f"method.{name} is {theirs[name]!r} there and {ours[name]!r} here"
        for name in other_kinds[:1] or changed
    )
    generation, provenance = 1, start.provenance
    while provenance := provenance and provenance.start:
        generation += 1
    try:
        started = warm_started(stages, weights, generation)
    except MismatchError as error:
        raise PosejaxError(
            f"The model in {place} has another network: {differences or error}. Use the config, "
            "preset and network settings that it was trained with."
        ) from None
    if changed:
        logger.warning("The starting model's weights fit, but %s.", differences)
    return started


def _networks(method: Any) -> dict[str, Any]:
    """The settings of the networks among a method's fields, by dotted name."""
    parts = {field.name: getattr(method, field.name) for field in dataclasses.fields(method)}
    return flatten({n: registry.describe(p) for n, p in parts.items() if isinstance(p, nn.Module)})
