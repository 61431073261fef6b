"""A trained forecaster that takes and returns whole motions."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from posejax.data.representation import Representation
from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.inference.conforming import conform, restore
from posejax.inference.provenance import Provenance
from posejax.methods.forecaster import Forecaster
from posejax.registry import register
from posejax.training.stage import Weights

MOST_FRAMES = 1_000_000

_PACE_FRAMES = 30  # History that is read, if there is that much, to measure the root's pace.
_LARGEST_FIRST_STEP = 1.5  # As a multiple of the largest of the last three observed steps.
_SEAM_SECONDS = 0.3


class Sample(NamedTuple):
    """One future, and how real it looks from 0 to 1 (None for a model that cannot tell)."""

    motion: Motion
    quality: float | None


def labels(samples: Sequence[Sample]) -> list[str]:
    """A caption for each sample."""
    return [
        (f"sample {number}" if len(samples) > 1 else "prediction")
        + ("" if quality is None else f", quality {quality:.2f}")
        for number, (_, quality) in enumerate(samples, 1)
    ]


@register("predictor")
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Predictor:
    """What `posejax.load` returns for a forecasting method.

    Attributes:
        method: the method's settings.
        weights: its trained arrays.
        representation: the skeleton, rate and features it was trained on.
        context: the fewest frames of history it accepts, at its own rate.
        provenance: what it was trained on, if that was recorded.
    """

    method: Forecaster
    weights: Weights
    representation: Representation
    context: int
    provenance: Provenance | None = None

    def __repr__(self) -> str:
        data = self.representation
        name = type(self.method).__name__
        return f"Predictor({name}, {data.features} of {len(data.skeleton)} joints, {data.fps:g} Hz)"

    def predict(self, motion: Motion, seconds: float = 1.0, *, seed: int = 0) -> Motion:
        """The `seconds` that follow `motion`, on its skeleton, at its rate and in its world."""
        return self.sample(motion, seconds, samples=1, seed=seed)[0].motion

    def sample(
        self, motion: Motion, seconds: float = 1.0, *, samples: int = 1, seed: int = 0
    ) -> list[Sample]:
        """`samples` different futures. The same seed gives the same ones."""
        self._check_request(seconds * max(motion.fps, self.representation.fps), samples)
        count, (history, horizon) = max(1, round(seconds * motion.fps)), self.method.window
        recent = conform(motion, self.representation, max(history, _PACE_FRAMES), self.context)
        seen = self.representation.encode(recent)[-history:]
        past = np.pad(seen, ((history - len(seen), 0), (0, 0)), mode="edge")
        frames = math.ceil(count * self.representation.fps / motion.fps - 1e-6)
        key = jax.random.key(seed)
        futures = self._forecast(self.weights, past[None], max(frames, horizon), key, samples)
        if not np.isfinite(futures).all():
            raise PosejaxError(
                f"The forecast diverges within {seconds:g} s. Ask for fewer seconds."
            )
        found = []
        for future in np.asarray(futures[0]):
            future = _close_seam(past, future, self.representation.fps)
            body = self.representation.continue_motion(recent, future[:frames])
            quality = self._quality(np.concatenate([past, future]))
            found.append(Sample(restore(body, recent, motion, count), quality))
        return found

    def score(self, motion: Motion) -> float:
        """How real any clip looks, from 0 to 1: the discriminator's mean over its windows."""
        whole = conform(motion, self.representation, MOST_FRAMES, sum(self.method.window))
        quality = self._quality(self.representation.encode(whole))
        if quality is None:
            raise PosejaxError("This model has no quality score. Train one with --config=hpgan.")
        return quality

    @functools.cached_property
    def _forecast(self) -> Callable[..., jax.Array]:
        return jax.jit(self.method.forecast, static_argnums=(2, 4))

    @functools.cached_property
    def _judge(self) -> Callable[..., jax.Array | None]:
        return jax.jit(self.method.quality)

    def _quality(self, features: np.ndarray) -> float | None:
        length = sum(self.method.window)
        starts = np.linspace(0, len(features) - length, math.ceil(2 * len(features) / length - 1))
        scores = self._judge(
            self.weights, features[starts.astype(int)[:, None] + np.arange(length)]
        )
        return None if scores is None else float(np.mean(scores))

    def _check_request(self, frames: float, samples: int) -> None:
        if not frames > 0 or samples < 1:
            raise PosejaxError("Ask for more than 0 seconds and at least 1 sample.")
        if frames * samples > MOST_FRAMES:
            raise PosejaxError(
                f"That is over {MOST_FRAMES:,} frames. Ask for fewer seconds or samples."
            )
        if samples > 1 and not self.method.stochastic:
            raise PosejaxError(
                "This model predicts one future for each past. Ask for one sample, or train a "
                "model that draws many with --config=hpgan."
            )


def _close_seam(past: np.ndarray, future: np.ndarray, fps: float) -> np.ndarray:
    """Fades out whatever part of the first step is larger than the history's last steps."""
    step = future[0] - past[-1]
    recent = np.linalg.norm(np.diff(past[-4:], axis=0), axis=1).max(initial=0.0)
    excess = step * max(0.0, 1 - _LARGEST_FIRST_STEP * recent / (np.linalg.norm(step) + 1e-12))
    progress = np.minimum(np.arange(len(future)) / (_SEAM_SECONDS * fps), 1)
    return future - np.cos(progress * np.pi / 2)[:, None] ** 2 * excess
