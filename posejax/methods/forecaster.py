"""What every forecasting method is given, and what it provides."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from jax import Array

from posejax.data.augmentation import Augmentation, Sampler
from posejax.data.dataset import Benchmark
from posejax.data.representation import Representation
from posejax.data.windows import Corpus, build_corpus
from posejax.errors import PosejaxError
from posejax.training.sharding import shard_batch
from posejax.training.stage import Stage, Weights

_PLAIN = Augmentation()


@dataclasses.dataclass(frozen=True)
class Problem:
    """A training split in features.

    Attributes:
        tracks: each clip's features `[T, C]`.
        representation: what the features mean.
        context: the fewest real frames that a window's history may have.
        validate: the method's error with some weights, on the validation split.
    """

    tracks: Sequence[np.ndarray]
    representation: Representation
    context: int
    validate: Callable[[Weights], float] | None = None

    def corpus(self, history: int, horizon: int) -> Corpus:
        context = min(history, self.context)
        corpus = build_corpus(self.tracks, context, horizon)
        if not len(corpus.windows.onsets):
            raise PosejaxError(
                f"No training clip has the {context} + {horizon} frames of one window; the longest "
                f"has {max(map(len, self.tracks))} at {self.representation.fps:g} Hz. Bring longer "
                "clips, or raise --config.data.rate."
            )
        return corpus

    def sampler(self, history: int, horizon: int, augmentation: Augmentation = _PLAIN) -> Sampler:
        """`(corpus, key, batch) -> windows`, varied and split over the devices."""
        sample = augmentation.sampler(self.representation, history, horizon)
        return lambda corpus, key, batch: shard_batch(sample(corpus, key, batch))


class Outlook(NamedTuple):
    """What a method that knows its own uncertainty says of B pasts.

    Attributes:
        futures: `[B, S, T, C]`.
        probabilities: `[B, S]`, the chance that each is the nearest of them to the truth.
        centre: `[B, T, C]`, the future with the least expected error.
        radii: `[B, L, T, C / 3]`, in the skeleton's unit. For each of L probabilities, a joint is
            that likely to be within its radius of the centre. They end with the trained horizon.
    """

    futures: Array
    probabilities: Array
    centre: Array
    radii: Array


class Forecaster:
    """A method: a registered, frozen dataclass of settings with these members.

    Attributes:
        stochastic: whether one past gives many futures.
        calibrated: whether it has an `outlook`.
    """

    stochastic: ClassVar[bool] = False
    calibrated: ClassVar[bool] = False

    @property
    def window(self) -> tuple[int, int]:
        """The frames it observes, and the frames it is trained to predict."""
        raise NotImplementedError

    @property
    def criterion(self) -> str:
        """The metric that picks its weights; empty for the usual one of its kind of features."""
        return "ade" if self.stochastic else ""

    def for_benchmark(self, benchmark: Benchmark) -> "Forecaster":
        """The method with the settings filled in that it leaves to the dataset."""
        return self

    def stages(self, problem: Problem) -> list[Stage]:
        return []

    def calibrate(self, weights: Weights, held_out: Problem) -> Weights:
        """The trained weights, with whatever is fitted last, on the validation split."""
        return weights

    def forecast(
        self, weights: Weights, past: Array, frames: int, key: Array, samples: int = 1
    ) -> Array:
        """Futures `[B, samples, frames, C]` of `past` `[B, history, C]`. It runs under `jit`.

        A deterministic method returns one sample, however many are asked for.
        """
        raise NotImplementedError

    def outlook(
        self,
        weights: Weights,
        past: Array,
        frames: int,
        key: Array,
        samples: int = 1,
        levels: tuple[float, ...] = (),
    ) -> Outlook:
        """The futures of `forecast` with their probabilities, and regions for some `levels`."""
        raise NotImplementedError

    def quality(self, weights: Weights, windows: Array) -> Array | None:
        """How likely `[B]` each of `windows` `[B, sum(window), C]` is real, if it can tell."""
        return None
