"""What a task hands to `fit`."""

import dataclasses
from collections.abc import Callable, Sequence

from posejax.inference.body_predictor import BodyPredictor
from posejax.inference.predictor import Predictor
from posejax.inference.synthesizer import Synthesizer
from posejax.training.stage import Stage, Weights

Model = Predictor | BodyPredictor | Synthesizer


@dataclasses.dataclass(frozen=True)
class Plan:
    """The stages to train, and how their last weights become the model.

    `untrained` is that model with no weights, which says how to run those of a checkpoint.
    """

    stages: Sequence[Stage]
    finish: Callable[[Weights], Model]
    untrained: Model
