"""A skeleton moving through time: what every reader returns and every writer takes."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.errors import PosejaxError
from posejax.geometry.kinematics import forward_kinematics
from posejax.geometry.skeleton import Skeleton

# Files round their frame time, so 30 Hz arrives as 30.00003 or 30.003.
RATE_TOLERANCE = 2e-4


@dataclasses.dataclass(frozen=True, eq=False)
class Motion:
    """T frames of J joints, in the units and axes of the file they came from.

    Attributes:
        skeleton: the joints.
        fps: frames a second.
        translations: `[T, J, 3]`, each joint's position in its parent's frame; the root's is in
            the world. For a rigid bone this repeats the skeleton's offset.
        rotations: `[T, J, 3]`, each joint's rotation in its parent's frame as an exponential map,
            or None where only positions are known.
        observed: `[T, J, 3]`, the world positions of a motion that has gaps, and otherwise None.
            `from_positions` sets it, since no translation leads on from a missing parent.
    """

    skeleton: Skeleton
    fps: float
    translations: np.ndarray
    rotations: np.ndarray | None = None
    observed: np.ndarray | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not (math.isfinite(self.fps) and self.fps > 0):
            raise PosejaxError(f"The frame rate must be a positive number, not {self.fps}.")
        expected = (len(self.translations), len(self.skeleton), 3)
        for array in (self.translations, self.rotations):
            if array is not None and array.shape != expected:
                raise PosejaxError(f"A motion's arrays need shape {expected}, not {array.shape}.")
        if self.observed is not None and not self._is_consistent_with(self.observed):
            object.__setattr__(self, "observed", None)

    def _is_consistent_with(self, observed: np.ndarray) -> bool:
        """False once `dataclasses.replace` has changed the motion, or a slice has no gaps."""
        return (
            observed.shape == self.translations.shape
            and self._needs(observed)
            and self.rotations is None
            and np.array_equal(_bones(self.skeleton, observed), self.translations, equal_nan=True)
        )

    def _needs(self, observed: np.ndarray) -> bool:
        return not np.isfinite(observed).all()

    @classmethod
    def from_rotations(
        cls, skeleton: Skeleton, fps: float, rotations: np.ndarray, root_positions: np.ndarray
    ) -> "Motion":
        """Rigid bones, from exponential maps `[T, J, 3]` and root positions `[T, 3]`."""
        translations = np.repeat(skeleton.offsets[None], len(rotations), axis=0)
        translations[:, skeleton.root] = root_positions
        return cls(skeleton, fps, translations, np.asarray(rotations))

    @classmethod
    def from_positions(cls, skeleton: Skeleton, fps: float, positions: np.ndarray) -> "Motion":
        """A motion without rotations, from world positions `[T, J, 3]`.

        NaN marks a joint that was not seen, and leaves every other joint where it is.
        """
        positions = np.asarray(positions, np.float64)
        observed = None if np.isfinite(positions).all() else positions.copy()
        return cls(skeleton, fps, _bones(skeleton, positions), observed=observed)

    def __len__(self) -> int:
        return len(self.translations)

    def __getitem__(self, frames: slice) -> "Motion":
        """A run of frames. A step divides the frame rate."""
        if not isinstance(frames, slice):
            raise TypeError("Take frames with a slice, such as motion[10:11].")
        rotations = None if self.rotations is None else self.rotations[frames]
        fps = self.fps / abs(frames.step or 1)
        observed = None if self.observed is None else self.observed[frames]
        return Motion(self.skeleton, fps, self.translations[frames], rotations, observed=observed)

    def take(self, frames: np.ndarray) -> "Motion":
        """The frames of these numbers, one after another."""
        rotations = None if self.rotations is None else self.rotations[frames]
        observed = None if self.observed is None else self.observed[frames]
        return Motion(
            self.skeleton, self.fps, self.translations[frames], rotations, observed=observed
        )

    def __repr__(self) -> str:
        return f"Motion({len(self)} frames at {self.fps:g} Hz, {len(self.skeleton)} joints)"

    @property
    def seconds(self) -> float:
        return len(self) / self.fps

    @property
    def has_gaps(self) -> bool:
        """Whether it has positions only, and some of them are missing."""
        return self.rotations is None and not np.isfinite(self.translations).all()

    def difference(self, other: "Motion") -> str:
        """What keeps two clips from being parts of one, such as "their rate"; or nothing."""
        ours, theirs = self.skeleton, other.skeleton
        differences = {
            f"their skeleton ({ours.difference(theirs)})": ours.difference(theirs),
            "their rate": not math.isclose(self.fps, other.fps, rel_tol=RATE_TOLERANCE),
            "their unit": len({ours.metres_per_unit, theirs.metres_per_unit} - {None}) > 1,
            "their up axis": ours.up != theirs.up,
            "having rotations": (self.rotations is None) != (other.rotations is None),
        }
        return next((what for what, differs in differences.items() if differs), "")

    def matrices(self) -> np.ndarray:
        """Local rotation matrices `[T, J, 3, 3]`; identities for a motion without rotations."""
        shape = (*self.translations.shape, 3)
        if self.rotations is None or not len(self):
            return np.broadcast_to(np.eye(3), shape)
        flat = np.array(self.rotations, np.float64).reshape(-1, 3)
        return Rotation.from_rotvec(flat).as_matrix().reshape(shape)

    def world(self) -> tuple[np.ndarray, np.ndarray]:
        """World rotations `[T, J, 3, 3]` and positions `[T, J, 3]`."""
        if self.observed is not None:
            return np.array(self.matrices()), self.observed.copy()
        return forward_kinematics(self.skeleton, self.matrices(), self.translations)

    def positions(self) -> np.ndarray:
        """World positions `[T, J, 3]`."""
        return self.world()[1]


class Change(NamedTuple):
    """What a repair did to some joints, from frame `start` to before `stop`, counting from 0."""

    kind: str
    start: int
    stop: int
    joints: tuple[str, ...]

    def __str__(self) -> str:
        """Frames count from 1 here, as in every message."""
        frames = f"frame {self.stop}"
        if self.stop > self.start + 1:
            frames = f"frames {self.start + 1} to {self.stop}"
        more = f" and {len(self.joints) - 4} more" * (len(self.joints) > 4)
        return f"{frames}: {self.kind}: {', '.join(self.joints[:4])}{more}"


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EditedMotion(Motion):
    """A motion of which a model made a part. Pictures show that part in the colour of a forecast.

    Attributes:
        made: `[T, J]`, true where a joint was not recorded so.
        changes: what a repair did.
    """

    made: np.ndarray
    changes: tuple[Change, ...] = ()

    @classmethod
    def of(cls, motion: Motion, made: np.ndarray, changes: Sequence[Change] = ()) -> "EditedMotion":
        """`made` may also be `[T]`, for whole frames."""
        arrays = motion.skeleton, motion.fps, motion.translations, motion.rotations
        made = np.broadcast_to(
            made if made.ndim > 1 else made[:, None], motion.translations.shape[:2]
        )
        return cls(*arrays, observed=motion.observed, made=made, changes=tuple(changes))

    def __getitem__(self, frames: slice) -> Motion:
        part = super().__getitem__(frames)
        observed = None if self.observed is None else self.observed[frames]
        arrays = part.skeleton, part.fps, part.translations, part.rotations
        return EditedMotion(*arrays, observed=observed, made=made_in(self)[frames])

    def _needs(self, observed: np.ndarray) -> bool:
        """Summing the bones again would change the last digit of a position that was recorded."""
        return True


def _bones(skeleton: Skeleton, positions: np.ndarray) -> np.ndarray:
    """The translations `[T, J, 3]` that give these world positions when no joint is rotated."""
    with np.errstate(invalid="ignore"):
        translations = positions - positions[:, list(skeleton.parents)]
    translations[:, skeleton.root] = positions[:, skeleton.root]
    return translations


def concatenate(motions: Sequence[Motion]) -> Motion:
    """Clips on one skeleton and at one rate, one after another, such as a clip and its forecast."""
    if not motions or not all(isinstance(motion, Motion) for motion in motions):
        raise PosejaxError("Give concatenate a list of Motions, such as [clip, future].")
    first = motions[0]
    for number, motion in enumerate(motions[1:], 2):
        if difference := first.difference(motion):
            raise PosejaxError(
                f"Clips 1 and {number} differ in {difference}, and cannot be joined."
            )
    translations = np.concatenate([motion.translations for motion in motions])
    if any(motion.has_gaps for motion in motions):
        positions = np.concatenate([motion.positions() for motion in motions])
        whole = Motion.from_positions(first.skeleton, first.fps, positions)
    elif first.rotations is None:
        whole = Motion(first.skeleton, first.fps, translations)
    else:
        rotations = np.concatenate([np.asarray(motion.rotations) for motion in motions])
        whole = Motion(first.skeleton, first.fps, translations, rotations)
    if not any(isinstance(motion, EditedMotion) for motion in motions):
        return whole
    return EditedMotion.of(whole, np.concatenate(list(map(made_in, motions))))


def on_tree_of(first: Motion, second: Motion) -> Motion:
    """`second`, on the tree of `first` if both are bare positions of the same joints.

    Those have no tree of their own, and a reader may infer two different ones.
    """
    ours, theirs = first.skeleton, second.skeleton
    bare = first.rotations is None and second.rotations is None
    if not (bare and ours.difference(theirs) and set(ours.names) == set(theirs.names)):
        return second
    tree = dataclasses.replace(ours, metres_per_unit=theirs.metres_per_unit, up=theirs.up)
    order = [theirs.names.index(name) for name in ours.names]
    return Motion.from_positions(tree, second.fps, second.positions()[:, order])


def made_in(motion: Motion) -> np.ndarray:
    """`[T, J]`: an `EditedMotion`'s `made`, and false throughout for any other."""
    nothing = np.zeros(motion.translations.shape[:2], bool)
    # After `dataclasses.replace`, the frames may be others.
    if isinstance(motion, EditedMotion) and motion.made.shape == nothing.shape:
        return motion.made
    return nothing
