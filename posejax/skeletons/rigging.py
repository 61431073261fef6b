"""The constants of retargeting: how each of a skeleton's joints follows the body."""

import dataclasses

import numpy as np

from posejax.geometry.motion import Motion
from posejax.geometry.vectors import dot
from posejax.skeletons import segments
from posejax.skeletons.body import ARMS, BODY, HEAD, LEGS, LIMBS, NECK, PELVIS
from posejax.skeletons.doubles import merge_doubles
from posejax.skeletons.joint_map import JointMap
from posejax.skeletons.names import plain_names, read_part
from posejax.skeletons.orientation import leg_length
from posejax.skeletons.stick_figure import StickFigure, finite_mean, sample_frames

__all__ = ["Rig", "make_rig"]

# The body's joints that are targets in the same pass. Each comes after its ancestors.
_STAGES = (
    (NECK, *LEGS[:, 0]),
    (HEAD, *ARMS[:, 0], *LEGS[:, 1]),
    (*ARMS[:, 1], *LEGS[:, 2]),
    (HEAD, *ARMS[:, 2]),
)
# `[15]`, the segment that leads to each of the body's joints, and the one that goes on from it.
_LEADING, _FOLLOWING = np.zeros((2, len(BODY)), int)
_LEADING[:3] = segments.HIPS, segments.WAIST, segments.SKULL
_FOLLOWING[:3] = segments.HIPS, segments.CHEST, segments.SKULL
_LEADING[LIMBS.T] = [segments.CHEST] * 2 + [segments.HIPS] * 2, segments.UPPER, segments.LOWER
_FOLLOWING[LIMBS.T] = segments.UPPER, segments.LOWER, segments.LOWER
# The anchor of a joint that is attached to nothing, and stays where it last was.
_WORLD = -1


@dataclasses.dataclass(frozen=True, eq=False)
class Rig:
    """The constants of `retarget`, for a skeleton of J joints.

    Each joint has a bone, which starts at another joint, at a joint of the body or in the world.

    Attributes:
        weights: `[15, J]`, the joint map's.
        to_bones: `[J, J]`, from positions to bones.
        from_bones: `[J, J]`, which sums the bones on the way to each joint.
        anchors: `[J, 15]`, the joint of the body at which that way starts, if any.
        aims: `[13, J]`, the line of the body that each bone rotates with.
        guides: `[10, J]`, the weights of the directions that set its twist about that line.
        unturned: `[J]`, 1 for a bone that has neither.
        reaches: `[stages, J, 15]`, each bone's share of the correction towards a joint of the body.
        spine: `[J]`, 1 for the bones whose target is the neck, if they are several.
    """

    weights: np.ndarray
    to_bones: np.ndarray
    from_bones: np.ndarray
    anchors: np.ndarray
    aims: np.ndarray
    guides: np.ndarray
    unturned: np.ndarray
    reaches: np.ndarray
    spine: np.ndarray


def make_rig(motion: Motion, joint_map: JointMap) -> Rig:
    """How the joints of a motion's skeleton follow the body that `find_body` found in it."""
    with np.errstate(invalid="ignore", divide="ignore"):
        builder = _RigBuilder(merge_doubles(sample_frames(motion), joint_map), joint_map)
        if builder.has_bones():
            builder.attach_bones()
        else:
            builder.attach_markers()
        return builder.rig()


class _RigBuilder:
    """What each joint is attached to and rotates with, filled in step by step."""

    def __init__(self, motion: Motion, joint_map: JointMap) -> None:
        self.motion, self.weights = motion, joint_map.weights
        self.figure = StickFigure(motion.positions(), motion.skeleton.parents)
        self.body = joint_map.body(self.figure.positions)
        self.leg = leg_length(self.body)
        self.parts = [read_part(name) for name in plain_names(motion.skeleton.names)]
        # For each of the body's joints, the common ancestor of the joints that make it.
        self.joints = [
            self.figure.common_ancestor(np.flatnonzero(row).tolist()) for row in self.weights
        ]
        count = len(self.figure)
        # A joint has a parent or, where that is −1, an anchor.
        self.parents = np.array(motion.skeleton.parents)
        self.anchors = np.full(count, _WORLD)
        self.segments = np.full(count, -1)
        # The joint of the body that is each bone's target, or −1.
        self.targets = np.full(count, -1)

    def has_bones(self) -> bool:
        """Whether the tree is a skeleton's, and not one that was guessed for markers."""
        if self.motion.rotations is not None:
            return True
        limbs = np.array(self.joints)[LIMBS]
        in_chains = self.figure.above[limbs[:, 1:], limbs[:, :2]].all()
        ends = self.figure.above[np.ix_(np.append(limbs[:, 0], self.joints[HEAD]), limbs[:, 1])]
        return bool(in_chains and not ends.any() and (self.weights[3:].max(axis=1) == 1).all())

    def attach_markers(self) -> None:
        for joint in range(len(self.figure)):
            self._attach_to_nearest(joint)

    def attach_bones(self) -> None:
        skeleton = self.motion.skeleton
        base = self.figure.common_ancestor(
            [self.joints[PELVIS], *(self.joints[hip] for hip in LEGS[:, 0])]
        )
        # A rig's hips may hang from a control at the waist, from which the spine goes up too.
        waist = self.figure.common_ancestor([base, self.joints[NECK]])
        if self.figure.lengths[waist, base] < 0.5 * self.leg:
            base = waist
        self._anchor(base, PELVIS, segments.HIPS)
        outside = ~self.figure.above[:, base]
        for joint in np.flatnonzero(self.figure.above[base] & outside).tolist():
            self._attach_ancestor(joint)
        seat = self.figure.above[
            self.figure.common_ancestor([self.joints[hip] for hip in LEGS[:, 0]])
        ]
        self.segments[seat & ~outside] = segments.HIPS
        for row in (NECK, *LIMBS.T.ravel(), HEAD):
            self._assign_chain(row, outside)
        if self.motion.rotations is not None:
            self._lock_siblings()
        for joint in skeleton.order:
            if self.segments[joint] >= 0:
                continue
            parent = skeleton.parents[joint]
            is_outside = self.figure.above[base, parent] and parent != base
            if is_outside and self.figure.lengths[parent, joint] <= self.figure.tiny:
                self.segments[joint] = segments.UNROTATED
            elif is_outside or self._slides(joint):
                self._attach_to_nearest(joint)
            else:
                self.segments[joint] = self._segment_after(parent)

    def rig(self) -> Rig:
        count = len(self.figure)
        joints = np.arange(count)
        starts, anchors = np.zeros((count, count)), np.zeros((count, len(BODY)))
        starts[joints, self.parents] = self.parents >= 0
        anchors[joints, self.anchors] = (self.parents < 0) & (self.anchors != _WORLD)
        from_bones = StickFigure(self.figure.positions, tuple(self.parents)).above
        lengths = np.nan_to_num(self.figure.lengths[joints, self.parents])
        shares = (self.targets[:, None] == np.arange(len(BODY))) * lengths[:, None]
        shares[lengths <= self.figure.tiny] = 0
        shares /= np.maximum(shares.sum(axis=0), 1e-300)
        spine = shares[:, NECK] > 0
        sizes = finite_mean(np.linalg.norm(segments.LINES @ self.body, axis=-1))
        return Rig(
            weights=self.weights,
            to_bones=np.eye(count) - starts - anchors @ self.weights,
            from_bones=from_bones.astype(float),
            anchors=from_bones @ anchors,
            aims=segments.aims()[:, self.segments],
            guides=segments.guides(sizes)[:, self.segments],
            unturned=(self.segments == segments.UNROTATED).astype(float),
            reaches=np.array([shares * np.isin(np.arange(len(BODY)), rows) for rows in _STAGES]),
            spine=spine * float(spine.sum() > 1),
        )

    def _anchor(self, joint: int, anchor: int, segment: int) -> None:
        self.parents[joint], self.anchors[joint], self.segments[joint] = -1, anchor, segment

    def _attach_ancestor(self, joint: int) -> None:
        """A reference joint stays put if the body can move away from it, and else goes along."""
        skeleton = self.motion.skeleton
        below = self.figure.above[self.joints[PELVIS]] & self.figure.above[:, joint]
        below[joint] = False
        can_leave = any(map(self._can_move, np.flatnonzero(below).tolist()))
        if skeleton.channels is None:
            can_leave |= self.figure.lengths[joint, self.joints[PELVIS]] > 0.5 * self.leg
        stays = can_leave and self._range(self.figure.positions[:, joint]) < 1e-4
        self._anchor(joint, _WORLD if stays else PELVIS, segments.UNROTATED)

    def _assign_chain(self, row: int, outside: np.ndarray) -> None:
        """Makes a joint of the body the target of the bones that lead to it and have none yet."""
        chain, joint = [], self.joints[row]
        while self.segments[joint] < 0:
            chain.append(joint)
            joint = self.parents[joint]
        if not chain:
            return
        self.segments[chain] = _LEADING[row]
        # Such as a foot whose parent is a control, and not its shin.
        is_apart = row in LIMBS[:, 1:] and not self.figure.above[chain[0], self.joints[row - 1]]
        if is_apart or outside[chain[-1]]:
            for joint in chain:
                self._anchor(joint, row, _LEADING[row])
        else:
            self.targets[chain] = row

    def _lock_siblings(self) -> None:
        """Bones that start at one joint share its rotation, so none has a target of its own."""
        for parent, children in enumerate(self.motion.skeleton.children):
            bones = [
                child
                for child in children
                if self.parents[child] == parent
                and self.figure.lengths[parent, child] > self.figure.tiny
                and (self.targets[child] >= 0 or not self._slides(child))
            ]
            targets = set(self.targets[bones].tolist())
            if len(bones) < 2 or targets == {-1}:
                continue
            if segments.HIPS in self.segments[bones]:
                segment = segments.HIPS
            elif targets & set(ARMS[:, 0]):
                is_direct = self.joints[ARMS[0, 0]] in bones
                segment = segments.SHOULDERS if is_direct else segments.CHEST
            else:
                segment = self.segments[bones].max()
            self.segments[bones], self.targets[bones] = segment, -1

    def _segment_after(self, joint: int) -> int:
        """The segment of a bone that starts at this joint and leads to none of the body's."""
        if joint == self.joints[HEAD]:
            neck = finite_mean(np.linalg.norm(self.body[:, HEAD] - self.body[:, NECK], axis=-1))
            # A skull would swing about wildly if it followed a much shorter neck.
            if neck < 0.4 * np.nanmax(self.figure.lengths[joint, self.figure.above[:, joint]]):
                return segments.CHEST
        for row in (*LIMBS.ravel(), HEAD):
            if self.joints[row] == joint and self.weights[row].min() >= 0:
                return _FOLLOWING[row]
        return self.segments[joint]

    def _attach_to_nearest(self, joint: int) -> None:
        """Attaches a joint to the part of the body that it keeps closest to."""
        places = self.figure.positions[:, joint, None]
        for row in (*LIMBS.ravel(), HEAD):
            if self.weights[row, joint] > 0 and self.weights[row].min() >= 0:
                # A knee may be the mean of markers on the thigh and on the shank.
                is_before = row in LIMBS[:, 0] or (
                    row in LIMBS[:, 1] and self._is_above(joint, row)
                )
                self._anchor(joint, row, _LEADING[row] if is_before else _FOLLOWING[row])
                return
        # Each of the body's joints stands for the bone that leads to it.
        starts = self.body[:, [max(parent, 0) for parent in BODY.parents]]
        bones = self.body - starts
        along = np.clip(dot(places - starts, bones) / (dot(bones, bones) + 1e-300), 0, 1)
        distances = finite_mean(np.linalg.norm(places - starts - along * bones, axis=-1))
        ends = np.linalg.norm(places[:, None] - np.stack([starts, self.body], axis=1), axis=-1)
        costs = distances + 2 * np.sqrt(finite_mean((ends - finite_mean(ends)) ** 2)).sum(axis=0)
        if (part := self.parts[joint]) and part.side:
            costs[LIMBS[2 * (part.limb == "leg") + (part.side == "r")]] -= 0.2 * self.leg
        row = int(np.nan_to_num(costs, nan=np.inf).argmin())
        moved = self._range(places[:, 0])
        is_static_prop = distances[row] > 0.5 * self.leg and moved < 0.02
        if is_static_prop or moved < 1e-4 * self._range(self.body[:, PELVIS]):
            self._anchor(joint, _WORLD, segments.UNROTATED)
        else:
            is_far_end = np.mean(along[:, row] > 0.5) > 0.5
            self._anchor(joint, row if is_far_end else max(BODY.parents[row], 0), _LEADING[row])

    def _is_above(self, joint: int, hinge: int) -> bool:
        """Whether a joint is well up the thigh or upper arm from the body's knee or elbow."""
        start, middle = self.body[:, hinge - 1], self.body[:, hinge]
        ways = np.stack([middle, self.figure.positions[:, joint]], axis=1) - start[:, None]
        bone, way = finite_mean(np.linalg.norm(ways, axis=-1))
        return bool(way < 0.85 * bone)

    def _slides(self, joint: int) -> bool:
        """Whether a rig's joint moves freely about its parent, as a control or a prop does."""
        path = self.motion.translations[:, joint]
        return self.motion.rotations is not None and self._range(path) > 0.1

    def _can_move(self, joint: int) -> bool:
        channels = self.motion.skeleton.channels
        has_channels = channels is not None and "Xposition" in channels[joint]
        return has_channels or self._range(self.motion.translations[:, joint]) > 0.01

    def _range(self, path: np.ndarray) -> float:
        """How far a path `[T, 3]` gets from its mean, in lengths of the leg."""
        distances = np.linalg.norm(path - finite_mean(path), axis=-1)
        return float(np.nan_to_num(distances).max() / self.leg)
