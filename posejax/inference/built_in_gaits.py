"""The synthetic walk and run on a user's rig, for a path whose clip has no gait of its own.

Bodies are `[T, 15, 3]`, with y up.
"""

import functools

import numpy as np
from scipy.interpolate import CubicSpline

from posejax.data.synthetic import FPS, example_motion
from posejax.geometry.motion import Motion
from posejax.geometry.vectors import dot, length, unit
from posejax.skeletons import JointMap, as_motion, body_motion, find_body
from posejax.skeletons.body import HEADING_WEIGHTS, LEGS, LIMBS, NECK, PELVIS
from posejax.skeletons.orientation import leg_length
from posejax.skeletons.retargeting import Retargeter

_SECONDS = 5.0
_RUNNING_SPEED = 2.2  # In leg lengths a second. From there on, people run.


def built_in_gait(clip: Motion, joint_map: JointMap, speed: float) -> Motion:
    """Some seconds of a walk or a run, on the bones and the floor of `clip`, and at its rate."""
    positions, hips = clip.positions(), LEGS[:, 0]
    own = joint_map.body(positions) @ joint_map.axes.T
    lower_ankle = own[:, LEGS[:, 2], 1].min(axis=1)
    upright = int(np.argmax(own[:, NECK, 1] - lower_ankle))
    pose, times = own[upright], np.arange(round(_SECONDS * clip.fps)) / clip.fps
    gait = leg_length(own) * _example("running" if speed > _RUNNING_SPEED else "walking")(times)

    # The trunk keeps its own shape, and each limb its own lengths.
    trunk = (pose - pose[hips].mean(axis=0)) @ _trunk_axes(pose).T
    body = trunk @ _trunk_axes(gait) + gait[:, hips].mean(axis=1, keepdims=True)
    bones = unit(np.diff(gait[:, LIMBS], axis=2)) * length(np.diff(pose[LIMBS], axis=1))
    body[:, LIMBS[:, 1:]] = body[:, LIMBS[:, :1]] + np.cumsum(bones, axis=2)
    shift = own[-1, PELVIS] - body[0, PELVIS]
    floors = lower_ankle[-round(clip.fps) :], body[:, LEGS[:, 2], 1].min(axis=1)
    shift[1] = np.quantile(floors[0], 0.1) - np.quantile(floors[1], 0.1)
    placed = Retargeter.of(clip, joint_map).from_body(positions[: upright + 1], body + shift)
    return as_motion(clip[: upright + 1], placed)


@functools.cache
def _example(action: str) -> CubicSpline:
    """From seconds to a body in leg lengths."""
    motion = example_motion(action)
    body = body_motion(motion, find_body(motion)).positions()
    return CubicSpline(np.arange(len(body)) / FPS, body / leg_length(body))


def _trunk_axes(body: np.ndarray) -> np.ndarray:
    """`[..., 3, 3]`, whose rows point to the left, along the spine and forwards."""
    spine = unit(body[..., NECK, :] - body[..., LEGS[:, 0], :].mean(axis=-2))
    left = HEADING_WEIGHTS @ body
    left = unit(left - dot(left, spine) * spine)
    return np.stack([left, spine, np.cross(left, spine)], axis=-2)
