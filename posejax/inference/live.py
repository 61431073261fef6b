"""A forecast for every incoming frame, of one person or of several."""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.inference.unseen import Track, fill_unseen, without_gaps

__all__ = ["Stream", "WorldFunction", "fill_unseen"]

# (float64 windows [P, history, J, 3], the real frames [P] at their ends, each person's first clip)
OnHost = Callable[[np.ndarray, np.ndarray, Sequence[Motion]], np.ndarray]

_LONGEST_GAP = 10**9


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

    Args:
        function: the model, for the skeleton, unit and rate of `history`.
        history: the motion so far, or a list with one for each person.
    """

    def __init__(self, function: WorldFunction, history: Motion | Sequence[Motion]) -> None:
        self._single, self._length = isinstance(history, Motion), function.history
        people = _people(history)
        self._like = people[0][-1:]
        self._forecast = function.on_host or _near_origin(function)
        self._people, self._tracks = list(people), [self._blank() for _ in people]
        self._time: float | None = None
        for person, motion in enumerate(people):
            self.restart(motion, person)
        self._look_ahead()  # It compiles now, so that the first frame is not late.

    @staticmethod
    def example(history: Motion | Sequence[Motion]) -> Motion:
        """The first person's clip; without its gaps, if it is one of positions."""
        return without_gaps(_people(history)[0])

    def step(self, frame: ArrayLike, *, dropped: int = 0, time: float | None = None) -> np.ndarray:
        """The world positions `[frames, J, 3]` that follow `frame` `[J, 3]`.

        With several people, both have a first axis for them.

        Args:
            frame: world positions, with NaN for a joint that was not seen.
            dropped: how many frames were lost just before this one.
            time: the frame's, in seconds on any clock. Lost frames are then counted from it.
        """
        frames = self._checked(frame)
        lost = self._lost(dropped, time)
        for track, positions in zip(self._tracks, frames, strict=True):
            if lost:
                track.skip(lost)
            track.extend(positions[None])
        futures = self._look_ahead()
        return futures[0] if self._single else futures

    def restart(self, history: Motion | None = None, person: int = 0) -> None:
        """Forgets a person's past, and takes `history` for it.

        Without one, the forecast is NaN until they are seen, and they are taken to start from rest.
        """
        if not 0 <= person < len(self._tracks):
            raise PosejaxError(
                f"There is no person {person}. Choose from 0 to {len(self._tracks) - 1}."
            )
        if history is None:
            self._tracks[person] = self._blank()
            return
        _people([self._like, history])
        positions = history.positions()
        if np.isfinite(positions[-self._length :]).all():
            positions = positions[-self._length :]
        self._tracks[person] = Track(history.skeleton, self._length)
        self._tracks[person].extend(positions)
        # Copies, so that a long clip is not kept alive by its end.
        end = history[-self._length :]
        rotations = None if end.rotations is None else end.rotations.copy()
        self._people[person] = Motion(end.skeleton, end.fps, end.translations.copy(), rotations)

    def _blank(self) -> Track:
        return Track(self._like.skeleton, self._length)

    def _look_ahead(self) -> np.ndarray:
        counts = np.array([track.count for track in self._tracks])
        # Someone who has not been seen borrows a body, so that the batch keeps its shape.
        windows = [
            track.frames if track.count else track.frames + np.nan_to_num(first[-1:].positions())
            for track, first in zip(self._tracks, self._people, strict=True)
        ]
        futures = self._forecast(np.stack(windows), np.maximum(counts, 1), self._people)
        if not np.isfinite(futures[counts > 0]).all():
            raise PosejaxError("The forecast diverges. Check the frames, or ask for fewer seconds.")
        futures[counts == 0] = np.nan
        return futures

    def _checked(self, frame: ArrayLike) -> np.ndarray:
        shape = (len(self._tracks), len(self._like.skeleton), 3)
        wanted = shape[1:] if self._single else shape
        try:
            positions = np.asarray(frame, np.float64)
        except (TypeError, ValueError):
            raise PosejaxError(
                f"A frame cannot be this {type(frame).__name__}. Give world positions of shape "
                f"{wanted}."
            ) from None
        if positions.shape != wanted:
            raise PosejaxError(
                f"A frame needs world positions of shape {wanted}, not {positions.shape}. Give NaN "
                "for a joint that was not seen."
            )
        return positions.reshape(shape)

    def _lost(self, dropped: int, time: float | None) -> int:
        if not isinstance(dropped, numbers.Integral) or dropped < 0:
            raise PosejaxError(f"`dropped` must be a whole number from 0, not {dropped!r}.")
        if time is not None:
            if dropped:
                raise PosejaxError("Give `dropped` or `time`, not both.")
            if not math.isfinite(time) or (self._time is not None and time < self._time):
                raise PosejaxError(
                    f"The time {time} does not follow the last frame's, {self._time}. Give frames "
                    "in their order, with times in seconds."
                )
            if self._time is not None:
                dropped = max(0, round((time - self._time) * self._like.fps) - 1)
        self._time = time
        return min(int(dropped), _LONGEST_GAP)


def _near_origin(function: WorldFunction) -> OnHost:
    assert function.apply is not None
    compiled = jax.jit(function.apply)

    def forecast(windows: np.ndarray, counts: np.ndarray, people: Sequence[Motion]) -> np.ndarray:
        # The median, since a rig's root may stay behind at the world's origin.
        middle = np.sort(windows[:, -1:], axis=2)[:, :, windows.shape[2] // 2, None]
        return np.asarray(compiled((windows - middle).astype(np.float32))) + middle

    return forecast


def _people(history: Motion | Sequence[Motion]) -> Sequence[Motion]:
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
