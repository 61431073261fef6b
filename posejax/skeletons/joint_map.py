"""Where the body's joints are in a skeleton, and the motion of those joints alone."""

import dataclasses

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import AXES, Axis, direction, y_up_rotation
from posejax.geometry.vectors import unit
from posejax.skeletons.body import BODY

__all__ = ["JointMap", "body_motion", "short_names"]


@dataclasses.dataclass(frozen=True, eq=False)
class JointMap:
    """The joints of `BODY` as weighted means of a skeleton's J joints.

    Attributes:
        names: the skeleton's joints.
        weights: `[15, J]`, with rows that sum to 1.
        up: the unit vector `[3]` that points away from the floor, in the skeleton's axes.
        mirrored: whether those axes are left-handed.
        doubts: the ways, if any, in which this body is unlike a person's or may be wrong.
    """

    names: tuple[str, ...]
    weights: np.ndarray
    up: np.ndarray
    mirrored: bool = False
    doubts: tuple[str, ...] = ()

    @property
    def axes(self) -> np.ndarray:
        """The orthogonal matrix `[3, 3]` that takes the skeleton's axes to y up, right-handed."""
        if axis := self._up_axis():
            rotation = y_up_rotation(axis)
        else:
            rotation = Rotation.align_vectors([BODY.up_vector], [self.up])[0].as_matrix()
        return rotation * [[-1 if self.mirrored else 1], [1], [1]]

    def body(self, positions: np.ndarray) -> np.ndarray:
        """`weights @ positions`, where a missing joint spoils only the rows that use it."""
        missing = ~np.isfinite(positions)
        if not missing.any():
            return self.weights @ positions
        spoilt = np.abs(self.weights) @ missing > 0
        return np.where(spoilt, np.nan, self.weights @ np.where(missing, 0, positions))

    def __str__(self) -> str:
        names = np.array(short_names(self.names))
        sources = ("+".join(names[row > 0]) if row.min() >= 0 else "(none)" for row in self.weights)
        joints = ",".join(f"{a}={b}" for a, b in zip(BODY.names, sources, strict=True))
        up = self._up_axis() or "({:.2f}, {:.2f}, {:.2f})".format(*self.up)
        return f"{joints}; {up} is up" + ("; the axes are left-handed" if self.mirrored else "")

    def _up_axis(self) -> Axis | None:
        return next((axis for axis in AXES if np.allclose(direction(axis), self.up)), None)


def body_motion(motion: Motion, joint_map: JointMap) -> Motion:
    """The positions of `BODY`'s joints with y up and right-handed, in the clip's unit and rate."""
    if len(motion.skeleton) != len(joint_map.names):
        raise PosejaxError(
            f"The joint map is for {len(joint_map.names)} joints, and the motion has "
            f"{len(motion.skeleton)}. Call find_body on this motion."
        )
    positions = joint_map.body(motion.positions()) @ joint_map.axes.T
    bones = Motion.from_positions(BODY, motion.fps, positions).translations
    lengths = np.ma.masked_invalid(np.linalg.norm(bones, axis=-1)).mean(axis=0).filled(0)
    offsets = unit(BODY.offsets) * lengths[:, None]
    offsets[BODY.root] = 0
    skeleton = dataclasses.replace(
        BODY, offsets=offsets, metres_per_unit=motion.skeleton.metres_per_unit
    )
    return Motion.from_positions(skeleton, motion.fps, positions)


def short_names(names: tuple[str, ...]) -> tuple[str, ...]:
    """The names without their namespaces, if they stay distinct."""
    short = tuple(name.split(":")[-1] for name in names)
    return short if len(set(short)) == len(short) and all(short) else names
