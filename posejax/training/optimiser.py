"""Optimiser settings, and one network's training state."""

import dataclasses
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import optax

from posejax.compat.arguments import AcceptsOldArguments
from posejax.compat.names import old_member, warn
from posejax.registry import Fraction, register


class Learner(NamedTuple):
    """Parameters, their optimiser state, and their exponential moving average, if one is kept."""

    params: Any
    opt_state: optax.OptState
    ema: Any
    updates: jax.Array

    @property
    def ema_params(self) -> Any:
        """The parameters to validate and save: the average, or without one the latest."""
        return self.params if self.ema is None else self.ema

    @property
    def best_guess(self) -> Any:
        warn("Learner.best_guess", "Learner.ema_params")
        return self.ema_params

    @property
    def average(self) -> Any:
        warn("Learner.average", "Learner.ema")
        return self.ema


@register("optimiser")
@dataclasses.dataclass(frozen=True)
class Optimiser(metaclass=AcceptsOldArguments):
    """AdamW with a schedule.

    Attributes:
        learning_rate: the peak rate.
        schedule: how the rate falls to `final_rate` times its peak by the last step.
        final_rate: see `schedule`.
        warmup: the share of the steps over which the rate first rises from zero.
        weight_decay: decoupled decay, on matrices only.
        clip: the largest global gradient norm; 0 for no limit.
        ema_decay: the decay of a moving average of the parameters; 0 for none.
        b1: Adam's decay for the mean of gradients.
        b2: Adam's decay for their square.
        epsilon: added to the root of that square.
        drop_after: the share of the steps after which the `step` schedule falls, all at once.
    """

    learning_rate: float = 1e-3
    schedule: Literal["constant", "cosine", "linear", "exponential", "step"] = "constant"
    final_rate: Fraction = 0.01
    warmup: Fraction = 0.0
    weight_decay: float = 0.0
    clip: float = 0.0
    ema_decay: Fraction = 0.0
    b1: Fraction = 0.9
    b2: Fraction = 0.999
    epsilon: float = 1e-8
    drop_after: Fraction = 0.75

    average = old_member("ema_decay")

    def rate(self, steps: int) -> optax.Schedule:
        """The learning rate at each of `steps` updates."""
        rising = int(self.warmup * steps)
        peak, falling = self.learning_rate, max(steps - rising, 1)
        drop = {round(self.drop_after * steps) - rising: self.final_rate}
        decay = {
            "constant": optax.constant_schedule(peak),
            "cosine": optax.cosine_decay_schedule(peak, falling, self.final_rate),
            "linear": optax.linear_schedule(peak, peak * self.final_rate, falling),
            "exponential": optax.exponential_decay(peak, falling, self.final_rate),
            "step": optax.piecewise_constant_schedule(peak, drop),
        }[self.schedule]
        if not rising:
            return decay
        return optax.join_schedules([optax.linear_schedule(0, peak, rising), decay], [rising])

    def init(self, params: Any) -> Learner:
        ema = params if self.ema_decay else None
        return Learner(params, self._transform(1).init(params), ema, jnp.zeros((), jnp.int32))

    def update(self, learner: Learner, grads: Any, steps: int) -> Learner:
        """One descent step, out of the `steps` that the schedule spans."""
        change, opt_state = self._transform(steps).update(grads, learner.opt_state, learner.params)
        params = optax.apply_updates(learner.params, change)
        ema = None
        if self.ema_decay:
            # The decay warms up, or the average would be biased to the initial weights.
            decay = jnp.minimum(self.ema_decay, learner.updates / (learner.updates + 9))
            ema = optax.incremental_update(params, learner.ema, 1 - decay)
        return Learner(params, opt_state, ema, learner.updates + 1)

    def _transform(self, steps: int) -> optax.GradientTransformation:
        adam = optax.adamw(
            self.rate(steps),
            self.b1,
            self.b2,
            self.epsilon,
            weight_decay=self.weight_decay,
            mask=lambda params: jax.tree.map(lambda leaf: leaf.ndim > 1, params),
        )
        return optax.chain(optax.clip_by_global_norm(self.clip), adam) if self.clip else adam
