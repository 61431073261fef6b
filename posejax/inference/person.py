"""What a stream keeps of one person: their screened frames, their memory and their pose."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from posejax.geometry.motion import Motion
from posejax.inference.screening import Faults, Screen
from posejax.inference.smoothing import PoseFilter
from posejax.inference.unseen import Track, fill_unseen
from posejax.skeletons import JointMap

_SCREENED_FRAMES = 4  # Of a history, to give the screen its velocities.
_REMEMBERED_SECONDS = 60.0


class Person:
    """A place in a stream, empty at first.

    The track and the memory are in a world without the tracker's jumps, which `_offset` leads from.

    Attributes:
        clip: the end of the history that the place was given, for its bones and rotations.
        track: the frames that the model reads.
        faults: those of the tracker so far.
        future: the last forecast.
        pose: the present frame at that forecast.
    """

    def __init__(
        self,
        clip: Motion,
        length: int,
        joint_map: JointMap | None,
        memory: Callable[[], Any] | None,
    ) -> None:
        self.clip, self.faults = clip, Faults()
        self._length, self._joint_map, self._new_memory = length, joint_map, memory
        positions, parents = clip.positions(), clip.skeleton.parents
        self._screen = joint_map and Screen(positions, parents, clip.fps, joint_map, self.faults)
        self.pose = np.full(positions.shape[1:], np.nan)
        self.future = self.pose[None]
        self._start_afresh()

    @classmethod
    def after(cls, history: Motion, faults: Faults, length: int, *others: Any) -> Self:
        """One who goes on from a screened `history`, which had these `faults`."""
        end = history[-length:]
        # Copies, so that a long clip is not kept alive by its end.
        person = cls(end.take(np.arange(len(end))), length, *others)
        positions = history[-max(length, round(_REMEMBERED_SECONDS * history.fps)) :].positions()
        person.track.extend(positions)
        if person._memory and person.track.count:
            person._memory.extend(fill_unseen(positions, history.skeleton))
        if person._screen:
            person._screen.check_all(positions[-_SCREENED_FRAMES:])
        vars(person.faults).update(dataclasses.asdict(faults))
        return person

    def emptied(self) -> "Person":
        return Person(self.clip, self._length, self._joint_map, self._new_memory)

    def observe(self, frame: np.ndarray, interval: float) -> bool:
        """Takes in `[J, 3]`, `interval` frames after the last. True if it may have had a fault."""
        in_doubt = False
        if self._screen:
            frame, impossible, _, jumped, shift = self._screen.check(frame, interval)
            in_doubt = impossible is not None
            if shift is not None:
                self._offset = self._offset + shift
            elif jumped:
                self._start_afresh()
        # Frames that leave the window must have reached the memory.
        if self._memory and self._unremembered > self._length / 2:
            self._remember(self.track.window())
        self.track.add(frame - self._offset, interval)
        self._elapsed += interval
        self._unremembered += interval
        return in_doubt

    def recall(self, window: np.ndarray) -> np.ndarray:
        """What the memory has for the track's present `window`."""
        self._remember(window)
        return self._memory.recall()

    def placed(self, future: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Notes a forecast and the model's present pose, and gives it in the tracker's world."""
        offset = self._offset if self.track.count else np.nan
        if self.track.count:
            present = self._filter(present, future, self._elapsed)
        self.future, self.pose, self._elapsed = future + offset, present + offset, 0.0
        return self.future

    def _remember(self, window: np.ndarray) -> None:
        new, count = int(self._unremembered + 1e-6), self.track.count
        if count:
            self._memory.extend(window[-count:], new)
        self._unremembered -= new

    def _start_afresh(self) -> None:
        self.track, self._offset = Track(self.clip.skeleton, self._length), np.zeros(3)
        self._memory = self._new_memory and self._new_memory()
        self._filter = PoseFilter(self.clip.fps)
        self._elapsed = self._unremembered = 0.0
