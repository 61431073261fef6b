"""Behavioural cloning (Wang et al. 2019, Equation 1): supervised training of any policy."""

import dataclasses
import logging
import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from posejax.compat.arguments import AcceptsOldArguments, take_augmentation
from posejax.data.augmentation import Augmentation
from posejax.data.layout import Layout
from posejax.data.windows import MotionBuffer
from posejax.errors import PosejaxError
from posejax.losses.reconstruction import Distance, cloning_loss
from posejax.methods.base import TrainingData
from posejax.methods.forecaster import Forecaster
from posejax.models.policy import Policy
from posejax.registry import Count, Positive, register
from posejax.training.optimiser import Learner, Optimiser
from posejax.training.sharding import devices_in_use, mean_over_devices
from posejax.training.stage import Metrics, Stage, Weights

__all__ = ["Cloning", "Supervised"]

logger = logging.getLogger(__name__)


class PolicyState(NamedTuple):
    """A policy in training. `others` holds its batch statistics and constants."""

    learner: Learner
    others: dict[str, Any]

    def weights(self) -> Weights:
        return {"params": self.learner.ema_params, **self.others}


@register("cloning")
@dataclasses.dataclass(frozen=True)
class Cloning(metaclass=AcceptsOldArguments):
    """The settings of the cloning stage.

    Attributes:
        steps: gradient steps; 0 for as many as `epochs` take.
        batch: windows a step.
        optimiser: the policy's.
        distance: see `frame_errors`. `natural` is `joint` on positions and `l1` on angles.
        velocity_weight: the weight of the same distance between frame-to-frame changes.
        early_bias: frame n weighs n to the power of minus this; 0 weighs all alike.
        closed_loop: whether the policy acts on its own earlier actions and is differentiated
            through them. Otherwise it acts on the expert's states, as in Equation 1.
        validations: how many times to validate.
        parts: the gradient is accumulated over this many micro-batches. They need less memory,
            may fit a CPU's cache, and are shared among its cores. Each has its own batch norm.
        epochs: with no `steps`, it draws this many times as many windows as the data has. With
            neither, the stage is left out.
    """

    steps: Count = 1000
    batch: Positive = 16
    optimiser: Optimiser = dataclasses.field(default_factory=Optimiser)
    distance: Literal["natural", "l1", "l2", "joint", "pose"] = "natural"
    velocity_weight: float = 0.0
    early_bias: float = 0.0
    closed_loop: bool = False
    _: dataclasses.KW_ONLY
    validations: Positive = 10
    parts: Positive = 1
    epochs: Count = 0

    def steps_for(self, problem: TrainingData, window: tuple[int, int]) -> int:
        if self.steps and self.epochs:
            logger.info("Cloning takes %d steps. Set them to 0 to go by its epochs.", self.steps)
        if self.steps or not self.epochs:
            return self.steps
        return math.ceil(self.epochs * len(problem.corpus(*window).windows.onsets) / self.batch)

    def loss(self, predicted: Array, windows: Array, distance: Distance) -> Array:
        """The error of frames `[B, n, C]` that line up with the end of `windows`."""
        expert = windows[:, -predicted.shape[1] :]
        return cloning_loss(predicted, expert, distance, self.early_bias, self.velocity_weight)

    def distance_for(self, problem: TrainingData) -> Distance:
        on_positions = problem.representation.features == "positions"
        natural: Distance = "joint" if on_positions else "l1"
        distance = natural if self.distance == "natural" else self.distance
        if distance == "joint" and not on_positions:
            raise PosejaxError("The distance 'joint' needs --config.features=positions.")
        return distance

    def objective(self, policy: Policy, problem: TrainingData) -> Callable[..., tuple[Array, Any]]:
        """`(params, others, windows, key) -> (loss, others)`, with updated batch statistics."""
        distance = self.distance_for(problem)

        def act(policy: Policy, windows: Array) -> Array:
            if not self.closed_loop:
                return policy.imitate(windows, train=True)
            actions = (windows.shape[1] - policy.history) // policy.stride
            return policy.rollout(windows[:, : policy.history], actions, True, through_states=True)

        def objective(params: Any, others: Any, windows: Array, key: Array) -> tuple[Array, Any]:
            variables, rngs = {"params": params, **others}, {"dropout": key}
            predicted, changed = policy.apply(
                variables, windows, method=act, rngs=rngs, mutable=["batch_stats"]
            )
            changed = {name: changed[name] for name in others if name in changed}
            return self.loss(predicted, windows, distance), {**others, **changed}

        return objective


def in_parts(gradient: Callable[..., Any], parts: int) -> Callable[..., Any]:
    """The value and gradient of a cloning objective, accumulated over equal micro-batches."""

    def accumulate(weights: Any, micro_batches: tuple[Array, Array]) -> tuple[Array, Any, Any]:
        (params, others), count = weights, len(micro_batches[0])

        def add(carry: Any, part: tuple[Array, Array]) -> tuple[Any, Array]:
            (loss, others), grads = gradient(params, carry[0], *part)
            return (others, jax.tree.map(lambda a, b: a + b / count, carry[1], grads)), loss

        first = (others, jax.tree.map(jnp.zeros_like, params))
        (others, grads), losses = jax.lax.scan(add, first, micro_batches)
        return losses.mean(), others.get("batch_stats"), grads

    def averaged(params: Any, others: Any, windows: Array, key: Array) -> Any:
        count = math.lcm(parts, devices_in_use())
        if len(windows) % count:
            return gradient(params, others, windows, key)
        split = windows.reshape(count, -1, *windows.shape[1:]), jax.random.split(key, count)
        loss, statistics, grads = mean_over_devices(accumulate, (params, others), split)
        return (loss, {**others, "batch_stats": statistics} if statistics else others), grads

    return averaged


@register("supervised")
@dataclasses.dataclass(frozen=True)
class Supervised(Forecaster):
    """A policy trained by cloning alone.

    Attributes:
        policy: the network.
        cloning: how it is trained.
        actions: the actions in a training window, K.
        augmentation: that of the windows of every stage.
    """

    policy: Policy
    cloning: Cloning = dataclasses.field(default_factory=Cloning)
    actions: Positive = 1
    augmentation: Augmentation = dataclasses.field(default_factory=Augmentation, kw_only=True)

    def __post_init__(self) -> None:
        take_augmentation(self)

    @property
    def window(self) -> tuple[int, int]:
        return self.policy.history, self.actions * self.policy.stride

    def forecast(
        self, weights: Weights, past: Array, frames: int, key: Array, samples: int = 1
    ) -> Array:
        actions = math.ceil(frames / self.policy.stride)
        future: Any = self.policy.apply(weights, past, actions, method="rollout")
        return future[:, None, :frames]

    def stages(self, problem: TrainingData) -> list[Stage]:
        cloning, steps = self.cloning, self.cloning.steps_for(problem, self.window)
        sample = problem.sampler(*self.window, self.augmentation)
        gradient = jax.value_and_grad(cloning.objective(self.policy, problem), has_aux=True)
        if (parts := math.gcd(cloning.parts, cloning.batch)) > 1:
            gradient = in_parts(gradient, parts)

        def step(
            state: PolicyState, buffer: MotionBuffer, key: Array
        ) -> tuple[PolicyState, Metrics]:
            batch_key, dropout_key = jax.random.split(key)
            windows = sample(buffer, batch_key, cloning.batch)
            (loss, others), grads = gradient(
                state.learner.params, state.others, windows, dropout_key
            )
            learner = cloning.optimiser.update(state.learner, grads, steps)
            return PolicyState(learner, others), {"loss": loss}

        stage = Stage(
            name="bc",
            steps=steps,
            init=lambda key, inherited: self.start(problem, cloning.optimiser, key, inherited),
            step=step,
            weights=PolicyState.weights,
            data=lambda _: problem.corpus(*self.window),
            validate=problem.validate,
            validations=cloning.validations,
            parts=parts,
        )
        return [stage]

    def start(
        self, problem: TrainingData, optimiser: Optimiser, key: Array, inherited: Weights
    ) -> PolicyState:
        """A fresh optimiser over the inherited weights, or over new ones."""
        representation = problem.representation
        past = jnp.zeros((2, self.policy.history, representation.width))
        layout = Layout.of(representation, problem.tracks)
        others = dict(inherited or self.policy.init(key, past, layout, method="initialise"))
        return PolicyState(optimiser.init(others.pop("params")), others)
