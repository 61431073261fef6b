"""Foot locking: two-bone IK that keeps a planted foot still, and its toes above the floor.

It works on world positions `[T, J, 3]` of any rig, in NumPy or in JAX under `jit`.
"""

import dataclasses
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.geometry import quaternions
from posejax.geometry.foot_contact import height, linear_recurrence
from posejax.geometry.motion import Motion
from posejax.geometry.quaternions import IDENTITY, multiply, rotate
from posejax.geometry.resampling import following
from posejax.geometry.skeleton import Skeleton
from posejax.geometry.smoothing import corrector, differences, smootherstep
from posejax.geometry.vectors import cross, dot, length, matmul, namespace
from posejax.skeletons import JointMap, merge_doubles
from posejax.skeletons.body import LEGS

# In leg lengths. An ankle is half in contact at this height above its lowest, or at this speed.
_CONTACT_HEIGHT, _CONTACT_SPEED = 0.1, 0.35
_LARGEST_OFFSET, _LARGEST_YAW = 0.15, 0.5
_DAMPING = 0.12  # A leg that is nearly straight would snap its knee to reach a little further.
# The offset that holds a foot fades quickly in the air, and slowly on the floor.
_RELEASE_SECONDS, _LEAK_SECONDS = 0.2, 3.0
_SMOOTHING_SECONDS, _BLEND_SECONDS = 0.05, 0.08


@dataclasses.dataclass(frozen=True, eq=False)
class FootLock:
    """For one skeleton at one rate.

    Attributes:
        joints: `[2, 3]`, each leg's hip, knee and ankle.
        parts: `[J]`, for each joint the nearest of those six at or above it, or 6 for none.
        toes: `[2]`, the joint of each foot that is the furthest from its ankle.
        up: the world's up vector `[3]`.
        fps: the rate.
    """

    joints: np.ndarray
    parts: np.ndarray
    toes: np.ndarray
    up: np.ndarray
    fps: float

    @classmethod
    def of(cls, like: Motion, joint_map: JointMap) -> "FootLock | None":
        """None unless each leg is a chain of the skeleton's own joints, which markers are not."""
        like = merge_doubles(like, joint_map)
        skeleton, weights = like.skeleton, joint_map.weights[LEGS]
        joints, parts = weights.argmax(axis=-1), np.full(len(like.skeleton), 6)
        if (weights.max(axis=-1) < 1).any() or not all(_is_chain(skeleton, leg) for leg in joints):
            return None
        for part, joint in enumerate(joints.ravel()):
            parts[list(skeleton.subtree(joint))] = part
        if (parts[joints.ravel()] != np.arange(6)).any():
            return None
        pose = like[-1:].positions()[0]
        reach = np.linalg.norm(pose - pose[joints[:, 2], None], axis=-1) + 1e-9
        toes = np.argmax(reach * (parts == np.array([[2], [5]])), axis=1)
        return cls(joints, parts, toes, joint_map.up, like.fps)

    def __call__(self, past: Any, future: Any, strength: np.ndarray) -> tuple[Any, Any]:
        """The corrected `future`, and quaternions `[T, J, 4]` of how each joint was turned for it.

        `strength` `[T]`, from 0 to 1, is how much is corrected in each frame.
        """
        leg = self._leg_length(future[0])
        offsets = self._offsets(past / leg, future[:, self.joints[:, 2]] / leg, strength)
        return self._solve(past, future, leg * offsets, strength)

    def with_steps(self, clip: Motion, future: Motion, steps: np.ndarray) -> Motion:
        """The `future` of `clip`, whose feet move by `steps` `[T, J, 3]` wherever those are small.

        It runs on the host, and looks ahead: the correction is shared between the start and the
        end of a contact. Where the feet move so already, nothing changes.
        """
        past, positions = clip.positions(), future.positions()
        leg, feet = self._leg_length(past[-1]), np.stack([self.joints[:, 2], self.toes], axis=1)
        level = (np.eye(3) - np.outer(self.up, self.up)) / leg
        track, steps = np.concatenate([past[[-1, -1]], positions])[:, feet], steps[:, feet] @ level
        errors = np.diff(track, axis=0)[1:] @ level - steps
        speeds = self._smoothed(length(steps).min(axis=2) * self.fps)[..., 0]
        # Even a planted foot rolls, and the faster the gait, the more.
        slow = _CONTACT_SPEED + 2 * np.quantile(speeds.min(axis=1), 0.2)
        weights = (_LEAK_SECONDS * self.fps) ** 2 * np.exp(-((2 * speeds / slow) ** 2))
        rows = differences(np.arange(2, len(track)), 1, 1, len(track))
        found = [
            corrector(rows, weights[:, n], 2, _BLEND_SECONDS * self.fps)(
                errors[:, n].reshape(-1, 6)
            )
            for n in range(2)
        ]
        at_ankle, at_toe = np.stack(found, axis=1)[2:].reshape(-1, 2, 2, 3).transpose(2, 0, 1, 3)
        foot = (track[2:, :, 1] - track[2:, :, 0]) @ level
        yaw = _at_most(cross(foot, at_toe - at_ankle) / (dot(foot, foot) + 0.05**2), _LARGEST_YAW)
        strength = smootherstep(np.arange(1, len(future) + 1) / self.fps / _RELEASE_SECONDS)
        offsets = leg * _at_most(at_ankle, 2 * _LARGEST_OFFSET)
        positions, turns = self._solve(past, positions, offsets, strength, yaw)
        if future.rotations is None:
            return Motion.from_positions(clip.skeleton, clip.fps, positions)
        return turn_joints(future, turns)

    def _leg_length(self, pose: Any) -> Any:
        return length(pose[self.joints[:, 1:]] - pose[self.joints[:, :2]]).sum() / 2

    def _solve(
        self, past: Any, future: Any, offsets: Any, strength: np.ndarray, yaw: Any = 0
    ) -> tuple[Any, Any]:
        """As the call, for these `offsets` of the ankles and rotation vectors of the feet."""
        xp, leg = namespace(past, future), self._leg_length(future[0])
        hip, knee, ankle = (future[:, self.joints[:, n]] for n in range(3))
        thigh, shank, reach = knee - hip, ankle - knee, ankle - hip + offsets

        # One damped least-squares step bends the knee, and the hip then aims the ankle.
        span = length(ankle - hip)
        axis = cross(thigh, shank) / span
        bend = axis * (span - length(reach)) / (dot(axis, axis) + (_DAMPING * leg) ** 2)
        bend = quaternions.from_rotvec(bend)
        at_hip = quaternions.swing(thigh + rotate(bend, shank), reach)
        at_knee = multiply(at_hip, bend)
        new_knee = hip + rotate(at_hip, thigh)
        new_ankle = new_knee + rotate(at_knee, shank)

        floor = height(past[:, self.toes], self.up).min()
        foot = future[:, self.toes] - ankle
        sunk = xp.maximum(floor - height(new_ankle + foot, self.up), 0)[..., None]
        pitch = self._pitch(foot, sunk * strength[:, None, None], leg)
        at_ankle = quaternions.from_rotvec(pitch + yaw)

        def of_joints(*parts: Any, rest: Any) -> Any:
            both = xp.stack(parts, axis=2).reshape(len(future), 6, -1)
            return xp.concat([both, xp.broadcast_to(rest, both[:, :1].shape)], axis=1)[
                :, self.parts
            ]

        turns = of_joints(at_hip, at_knee, at_ankle, rest=IDENTITY)
        before = of_joints(hip, knee, ankle, rest=np.zeros(3))
        after = of_joints(hip, new_knee, new_ankle, rest=np.zeros(3))
        return after + rotate(turns, future - before), turns

    def _offsets(self, past: Any, ankles: Any, strength: np.ndarray) -> Any:
        """`[T, 2, 3]`, which undo each step of an ankle that is in contact. All are in legs."""
        xp, seen = namespace(past, ankles), past[:, self.joints[:, 2]]
        track = xp.concat([seen[:1], seen, ankles])
        steps = track[1:] - track[:-1]
        steps = steps - dot(steps, self.up) * self.up
        above = height(track[1:], self.up)[..., None] - height(seen, self.up).min()
        speeds = self._smoothed(length(steps) * self.fps)
        contact = 1 / (1 + (speeds / _CONTACT_SPEED) ** 4) / (1 + (above / _CONTACT_HEIGHT) ** 4)
        # On a treadmill no foot was still, and so none is made to be.
        planted = xp.minimum(contact[: len(seen)].max(axis=1).mean() / 0.15, 1)
        contact = (planted * contact)[len(seen) :] * strength[:, None, None]
        kept = xp.exp(-((1 - contact) / _RELEASE_SECONDS + 1 / _LEAK_SECONDS) / self.fps)
        return _at_most(linear_recurrence(kept, -contact * steps[len(seen) :]), _LARGEST_OFFSET)

    def _smoothed(self, values: Any) -> Any:
        """A Gaussian filter along the first axis of `[T, 2, 1]`."""
        deviation = _SMOOTHING_SECONDS * self.fps
        lags = np.arange(-round(2 * deviation), round(2 * deviation) + 1)
        weights = np.exp(-((lags / deviation) ** 2) / 2)
        numbers = np.clip(np.arange(len(values))[:, None] + lags, 0, len(values) - 1)
        return matmul(values[numbers].swapaxes(1, -1), weights / weights.sum()).swapaxes(1, -1)

    def _pitch(self, foot: Any, rise: Any, leg: Any) -> Any:
        """The rotation vectors that raise the end of each `foot` by about `rise`."""
        axis = cross(foot, self.up)
        return axis * rise / (dot(axis, axis) + rise**2 / 2 + (0.02 * leg) ** 2)


def planted_steps(steps: np.ndarray, leg: float, fps: float) -> np.ndarray:
    """A network's `steps` `[T, J, 3]`, without the slow ones, which in a foot are its slide."""
    return steps * (1 - 1 / (1 + (length(steps) * fps / leg / _CONTACT_SPEED) ** 4))


def turn_joints(motion: Motion, turns: np.ndarray) -> Motion:
    """The motion with each joint's world rotation turned by the quaternions `[T, J, 4]`."""
    assert motion.rotations is not None
    parents = np.array(motion.skeleton.parents)
    changed = np.flatnonzero((parents >= 0) & (turns != turns[:, parents]).any(axis=(0, 2)))
    world = quaternions.as_matrix(turns) @ motion.world()[0]
    local = world[:, parents[changed]].mT @ world[:, changed]
    rotations = np.array(motion.rotations, float)
    found = Rotation.from_matrix(local.reshape(-1, 3, 3)).as_rotvec()
    rotations[:, changed] = found.reshape(len(motion), -1, 3)
    return following(motion[:1], dataclasses.replace(motion, rotations=rotations))


def _at_most(vectors: Any, limit: float) -> Any:
    return vectors / (1 + (length(vectors) / limit) ** 4) ** 0.25


def _is_chain(skeleton: Skeleton, joints: np.ndarray) -> bool:
    hip, knee, ankle = joints
    return knee in skeleton.subtree(hip)[1:] and ankle in skeleton.subtree(knee)[1:]
