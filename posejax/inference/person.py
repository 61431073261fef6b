"""What a stream keeps of one person: their screened frames, their memory and their pose."""

import dataclasses
import math
from typing import Any, Self

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.geometry.motion import Motion
from posejax.inference import floor
from posejax.inference.codecs.body import BodyCodec
from posejax.inference.screening import Faults, Screen
from posejax.inference.smoothing import present_pose
from posejax.inference.unseen import Track, fill_unseen
from posejax.methods.humanoid.memory import Memory, memory_frames
from posejax.skeletons import JointMap

_SCREENED_FRAMES = 4  # Of a history, to give the screen its velocities.
_FLOOR_CHECKS = (45, 90, 180, 450)  # The numbers of poses at which the floor is looked for.


class Person:
    """A place in a stream, empty at first.

    The track and the memory are in a world without the tracker's jumps, and without a tilt that
    only the stream's own frames have shown.

    Attributes:
        clip: the end of the history that the place was given, for its bones and rotations.
        track: the frames that the model reads.
        faults: those of the tracker so far.
        future: the last forecast; NaN before the first.
        radii: those of its region.
    """

    _offset: np.ndarray  # The sum of the tracker's jumps.
    _unremembered: float  # The frames that the memory has yet to get.
    _unsettled: int  # Its last frames that were guesses.
    _poses: int  # How many of `_first_poses` are filled.

    def __init__(
        self, clip: Motion, length: int, joint_map: JointMap | None, codec: BodyCodec | None
    ) -> None:
        self.clip, self.faults = clip, Faults()
        self._length, self._joint_map, self._codec = length, joint_map, codec
        positions, parents = clip.positions(), clip.skeleton.parents
        self._screen = joint_map and Screen(positions, parents, clip.fps, joint_map, self.faults)
        self._levelling: np.ndarray | None = None
        self._first_poses = np.zeros((_FLOOR_CHECKS[-1], len(parents), 3)) if codec else None
        self.future, self._since_pose = np.full_like(positions[-1:], np.nan), 0.0
        self.radii = self.future[..., 0]
        self._start_afresh()

    @classmethod
    def after(cls, history: Motion, faults: Faults, length: int, *others: Any) -> Self:
        """One who goes on from a screened `history`, which had these `faults`."""
        end = history[-length:]
        # Copies, so that a long clip is not kept alive by its end.
        person = cls(end.take(np.arange(len(end))), length, *others)
        positions = history[-max(length, memory_frames(history.fps)) :].positions()
        person.track.extend(positions[-length:] if not history.has_gaps else positions)
        if person._memory and person._codec and person.track.count:
            person._memory.extend(person._codec.to_body(fill_unseen(positions, history.skeleton)))
            person._unsettled = math.ceil(person.track.age)
        if person._screen:
            person._screen.check_all(positions[-_SCREENED_FRAMES:])
        vars(person.faults).update(dataclasses.asdict(faults))
        return person

    def emptied(self) -> "Person":
        return Person(self.clip, self._length, self._joint_map, self._codec)

    def observe(self, frame: np.ndarray, interval: float) -> bool:
        """Takes in `[J, 3]`, `interval` frames after the last. True if it may have had a fault."""
        impossible = None
        if self._screen:
            frame, impossible, _, jumped, shift = self._screen.check(frame, interval)
            if shift is not None:
                self._offset = self._offset + shift
            elif jumped:
                self._start_afresh()
        if self._memory and self._unremembered > self._length / 2:  # They will leave the window.
            self._remember(self.track.window())
        frame = frame - self._offset
        self.track.add(frame if self._levelling is None else frame @ self._levelling, interval)
        self._unremembered += interval
        if self._first_poses is not None and self.track.count and not self.track.age:
            self._look_for_floor(self._first_poses, interval)
        return impossible is not None

    def window(self) -> np.ndarray:
        """What the model reads. An empty place borrows a body, so that a batch keeps its shape."""
        if self.track.count:
            return self.track.window()
        return np.nan_to_num(self.clip[-1:].positions()).repeat(self._length, axis=0)

    def recall(self, window: np.ndarray) -> np.ndarray:
        """What the memory has for the track's present `window`."""
        assert self._memory is not None
        self._remember(window)
        return self._memory.recall()

    def pose(self) -> np.ndarray:
        """The latest frame without its noise."""
        window, parents = self.track.window(), self.clip.skeleton.parents
        return self.in_world(present_pose(window, self.clip.fps, parents))

    def in_world(self, positions: np.ndarray) -> np.ndarray:
        """From the track's world to the tracker's; NaN for an empty place."""
        if self._levelling is not None:
            positions = positions @ self._levelling.T
        return positions + (self._offset if self.track.count else np.nan)

    def _remember(self, window: np.ndarray) -> None:
        assert self._memory is not None and self._codec is not None
        new = int(self._unremembered + 1e-6)
        # Frames that were guessed at the last time are replaced, now that the gap may be closed.
        if count := min(max(new + self._unsettled, 1), self.track.count):
            self._memory.extend(self._codec.to_body(window[-count:]), new)
        self._unremembered, self._unsettled = self._unremembered - new, math.ceil(self.track.age)

    def _look_for_floor(self, poses: np.ndarray, interval: float) -> None:
        """In the stream's first half minute, since its history may have shown no step."""
        assert self._joint_map is not None
        stride = max(1, round(self.clip.fps / floor.RATE))
        self._since_pose += interval
        if self._since_pose < stride - 1e-6:
            return
        self._since_pose %= stride
        poses[self._poses], self._poses = self.track.samples().positions[-1], self._poses + 1
        if self._poses in _FLOOR_CHECKS:
            up = floor.true_up(poses[: self._poses], self.clip.fps / stride, self._joint_map)
            if tilted := not np.array_equal(up, self._joint_map.up):
                self._levelling = Rotation.align_vectors([up], [self._joint_map.up])[0].as_matrix()
                self.track.turn(self._levelling)
                self._forget()
            self._first_poses = None if tilted or self._poses == len(poses) else poses

    def _start_afresh(self) -> None:
        self.track, self._offset = Track(self.clip.skeleton, self._length), np.zeros(3)
        self._poses = 0
        self._forget()

    def _forget(self) -> None:
        """Begins the memory again, from what the track has."""
        self._memory = Memory(self.clip.fps) if self._codec and self._codec.remembers else None
        self._unremembered, self._unsettled = float(self.track.count), 0
