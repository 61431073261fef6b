"""A forecast for every incoming frame, of one person or of several."""

import copy
import dataclasses
import logging
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.inference.clock import Clock
from posejax.inference.codecs.body import BodyCodec
from posejax.inference.futures import Region
from posejax.inference.person import Person
from posejax.inference.regions import RegionSizer
from posejax.inference.screening import Faults, find_person, screened
from posejax.inference.unseen import fill_unseen, without_gaps
from posejax.methods.base import Prediction

__all__ = ["Stream", "WorldFunction", "fill_unseen"]

logger = logging.getLogger(__name__)

# (float64 windows [P, history, J, 3], the real frames [P] at their ends, each person's first clip,
# and with a memory what it recalled) -> the futures, or a `Prediction` with them as its centre.
OnHost = Callable[..., Any]

_LARGEST = 1e18  # Float32 cannot square more.


class WorldFunction(NamedTuple):
    """A model as one function, on a user's skeleton and in their unit, axes and rate.

    Attributes:
        apply: a pure JAX function from finite world positions `[P, history, J, 3]` to those that
            follow, `[P, frames, J, 3]`. Moving its input must move its output alike: it is given
            positions near the origin, where float32 is finest. None if there is no such function.
        history: the frames that it reads. The first frame of a shorter clip is repeated.
        on_host: what a `Stream` calls in place of `apply`, for a model that needs more than that.
    """

    apply: Callable[[Array], Array] | None
    history: int
    on_host: OnHost | None = None


class Stream:
    """Follows people frame by frame, in constant memory. `model.stream` returns one.

    A model needs only a `world_function(history, seconds)` to offer it:

        def stream(self, history, seconds=1.0):
            return Stream(self.world_function(Stream.example(history), seconds), history)

    With several people, `step` and `pose` have a first axis for them, and `region` and `faults`
    are lists.

    Args:
        function: the model, for the skeleton, unit and rate of `history`.
        history: the motion so far, or a list with one for each person.
        body: corrects the joints that are found, as for a `Model`.
        sizer: for regions, if the function gives radii.
        codec: that of a model for any body, which may remember, and needs the true vertical.
    """

    def __init__(
        self,
        function: WorldFunction,
        history: Motion | Sequence[Motion],
        *,
        body: str = "",
        sizer: RegionSizer | None = None,
        codec: BodyCodec | None = None,
    ) -> None:
        self._single, self._length = isinstance(history, Motion), function.history
        self._body, self.sizer, self._codec = body, sizer, codec
        clips = people_in(history)
        self._like = clips[0].take(np.array([-1]))
        self.joint_map = codec.joint_map if codec else find_person(clips[0], body)
        self._function = function.on_host or _near_origin(function)
        self._clock, self._warned = Clock(self._like.fps), Faults()
        self._people = [self._person(clip) for clip in clips]
        self.forecast()  # It compiles now, so that the first frame is not late.

    @staticmethod
    def example(history: Motion | Sequence[Motion], body: str = "") -> Motion:
        """The first person's clip; without its faults, and its gaps if it is one of positions."""
        return without_gaps(screened(people_in(history)[0], body)[0])

    def step(self, frame: ArrayLike, *, dropped: int = 0, time: float | None = None) -> np.ndarray:
        """The world positions `[frames, J, 3]` that follow `frame` `[J, 3]`.

        Args:
            frame: world positions, with NaN for a joint that was not seen.
            dropped: how many frames were lost just before this one.
            time: the frame's, in seconds on any clock. Frames may then come at any rate, and are
                resampled to the history's.
        """
        self.observe(frame, dropped=dropped, time=time)
        return self.forecast()

    def observe(self, frame: ArrayLike, *, dropped: int = 0, time: float | None = None) -> None:
        """The first half of `step`: it takes the frame in, and does not run the model."""
        frames = self._checked(frame)
        interval = self._clock.interval(frames, dropped, time)
        for person, positions in zip(self._people, frames, strict=True):
            if person.observe(positions, interval):
                self._warn(person.faults)

    def forecast(self) -> np.ndarray:
        """The second half of `step`. It also renews `region`."""
        people = self._people
        counts = [person.track.count for person in people]
        windows = np.array([person.window() for person in people])
        arguments = [windows, np.maximum(counts, 1), [person.clip for person in people]]
        if self._codec and self._codec.remembers:
            arguments.append(np.array(list(map(Person.recall, people, windows)), np.float32))
        found = self._function(*arguments)
        if not isinstance(found, Prediction):
            found = Prediction(centre=found)
        for number, (person, future) in enumerate(zip(people, found.centre, strict=True)):
            if counts[number] and not math.isfinite(future.sum()):
                raise PosejaxError(
                    "The forecast diverges. Check the frames, or ask for fewer seconds."
                )
            person.future = person.in_world(future)
            if self.sizer:
                samples = person.track.samples() if counts[number] else None
                person.radii = self.sizer(found.radii[number], samples)
        return people[0].future.copy() if self._single else np.array([x.future for x in people])

    @property
    def region(self) -> Any:
        """The `Region` round the last forecast; None if the model has none that far ahead."""
        if self.sizer is None:
            return None
        skeleton, fps, probability = self._like.skeleton, self._like.fps, self.sizer.probability
        regions = [
            Region(Motion.from_positions(skeleton, fps, person.future), person.radii, probability)
            for person in self._people
        ]
        return regions[0] if self._single else regions

    @property
    def pose(self) -> np.ndarray:
        """The present frame `[J, 3]`, with its noise and faults taken out and its gaps filled."""
        poses = np.array([person.pose() for person in self._people])
        return poses[0] if self._single else poses

    @property
    def faults(self) -> Any:
        """The `Faults` in a person's history and in their frames since."""
        faults = [copy.copy(person.faults) for person in self._people]
        return faults[0] if self._single else faults

    def restart(self, history: Motion | None = None, person: int = 0) -> None:
        """Forgets a person's past, and takes `history` for it.

        Without one, the forecast is NaN until they are seen, and they are taken to start from rest.
        """
        if not 0 <= person < len(self._people):
            raise PosejaxError(
                f"There is no person {person}. Choose from 0 to {len(self._people) - 1}."
            )
        if history is None:
            self._people[person] = self._people[person].emptied()
        else:
            self._people[person] = self._person(people_in([self._like, history])[1])

    def _person(self, history: Motion) -> Person:
        clip, faults = screened(history, self._body)
        return Person.after(clip, faults, self._length, self.joint_map, self._codec)

    def _warn(self, faults: Faults) -> None:
        """Once for each kind of fault, since a tracker may make one in every frame."""
        counts = vars(faults).items()
        if new := {kind: n for kind, n in counts if n and not getattr(self._warned, kind)}:
            self._warned = dataclasses.replace(self._warned, **new)
            logger.warning("The stream has %s. Its `faults` count any more.", Faults(**new))

    def _checked(self, frame: ArrayLike) -> np.ndarray:
        shape = (len(self._people), len(self._like.skeleton), 3)
        wanted = shape[1:] if self._single else shape
        try:
            positions = np.array(frame, np.float64)  # A copy: the caller may reuse its buffer.
        except (TypeError, ValueError, OverflowError):
            raise PosejaxError(
                f"A frame cannot be this {type(frame).__name__}. Give world positions of shape "
                f"{wanted}."
            ) from None
        if positions.shape != wanted:
            raise PosejaxError(
                f"A frame needs world positions of shape {wanted}, not {positions.shape}. Give NaN "
                "for a joint that was not seen."
            )
        positions[np.abs(positions) > _LARGEST] = np.nan
        return positions.reshape(shape)


def _near_origin(function: WorldFunction) -> OnHost:
    assert function.apply is not None
    compiled = jax.jit(function.apply)

    def forecast(windows: np.ndarray, counts: np.ndarray, people: Sequence[Motion]) -> np.ndarray:
        # The median, since a rig's root may stay behind at the world's origin.
        middle = np.sort(windows[:, -1:], axis=2)[:, :, windows.shape[2] // 2, None]
        return np.asarray(compiled((windows - middle).astype(np.float32))) + middle

    return forecast


def people_in(history: Motion | Sequence[Motion]) -> Sequence[Motion]:
    """A clip for each person, once they are known to suit one stream."""
    people = [history] if isinstance(history, Motion) else history
    clips = isinstance(people, Sequence) and all(isinstance(m, Motion) and len(m) for m in people)
    if not clips or not people:
        raise PosejaxError(
            "A stream starts from a Motion with some frames, or a list with one for each person. "
            "Motion.from_positions makes one from an array."
        )
    for motion in people[1:]:
        if what := people[0].difference(motion):
            raise PosejaxError(f"Two people differ in {what}. Give each a stream of their own.")
    return people
