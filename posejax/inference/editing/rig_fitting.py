"""The frames of a whole rig between two of its clips, given the body's 15 joints in them.

The body is retargeted from the pose at each end, and the two results are cross-faded. They differ
only in what the body does not show, such as fingers and twists, which is thereby interpolated.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.geometry.motion import Motion
from posejax.geometry.resampling import following, slerp
from posejax.geometry.vectors import length
from posejax.skeletons import JointMap, Rig, as_motion, retarget

# What the body does not show keeps its velocity at an end for about this long.
_INERTIA_SECONDS = 0.15
_VELOCITY_RATE = 50.0  # Over shorter steps than at this rate, a velocity is mostly noise.
_RIGID = 0.005  # A bone is, if its length varies by less than this share.
_RELAXATIONS = 8


def velocity_lag(fps: float) -> int:
    """The frames over which the velocity at the end of a clip is taken."""
    return max(1, round(fps / _VELOCITY_RATE))


def fit_rig(
    rig: Rig, joint_map: JointMap, before: Motion, after: Motion, body: np.ndarray
) -> Motion:
    """The frames between two clips, from the `body` `[N, 15, 3]` in the clips' own axes.

    Both clips have more than `velocity_lag` frames.
    """
    lag = velocity_lag(before.fps)
    # A few known frames are solved too. What is missed there is then added back.
    head, tail = before[-1 - lag :], after[: 1 + lag]
    first, last = head.positions(), tail.positions()
    body = np.concatenate([rig.weights @ first, body, rig.weights @ last])
    forward, backward = retarget(rig, first[-1], body), retarget(rig, last[0], body)
    progress = np.clip((np.arange(len(body)) - lag) / (len(body) - 2 * lag - 1), 0, 1)
    share, gap = smoothstep(progress)[:, None, None], slice(lag + 1, -lag - 1)
    ends = np.r_[0, lag, -1 - lag, -1]
    basis = hermite_basis(len(body[gap]), lag, before.fps)

    def missed(errors: np.ndarray) -> np.ndarray:
        return np.tensordot(basis, errors, 1)

    def known(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.concatenate([one, other])[ends]

    if head.rotations is None or tail.rotations is None:
        solved = forward + share * (backward - forward)
        # Without rotations a bone may stretch, as one from the pelvis to the neck does.
        nearest = length(first[-1, :, None] - body[lag])[..., 0].argmin(axis=1)
        solved = solved + (body - rig.weights @ solved)[:, nearest]
        solved = solved[gap] + missed(known(first, last) - solved[ends])
        return Motion.from_positions(before.skeleton, before.fps, solved)

    one = as_motion(head, forward, joint_map)
    other = as_motion(tail[::-1], backward[::-1], joint_map)[::-1]
    assert one.rotations is not None and other.rotations is not None
    translations = one.translations + share * (other.translations - one.translations)
    errors = known(head.translations, tail.translations) - translations[ends]
    translations = translations[gap] + missed(errors)
    rotations = slerp(one.rotations, other.rotations, share)
    errors = _product(-rotations[ends], known(head.rotations, tail.rotations))
    rotations = _product(rotations[gap], missed(errors))
    return following(before, Motion(before.skeleton, before.fps, translations, rotations))


def smoothstep(progress: np.ndarray) -> np.ndarray:
    """From 0 to 1, with no velocity at either end."""
    return progress**2 * (3 - 2 * progress)


def with_bone_lengths(
    positions: np.ndarray, before: Motion, after: Motion, free: np.ndarray | bool = True
) -> np.ndarray:
    """`positions` `[N, J, 3]` between two clips, with the lengths of the bones that are rigid.

    Both ends of a bone give way, if they are `free` `[N, J]`: that moves them less than working
    outwards from the pelvis would. Only what is left is mended that way.
    """
    skeleton, parents = before.skeleton, np.array(before.skeleton.parents)
    around = np.concatenate([before.translations, after.translations])
    lengths = length(around)[..., 0]
    free = np.broadcast_to(free, positions.shape[:2])[..., None].copy()
    free[:, skeleton.root] &= np.ptp(around[:, skeleton.root], axis=0).any()
    # The way from a reference joint may be very long, and is no bone however little it varies.
    usual = lengths.mean(axis=0)
    is_rigid = lengths.std(axis=0) <= _RIGID * np.minimum(usual, np.quantile(usual, 0.8)) + 1e-12
    is_rigid[skeleton.root] = False
    lag = velocity_lag(before.fps)
    ends = np.clip(len(before) + np.array([-1 - lag, -1, 0, lag]), 0, len(lengths) - 1)
    wanted = (hermite_basis(len(positions), lag, before.fps) @ lengths[ends])[..., None]

    def shortfall(positions: np.ndarray) -> np.ndarray:
        bones = positions - positions[:, parents]
        return bones * (wanted / length(bones) - 1) * is_rigid[:, None]

    eye = np.eye(len(skeleton))
    pulls = ((eye - eye[parents]) * is_rigid[:, None]).T
    pulls /= np.maximum(np.abs(pulls).sum(axis=1, keepdims=True), 2)
    for _ in range(_RELAXATIONS):
        positions = positions + free * (pulls @ shortfall(positions))
    moves = shortfall(positions) * free
    for joint in skeleton.order[1:]:
        moves[:, joint] += moves[:, parents[joint]] * free[:, joint]
    return positions + moves


def hermite_basis(frames: int, lag: int, fps: float) -> np.ndarray:
    """`[N, 4]`: a damped cubic across a gap, from the values at its ends and `lag` beyond them."""
    steps = np.arange(1, frames + 1)
    progress, time = steps / (frames + 1), steps / fps
    slope = steps / lag * (1 - progress) ** 2 * np.exp(-((time / (2 * _INERTIA_SECONDS)) ** 2))
    level = 1 - smoothstep(progress) + slope
    return np.stack([-slope, level, level[::-1], -slope[::-1]], axis=1)


def _product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of the rotations of two arrays of exponential maps `[T, J, 3]`."""
    one, other = (Rotation.from_rotvec(each.reshape(-1, 3)) for each in (first, second))
    return (one * other).as_rotvec().reshape(first.shape)
