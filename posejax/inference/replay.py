"""Plays the segments that motion matching chose, on the user's whole rig."""

import dataclasses

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.geometry.motion import Motion, concatenate
from posejax.geometry.resampling import following, slerp
from posejax.inference.motion_matching import plan_replay, turn
from posejax.skeletons import JointMap
from posejax.skeletons.orientation import leg_length


def replay(
    clip: Motion, forecast: Motion, joint_map: JointMap, frames: int, random: np.random.Generator
) -> Motion:
    """`frames` frames that begin as the `forecast` of `clip`, and go on as the clip itself did."""
    source = concatenate([clip, forecast])
    positions, axes = source.positions(), joint_map.axes
    body = joint_map.body(positions) @ axes.T
    leg = leg_length(body[: len(clip)])
    segments, half = plan_replay(body / leg, len(clip), clip.fps, frames, random)
    starts, sources, angles, shifts = map(np.array, zip(*segments, strict=True))
    rotations, shifts = axes.T @ turn(angles) @ axes, leg * shifts @ axes
    moving = moving_joints(clip, 1e-4 * leg)

    def played(segment: np.ndarray, numbers: np.ndarray) -> Motion:
        taken = source.take(sources[segment] + numbers - starts[segment])
        return moved(taken, moving, rotations[segment], shifts[segment])

    # Each frame has the latest segment that has begun to fade in, over the one before.
    numbers = np.arange(frames)
    latest = np.searchsorted(starts[1:] - half, numbers, side="right")
    progress = np.where(latest > 0, (numbers - starts[latest] + half) / (2 * half), 1)
    fading = np.flatnonzero(progress < 1)
    result, before = played(latest, numbers), played(latest[fading] - 1, fading)
    share = _smootherstep(progress[fading])[:, None, None]
    result.translations[fading] += (1 - share) * (before.translations - result.translations[fading])
    if result.rotations is not None and before.rotations is not None and len(fading):
        result.rotations[fading] = slerp(before.rotations, result.rotations[fading], share)
    return following(clip, result)


def _smootherstep(progress: np.ndarray) -> np.ndarray:
    """From 0 to 1, with no velocity and no acceleration at either end."""
    return progress**3 * (10 + progress * (6 * progress - 15))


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
