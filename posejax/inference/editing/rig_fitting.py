"""The frames of a whole rig between two of its clips, given the body's 15 joints in them.

The body is retargeted from the pose at each end, and the two results are cross-faded. They differ
only in what the body does not show, such as fingers and twists, which is thereby interpolated.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.geometry.motion import Motion
from posejax.geometry.resampling import following
from posejax.geometry.unwrapping import unwrap
from posejax.geometry.vectors import cross, length, transform, unit
from posejax.skeletons import JointMap, Rig, as_motion, retarget
from posejax.skeletons.body import LEGS, NECK, PELVIS
from posejax.skeletons.orientation import leg_length

# What the body does not show keeps its velocity at an end for about this long.
_INERTIA_SECONDS = 0.15
_VELOCITY_RATE = 50.0  # Over shorter steps than at this rate, a velocity is mostly noise.
_RIGID = 0.005  # A bone is, if its length varies by less than this share.
_RELAXATIONS = 8
_SHORT_OFFSET = 0.06  # In leg lengths, from the hips to the pelvis.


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
    translations, rotations = _cross_faded(one, other, share, np.abs(rig.weights).sum(0) > 0)
    errors = known(head.translations, tail.translations) - translations[ends]
    translations = translations[gap] + missed(errors)
    errors = _product(-rotations[ends], known(head.rotations, tail.rotations))
    rotations = _product(rotations[gap], missed(errors))
    return following(before, Motion(before.skeleton, before.fps, translations, rotations))


def _cross_faded(
    one: Motion, other: Motion, share: np.ndarray, in_body: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Translations and rotations a `share` `[T, 1, 1]` of the way from one motion to the other.

    Joints that lead to those `in_body` `[J]` are faded in the world. There they differ only by a
    twist about their bones, so the body stays where it is.
    """
    assert one.rotations is not None and other.rotations is not None
    parents, (axes, places), (other_axes, other_places) = (
        one.skeleton.parents,
        one.world(),
        other.world(),
    )
    leads = in_body.copy()
    for joint in one.skeleton.order[:0:-1]:
        leads[parents[joint]] |= leads[joint]

    def as_rotvec(matrices: np.ndarray) -> np.ndarray:
        return Rotation.from_matrix(matrices.reshape(-1, 3, 3)).as_rotvec().reshape(places.shape)

    start = np.where(leads[:, None], as_rotvec(axes), one.rotations)
    end = np.where(leads[:, None], as_rotvec(other_axes), other.rotations)
    # From the middle outwards, so that the way round does not flip as an angle passes half a turn.
    turns, middle = _product(-start, end), len(start) // 2
    turns = np.concatenate([unwrap(turns[middle::-1])[:0:-1], unwrap(turns[middle:])])
    faded, places = _product(start, share * turns), places + share * (other_places - places)
    above = leads & (np.array(parents) >= 0)
    back = -faded[:, parents] * above[:, None]
    translations = one.translations + share * (other.translations - one.translations)
    # Such as a pelvis below a reference joint.
    rounding = 0.01 * length(translations).mean(axis=0)[:, 0]
    slides = above & (np.abs(one.translations - other.translations).max(axis=(0, 2)) > rounding)
    matrices = Rotation.from_rotvec(back.reshape(-1, 3)).as_matrix().reshape(axes.shape)
    bones = transform(matrices, places - places[:, parents])
    return np.where(slides[:, None], bones, translations), _product(back, faded)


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


def with_steady_pelvis(
    past: np.ndarray, body: np.ndarray, future: np.ndarray, fps: float
) -> np.ndarray:
    """The `body` `[N, 15, 3]` between two others, with its pelvis kept in place above the hips.

    That offset gives a rig's pelvis its tilt. Where it is short, a small error would turn the
    pelvis over, so it is interpolated instead, as seen from the trunk.
    """
    lag = velocity_lag(fps)
    poses = np.concatenate([past[[-1 - lag, -1]], future[[0, lag]], body])
    left, right = poses[:, LEGS[0, 0]], poses[:, LEGS[1, 0]]
    middle, across = (left + right) / 2, unit(left - right)
    ahead = unit(cross(across, poses[:, NECK] - middle))
    axes = np.stack([across, ahead, cross(across, ahead)], axis=1)
    ends, offsets = np.split(transform(axes, poses[:, PELVIS] - middle), [4])
    steady = hermite_basis(len(body), lag, fps) @ ends
    size = np.mean(length(ends) ** 2)
    offsets = steady + (offsets - steady) * size / (size + (_SHORT_OFFSET * leg_length(body)) ** 2)
    body = body.copy()
    body[:, PELVIS] = middle[4:] + transform(axes[4:].swapaxes(1, 2), offsets)
    return body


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
