"""The model of a forecaster that belongs to one skeleton."""

import dataclasses
import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.representation import Representation
from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.geometry.seam import close_seam
from posejax.inference.behaviour import Noise, forecast_change, random_walk
from posejax.inference.codecs import Codec
from posejax.inference.codecs.skeleton import skeleton_codec
from posejax.inference.conforming import conform
from posejax.inference.futures import MOST_FRAMES, Sample, labels
from posejax.inference.model import Model
from posejax.inference.provenance import Provenance
from posejax.methods.base import Inputs, Prediction
from posejax.methods.forecaster import Forecaster
from posejax.methods.long_horizon import LONG_HORIZON_KEY
from posejax.registry import register
from posejax.training.stage import Weights

__all__ = ["Predictor", "Sample", "labels"]


@register("predictor")
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Predictor(Model):
    """A `Model` on the features of one skeleton.

    Attributes:
        representation: the skeleton, rate and features it was trained on.
        context: the fewest frames of history it accepts, at its own rate.
    """

    task = "forecasting"
    regions_in_world = False

    method: Forecaster
    weights: Weights
    representation: Representation
    context: int
    provenance: Provenance | None = None

    def __repr__(self) -> str:
        data = self.representation
        name = type(self.method).__name__
        return f"Predictor({name}, {data.features} of {len(data.skeleton)} joints, {data.fps:g} Hz)"

    def codec(self, like: Motion, seconds: float, body: str = "") -> Codec:
        window = self.method.window
        return skeleton_codec(self.representation, window, self.context, like, seconds, body)

    def rest_motion(self) -> Motion:
        return self.representation.rest_motion()

    @property
    def region_seconds(self) -> float:
        return self.method.calibrated * self.method.window[1] / self.representation.fps

    @property
    def least_seconds(self) -> float:
        return self.context / self.representation.fps

    @property
    def kept_seconds(self) -> float:
        return max(super().kept_seconds, self.method.window[1] / self.representation.fps)

    @property
    def keeps_moving(self) -> bool:
        return LONG_HORIZON_KEY in self.weights

    def probe(self, weights: Weights, key: Array, noise: Noise) -> dict[str, Array | None]:
        method, (history, horizon), data = self.method, self.method.window, self.representation
        window = random_walk(noise, history + horizon, data.width)
        # Past its horizon a policy may hand over to a second network. A calibrated one draws there.
        inputs = Inputs(
            window[:, :history], horizon if method.calibrated else 2 * horizon, data.fps
        )
        future = forecast_change(method, weights, inputs, key)
        return {
            "future": future[:horizon],
            "quality": method.quality(weights, window),
            "later future": None if method.calibrated else future[horizon:],
        }

    def score(self, motion: Motion) -> float:
        """How real any clip looks, from 0 to 1: the discriminator's mean over its windows."""
        whole = conform(motion, self.representation, MOST_FRAMES, sum(self.method.window))
        quality = self._compiled_quality(self.weights, self.representation.encode(whole)[None])
        if quality is None:
            raise PosejaxError("This model has no quality score. Train one with --config=hpgan.")
        return float(quality[0])

    def _sample(self, weights: Weights, inputs: Inputs, key: Array, samples: int) -> Prediction:
        """The method's prediction with its seam closed, and the quality of each future."""
        found, past = self.method.sample(weights, inputs, key, samples), inputs.past
        close = functools.partial(close_seam, fps=inputs.fps)
        if found.centre is not None:
            found = found._replace(centre=jax.vmap(close)(past, found.centre))
        if not samples:
            return found
        futures = jax.vmap(jax.vmap(close, (None, 0)))(past, found.futures)
        clips = jnp.concatenate([jnp.repeat(past[:, None], futures.shape[1], 1), futures], axis=2)
        quality = jax.vmap(functools.partial(self._quality, weights))(clips)
        return found._replace(futures=futures, scores={"quality": quality})

    def _quality(self, weights: Weights, clips: Array) -> Array | None:
        """`[N]` for features `[N, T, C]`: the mean over windows that overlap by half."""
        frames, length = clips.shape[1], sum(self.method.window)
        starts = np.linspace(0, frames - length, math.ceil(2 * frames / length - 1)).astype(int)
        windows = jax.lax.collapse(clips[:, starts[:, None] + np.arange(length)], 0, 2)
        scores = self.method.quality(weights, windows)
        return None if scores is None else scores.reshape(len(clips), -1).mean(axis=1)

    @functools.cached_property
    def _compiled_quality(self) -> Callable[..., Array | None]:
        return jax.jit(self._quality)
