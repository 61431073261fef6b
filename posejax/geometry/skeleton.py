"""A named tree of joints."""

import dataclasses
import functools
from collections import Counter
from typing import Literal, get_args

import numpy as np

from posejax.compat.names import old_member
from posejax.errors import PosejaxError

Axis = Literal["x", "y", "z", "-x", "-y", "-z"]
AXES: tuple[Axis, ...] = get_args(Axis)
# `[6, 3]`, the unit vector along each of `AXES`.
DIRECTIONS = np.eye(6, 3) - np.eye(6, 3, -3)

METRES_PER_UNIT = {"mm": 0.001, "cm": 0.01, "m": 1.0, "in": 0.0254}


def direction(axis: Axis) -> np.ndarray:
    """The unit vector `[3]` along an axis."""
    return DIRECTIONS[AXES.index(axis)].copy()


def y_up_rotation(up: Axis) -> np.ndarray:
    """The rotation `[3, 3]` that takes `up` to +y, and every axis to an axis."""
    cycle = np.roll(np.eye(3), 1 - "xyz".index(up[-1]), axis=0)
    return cycle * [[1], [-1], [-1]] if up.startswith("-") else cycle


@dataclasses.dataclass(frozen=True, eq=False)
class Skeleton:
    """The joints of a body. A BVH End Site is a joint like any other.

    Attributes:
        names: a distinct name for each of the J joints.
        parents: each joint's parent, in any order; exactly one joint has −1.
        offsets: `[J, 3]`, each joint's rest position in its parent's frame.
        metres_per_unit: the length of one unit, or None where the file does not say.
        up: the direction away from the floor: `x`, `y`, `z`, `-x`, `-y` or `-z`.
        channels: each joint's BVH channels, such as `("Zrotation", "Xrotation", "Yrotation")`,
            kept so that a file is written in the layout it was read in. End Sites have none.
    """

    names: tuple[str, ...]
    parents: tuple[int, ...]
    offsets: np.ndarray
    metres_per_unit: float | None = None
    up: Axis = "y"
    channels: tuple[tuple[str, ...], ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", tuple(self.names))
        object.__setattr__(self, "parents", tuple(int(parent) for parent in self.parents))
        object.__setattr__(self, "offsets", np.asarray(self.offsets, np.float64))
        count = len(self.names)
        if len(self.parents) != count or self.offsets.shape != (count, 3):
            raise PosejaxError(
                f"A skeleton of {count} joints needs {count} parents and offsets of shape "
                f"({count}, 3), not {len(self.parents)} and {self.offsets.shape}."
            )
        if self.up not in AXES:
            raise PosejaxError(f"{self.up!r} is not an up axis. Choose from: {', '.join(AXES)}.")
        if repeated := [name for name, uses in Counter(self.names).items() if uses > 1]:
            raise PosejaxError(f"Two joints are named {repeated[0]!r}. Give each its own name.")
        in_range = all(-1 <= parent < count for parent in self.parents)
        if not in_range or self.parents.count(-1) != 1 or len(self.order) != count:
            raise PosejaxError("The parents must form one tree, with −1 for its root alone.")

    def __len__(self) -> int:
        return len(self.names)

    @property
    def root(self) -> int:
        return self.parents.index(-1)

    @property
    def up_vector(self) -> np.ndarray:
        """The unit vector `[3]` that points up."""
        return direction(self.up)

    sky = old_member("up_vector")

    @functools.cached_property
    def children(self) -> tuple[tuple[int, ...], ...]:
        children: list[list[int]] = [[] for _ in self.names]
        for parent, child in self.bones:
            children[parent].append(child)
        return tuple(map(tuple, children))

    @functools.cached_property
    def order(self) -> tuple[int, ...]:
        """All joints, each after its parent."""
        return self.subtree(self.root)

    @property
    def bones(self) -> tuple[tuple[int, int], ...]:
        """The (parent, child) pairs."""
        return tuple((parent, child) for child, parent in enumerate(self.parents) if parent >= 0)

    def subtree(self, joint: int) -> tuple[int, ...]:
        """`joint` and all below it, each after its parent."""
        joints = [joint]
        for visited in joints:
            joints.extend(self.children[visited])
        return tuple(joints)

    def difference(self, other: "Skeleton") -> str | None:
        """How `other` departs from this tree of names, or None. Bone lengths may differ."""
        for joint, (ours, theirs) in enumerate(zip(self.names, other.names, strict=False)):
            if ours != theirs:
                return f"joint {joint} is {theirs!r} where {ours!r} is expected"
            if self.parents[joint] != other.parents[joint]:
                return f"joint {ours!r} has another parent"
        if len(other) > len(self):
            return f"joint {other.names[len(self)]!r} is extra"
        if len(other) < len(self):
            return f"joint {self.names[len(other)]!r} is missing"
        return None
