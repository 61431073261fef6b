"""A trained model: a method, its weights and a codec. Every forecast comes from `Model.bind`."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.inference.behaviour import Noise
from posejax.inference.codecs import Codec
from posejax.inference.codecs.long_motion import LEAST_SECONDS, LongMotionCodec
from posejax.inference.futures import Region, Sample, check_region, frame_count, likeliest_first
from posejax.inference.live import Stream, WorldFunction
from posejax.inference.provenance import Provenance
from posejax.methods.base import Inputs, Method, Prediction
from posejax.seeds import random_key
from posejax.training.stage import Weights

__all__ = ["Model"]

Forecast = Callable[[Inputs, Array], Prediction]


class Model:
    """What `posejax.load` and `posejax.fit` return. A subclass supplies the codec.

    Where a model takes any skeleton, `body` corrects the joints that are found, as in
    `"left_wrist=LHand"`.

    Attributes:
        task: that of the recipe which trains it. It decides how the model is scored.
        replays: whether a long forecast goes on by motion matching on the clip itself.
        method: the method's settings.
        weights: its trained arrays.
        provenance: what it was trained on, if that was recorded.
    """

    task: ClassVar[str]
    replays: ClassVar[bool] = False
    method: Method
    weights: Weights
    provenance: Provenance | None

    def codec(self, like: Motion, seconds: float, body: str = "") -> Codec:
        """The way to the method's features and back, for clips like this one."""
        raise NotImplementedError

    def rest_motion(self) -> Motion:
        """One frame of its own skeleton, at its own rate."""
        raise NotImplementedError

    @property
    def region_seconds(self) -> float:
        """How far ahead its regions reach; 0 if it has none."""
        return 0.0

    @property
    def kept_seconds(self) -> float:
        """How much of a long forecast is a best guess, and so is not smoothed."""
        return LEAST_SECONDS

    @property
    def keeps_moving(self) -> bool:
        """Whether it was trained to go on moving for any length of time, and not to settle."""
        return False

    def with_provenance(self, provenance: Provenance) -> Self:
        """A copy with another record of its training data."""
        return dataclasses.replace(self, provenance=provenance)  # type: ignore[type-var]

    def probe(self, weights: Weights, key: Array, noise: Noise) -> dict[str, Array | None]:
        """Its networks' outputs on the seeded inputs that `noise` gives, for `behaviour.Probe`.

        Any change to what it computes needs a new `behaviour.FORMAT_VERSION`.
        """
        raise NotImplementedError

    def bind(
        self,
        like: Motion,
        seconds: float = 1.0,
        *,
        samples: int = 0,
        levels: tuple[float, ...] = (),
        body: str = "",
    ) -> Forecast:
        """The model as a pure function `(inputs, key) -> prediction`, for one person.

        It takes world positions `[history, J, 3]` on the skeleton, and in the unit, axes and rate,
        of `like`. They may be NumPy's or, under `jit` and `vmap` too, JAX's. A model of angles
        takes a `Motion`, and runs on the host; so does replay, which needs `Inputs.memory`.

        Args:
            like: a clip such as it will be given.
            seconds: how far ahead to forecast.
            samples: with any, the prediction has a list of `futures`; otherwise the `centre`.
            levels: the probabilities for which it has a list of `radii`.
            body: see the class.
        """
        return functools.partial(self._forecast, self._codec(like, seconds, body), samples, levels)

    def predict(
        self,
        motion: Motion,
        seconds: float = 1.0,
        *,
        seed: int = 0,
        body: str = "",
        code: ArrayLike | None = None,
        path: ArrayLike | None = None,
        speed: float | None = None,
    ) -> Motion:
        """The `seconds` that follow `motion`, on its skeleton, at its rate and in its world.

        Of a model that gives probabilities, it is the central future; beyond its horizon, that
        depends on `seed`. A `Synthesizer` goes on in the style of `code`, if there is one.
        With `path`, world points `[N, 3]` whose height is ignored, the body goes along it, at
        `speed` in the motion's unit a second if that is given.
        """
        codec, inputs = self._read(motion, seconds, body, path, speed)
        inputs = inputs.replace(code=None if code is None else self._checked(code))
        return codec.motion(motion, self._forecast(codec, 0, (), inputs, random_key(seed)).centre)

    def sample(
        self,
        motion: Motion,
        seconds: float = 1.0,
        *,
        samples: int = 1,
        seed: int = 0,
        body: str = "",
        path: ArrayLike | None = None,
        speed: float | None = None,
    ) -> list[Sample]:
        """`samples` different futures, the likeliest first. The same seed gives the same ones."""
        frame_count(seconds, motion.fps, samples)
        if samples > 1 and not self.method.stochastic:
            raise PosejaxError(
                "This model predicts one future for each past. Ask for one sample, or train a "
                "model that draws many with --config=sampler."
            )
        codec, inputs = self._read(motion, seconds, body, path, speed)
        found = self._forecast(codec, samples, (), inputs, random_key(seed))
        motions = [codec.motion(motion, future) for future in found.futures]
        return likeliest_first(motions, found.probabilities, (found.scores or {}).get("quality"))

    def region(
        self, motion: Motion, seconds: float = 1.0, *, probability: float = 0.9, body: str = ""
    ) -> Region:
        """How far each joint may be from the central future.

        For a model of one skeleton, that is as seen from the pelvis; otherwise in the world.
        """
        check_region(seconds, self.region_seconds, probability)
        codec = self._codec(motion, seconds, body)
        found = self._forecast(codec, 0, (probability,), codec.read(motion), random_key(0))
        return Region(codec.motion(motion, found.centre), found.radii[0], probability)

    def stream(
        self, history: Motion | Sequence[Motion], seconds: float = 1.0, *, body: str = ""
    ) -> Stream:
        """Goes on from `history`, or from one for each person, with a forecast for every frame."""
        codec = self._codec(Stream.example(history), seconds, body)
        return Stream(self._on_positions(codec)._replace(history=codec.memory), history)

    def world_function(
        self, history: Motion, seconds: float = 1.0, *, body: str = ""
    ) -> WorldFunction:
        """`predict` on world positions, for clips of the skeleton, unit and rate of `history`."""
        return self._on_positions(self._codec(history, seconds, body))

    def inbetween(
        self, before: Motion, after: Motion, seconds: float = 1.0, *, body: str = ""
    ) -> Motion:
        """The `round(seconds * fps)` frames strictly between two clips in one world."""
        raise _cannot("fill in between clips")

    def join(self, first: Motion, second: Motion, *, body: str = "") -> Motion:
        """One clip of two: `second` is moved and turned to fit."""
        raise _cannot("join clips")

    def loop(self, motion: Motion, *, in_place: bool = False, body: str = "") -> Motion:
        """A cycle, whose last frame leads to its first."""
        raise _cannot("loop a clip")

    def repair(self, motion: Motion, *, body: str = "") -> Motion:
        """The same frames, with holes and glitches mended."""
        raise _cannot("repair a clip")

    def _read(
        self, motion: Motion, seconds: float, body: str, path: ArrayLike | None, speed: float | None
    ) -> tuple[Codec, Inputs]:
        if path is not None and not self.replays:
            raise _cannot("follow a path")
        if path is None and speed is not None:
            raise PosejaxError("A speed is that along a path. Give a path too, or no speed.")
        codec = self._codec(motion, seconds, body, long=path is not None)
        return codec, codec.read(motion).replace(path=path, speed=speed)

    def _codec(self, like: Motion, seconds: float, body: str, long: bool = False) -> Codec:
        codec = self.codec(like, seconds, body)
        if not long and codec.frames <= math.ceil(LEAST_SECONDS * like.fps - 1e-6):
            return codec
        start = self.codec(like, LEAST_SECONDS, body) if self.replays else None
        return LongMotionCodec(like, codec, start, self.kept_seconds, self.keeps_moving)

    def _on_positions(self, codec: Codec) -> WorldFunction:
        def centre(inputs: Inputs) -> Any:
            return self._forecast(codec, 0, (), inputs, jax.random.key(0)).centre.positions

        compiled = jax.jit(jax.vmap(centre))

        def on_host(windows: np.ndarray, counts: np.ndarray, people: Sequence[Motion]) -> Any:
            # Near the origin, float32 is finest. A rig's root may stay behind, hence the median.
            middle = np.sort(windows[:, -1:], axis=2)[:, :, windows.shape[2] // 2, None]
            each = list(map(codec.read_positions, windows - middle, counts, people))
            if not codec.traceable or each[0].memory:
                return np.stack(list(map(centre, each))) + middle
            return np.asarray(compiled(jax.tree.map(lambda *x: np.stack(x), *each))) + middle

        apply = jax.vmap(lambda past: centre(Inputs(past))) if codec.traceable else None
        return WorldFunction(apply, codec.history, on_host)

    def _forecast(
        self, codec: Codec, samples: int, levels: tuple[float, ...], inputs: Inputs, key: Array
    ) -> Prediction:
        """The one path from a past to a forecast."""
        encoded, frame = codec.encode(inputs, key)
        encoded = encoded.replace(levels=levels, code=inputs.code)
        found = self._compiled(self._device_weights, encoded, key, samples)
        if not isinstance(encoded.past, Array):
            found = jax.tree.map(lambda part: np.asarray(part, np.float64), found)
            self._check(found)
        futures = [codec.decode(future, frame) for future in found.futures] if samples else None
        centre = None if found.centre is None else codec.decode(found.centre, frame)
        radii = [codec.decode_radii(each, frame) for each in found.radii] if levels else None
        return found._replace(futures=futures, centre=centre, radii=radii)

    def _sample(self, weights: Weights, inputs: Inputs, key: Array, samples: int) -> Prediction:
        """The prediction in features, for a batch."""
        return self.method.sample(weights, inputs, key, samples)

    @functools.cached_property
    def _compiled(self) -> Callable[..., Prediction]:
        def one_person(weights: Weights, inputs: Inputs, key: Array, samples: int) -> Prediction:
            found = self._sample(weights, jax.tree.map(lambda x: x[None], inputs), key, samples)
            # What was not asked for is then not computed.
            if not samples:
                found = found._replace(futures=None, probabilities=None)
            if not inputs.levels:
                found = found._replace(radii=None, centre=None if samples else found.centre)
            return jax.tree.map(lambda part: part[0], found)

        return jax.jit(one_person, static_argnums=3)

    @functools.cached_property
    def _device_weights(self) -> Weights:
        with jax.ensure_compile_time_eval():  # The first call may come from under `jit`.
            return jax.tree.map(jnp.asarray, self.weights)

    def _check(self, found: Prediction) -> None:
        """Looks at a prediction in features, on the host."""
        if not all(np.isfinite(part).all() for part in jax.tree.leaves(found)):
            raise PosejaxError("The forecast diverges. Check the clip, or ask for fewer seconds.")

    def _checked(self, code: ArrayLike) -> np.ndarray:
        raise PosejaxError("This model takes no code. Train one with --config=cvae_gail.")


def _cannot(what: str) -> PosejaxError:
    return PosejaxError(
        f'This model cannot {what}. The shipped model can: posejax.load("humanoid"), or leave out '
        "--workdir. So can one trained with --config=humanoid."
    )
