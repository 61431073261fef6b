"""Infers the kinematic tree, where only positions and names are known."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csgraph

from posejax.skeletons.layouts import bone_costs, find_layout, layout_names
from posejax.skeletons.names import Arm, Leg, Part, Trunk, part_of, side_of

__all__ = ["infer_parents"]

_PELVIS = re.compile(r"(.*:)?(pelvis|hips?|root|mid.?hip|hip.?cent(er|re)|spine.?base)", re.I)


def infer_parents(positions: np.ndarray, names: Sequence[str]) -> tuple[int, ...]:
    """The tree of a known layout, or else the most rigid one that the names allow.

    That is Prim's algorithm on `[T, J, 3]`, taking an unlikely bone only where no other is left.
    """
    layout = find_layout(positions, names)
    names = layout_names(names, layout)
    if layout and len(layout.names) == len(names):
        return layout.parents
    costs, lengths = bone_costs(positions)
    costs = costs / (costs.max() or 1)
    parts = [part_of(name) for name in names]
    root = _find_root(names, parts, costs, lengths)
    costs = costs + 2 * ~_likely_bones(parts, [side_of(name) for name in names])
    if layout:
        root = layout.parents.index(-1)
        bones = [(parent, joint) for joint, parent in enumerate(layout.parents) if parent >= 0]
        costs[:, : len(layout.names)] = np.inf
        costs[tuple(np.transpose(bones))] = 0
    parents, best = np.full(len(names), root), costs[root].copy()
    outside = np.arange(len(names)) != root
    while outside.any():
        joint = int(np.where(outside, best, np.inf).argmin())
        outside[joint] = False
        closer = outside & (costs[joint] < best)
        parents[closer], best[closer] = joint, costs[joint, closer]
    parents[root] = -1
    return tuple(parents.tolist())


def _find_root(
    names: Sequence[str], parts: Sequence[Part | None], costs: np.ndarray, lengths: np.ndarray
) -> int:
    """The pelvis, or the nearest thing to it, or the joint at the centre."""
    if named := [joint for joint, name in enumerate(names) if _PELVIS.fullmatch(name[-100:])]:
        return named[0]
    for wanted in (("trunk", Trunk.PELVIS), ("trunk", Trunk.SPINE), ("leg", Leg.HIP)):
        if found := [joint for joint, part in enumerate(parts) if part and part[:2] == wanted]:
            return found[0]
    # SciPy takes a zero for no edge. Adding a constant leaves the best tree as it is.
    tree = csgraph.minimum_spanning_tree(1 + costs - np.eye(len(costs)))
    # Measured along the bones, since a hand in the lap is at the centre of the body too.
    along = csgraph.shortest_path((tree.toarray() > 0) * (lengths + 1e-6), directed=False)
    return int(along.sum(axis=1).argmin())


def _likely_bones(parts: Sequence[Part | None], sides: Sequence[str]) -> np.ndarray:
    """`[J, J]`, whether the row's joint may be the parent of the column's."""
    present = {part for part in parts if part}
    allowed = {part: _parent_parts(part, present) | {part} for part in present}

    def is_likely(parent: int, child: int) -> bool:
        if parts[parent] and (part := parts[child]):
            return parts[parent] in allowed[part]
        return sides[parent] in ("", sides[child]) or not (sides[child] or parts[child])

    joints = range(len(parts))
    return np.array([[is_likely(parent, child) for child in joints] for parent in joints])


def _parent_parts(part: Part, present: set[Part]) -> set[Part]:
    """The parts that come just before `part`, on the way out from the pelvis."""
    before = {
        other
        for other in present
        if (other.limb, other.side) == (part.limb, part.side)
        and other.finger in ("", part.finger)
        and other.rank < part.rank
    }
    trunk = {other for other in present if other.limb == "trunk" and other.rank <= Trunk.NECK}
    hips = {other for other in present if other[:2] == ("leg", Leg.HIP)}
    if before:
        return {other for other in before if other.rank == max(x.rank for x in before)}
    if part.limb == "arm":
        return {other for other in trunk if other.rank > Trunk.PELVIS} or trunk or hips
    if part.limb == "leg":
        return {other for other in trunk if other.rank <= Trunk.SPINE} or hips | trunk
    shoulders = {other for other in present if other[:2] == ("arm", Arm.SHOULDER)}
    return shoulders if part.rank > Trunk.NECK and shoulders else hips
