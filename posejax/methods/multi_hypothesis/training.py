"""The two stages of a branching network: on distances alone, and then with a critic too."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.compat.losses import divergence_loss
from posejax.methods.multi_hypothesis.adversarial import AdversarialFineTuning
from posejax.methods.multi_hypothesis.calibration import uncalibrated
from posejax.methods.multi_hypothesis.objective import Batch, TargetTimes, WinnerTakesAllLoss
from posejax.models.motion_critic import Ranges
from posejax.models.multi_hypothesis import (
    KinematicTree,
    MultiHypothesisNetwork,
    magnitude,
    views_of,
)
from posejax.registry import Count, Positive, register
from posejax.training.optimiser import Learner, Optimiser
from posejax.training.stage import Metrics, Stage, Weights

__all__ = ["MultiHypothesisTraining", "TrainingSet"]

_EXAMPLES = 1024


class TrainingSet(NamedTuple):
    """What a method gives its network to learn from.

    Attributes:
        data: a pytree of arrays.
        windows: how many different lessons it holds.
        draw: `(data, key, batch) -> lesson`, under `jit`.
        marks: the times of a lesson's truth.
        linkage: the joints.
        known: the method's own arrays, and the weights to start from, if there are any.
        validate: as for a `Stage`.
    """

    data: Any
    windows: int
    draw: Callable[[Any, Array, int], Batch]
    marks: TargetTimes
    linkage: KinematicTree
    known: Weights
    validate: Callable[[Weights], float] | None


class _State(NamedTuple):
    learner: Learner
    others: Weights
    critic: Any = None  # A `Learner` in the second stage.

    def weights(self) -> Weights:
        return {**self.others, "params": self.learner.ema_params}


@register("branching")
@dataclasses.dataclass(frozen=True)
class MultiHypothesisTraining:
    """How a branching network is trained.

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

    def stages(self, network: MultiHypothesisNetwork, course: TrainingSet) -> list[Stage]:
        most = math.ceil(self.epochs * course.windows / self.batch) or self.steps
        total = min(self.steps, most)
        later = round(self.realism.share * total)
        examples = jax.jit(course.draw, static_argnums=2)(course.data, jax.random.key(0), _EXAMPLES)
        stages = [
            self._branch(network, course, examples, total - later),
            self._refine(network, course, examples, later),
        ]
        return [stage for stage in stages if stage.steps]

    def _start(
        self, network: MultiHypothesisNetwork, course: TrainingSet, examples: Batch
    ) -> Callable[[Array, Weights, Optimiser], _State]:
        constants = {**course.linkage._asdict(), **typical_sizes(examples, course.linkage)}
        few = jax.tree.map(lambda part: np.asarray(part)[..., :2], examples.situation)

        def start(key: Array, inherited: Weights, optimiser: Optimiser) -> _State:
            weights = {"calibration": uncalibrated(course.marks), **course.known, **inherited}
            if "params" not in weights:
                weights |= network.init(key, few, constants, method="initialise")
            return _State(optimiser.init(weights.pop("params")), weights)

        return start

    def _branch(
        self, network: MultiHypothesisNetwork, course: TrainingSet, examples: Batch, steps: int
    ) -> Stage:
        start = self._start(network, course, examples)

        def step(state: _State, data: Any, key: Array) -> tuple[_State, Metrics]:
            lesson_key, loss_key = jax.random.split(key)
            lesson = course.draw(data, lesson_key, self.batch)

            def objective(params: Any) -> tuple[Array, Metrics]:
                bound = network.bind({**state.others, "params": params})
                return self.loss(bound, lesson, course.marks, loss_key)[:2]

            grads, terms = jax.grad(objective, has_aux=True)(state.learner.params)
            return state._replace(learner=self.optimiser.update(state.learner, grads, steps)), terms

        return Stage(
            name="branch",
            steps=steps,
            init=lambda key, inherited: start(key, inherited, self.optimiser),
            step=step,
            weights=_State.weights,
            data=lambda _: course.data,
            validate=course.validate,
            validations=self.validations,
        )

    def _refine(
        self, network: MultiHypothesisNetwork, course: TrainingSet, examples: Batch, steps: int
    ) -> Stage:
        realism, marks, start = self.realism, course.marks, self._start(network, course, examples)
        stretches = jax.jit(lambda lesson, key: realism.stretches(lesson.truth, lesson, marks, key))
        usual = stretches(examples, jax.random.key(0))
        ranges = Ranges.of(list(np.asarray(usual)))

        def init(key: Array, inherited: Weights) -> _State:
            state = start(key, inherited, realism.optimiser)
            inputs = realism.judged(usual, examples, ranges, state.others["constants"]["sizes"])
            critic = realism.critic.init(key, *inputs)["params"]
            return state._replace(critic=realism.critic_optimiser.init(critic))

        def step(state: _State, data: Any, key: Array) -> tuple[_State, Metrics]:
            critic = state.critic
            lesson_key, loss_key, place_key, alpha_key = jax.random.split(key, 4)
            lesson = course.draw(data, lesson_key, self.batch)

            def judged(paths: Array) -> tuple[Array, Array]:
                found = realism.stretches(paths, lesson, marks, place_key)
                return realism.judged(found, lesson, ranges, state.others["constants"]["sizes"])

            def objective(params: Any) -> tuple[Array, Any]:
                bound = network.bind({**state.others, "params": params})
                loss, terms, paths = self.loss(bound, lesson, marks, loss_key)
                fake = judged(paths)
                scores: Any = realism.critic.apply({"params": critic.params}, *fake)
                return loss + realism.weight * scores.mean(), (terms, fake)

            grads, (terms, fake) = jax.grad(objective, has_aux=True)(state.learner.params)
            alpha = jax.random.uniform(alpha_key, (self.batch,))
            critic_grads, found = jax.grad(divergence_loss, has_aux=True)(
                critic.params, realism, judged(lesson.truth), fake, alpha
            )
            learner = realism.optimiser.update(state.learner, grads, steps)
            critic = realism.critic_optimiser.update(critic, critic_grads, steps)
            return _State(learner, state.others, critic), {**terms, **found}

        # Distances would choose the weights on which the critic had the least effect.
        return Stage("refine", steps, init, step, _State.weights, lambda _: course.data)


def typical_sizes(examples: Batch, linkage: KinematicTree) -> dict[str, np.ndarray]:
    """`sizes` `[2F, J]` of the cues, and the `reach` `[J]` of each joint over the horizon."""

    @jax.jit
    def measure(lesson: Batch) -> tuple[Array, Array]:
        cues = lesson.situation.cues
        moves = magnitude(lesson.truth - lesson.situation.last[:, :, None]) * lesson.known
        return jnp.abs(views_of(cues, linkage.differences)).mean(axis=(1, 3)), moves.max(1).mean(1)

    # The floor keeps the noise of an almost still joint small.
    sizes, reach = (
        np.maximum(found, 0.3 * found.mean(axis=-1, keepdims=True) + 1e-6)
        for found in map(np.asarray, measure(examples))
    )
    return {"sizes": 1.3 * sizes, "reach": reach}
