"""The methods that belong to one skeleton, and forecast its features."""

from typing import NamedTuple

from jax import Array

from posejax.compat.names import moved
from posejax.methods.base import Inputs, Method, Prediction
from posejax.training.stage import Weights

__all__ = ["Forecaster"]

__getattr__ = moved(__name__, Problem="posejax.methods.base.TrainingData")


class Outlook(NamedTuple):
    """The first four fields of a `Prediction`, as `outlook` returns them."""

    futures: Array
    probabilities: Array
    centre: Array
    radii: Array


class Forecaster(Method):
    """A method on features `[T, C]`. It has a `window`, and a `forecast` or its own `sample`."""

    @property
    def window(self) -> tuple[int, int]:
        """The frames it observes, and the frames it is trained to predict."""
        raise NotImplementedError

    @property
    def criterion(self) -> str:
        """The metric that picks its weights; empty for the usual one of its kind of features."""
        return "ade" if self.stochastic else ""

    def forecast(
        self, weights: Weights, past: Array, frames: int, key: Array, samples: int = 1
    ) -> Array:
        """Futures `[B, samples, frames, C]` of `past` `[B, history, C]`. It runs under `jit`.

        A deterministic method returns one sample, however many are asked for.
        """
        return self.outlook(weights, past, frames, key, samples).futures

    def sample(self, weights: Weights, inputs: Inputs, key: Array, samples: int) -> Prediction:
        arguments = weights, inputs.past, inputs.frames, key, max(samples, 1)
        if self.calibrated:
            return Prediction(*self.outlook(*arguments, inputs.levels))
        futures = self.forecast(*arguments)
        return Prediction(futures, centre=futures[:, 0])

    def outlook(
        self,
        weights: Weights,
        past: Array,
        frames: int,
        key: Array,
        samples: int = 1,
        levels: tuple[float, ...] = (),
    ) -> Outlook:
        """`sample`, in the form of 0.3.0. A calibrated method may implement either."""
        if type(self).sample is Forecaster.sample:
            raise NotImplementedError
        return Outlook(*self.sample(weights, Inputs(past, frames, 0.0, levels), key, samples)[:4])

    def quality(self, weights: Weights, windows: Array) -> Array | None:
        """How likely `[B]` each of `windows` `[B, sum(window), C]` is real, if it can tell."""
        return None
