"""What can be measured on a clip without knowing which joint is which."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import pdist, squareform

from posejax.compat.names import old_member
from posejax.geometry.motion import Motion

__all__ = ["Group", "StickFigure", "finite_mean", "sample_frames"]

# The joints whose mean is one joint of the body.
Group = tuple[int, ...]

_FRAMES = 48


def sample_frames(motion: Motion) -> Motion:
    """A few dozen frames from all over the clip."""
    return motion[:: -(-len(motion) // _FRAMES)]


def finite_mean(values: np.ndarray) -> np.ndarray:
    """The mean over the first axis of what is finite, or NaN where nothing is."""
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.where(known, values, 0).sum(axis=0) / known.sum(axis=0)


@dataclasses.dataclass(frozen=True, eq=False)
class StickFigure:
    """Some frames `[T, J, 3]` of a tree of joints, with NaN where a joint is missing.

    Several joints may have the parent −1, where the tree is not known.
    """

    positions: np.ndarray
    parents: tuple[int, ...]

    wobbles = old_member("variation")
    first_of = old_member("first_coincident")
    fork = old_member("common_ancestor")

    def __len__(self) -> int:
        return len(self.parents)

    @functools.cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        distances = np.array([pdist(frame) for frame in self.positions])
        means = finite_mean(distances)
        return squareform(means), squareform(np.sqrt(finite_mean((distances - means) ** 2)))

    @property
    def lengths(self) -> np.ndarray:
        """`[J, J]`, the mean distance between two joints."""
        return self._moments[0]

    @functools.cached_property
    def variation(self) -> np.ndarray:
        """`[J, J]`, how much each distance varies, as a share of itself."""
        return self._moments[1] / (self.lengths + self.tiny)

    @functools.cached_property
    def bones(self) -> np.ndarray:
        """`[J]`, the mean distance from each joint to its parent, or 0."""
        parents = np.array(self.parents)
        return np.nan_to_num(self.lengths[np.arange(len(self)), parents]) * (parents >= 0)

    @functools.cached_property
    def tiny(self) -> float:
        """A distance below which two joints are one."""
        bones = self.bones[self.bones > 0]
        return 3e-3 * float(np.quantile(bones, 0.85)) if len(bones) else 1e-30

    @functools.cached_property
    def above(self) -> np.ndarray:
        """`[J, J]`, whether the column's joint is the row's, or one of its ancestors."""
        above, parents = np.eye(len(self), dtype=bool), np.array(self.parents)
        joints = current = np.arange(len(self))
        while len(joints):
            current = parents[current]
            joints, current = joints[current >= 0], current[current >= 0]
            above[joints, current] = True
        return above

    @functools.cached_property
    def first_coincident(self) -> np.ndarray:
        """`[J]`, for each joint the one nearest the root among those in the same place."""
        same = (self.lengths <= self.tiny) & self.above
        return np.where(same, self.above.sum(axis=1), np.inf).argmin(axis=1)

    def common_ancestor(self, joints: Sequence[int]) -> int:
        """The deepest joint that is each of these or an ancestor of it."""
        common = self.above[list(joints)].all(axis=0)
        return int((common * self.above.sum(axis=1)).argmax())

    def with_means(self, groups: Sequence[Group]) -> "StickFigure":
        """The figure with one more joint at the middle of each group, as a leaf of the root."""
        if not groups:
            return self
        means = np.stack([self.positions[:, list(group)].mean(axis=1) for group in groups], axis=1)
        roots = (self.parents.index(-1),) * len(groups)
        return StickFigure(np.concatenate([self.positions, means], axis=1), self.parents + roots)
