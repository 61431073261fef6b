"""A trained model: a method, its weights and a codec. Every forecast comes from `Model.bind`."""

import dataclasses
import functools
import logging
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
from posejax.inference.calibrating import calibrate
from posejax.inference.codecs import Codec
from posejax.inference.codecs.body import BodyCodec
from posejax.inference.codecs.long_motion import LEAST_SECONDS, LongMotionCodec
from posejax.inference.conditioned import follow_body
from posejax.inference.futures import Region, Sample, check_region, frame_count, likeliest_first
from posejax.inference.live import Stream, WorldFunction, people_in
from posejax.inference.provenance import Provenance
from posejax.inference.regions import Calibration, RegionSizer
from posejax.inference.screening import Faults, screened
from posejax.inference.stepping import for_windows
from posejax.inference.unseen import latest_samples, without_gaps
from posejax.methods.base import Inputs, Method, Prediction
from posejax.seeds import random_key
from posejax.training.stage import Weights

__all__ = ["Model"]

logger = logging.getLogger(__name__)

Forecast = Callable[[Inputs, Array], Prediction]


class Model:
    """What `posejax.load` and `posejax.fit` return. A subclass supplies the codec.

    Where a model takes any skeleton, `body` corrects the joints that are found, as in
    `"left_wrist=LHand"`.

    Attributes:
        task: that of the recipe which trains it. It decides how the model is scored.
        replays: whether a long forecast goes on by motion matching on the clip itself.
        regions_in_world: whether its regions include the error of the root motion.
        method: the method's settings.
        weights: its trained arrays.
        provenance: what it was trained on, if that was recorded.
    """

    task: ClassVar[str]
    replays: ClassVar[bool] = False
    regions_in_world: ClassVar[bool] = True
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
    def least_seconds(self) -> float:
        """The shortest past that it takes."""
        return 0.1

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
        motion, codec, inputs = self._read(motion, seconds, body, path, speed)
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
        motion, codec, inputs = self._read(motion, seconds, body, path, speed)
        found = self._forecast(codec, samples, (), inputs, random_key(seed))
        motions = [codec.motion(motion, future) for future in found.futures]
        return likeliest_first(motions, found.probabilities, (found.scores or {}).get("quality"))

    def region(
        self,
        motion: Motion,
        seconds: float = 1.0,
        *,
        probability: float = 0.9,
        body: str = "",
        sensor_error: ArrayLike = 0.0,
        whole_body: bool = False,
        calibration: Calibration | None = None,
    ) -> Region:
        """How far each joint may be from the central future. What was not seen makes it larger.

        For a model of one skeleton, that is as seen from the pelvis, unless it has a `calibration`;
        otherwise in the world.

        Args:
            motion: the past.
            seconds: how far ahead.
            probability: that a joint is within its radius at one frame.
            body: see the class.
            sensor_error: the mean distance from a tracked joint to the true one, in the motion's
                unit. It is one number, or one for each joint.
            whole_body: whether the probability is that of all joints at all frames at once.
            calibration: from `calibrate`, on other clips of the same tracker.
        """
        check_region(seconds, self.region_seconds, probability)
        seen = _screened(motion, body)
        clip = self._long_enough(seen, motion)
        codec = self._codec(clip, seconds, body)
        sizer = RegionSizer(clip, codec, probability, sensor_error, whole_body, calibration)
        found = self._forecast(codec, 0, (probability,), codec.read(clip), random_key(0))
        radii = sizer(found.radii[0], latest_samples(seen, codec.history))
        return Region(codec.motion(clip, found.centre), radii, probability)

    def calibrate(
        self,
        clips: Sequence[Motion],
        truths: Sequence[Motion | ArrayLike] | None = None,
        seconds: float = 1.0,
        *,
        probability: float = 0.9,
        body: str = "",
    ) -> Calibration:
        """What makes regions hold on the tracker that recorded `clips`, for `region` and `stream`.

        `truths` are the true positions of the same frames and joints. Without them, the regions
        hold what the tracker will report, and a steady error of its own needs `sensor_error` too.
        """
        check_region(seconds, self.region_seconds, probability)
        return calibrate(
            lambda first: self.stream(first, seconds, probability=probability, body=body),
            clips,
            truths,
        )

    def stream(
        self,
        history: Motion | Sequence[Motion],
        seconds: float = 1.0,
        *,
        body: str = "",
        probability: float | None = None,
        sensor_error: ArrayLike = 0.0,
        whole_body: bool = False,
        calibration: Calibration | None = None,
    ) -> Stream:
        """Goes on from `history`, or from one for each person, with a forecast for every frame.

        The last four arguments are those of `region`. Without any, a model that has regions in the
        world, and that far ahead, gives them for a probability of 0.9.
        """
        first = people_in(history)[0]
        like = self._long_enough(without_gaps(_screened(first, body)), first)
        codec, sizer = self._codec(like, seconds, body), None
        asked = probability is not None or np.any(sensor_error) or whole_body or calibration
        if asked or (self.regions_in_world and seconds <= self.region_seconds + 1e-6):
            if probability is None:
                probability = getattr(calibration, "probability", 0.9)
            check_region(seconds, self.region_seconds, probability)
            sizer = RegionSizer(like, codec, probability, sensor_error, whole_body, calibration)
            self._warn_unless_in_world(calibration)
        levels = (sizer.probability,) if sizer else ()
        on_host = for_windows(codec, functools.partial(self._forecast, codec, 0, levels))
        inner = codec.whole if isinstance(codec, LongMotionCodec) else codec
        any_body = inner if isinstance(inner, BodyCodec) else None
        function = WorldFunction(None, codec.memory, on_host)
        return Stream(function, history, body=body, sizer=sizer, codec=any_body)

    def world_function(
        self, history: Motion, seconds: float = 1.0, *, body: str = ""
    ) -> WorldFunction:
        """`predict` on world positions, for clips of the skeleton, unit and rate of `history`."""
        codec = self._codec(self._long_enough(_screened(history, body), history), seconds, body)
        forecast = functools.partial(self._forecast, codec, 0, ())
        apply = jax.vmap(lambda past: forecast(Inputs(past), jax.random.key(0)).centre.positions)
        on_host = for_windows(codec, forecast)
        return WorldFunction(
            apply if codec.traceable else None, codec.history, lambda *x: on_host(*x).centre
        )

    def region_function(
        self, history: Motion, seconds: float = 1.0, *, body: str = "", **settings: Any
    ) -> Callable[[Array], tuple[Array, Array]]:
        """`region` as a pure function from positions `[history, J, 3]` to the centre and radii.

        The `settings` are those of `region`. It sees no gaps, so nothing is added for them.
        """
        probability = settings.pop("probability", 0.9)
        check_region(seconds, self.region_seconds, probability)
        like = self._long_enough(_screened(history, body), history)
        codec, key = self._codec(like, seconds, body), jax.random.key(0)
        sizer = RegionSizer(like, codec, probability, **settings)
        self._warn_unless_in_world(settings.get("calibration"))

        def centre_and_radii(past: Array) -> tuple[Array, Array]:
            found = self._forecast(codec, 0, (probability,), Inputs(past), key)
            return found.centre.positions, sizer(found.radii[0])

        return centre_and_radii

    def inbetween(
        self, before: Motion, after: Motion, seconds: float = 1.0, *, body: str = ""
    ) -> Motion:
        """The `round(seconds * fps)` frames strictly between two clips in one world."""
        raise _cannot("fill in between clips")

    def join(
        self, first: Motion, second: Motion, seconds: float | None = None, *, body: str = ""
    ) -> Motion:
        """One clip of two: `second` is moved and turned to fit."""
        raise _cannot("join clips")

    def loop(
        self, motion: Motion, *, in_place: bool = False, repeats: int = 1, body: str = ""
    ) -> Motion:
        """A cycle, whose last frame leads to its first."""
        raise _cannot("loop a clip")

    def repair(self, motion: Motion, *, body: str = "") -> Motion:
        """The same frames, with holes and glitches mended."""
        raise _cannot("repair a clip")

    def _read(
        self, motion: Motion, seconds: float, body: str, path: ArrayLike | None, speed: float | None
    ) -> tuple[Motion, Codec, Inputs]:
        if path is not None and not self.replays:
            raise _cannot("follow a path")
        if path is None and speed is not None:
            raise PosejaxError("A speed is that along a path. Give a path too, or no speed.")
        motion = self._long_enough(_screened(motion, body), motion)
        codec = self._codec(motion, seconds, body, long=path is not None)
        return motion, codec, codec.read(motion).replace(path=path, speed=speed)

    def _codec(self, like: Motion, seconds: float, body: str, long: bool = False) -> Codec:
        codec, remembers = self.codec(like, seconds, body), getattr(self.method, "remembers", False)
        if remembers and isinstance(codec, BodyCodec):
            codec = dataclasses.replace(codec, remembers=True)
        if not long and codec.frames <= math.ceil(LEAST_SECONDS * like.fps - 1e-6):
            return codec
        start = self.codec(like, LEAST_SECONDS, body) if self.replays else None
        follow = functools.partial(follow_body, self) if remembers else None
        return LongMotionCodec(like, codec, start, self.kept_seconds, self.keeps_moving, follow)

    def _warn_unless_in_world(self, calibration: Calibration | None) -> None:
        if not self.regions_in_world and calibration is None:
            logger.warning(
                "This model's regions leave out the error of the root motion, so they are too "
                "small in the world. Give a calibration, from Model.calibrate."
            )

    def _long_enough(self, clip: Motion, given: Motion) -> Motion:
        """If a jump left too little of the `given` clip, the body is taken to start from rest."""
        least = min(math.ceil(self.least_seconds * clip.fps - 1e-6) + 1, len(given))
        if len(clip) >= least:
            return clip
        return clip.take(np.arange(len(clip) - least, len(clip)).clip(0))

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


def _screened(motion: Motion, body: str) -> Motion:
    clip, faults = screened(motion, body)
    if faults != Faults():
        logger.warning("The clip has %s.", faults)
    return clip


def _cannot(what: str) -> PosejaxError:
    return PosejaxError(
        f'This model cannot {what}. The shipped model can: posejax.load("humanoid"), or leave out '
        "--workdir. So can one trained with --config=humanoid."
    )
