"""Finds the pelvis, the neck and the head, once the limbs are known."""

import re
from collections.abc import Sequence

import numpy as np

from posejax.skeletons.body import ARMS, HEAD, LEGS, LIMBS, NECK, PELVIS
from posejax.skeletons.names import Trunk, is_helper, read_part
from posejax.skeletons.stick_figure import StickFigure, finite_mean

__all__ = ["with_trunk"]

# Heights above the middle of the shoulders, as shares of the way from there to the hips.
_NECK_HEIGHT, _HEAD_HEIGHT = 0.08, 0.33
_EAR = re.compile(r"\b[lr]?ear\b")
_HEAD_MARKER = re.compile(r"[lr] ?([fb]hd|hd[fb]|[ap]h|[fb]?head)\b.*|.*\bhead\b.*")
# A robot's sensors and covers are links too, wherever they are fixed.
_FITTING = re.compile(r"\b(imu|logo|contour|lidar|camera|sensor|mid 360|d 435)\b")


def with_trunk(
    weights: np.ndarray, figure: StickFigure, names: Sequence[str], on_skin: bool
) -> np.ndarray:
    """Fills in those of the first three rows of `weights` `[15, J]` that are empty.

    Args:
        weights: the limbs' rows are known.
        figure: the J joints.
        names: their plain names.
        on_skin: whether they are markers, none of which is inside the trunk.
    """
    weights = weights.copy()
    trunk = _Trunk(weights, figure, names, on_skin)
    for row, find in ((PELVIS, trunk.pelvis), (NECK, trunk.neck), (HEAD, trunk.head)):
        if not weights[row].any():
            weights[row] = find()
    return weights


class _Trunk:
    def __init__(
        self, weights: np.ndarray, figure: StickFigure, names: Sequence[str], on_skin: bool
    ) -> None:
        self.weights, self.figure, self.names, self.on_skin = weights, figure, names, on_skin
        self.parts = [read_part(name) for name in names]
        self.shoulders, self.hips = weights[ARMS[:, 0]], weights[LEGS[:, 0]]
        self.top, self.bottom = self.shoulders.mean(axis=0), self.hips.mean(axis=0)
        line = self._place(self.top) - self._place(self.bottom)
        self.length = finite_mean(np.linalg.norm(line, axis=-1))
        in_limbs = figure.above @ weights[LIMBS[:, 1]].any(axis=0) | weights[3:].any(axis=0)
        self.free = ~in_limbs & (figure.first_coincident == np.arange(len(figure)))
        self.in_spine = self.free & [not (on_skin or _FITTING.search(name)) for name in names]

    def pelvis(self) -> np.ndarray:
        distances, fork = self._distances(self.bottom), self._common_ancestor(self.hips)
        # Some rigs attach the legs to the first joint of the spine, above the pelvis.
        ancestors = self.in_spine & self.figure.above[fork] & (distances < 0.5)
        if ancestors.any():
            distances[fork] -= 0.1
            return self._mean([np.where(ancestors, distances, np.inf).argmin()])
        distances = np.where(self._between(self.hips), distances, np.inf)
        return self._mean([distances.argmin()]) if distances.min() < 0.3 else self.bottom

    def neck(self) -> np.ndarray:
        between = self._between(self.shoulders) & (self.weights[PELVIS] < 1)
        costs = self._distances(self.top + _NECK_HEIGHT * (self.top - self.bottom))
        costs = np.where(between, costs, np.inf)
        fork = self._common_ancestor(self.shoulders)
        # Where the tree has no spine, a joint near the place may as well be a nose.
        costs[costs > (0.45 if between[fork] else 0.18)] = np.inf
        costs += 0.3 * self._ranked(Trunk.HEAD, Trunk.FACE) - 0.08 * self._ranked(Trunk.NECK)
        # A collar bone is the ancestor of one shoulder only.
        costs += 0.15 * (self.figure.above[self.shoulders.argmax(axis=1)].sum(axis=0) == 1)
        if all(self.figure.parents[joint] == fork for joint in self.shoulders.argmax(axis=1)):
            costs[fork] -= 0.25
        return self._mean([costs.argmin()]) if np.isfinite(costs.min()) else self.top

    def head(self) -> np.ndarray:
        figure, neck = self.figure, self.weights[NECK]
        distances = self._distances(self.top)
        rise = self._distances(self.bottom) - self._gap(neck, self.bottom)
        # The markers' tree is a guess, and a robot's `head_link` may have its origin at the waist.
        near = (self.free | self.on_skin) & (distances < 1.2) & (rise > -0.2)
        near &= self._distances(neck) > 0.02
        named = near & self._ranked(Trunk.HEAD)
        if self.on_skin:
            markers = [
                j for j in np.flatnonzero(named).tolist() if _HEAD_MARKER.fullmatch(self.names[j])
            ]
            return self._mean(markers) if markers else self._above_the_neck()
        named &= self._ranked(Trunk.HEAD, helpers=False)
        if named.any():
            return self._mean([np.where(named, distances, np.inf).argmin()])
        ears = [joint for joint in np.flatnonzero(near).tolist() if _EAR.search(self.names[joint])]
        if len(ears) == 2:
            return self._mean(ears)
        near &= rise > 0
        near &= ~figure.above[self.shoulders.any(axis=0)].any(axis=0)
        if not near.any():
            return self._above_the_neck()
        if face := self._face(near):
            return self._mean(face)
        is_leaf = (figure.above & self.free[:, None]).sum(axis=0) <= 1
        costs = np.abs(distances - _HEAD_HEIGHT) + 0.25 * is_leaf + ~self._between(self.shoulders)
        return self._mean([np.where(near, costs, np.inf).argmin()])

    def _face(self, near: np.ndarray) -> list[int]:
        """The ears, if the joints `near` are a pose estimator's face and not a chain of bones."""
        joints = np.flatnonzero(near)
        neck = self.weights[NECK]
        has_spine = neck.max() == 1 and self._gap(neck, self.top) > 0.01
        if has_spine or len(joints) < 5:
            return []
        left, right = (self._distances(shoulder)[joints] for shoulder in self.shoulders)
        return [joints[(left - right).argmin()], joints[(left - right).argmax()]]

    def _above_the_neck(self) -> np.ndarray:
        return self.weights[NECK] + 0.3 * (self.top - self.bottom)

    def _common_ancestor(self, pair: np.ndarray) -> int:
        return self.figure.first_coincident[
            self.figure.common_ancestor(np.flatnonzero(pair.any(axis=0)).tolist())
        ]

    def _ranked(self, *ranks: int, helpers: bool = True) -> np.ndarray:
        """`[J]`, whether the joint, or one in the same place, has the name of such a part."""
        named = [
            bool(x and x.limb == "trunk" and x.rank in ranks and (helpers or not is_helper(name)))
            for x, name in zip(self.parts, self.names, strict=True)
        ]
        return np.isin(np.arange(len(named)), self.figure.first_coincident[named])

    def _between(self, pair: np.ndarray) -> np.ndarray:
        """`[J]`, whether a joint of the trunk is about as far from one of two as from the other."""
        left, right = map(self._distances, pair)
        width = self._gap(*pair)
        return self.in_spine & (np.abs(left - right) < 0.3 * width)

    def _distances(self, row: np.ndarray) -> np.ndarray:
        """`[J]`, from a weighted mean of joints, in lengths of the trunk."""
        apart = np.linalg.norm(self.figure.positions - self._place(row)[:, None], axis=-1)
        return np.nan_to_num(finite_mean(apart) / self.length, nan=1e9)

    def _gap(self, first: np.ndarray, second: np.ndarray) -> float:
        apart = np.linalg.norm(self._place(first) - self._place(second), axis=-1)
        return float(finite_mean(apart) / self.length)

    def _place(self, row: np.ndarray) -> np.ndarray:
        return row[row != 0] @ self.figure.positions[:, row != 0]

    def _mean(self, joints: Sequence[int | np.integer]) -> np.ndarray:
        return np.bincount(np.array(joints), minlength=len(self.figure)) / len(joints)
