"""What a method hands to the training loop."""

import dataclasses
from collections.abc import Callable
from typing import Any

from jax import Array

State = Any  # Any pytree of arrays.
Weights = dict[str, Any]  # Nested dicts of arrays: all that a trained model needs.
Metrics = dict[str, Array]  # Scalars.


@dataclasses.dataclass(frozen=True)
class Stage:
    """A run of pure steps over one state. A method is a list of these.

    Attributes:
        name: labels the progress bar and the curves.
        steps: how many times `step` runs.
        init: `(key, inherited) -> state`, where `inherited` is the weights that the stage before
            ended with, or `{}`. It runs under `jit`.
        step: `(state, data, key) -> (state, metrics)`. It runs under `jit`, draws its own batch
            from `data`, and passes it through `shard_batch`. The key derives from the step number.
        weights: picks the weights out of a state.
        data: `inherited -> data`, a pytree of arrays that the loop puts on every device.
        validate: a score of some weights on the validation split; lower is better. The stage ends
            with its best-scoring weights, or with its last if this is None.
        validations: how many times to validate, at even intervals.
        first_candidate: weights from before this step are scored but never chosen. At 0 the
            inherited weights compete too, so a stage that only does harm changes nothing.
        parts: into how many `step` divides its work with `mean_over_devices`. On a CPU it gets up
            to that many cores as devices.
    """

    name: str
    steps: int
    init: Callable[[Array, Weights], State]
    step: Callable[[State, Any, Array], tuple[State, Metrics]]
    weights: Callable[[State], Weights]
    data: Callable[[Weights], Any]
    validate: Callable[[Weights], float] | None = None
    validations: int = 10
    first_candidate: int = 1
    parts: int = 1
