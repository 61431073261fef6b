"""Inverse kinematics: the rotations that bring rigid bones nearest to given positions.

`RigidBones` solves it from the pelvis outwards, in NumPy or in JAX under `jit`. Each joint is aimed
from where it really landed, so errors do not add up along a limb. Its rotations are changes since
the last observed pose, so positions are all that need be known of that pose.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.geometry import quaternions
from posejax.geometry.body import body_size
from posejax.geometry.motion import Motion
from posejax.geometry.quaternions import IDENTITY, multiply, rotate
from posejax.geometry.vectors import dot, length, matmul, namespace, outer, unit

# How hard a joint is pulled to its last known rotation, against bones of the body's own size.
# Enough to settle the twist about a lone bone, and too little to bend the bone itself.
PRIOR_WEIGHT = 1e-5


class _Level(NamedTuple):
    """The N joints at one depth that have children, and those M children.

    Attributes:
        among: `[N]`, their places among the children of the level above.
        children: `[M]`, as joints of the skeleton.
        owners: `[M]`, each child's parent among the N.
        lines: how many of the N, which come first, have all their bones on one line.
        leads: `[lines]`, the longest bone of each of those, among the M.
        squarings: what the worst conditioned of the others needs.
    """

    among: np.ndarray
    children: np.ndarray
    owners: np.ndarray
    lines: int
    leads: np.ndarray
    squarings: int

    def total(self, values: Any) -> Any:
        """The sums `[T, N, ...]` over each joint's children, of `[T, M, ...]`."""
        if len(self.owners) == len(self.among):
            return values
        mine = self.owners == np.arange(len(self.among))[:, None]
        return (values[:, None] * mine.reshape(mine.shape + (1,) * (values.ndim - 2))).sum(axis=2)


@dataclasses.dataclass(frozen=True)
class RigidBones:
    """The joints below a pelvis, arranged to be fitted one depth at a time."""

    pelvis: int
    parents: np.ndarray
    levels: tuple[_Level, ...]

    @classmethod
    def of(cls, motion: Motion, pelvis: int) -> "RigidBones":
        tree, levels, joints = motion.skeleton.children, [], [pelvis]
        bones = motion.translations[-1] / body_size(motion[-1:], pelvis)
        while forks := [joint for joint in joints if tree[joint]]:
            spreads = {
                joint: np.append(np.linalg.svd(bones[list(tree[joint])])[1], 0) ** 2
                for joint in forks
            }
            lines = [joint for joint in forks if spreads[joint][1] < 0.01 * PRIOR_WEIGHT]
            others = [joint for joint in forks if joint not in lines]
            children = [child for joint in lines + others for child in tree[joint]]
            leads = [max(tree[joint], key=lambda j: bones[j] @ bones[j]) for joint in lines]
            ratios = [spreads[j][0] / (spreads[j][1] + PRIOR_WEIGHT) for j in others]
            level = _Level(
                among=np.array([joints.index(joint) for joint in lines + others]),
                children=np.array(children),
                owners=np.repeat(np.arange(len(forks)), [len(tree[j]) for j in lines + others]),
                lines=len(lines),
                leads=np.array([children.index(lead) for lead in leads], int),
                squarings=7 + math.ceil(math.log2(max([1, *ratios]))),
            )
            levels.append(level)
            joints = children
        return cls(pelvis, np.array(motion.skeleton.parents), tuple(levels))

    def fit(self, last: Any, wanted: Any, rotate_pelvis: bool) -> tuple[Any, Any]:
        """The poses `[T, J, 3]` nearest to `wanted` with the bones of `last` `[J, 3]`.

        Both have the pelvis at the origin, where joints that are not below it are put too.
        Beside the poses come quaternions `[T, J, 4]`: how the bone to each joint has rotated.
        """
        xp, bones = namespace(last, wanted), last - last[self.parents]
        size = (self._chains() * length(bones)[:, 0]).sum(axis=1).max()
        changes = [xp.broadcast_to(IDENTITY, (len(wanted), 1, 4))]
        places = [xp.zeros((len(wanted), 1, 3))]
        for depth, level in enumerate(self.levels):
            change, own = _take(changes[-1], level.among), bones[level.children]
            start = _take(places[-1], level.among[level.owners])
            if depth or rotate_pelvis:
                change = _aimed(
                    level, change, own / size, (wanted[:, level.children] - start) / size
                )
            changes.append(_take(change, level.owners))
            places.append(start + rotate(changes[-1], own))
        order = self._order()
        return xp.concat(places, axis=1)[:, order], xp.concat(changes, axis=1)[:, order]

    def between(
        self, last: Any, changes: Any, before: np.ndarray, share: np.ndarray
    ) -> tuple[Any, Any]:
        """`fit`'s result a `share` `[N]` past the frames `before`: a slerp of every joint."""
        xp = namespace(last, changes)
        local = multiply(quaternions.inverse(changes[:, self.parents]), changes)
        after = np.minimum(before + 1, len(changes) - 1)
        local = quaternions.slerp(local[before], local[after], share[:, None, None])
        world = [xp.broadcast_to(IDENTITY, (len(before), 1, 4))]
        for level in self.levels:
            above = _take(world[-1], level.among[level.owners])
            world.append(multiply(above, local[:, level.children]))
        changes = xp.concat(world, axis=1)[:, self._order()]
        return matmul(self._chains(), rotate(changes, last - last[self.parents])), changes

    def _order(self) -> np.ndarray:
        """Each joint's place among the pelvis and the levels' children, end to end."""
        joints = np.concatenate([[self.pelvis], *(level.children for level in self.levels)])
        order = np.zeros(len(self.parents), int)
        order[joints] = np.arange(len(joints))
        return order

    def _chains(self) -> np.ndarray:
        """`[J, J]`: the bones that lead from the pelvis to each joint."""
        chains = np.zeros((len(self.parents),) * 2)
        for level in self.levels:
            chains[level.children] = chains[self.parents[level.children]]
            chains[level.children, level.children] = 1
        return chains


def fit_rotations(
    start: Motion, pelvis: int, positions: np.ndarray, rotate_pelvis: bool
) -> np.ndarray:
    """The rotations that bring rigid bones nearest to some positions.

    Args:
        start: its last frame gives the bone lengths, and the twists that positions cannot show.
        pelvis: only this joint and those below it are fitted.
        positions: `[T, J, 3]`, with the pelvis at the origin.
        rotate_pelvis: whether `positions` has the world's axes, rather than the pelvis's own.

    Returns:
        Exponential maps `[T, J, 3]`. The pelvis's is in the axes of `positions`.
    """
    last = start[-1:]
    world, pose = (array[0] for array in last.world())
    axes = np.eye(3) if rotate_pelvis else world[pelvis]
    pose = (pose - pose[pelvis]) @ axes
    changes = RigidBones.of(last, pelvis).fit(pose, positions, rotate_pelvis)[1]
    return _local_rotations(last, pelvis, changes, axes.T @ world)


def fit_motion(
    start: Motion, positions: np.ndarray, pelvis: int, orientation: np.ndarray | None = None
) -> Motion:
    """A motion with rotations on the skeleton of `start`, through world `positions` `[T, J, 3]`.

    `orientation` `[T, 4]` are the pelvis's quaternions, if they are known.
    """
    origin = positions[:, pelvis]
    poses, turn = positions - origin[:, None], None
    if orientation is not None:
        poses, turn = poses @ quaternions.as_matrix(orientation), Rotation.from_quat(orientation)
    return _placed(start, pelvis, fit_rotations(start, pelvis, poses, turn is None), origin, turn)


def apply_changes(start: Motion, pelvis: int, changes: np.ndarray, origin: np.ndarray) -> Motion:
    """The last pose of `start`, with the `changes` of `RigidBones.fit` and the pelvis's path."""
    last = start[-1:]
    rotations = _local_rotations(last, pelvis, changes, last.world()[0][0])
    return _placed(last, pelvis, rotations, origin)


def _local_rotations(last: Motion, pelvis: int, changes: Any, before: np.ndarray) -> np.ndarray:
    """Exponential maps `[T, J, 3]` for joints whose rotations were `before` `[J, 3, 3]`."""
    # A joint has rotated as the bones that start at it have. A leaf keeps its local rotation.
    skeleton = last.skeleton
    inner = [joint for joint in skeleton.subtree(pelvis)[1:] if skeleton.children[joint]]
    first_children = [(*children, 0)[0] for children in skeleton.children]
    world = quaternions.as_matrix(changes[:, first_children]) @ before
    local = np.repeat(last.matrices(), len(changes), axis=0)
    local[:, inner] = world[:, np.array(skeleton.parents)[inner]].mT @ world[:, inner]
    local[:, pelvis] = world[:, pelvis]
    return Rotation.from_matrix(local.reshape(-1, 3, 3)).as_rotvec().reshape(local.shape[:3])


def _placed(
    start: Motion, pelvis: int, rotations: Any, origin: np.ndarray, turn: Rotation | None = None
) -> Motion:
    posed = Motion(start.skeleton, start.fps, start.translations[[-1] * len(origin)], rotations)
    turn = Rotation.from_rotvec(rotations[:, pelvis]) if turn is None else turn
    return place_pelvis(posed, pelvis, turn, origin)


def place_pelvis(motion: Motion, pelvis: int, rotation: Rotation, origin: np.ndarray) -> Motion:
    """The motion with its pelvis at a world rotation and position. Joints above it are still."""
    assert motion.rotations is not None
    if (parent := motion.skeleton.parents[pelvis]) >= 0:
        parent_axes, parent_origin = (array[0, parent] for array in motion[:1].world())
        rotation = Rotation.from_matrix(parent_axes.T) * rotation
        origin = (origin - parent_origin) @ parent_axes
    translations, rotations = motion.translations.copy(), motion.rotations.copy()
    translations[:, pelvis], rotations[:, pelvis] = origin, rotation.as_rotvec()
    return Motion(motion.skeleton, motion.fps, translations, rotations)


def _aimed(level: _Level, prior: Any, bones: Any, aims: Any) -> Any:
    """The rotations `[T, N, 4]` that take `bones` `[M, 3]` nearest to `aims` `[T, M, 3]`."""
    changes, lines = [], level.lines
    if lines:
        # About one line, Kabsch's solution is a swing from the prior.
        axes = unit(bones[level.leads])
        along = dot(bones, axes[np.minimum(level.owners, lines - 1)])
        now = rotate(prior[:, :lines], axes)
        pull = level.total(aims * along)[:, :lines] + 2 * PRIOR_WEIGHT * now
        changes.append(multiply(quaternions.swing(now, pull), prior[:, :lines]))
    if lines < len(level.among):
        covariance = level.total(outer(aims, bones))[:, lines:]
        covariance += PRIOR_WEIGHT * quaternions.as_matrix(prior[:, lines:])
        changes.append(quaternions.nearest_to(covariance, level.squarings))
    return namespace(prior).concat(changes, axis=1)


def _take(values: Any, joints: np.ndarray) -> Any:
    """`values[:, joints]`, which along the limbs is mostly nothing to do."""
    return values if np.array_equal(joints, np.arange(values.shape[1])) else values[:, joints]
