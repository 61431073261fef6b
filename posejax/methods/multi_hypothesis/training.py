"""The stages of a multi-hypothesis network: winner-takes-all, then adversarial fine-tuning."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.compat.names import old_fields, old_keywords
from posejax.errors import PosejaxError
from posejax.methods.adversarial import WganDivStep
from posejax.methods.multi_hypothesis.adversarial import AdversarialFineTuning
from posejax.methods.multi_hypothesis.calibration import uncalibrated
from posejax.methods.multi_hypothesis.objective import Batch, TargetTimes, WinnerTakesAllLoss
from posejax.methods.multi_hypothesis.rollouts import Advance, Rollouts
from posejax.models.motion_critic import Ranges
from posejax.models.multi_hypothesis import (
    KinematicTree,
    MultiHypothesisNetwork,
    NetworkInputs,
    magnitude,
    with_bones,
)
from posejax.registry import Count, Positive, register
from posejax.training.optimiser import Learner, Optimiser
from posejax.training.stage import Metrics, Stage, Weights

__all__ = ["MultiHypothesisTraining", "TrainingSet"]

_EXAMPLES = 1024


class AuxiliaryTask(NamedTuple):
    """Something else that the same network learns, in every step of both stages.

    Attributes:
        name: of its term of the loss.
        weight: of that term.
        draw: `(buffer, key) -> batch`, under `jit`.
        loss: `(bound network, batch) -> loss`.
    """

    name: str
    weight: float
    draw: Callable[[Any, Array], Any]
    loss: Callable[[MultiHypothesisNetwork, Any], Array]


@old_fields(data="buffer", marks="targets", linkage="tree", known="initial")
class TrainingSet(NamedTuple):
    """What a method gives its network to learn from.

    Attributes:
        buffer: the motion, as a pytree of arrays.
        windows: how many different windows it holds.
        draw: `(buffer, key, size) -> batch`, under `jit`.
        targets: the times of a batch's truth.
        tree: the joints.
        initial: the method's own arrays, and the weights to start from, if there are any.
        validate: as for a `Stage`.
        auxiliary: another task, if there is one.
        advance: for training on rollouts; see `AdversarialFineTuning.rollouts`.
    """

    buffer: Any
    windows: int
    draw: Callable[[Any, Array, int], Batch]
    targets: TargetTimes
    tree: KinematicTree
    initial: Weights
    validate: Callable[[Weights], float] | None
    auxiliary: AuxiliaryTask | None = None
    advance: Advance | None = None


class _State(NamedTuple):
    learner: Learner
    others: Weights
    critic: Any = None  # A `Learner` in the second stage.
    rollouts: Rollouts | None = None

    def weights(self) -> Weights:
        return {**self.others, "params": self.learner.ema_params}


_Start = Callable[[Array, Weights, Optimiser], _State]  # (key, inherited, optimiser) -> state


@register("branching")
@dataclasses.dataclass(frozen=True)
class MultiHypothesisTraining:
    """How a multi-hypothesis network is trained.

    Attributes:
        steps: of both stages together.
        epochs: it takes fewer steps, rather than draw each window more often than this; 0 for no
            limit.
        batch: windows a step.
        optimiser: for the first stage.
        loss: of both.
        realism: the second stage.
        validations: how many times the first is validated.
    """

    steps: Positive = 2000
    epochs: Count = 0
    batch: Positive = 64
    optimiser: Optimiser = dataclasses.field(
        default_factory=lambda: Optimiser(3e-3, "linear", 0.2, 0.03, 0.1, b2=0.99)
    )
    loss: WinnerTakesAllLoss = dataclasses.field(default_factory=WinnerTakesAllLoss)
    realism: AdversarialFineTuning = dataclasses.field(default_factory=AdversarialFineTuning)
    validations: Positive = 2

    @old_keywords(course="data")
    def stages(self, network: MultiHypothesisNetwork, data: TrainingSet) -> list[Stage]:
        most = math.ceil(self.epochs * data.windows / self.batch) or self.steps
        total = min(self.steps, most)
        later = round(self.realism.share * total)
        examples = jax.jit(data.draw, static_argnums=2)(data.buffer, jax.random.key(0), _EXAMPLES)
        start = self._start(network, data, examples)
        stages = [
            self._winner_takes_all(network, data, start, total - later),
            self._adversarial(network, data, start, examples, later),
        ]
        return [stage for stage in stages if stage.steps]

    def _start(self, network: MultiHypothesisNetwork, data: TrainingSet, examples: Batch) -> _Start:
        constants = {**data.tree._asdict(), **typical_sizes(examples, data.tree)}
        few = jax.tree.map(lambda part: np.asarray(part)[..., :2], examples.inputs)

        def initialise(bound: MultiHypothesisNetwork) -> None:
            bound.initialise(few, constants)
            if data.auxiliary:
                shapes = jax.eval_shape(data.auxiliary.draw, data.buffer, jax.random.key(0))
                data.auxiliary.loss(bound, jax.tree.map(jnp.ones_like, shapes))

        def start(key: Array, inherited: Weights, optimiser: Optimiser) -> _State:
            weights = {"calibration": uncalibrated(data.targets), **data.initial, **inherited}
            if "params" not in weights:
                weights |= network.init(key, method=initialise)
            return _State(optimiser.init(weights.pop("params")), weights)

        return start

    def _objective(
        self, bound: MultiHypothesisNetwork, data: TrainingSet, batch: Batch, key: Array
    ) -> tuple[Array, Metrics, Array]:
        """As `WinnerTakesAllLoss`, with the auxiliary task's term."""
        loss, terms, paths = self.loss(bound, batch, data.targets, key)
        if task := data.auxiliary:
            terms[task.name] = task.loss(bound, task.draw(data.buffer, jax.random.fold_in(key, 1)))
            loss += task.weight * terms[task.name]
        return loss, terms, paths

    def _winner_takes_all(
        self, network: MultiHypothesisNetwork, data: TrainingSet, start: _Start, steps: int
    ) -> Stage:
        def step(state: _State, buffer: Any, key: Array) -> tuple[_State, Metrics]:
            batch_key, loss_key = jax.random.split(key)
            batch = data.draw(buffer, batch_key, self.batch)

            def objective(params: Any) -> tuple[Array, Metrics]:
                bound = network.bind({**state.others, "params": params})
                return self._objective(bound, data._replace(buffer=buffer), batch, loss_key)[:2]

            grads, terms = jax.grad(objective, has_aux=True)(state.learner.params)
            return state._replace(learner=self.optimiser.update(state.learner, grads, steps)), terms

        return Stage(
            name="winner_takes_all",
            steps=steps,
            init=lambda key, inherited: start(key, inherited, self.optimiser),
            step=step,
            weights=_State.weights,
            data=lambda _: data.buffer,
            validate=data.validate,
            validations=self.validations,
        )

    def _adversarial(
        self,
        network: MultiHypothesisNetwork,
        data: TrainingSet,
        start: _Start,
        examples: Batch,
        steps: int,
    ) -> Stage:
        settings, targets = self.realism, data.targets
        segments = jax.jit(lambda batch, key: settings.segments(batch.truth, batch, targets, key))
        usual = segments(examples, jax.random.key(0))
        count = min(settings.rollouts, self.batch)
        if count and data.advance is None:
            raise PosejaxError("This method is not trained on rollouts. Set realism.rollouts to 0.")
        ranges = Ranges.of(list(np.asarray(usual)))
        update = WganDivStep(
            critic=settings.critic,
            optimiser=settings.optimiser,
            critic_optimiser=settings.critic_optimiser,
            steps=steps,
            critic_weight=settings.weight,
            penalty_weight=settings.penalty_weight,
            penalty_power=settings.penalty_power,
        )

        def init(key: Array, inherited: Weights) -> _State:
            state = start(key, inherited, settings.optimiser)
            sizes = state.others["constants"]["sizes"]
            critic = settings.critic.init(
                key, *settings.critic_inputs(usual, examples, ranges, sizes)
            )
            return state._replace(
                critic=settings.critic_optimiser.init(critic["params"]),
                rollouts=Rollouts.of(examples, count) if count else None,
            )

        def step(state: _State, buffer: Any, key: Array) -> tuple[_State, Metrics]:
            batch_key, loss_key, place_key, alpha_key = jax.random.split(key, 4)
            batch = data.draw(buffer, batch_key, self.batch)
            sizes = state.others["constants"]["sizes"]

            # A rollout is judged against the truth, and in the style, of the past that it began in.
            origins = state.rollouts.after(batch) if state.rollouts else batch

            def critic_inputs(paths: Array, inputs: NetworkInputs) -> tuple[Array, Array]:
                found = settings.segments(
                    paths, origins._replace(inputs=inputs), targets, place_key
                )
                return settings.critic_inputs(found, origins, ranges, sizes)

            def generate(params: Any) -> tuple[Array, tuple[Array, Array], Any]:
                bound, rollouts = network.bind({**state.others, "params": params}), state.rollouts
                loss, terms, paths = self._objective(
                    bound, data._replace(buffer=buffer), batch, loss_key
                )
                if rollouts is None or data.advance is None:
                    return loss, critic_inputs(paths, batch.inputs), (terms, None)
                own, later = rollouts.step(bound, data.advance, targets.times, batch, key)
                paths, inputs = jnp.concatenate([paths, own], -1), rollouts.inputs_after(batch)
                return loss, critic_inputs(paths, inputs), (terms, later)

            real = critic_inputs(origins.truth, origins.inputs)
            learner, critic, (terms, rollouts), metrics = update(
                state.learner, state.critic, generate, real, alpha_key
            )
            return _State(learner, state.others, critic, rollouts), {**terms, **metrics}

        # It is not validated: distances would choose the weights that the critic changed least.
        return Stage("adversarial", steps, init, step, _State.weights, lambda _: data.buffer)


def typical_sizes(examples: Batch, tree: KinematicTree) -> dict[str, np.ndarray]:
    """`sizes` `[2F, J]` of the features, and the `reach` `[J]` of each joint over the horizon."""

    @jax.jit
    def measure(batch: Batch) -> tuple[Array, Array]:
        features = batch.inputs.features
        moves = magnitude(batch.truth - batch.inputs.last[:, :, None]) * batch.known
        sizes = jnp.abs(with_bones(features, tree.differences)).mean(axis=(1, 3))
        return sizes, moves.max(axis=1).mean(axis=1)

    # The floor keeps the noise of an almost still joint small.
    sizes, reach = (
        np.maximum(found, 0.3 * found.mean(axis=-1, keepdims=True) + 1e-6)
        for found in map(np.asarray, measure(examples))
    )
    return {"sizes": 1.3 * sizes, "reach": reach}
