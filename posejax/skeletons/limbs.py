"""Picks the two arms and two legs that look most like a person's.

Candidates come from the names, from the tree or from the motion. One measure of shape scores them
all, so that a skeleton gets the same body whatever its joints are called.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from posejax.skeletons.limb_names import Choices
from posejax.skeletons.stick_figure import Group, StickFigure

__all__ = ["Limbs", "limbs_by_motion", "limbs_by_names", "limbs_by_shape"]

# An adult's proportions, and by how much rigs differ from them, as a logarithm.
_FOREARM_TO_UPPER_ARM = 0.88, 0.25
_SHIN_TO_THIGH = 1.0, 0.2
_ARM_TO_LEG = 0.62, 0.15
_TRUNK_TO_LEG = 0.6, 0.2
_SHOULDERS_TO_LEG = 0.43, 0.3
_HIPS_TO_LEG = 0.22, 0.35
_LEFT_TO_RIGHT = 1.0, 0.08
# How many limbs, and how many pairs of them, go on to the next round; and how many of those may
# have the same elbows or knees.
_KEPT_LIMBS, _KEPT_PAIRS, _KEPT_VARIANTS = 64, 48, 8


class Limbs(NamedTuple):
    """The 12 limb joints in the body's order, and how unlike a person's their proportions are.

    The misfit is about 2 for an adult, and 10 for a cartoon.
    """

    groups: list[Group]
    misfit: float


class _Candidates(NamedTuple):
    """`[N, 3 × limbs]` joints and their costs `[N]`."""

    joints: np.ndarray
    costs: np.ndarray

    def best(self, count: int) -> "_Candidates":
        kept = np.argsort(self.costs, kind="stable")
        kept = kept[np.isfinite(self.costs[kept])]
        # The many candidates for one limb must not crowd out the others.
        seen: Counter[bytes] = Counter()
        varied = []
        for index in kept[: 20 * count]:
            seen[hinges := self.joints[index, 1::3].tobytes()] += 1
            varied.append(seen[hinges] <= _KEPT_VARIANTS)
        kept = kept[np.flatnonzero(varied)[:count]]
        return _Candidates(self.joints[kept], self.costs[kept])


def limbs_by_names(figure: StickFigure, choices: Sequence[Choices]) -> Limbs | None:
    """The best limbs among the choices for each of their joints."""
    means = sorted({group for each in choices for group in each if len(group) > 1})
    groups = [(joint,) for joint in range(len(figure))] + means
    index = {group: joint for joint, group in enumerate(groups)}
    figure = figure.with_means(means)
    limbs = []
    for limb in range(4):
        own = choices[3 * limb : 3 * limb + 3]
        if not all(own):
            return None
        joints = np.array(list(itertools.product(*([index[x] for x in each] for each in own))))
        penalties = np.array([sum(x) for x in itertools.product(*(each.values() for each in own))])
        costs = penalties + _limb_costs(figure, joints, is_arm=limb < 2)
        limbs.append(_Candidates(figure.first_coincident[joints], costs).best(_KEPT_LIMBS))
    arms, legs = _pairs(figure, limbs[0], limbs[1]), _pairs(figure, limbs[2], limbs[3])
    bodies = _bodies(figure, arms, legs)
    return _chosen(figure, bodies, groups)


def limbs_by_shape(figure: StickFigure) -> Limbs | None:
    """The best limbs among the tree's chains. Which side is the left is not decided."""
    joints = _chains(figure)
    # A limb ends near a leaf of the tree: only a hand or a foot is left.
    beyond = np.where(figure.above.T, np.nan_to_num(figure.lengths), 0).max(axis=1)
    leftover = beyond[joints[:, 2]] / figure.lengths[joints[:, 1], joints[:, 2]]
    return _best_of(figure, _Candidates(joints, np.clip(3 * (leftover - 1), 0, 3)))


def limbs_by_motion(figure: StickFigure) -> Limbs | None:
    """As `limbs_by_shape`, with no tree: a limb is two long, rigid bones that hinge."""
    figure = StickFigure(figure.positions, (-1,) * len(figure))
    changes = figure.variation * figure.lengths + np.diag(np.full(len(figure), np.inf))
    noise = np.median(np.nan_to_num(changes, nan=np.inf).min(axis=1))
    rigid = changes < 3 * noise + 0.01 * figure.lengths
    joints = _joined(figure, rigid & (figure.lengths > 0.08 * np.nanmax(figure.lengths)))
    joints = joints[~rigid[joints[:, 0], joints[:, 2]] & (joints[:, 0] != joints[:, 2])]
    # Where next to nothing moves, any points at all could be picked to look like a body.
    if rigid.mean() > 0.5:
        return None
    return _best_of(figure, _Candidates(joints, np.zeros(len(joints))))


def _best_of(figure: StickFigure, chains: _Candidates) -> Limbs | None:
    pairs = []
    for is_arm in (True, False):
        costs = chains.costs + _limb_costs(figure, chains.joints, is_arm)
        limbs = _Candidates(chains.joints, costs).best(_KEPT_LIMBS)
        pairs.append(_pairs(figure, limbs, limbs, apart=True))
    bodies = _bodies(figure, pairs[0], pairs[1], apart=True)
    return _chosen(figure, bodies, [(joint,) for joint in range(len(figure))])


def _chains(figure: StickFigure) -> np.ndarray:
    """`[N, 3]`, chains of three joints whose two links are long, straight and of steady length."""
    distinct = figure.first_coincident == np.arange(len(figure))
    rigid = figure.above.T & distinct & distinct[:, None] & (figure.lengths > figure.tiny)
    rigid &= (figure.variation < 0.25) & (_detours(figure) < 0.15)
    joints = _joined(figure, rigid)
    lengths = _bone_lengths(figure, joints).sum(axis=1)
    # This leaves out the fingers. A chain from the root, which may be far off, sets no scale.
    is_branch = figure.above.mean(axis=0)[joints[:, 0]] < 0.5
    return joints[lengths >= 0.25 * lengths[is_branch].max(initial=0)]


def _joined(figure: StickFigure, rigid: np.ndarray) -> np.ndarray:
    """`[N, 3]`, each two of the bones `[J, J]` that meet at a joint and are about as long."""
    chains = [np.zeros((0, 3), int)]
    for middle in range(len(figure)):
        starts, ends = np.flatnonzero(rigid[:, middle]), np.flatnonzero(rigid[middle])
        alike = np.abs(np.log(figure.lengths[middle, starts, None] / figure.lengths[middle, ends]))
        start, end = np.nonzero(alike < 0.9)
        chains.append(np.column_stack([starts[start], np.full(len(start), middle), ends[end]]))
    return np.concatenate(chains)


def _detours(figure: StickFigure) -> np.ndarray:
    """`[J, J]`, by what share the way along the bones of a chain exceeds the straight line."""
    along = figure.above @ figure.bones
    return np.abs(along - along[:, None]) / (figure.lengths + figure.tiny / 100) - 1


def _limb_costs(figure: StickFigure, joints: np.ndarray, is_arm: bool) -> np.ndarray:
    starts, ends = joints[:, :2], joints[:, 1:]
    depths = figure.above @ (figure.first_coincident == np.arange(len(figure))).astype(int)
    skipped = 0.6 * (depths[ends] - depths[starts] - 1) + 30 * _detours(figure)[starts, ends]
    # A foot on a control of its own, or a marker, is no descendant of the joint before it.
    tree = np.where(figure.above[ends, starts], np.minimum(skipped, 3), 2)
    costs = (tree + np.log1p(figure.variation[starts, ends] / 0.01)).sum(axis=1)
    upper, lower = _bone_lengths(figure, joints).T
    costs += _ratio_cost(lower, upper, _FOREARM_TO_UPPER_ARM if is_arm else _SHIN_TO_THIGH)
    return np.where(np.minimum(upper, lower) > figure.tiny, costs, np.inf)


def _pairs(
    figure: StickFigure, left: _Candidates, right: _Candidates, apart: bool = False
) -> _Candidates:
    joints, costs = _combinations(figure, left, right, apart)
    costs += _asymmetry(figure, joints) + np.log1p(
        figure.variation[joints[:, 0], joints[:, 3]] / 0.1
    )
    own, other = (
        figure.lengths[joints[:, ::3], joints[:, x]].sum(axis=1) for x in ([1, 4], [4, 1])
    )
    costs += 2 * (own > other)
    costs[figure.lengths[joints[:, 0], joints[:, 3]] <= figure.tiny] = np.inf
    return _Candidates(joints, costs).best(_KEPT_PAIRS * (1 + apart))


def _bodies(
    figure: StickFigure, arms: _Candidates, legs: _Candidates, apart: bool = False
) -> _Candidates:
    joints, costs = _combinations(figure, arms, legs, apart)
    return _Candidates(joints, costs + _disproportion(figure, joints)).best(1)


def _combinations(
    figure: StickFigure, first: _Candidates, second: _Candidates, apart: bool
) -> _Candidates:
    """Each of the first with each of the second. If `apart`, no limb may descend from another."""
    a, b = np.indices((len(first.costs), len(second.costs))).reshape(2, -1)
    ours, theirs = first.joints[a], second.joints[b]
    clash = (ours[:, :, None] == theirs[:, None]).any(axis=(1, 2))
    if apart:
        for one, other in ((ours, theirs), (theirs, ours)):
            clash |= figure.above[one[:, 2::3, None], other[:, None, 1::3]].any(axis=(1, 2))
    costs = np.where(clash, np.inf, first.costs[a] + second.costs[b])
    return _Candidates(np.concatenate([ours, theirs], axis=1), costs)


def _chosen(figure: StickFigure, bodies: _Candidates, groups: Sequence[Group]) -> Limbs | None:
    if not len(joints := bodies.joints):
        return None
    misfit = _disproportion(figure, joints)
    for pair, usual in ((joints[:, :6], _FOREARM_TO_UPPER_ARM), (joints[:, 6:], _SHIN_TO_THIGH)):
        upper, lower = _bone_lengths(figure, pair.reshape(2, 3)).sum(axis=0)
        misfit += _asymmetry(figure, pair) + _ratio_cost(lower, upper, usual)
    return Limbs([groups[joint] for joint in joints[0]], float(misfit[0]))


def _asymmetry(figure: StickFigure, pairs: np.ndarray) -> np.ndarray:
    left, right = _bone_lengths(figure, pairs[:, :3]), _bone_lengths(figure, pairs[:, 3:])
    return _ratio_cost(left, right, _LEFT_TO_RIGHT).sum(axis=1)


def _disproportion(figure: StickFigure, joints: np.ndarray) -> np.ndarray:
    """`[N]`, how unlike a person's the trunk and the sizes of the limbs `[N, 12]` are."""
    limbs = _bone_lengths(figure, joints.reshape(-1, 3)).sum(axis=1).reshape(-1, 2, 2)
    arm, leg = limbs.mean(axis=2).T
    corners = joints[:, ::3]
    shoulders, hips = (figure.lengths[corners[:, k], corners[:, k + 1]] for k in (0, 2))
    # The trunk's angles follow from the distances between its four corners.
    ll, lr, rl, rr = (figure.lengths[corners[:, a], corners[:, b]] ** 2 for a, b in _ACROSS)
    trunk = np.sqrt(np.maximum((ll + lr + rl + rr - shoulders**2 - hips**2) / 4, figure.tiny**2))
    parallel = (lr + rl - ll - rr) / (2 * shoulders * hips)
    slants = (ll + lr - rl - rr) / (4 * trunk * shoulders), (ll + rl - lr - rr) / (4 * trunk * hips)
    return (
        _ratio_cost(arm, leg, _ARM_TO_LEG)
        + _ratio_cost(trunk, leg, _TRUNK_TO_LEG)
        + _ratio_cost(shoulders, leg, _SHOULDERS_TO_LEG)
        + _ratio_cost(hips, leg, _HIPS_TO_LEG)
        + 6 * np.maximum(1 - parallel, 0)
        + 10 * (slants[0] ** 2 + slants[1] ** 2)
    )


_ACROSS = tuple(itertools.product((0, 1), (2, 3)))


def _bone_lengths(figure: StickFigure, limbs: np.ndarray) -> np.ndarray:
    """`[N, 2]`, of limbs `[N, 3]`."""
    return figure.lengths[limbs[:, :2], limbs[:, 1:]]


def _ratio_cost(first: np.ndarray, second: np.ndarray, usual: tuple[float, float]) -> np.ndarray:
    """Grows with the square of a small departure from the usual ratio, and linearly after."""
    ratio, spread = usual
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.hypot(1, np.log(first / second / ratio) / spread) - 1
