"""Rigid bones through predicted positions, under `jit`: what `fit_rotations` does on the host.

Every rotation here is a joint's change since the last observed pose, so that positions are all
that need be known of that pose. A twist about a bone never shows in them.
"""

import dataclasses
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.geometry import quaternions
from posejax.geometry.body import body_size
from posejax.geometry.ik import PRIOR_WEIGHT
from posejax.geometry.motion import Motion
from posejax.geometry.quaternions import IDENTITY, length, multiply, rotate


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

    def total(self, values: Array) -> Array:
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

    def fit(self, last: Array, wanted: Array, turn_pelvis: bool) -> tuple[Array, Array]:
        """The poses `[T, J, 3]` nearest to `wanted` with the bones of `last` `[J, 3]`.

        Both have the pelvis at the origin, where joints that do not hang from it are put too.
        Beside the poses are the changes `[T, J, 4]`, each that of the bone to a joint.
        """
        bones = last - last[self.parents]
        size = (self._chains() * length(bones)[:, 0]).sum(axis=1).max()
        turns = [jnp.broadcast_to(IDENTITY, (len(wanted), 1, 4))]
        places = [jnp.zeros((len(wanted), 1, 3))]
        for depth, level in enumerate(self.levels):
            turn, own = _take(turns[-1], level.among), bones[level.children]
            start = _take(places[-1], level.among[level.owners])
            if depth or turn_pelvis:
                turn = _aimed(level, turn, own / size, (wanted[:, level.children] - start) / size)
            turns.append(_take(turn, level.owners))
            places.append(start + rotate(turns[-1], own))
        order = self._order()
        return jnp.concatenate(places, 1)[:, order], jnp.concatenate(turns, 1)[:, order]

    def between(self, last: Array, changes: Array, before: np.ndarray, share: np.ndarray) -> Array:
        """Poses `[N, J, 3]` a `share` `[N]` past the frames `before`: a slerp of every joint."""
        local = multiply(quaternions.inverse(changes[:, self.parents]), changes)
        after = np.minimum(before + 1, len(changes) - 1)
        local = quaternions.blend(local[before], local[after], share[:, None, None])
        turns = [jnp.broadcast_to(IDENTITY, (len(before), 1, 4))]
        for level in self.levels:
            above = _take(turns[-1], level.among[level.owners])
            turns.append(multiply(above, local[:, level.children]))
        bones = rotate(jnp.concatenate(turns, 1)[:, self._order()], last - last[self.parents])
        return jnp.einsum("jk,tkc->tjc", self._chains(), bones, precision="highest")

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


def _aimed(level: _Level, prior: Array, bones: Array, aims: Array) -> Array:
    """The turns `[T, N, 4]` that take `bones` `[M, 3]` nearest to `aims` `[T, M, 3]`."""
    turns, lines = [], level.lines
    if lines:
        # About one line, Kabsch's solution is a swing from the prior.
        axes = bones[level.leads] / length(bones[level.leads])
        along = (bones * axes[np.minimum(level.owners, lines - 1)]).sum(axis=-1, keepdims=True)
        now = rotate(prior[:, :lines], axes)
        pull = level.total(aims * along)[:, :lines] + 2 * PRIOR_WEIGHT * now
        turns.append(multiply(quaternions.swing(now, pull), prior[:, :lines]))
    if lines < len(level.among):
        covariance = level.total(aims[..., None] * bones[:, None])[:, lines:]
        covariance += PRIOR_WEIGHT * quaternions.as_matrix(prior[:, lines:])
        turns.append(quaternions.nearest_to(covariance, level.squarings))
    return jnp.concatenate(turns, axis=1)


def _take(values: Array, joints: np.ndarray) -> Array:
    """`values[:, joints]`, which along the limbs is mostly nothing to do."""
    return values if np.array_equal(joints, np.arange(values.shape[1])) else values[:, joints]
