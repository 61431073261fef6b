"""A trained forecaster that takes and returns whole motions."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from posejax.data.representation import Representation
from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.geometry.seam import close_seam
from posejax.inference.conforming import conform, frames_spanned, restore, unit_ratio
from posejax.inference.futures import (
    MOST_FRAMES,
    Region,
    Sample,
    check_region,
    check_request,
    labels,
    likeliest_first,
)
from posejax.inference.live import Stream, WorldFunction
from posejax.inference.pipeline import Pipeline
from posejax.inference.provenance import Provenance
from posejax.inference.reposing import through_predict
from posejax.methods.forecaster import Forecaster, Outlook
from posejax.registry import register
from posejax.seeds import random_key
from posejax.training.stage import Weights

__all__ = ["Predictor", "Sample", "labels"]

_PACE_FRAMES = 30  # History that is read, if there is that much, to measure the root's pace.


class _Request(NamedTuple):
    """A user's clip, its end in the model's terms, and the frames ahead at the two rates."""

    motion: Motion
    recent: Motion
    past: np.ndarray
    frames: int
    wanted: int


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

    @property
    def region_seconds(self) -> float:
        """How far ahead its regions reach; 0 if it has none."""
        return self.method.calibrated * self.method.window[1] / self.representation.fps

    def predict(self, motion: Motion, seconds: float = 1.0, *, seed: int = 0) -> Motion:
        """The `seconds` that follow `motion`, on its skeleton, at its rate and in its world.

        Of a model that gives probabilities, it is the central future.
        """
        if not self.method.calibrated:
            return self.sample(motion, seconds, samples=1, seed=seed)[0].motion
        request = self._request(motion, seconds, 1)
        return self._in_world(request, self._outlook(request, seed, 1, ()).centre)

    def sample(
        self, motion: Motion, seconds: float = 1.0, *, samples: int = 1, seed: int = 0
    ) -> list[Sample]:
        """`samples` different futures, the likeliest first. The same seed gives the same ones."""
        request = self._request(motion, seconds, samples)
        if self.method.calibrated:
            futures, probabilities, *_ = self._outlook(request, seed, samples, ())
            return likeliest_first([self._in_world(request, f) for f in futures], probabilities)
        frames, key = max(request.frames, self.method.window[1]), random_key(seed)
        futures = self._forecast(self.weights, request.past[None], frames, key, samples)
        found = []
        for future in np.asarray(futures[0]):
            motion = self._in_world(request, future)
            future = close_seam(request.past, future, self.representation.fps)
            found.append(Sample(motion, self._quality(np.concatenate([request.past, future]))))
        return found

    def region(self, motion: Motion, seconds: float = 1.0, *, probability: float = 0.9) -> Region:
        """How far each joint may be from the central future, as seen from the pelvis."""
        data = self.representation
        if not self.method.calibrated:
            raise PosejaxError("This model has no regions. Train one with --config=sampler.")
        check_region(seconds, self.region_seconds, probability)
        request = self._request(motion, seconds, 1)
        outlook = self._outlook(request, 0, 1, (probability,))
        centre = self._in_world(request, outlook.centre)
        # A joint that never moves from the pelvis reads the column of zeros.
        radii = np.pad(outlook.radii[0], ((1, 0), (0, 1)))[:, data.sources[::3] // 3]
        radii = radii[:, [data.skeleton.names.index(name) for name in motion.skeleton.names]]
        frames = np.arange(1, len(centre) + 1) * data.fps / motion.fps
        radii = np.stack([np.interp(frames, np.arange(len(radii)), r) for r in radii.T], axis=1)
        return Region(centre, radii * unit_ratio(motion, request.recent), probability)

    def stream(self, history: Motion | Sequence[Motion], seconds: float = 1.0) -> Stream:
        """Goes on from `history`, or from one for each person, with a forecast for every frame."""
        return Stream(self.world_function(Stream.example(history), seconds), history)

    def world_function(self, history: Motion, seconds: float = 1.0) -> WorldFunction:
        """`predict` on world positions, for clips of the skeleton, unit and rate of `history`."""
        request, data = self._request(history, seconds, 1), self.representation
        reads = max(self.method.window[0], _PACE_FRAMES)
        if data.features == "positions":
            centre = functools.partial(self._centre, max(request.frames, self.method.window[1]))
            pipeline = Pipeline(data, centre, history, request.recent, reads, request.wanted)
            return pipeline.world_function()
        most, least = (frames_spanned(n, history.fps, data.fps) for n in (reads, self.context))
        predict = functools.partial(self.predict, seconds=seconds)
        return WorldFunction(None, most, through_predict(predict, data.pelvis, least))

    def rest_motion(self) -> Motion:
        """One frame of the skeleton that it was trained on, at its rate."""
        return self.representation.rest_motion()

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
    def _look(self) -> Callable[..., Outlook]:
        return jax.jit(self.method.outlook, static_argnums=(2, 4, 5))

    @functools.cached_property
    def _judge(self) -> Callable[..., jax.Array | None]:
        return jax.jit(self.method.quality)

    def _centre(self, frames: int, features: jax.Array) -> jax.Array:
        """The features `[frames, C]` that `predict` makes of one clip's `[T, C]`."""
        weights, past = jax.tree.map(jnp.asarray, self.weights), features[-self.method.window[0] :]
        arguments = (weights, past[None], frames, jax.random.key(0))
        if self.method.calibrated:
            return self.method.outlook(*arguments).centre[0]
        return self.method.forecast(*arguments)[0, 0]

    def _quality(self, features: np.ndarray) -> float | None:
        length = sum(self.method.window)
        starts = np.linspace(0, len(features) - length, math.ceil(2 * len(features) / length - 1))
        scores = self._judge(
            self.weights, features[starts.astype(int)[:, None] + np.arange(length)]
        )
        return None if scores is None else float(np.mean(scores))

    def _request(self, motion: Motion, seconds: float, samples: int) -> _Request:
        check_request(seconds * max(motion.fps, self.representation.fps), samples)
        if samples > 1 and not self.method.stochastic:
            raise PosejaxError(
                "This model predicts one future for each past. Ask for one sample, or train a "
                "model that draws many with --config=sampler."
            )
        count, history = max(1, round(seconds * motion.fps)), self.method.window[0]
        recent = conform(motion, self.representation, max(history, _PACE_FRAMES), self.context)
        seen = self.representation.encode(recent)[-history:]
        past = np.pad(seen, ((history - len(seen), 0), (0, 0)), mode="edge")
        frames = math.ceil(count * self.representation.fps / motion.fps - 1e-6)
        frames = max(frames, self.representation.travel.reach)
        return _Request(motion, recent, past, frames, count)

    def _outlook(
        self, request: _Request, seed: int, samples: int, levels: tuple[float, ...]
    ) -> Outlook:
        """On the host, and without the batch's axis."""
        frames, key = max(request.frames, self.method.window[1]), random_key(seed)
        outlook = self._look(self.weights, request.past[None], frames, key, samples, levels)
        return jax.tree.map(lambda part: np.asarray(part)[0], outlook)

    def _in_world(self, request: _Request, future: ArrayLike) -> Motion:
        """The answer to a request, from its features `[T, C]`."""
        if not np.isfinite(future).all():
            seconds = request.wanted / request.motion.fps
            raise PosejaxError(
                f"The forecast diverges within {seconds:g} s. Ask for fewer seconds."
            )
        joined = close_seam(request.past, np.asarray(future), self.representation.fps)
        body = self.representation.continue_motion(request.recent, joined[: request.frames])
        return restore(body, request.recent, request.motion, request.wanted)
