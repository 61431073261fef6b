"""Plays the segments that motion matching chose, on the user's whole rig."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from posejax.geometry.channels import from_channels, to_channels, with_rigid_bones
from posejax.geometry.motion import Motion, concatenate
from posejax.geometry.resampling import following, slerp
from posejax.geometry.smoothing import corrector, differences, smootherstep
from posejax.geometry.vectors import length
from posejax.inference.foot_locking import FootLock, planted_steps
from posejax.inference.jerk_limit import limit_jerk
from posejax.inference.motion_matching import plan_replay, resting_since, slower_ankle, turn
from posejax.skeletons import JointMap
from posejax.skeletons.body import LEGS
from posejax.skeletons.orientation import leg_length

_HALT_SECONDS = 0.25
_TEMPO, _TEMPO_SECONDS = 0.04, 2.0  # The tempo is drawn within this share of 1, this often.
# The shift that stops a slide fades over the first of these times, and changes over the second.
_HOLD_SECONDS, _SHIFT_SECONDS = 30.0, 0.3


class Unlocked(NamedTuple):
    """Generated motion whose feet may slide.

    Attributes:
        motion: T frames.
        steps: `[T, J, 3]`, how each joint moved into each frame before any blending or warping.
    """

    motion: Motion
    steps: np.ndarray


def replay(
    clip: Motion,
    forecast: Motion,
    joint_map: JointMap,
    frames: int,
    random: np.random.Generator,
    costs: np.ndarray | None = None,
) -> Unlocked:
    """`frames` frames that begin as the `forecast` of `clip`, and go on as the clip itself did.

    For `costs`, see `plan_replay`.
    """
    source = concatenate([clip, forecast])
    positions, axes = source.positions(), joint_map.axes
    body = joint_map.body(positions) @ axes.T
    leg = leg_length(body[: len(clip)])
    segments, half = plan_replay(body / leg, len(clip), clip.fps, frames, random, costs)
    starts, sources, angles, shifts = map(np.array, zip(*segments, strict=True))
    rotations, shifts = axes.T @ turn(angles) @ axes, leg * shifts @ axes
    moving = moving_joints(clip, 1e-4 * leg)
    steps = np.diff(positions, axis=0, prepend=positions[:1])
    steps[len(clip) :] = planted_steps(steps[len(clip) :], leg, clip.fps)

    def played(segment: np.ndarray, numbers: np.ndarray) -> Unlocked:
        taken, turns = sources[segment] + numbers - starts[segment], rotations[segment]
        motion = moved(source.take(taken), moving, turns, shifts[segment])
        return Unlocked(motion, steps[taken] @ turns.mT)

    # Each frame has the latest segment that has begun to fade in, over the one before.
    numbers = np.arange(frames)
    latest = np.searchsorted(starts[1:] - half, numbers, side="right")
    progress = np.where(latest > 0, (numbers - starts[latest] + half) / (2 * half), 1)
    fading = np.flatnonzero(progress < 1)
    (new, new_steps), (old, old_steps) = played(latest, numbers), played(latest[fading] - 1, fading)
    share = smootherstep(progress[fading])[:, None, None]
    new_steps[fading] += (1 - share) * (old_steps - new_steps[fading])
    new.translations[fading] += (1 - share) * (old.translations - new.translations[fading])
    if new.rotations is not None and old.rotations is not None and len(fading):
        new.rotations[fading] = slerp(old.rotations, new.rotations[fading], share)
    return Unlocked(following(clip, with_rigid_bones(clip, new)), new_steps)


def retimed(past: Motion, future: Unlocked, tempos: np.ndarray) -> Unlocked:
    """One frame for each of the `tempos`, which is how many of the future's frames it advances."""
    channels, count = to_channels(concatenate([past[-2:], future.motion])), len(future.motion)
    times = np.minimum(np.cumsum(tempos), count)
    spline = CubicSpline(np.arange(count + 1 - len(channels), count + 1), channels)
    steps = future.steps[np.clip(np.ceil(times - tempos / 2).astype(int) - 1, 0, count - 1)]
    return Unlocked(from_channels(past, spline(times)), steps * tempos[:, None, None])


def continued(
    clip: Motion, forecast: Motion, joint_map: JointMap, frames: int, random: np.random.Generator
) -> Motion:
    """`replay` at a slowly varying tempo, with its feet locked and its jerk limited."""
    seen = joint_map.body(clip.positions()) @ joint_map.axes.T
    if rests := resting_since(seen / leg_length(seen), clip.fps) is not None:
        # Someone at rest stays so, even if the network would have them get up.
        tempos = 1 - smootherstep(np.arange(len(forecast)) / (_HALT_SECONDS * clip.fps))
        forecast = retimed(clip, Unlocked(forecast, 0 * forecast.translations), tempos).motion
    # At one tempo, a clip that has only one good loop would give every seed the same motion.
    seconds = np.arange(frames) / clip.fps
    knots = np.arange(1, seconds[-1] + _TEMPO_SECONDS + 1, _TEMPO_SECONDS)
    tempos = np.interp(
        seconds, knots, np.r_[1, 1 + random.uniform(-_TEMPO, _TEMPO, len(knots) - 1)]
    )
    future = replay(clip, forecast, joint_map, math.ceil(tempos.sum()) + 2, random)
    motion = limit_jerk(clip, lock_feet(clip, retimed(clip, future, tempos), joint_map), joint_map)
    steadied = None if rests else _without_slide(clip, motion, joint_map)
    return motion if steadied is None else limit_jerk(clip, steadied, joint_map)


def lock_feet(clip: Motion, future: Unlocked, joint_map: JointMap) -> Motion:
    """The future of `clip`, with its feet locked if its legs are chains of bones."""
    lock = FootLock.of(clip, joint_map)
    return lock.with_steps(clip, *future) if lock else future.motion


def _without_slide(clip: Motion, future: Motion, joint_map: JointMap) -> Motion | None:
    """The future, moved so that its slower foot stays still; None if it slides as the clip does.

    IK cannot hold a foot where cross-fades follow one another with no step between them.
    """
    fps, axes = clip.fps, joint_map.axes
    seen, made = (joint_map.body(each.positions()) @ axes.T for each in (clip, future))
    leg = leg_length(seen)
    body = np.concatenate([seen[[-1, -1]], made]) / leg
    usual, now = (np.median(slower_ankle(each, fps)) for each in (seen / leg, body))
    if now <= 1.35 * usual + 0.025:
        return None
    steps = np.diff(body[1:, LEGS[:, 2]], axis=0) * [1, 0, 1]
    speeds = length(steps) * fps
    weights = 1 / (speeds + 0.03) ** 4
    slides = (weights * steps / (1 + (speeds / (3 * now)) ** 4)).sum(axis=1) / weights.sum(axis=1)
    rows = differences(np.arange(2, len(body)), 1, 1, len(body))
    holding = np.full(len(slides), (_HOLD_SECONDS * fps) ** 2)
    shifts = corrector(rows, holding, 2, _SHIFT_SECONDS * fps)(slides)[2:]
    turns = np.broadcast_to(np.eye(3), (len(future), 3, 3))
    return moved(future, moving_joints(clip, 1e-4 * leg), turns, leg * shifts @ axes)


def moving_joints(clip: Motion, tolerance: float) -> np.ndarray:
    """`[J]`: false for a reference joint or a prop that never moves, and so is not the person's."""
    rotations, positions = clip.world()
    shifts, turns = (
        np.ptp(positions, axis=0).max(axis=1),
        np.ptp(rotations, axis=0).max(axis=(1, 2)),
    )
    moving = (shifts > tolerance) | (turns > 1e-4)
    if clip.rotations is not None:
        for joint in clip.skeleton.order[1:]:
            moving[joint] |= moving[clip.skeleton.parents[joint]]
    return moving


def moved(motion: Motion, moving: np.ndarray, turns: np.ndarray, shifts: np.ndarray) -> Motion:
    """Each frame with its `moving` joints turned `[T, 3, 3]` and shifted `[T, 3]` in the world."""
    skeleton = motion.skeleton
    if motion.rotations is None:
        positions = motion.positions()
        placed = positions @ turns.swapaxes(1, 2) + shifts[:, None]
        return Motion.from_positions(
            skeleton, motion.fps, np.where(moving[:, None], placed, positions)
        )
    translations, rotations = (np.array(x, float) for x in (motion.translations, motion.rotations))
    for joint, parent in enumerate(skeleton.parents):
        if not (len(motion) and moving[joint]) or (parent >= 0 and moving[parent]):
            continue
        axes, origin = np.eye(3), np.zeros(3)
        if parent >= 0:
            axes, origin = (array[0, parent] for array in motion[:1].world())
        local = Rotation.from_matrix(axes.T @ turns @ axes)
        offset = (turns @ origin + shifts - origin) @ axes
        translations[:, joint] = local.apply(translations[:, joint]) + offset
        rotations[:, joint] = (local * Rotation.from_rotvec(rotations[:, joint])).as_rotvec()
    return dataclasses.replace(motion, translations=translations, rotations=rotations)
