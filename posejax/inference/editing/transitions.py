"""Joins and loops: a cut where two moments match best, and an in-between across it.

Bodies here are `[T, 15, 3]`, with y up and in leg lengths. A point on the floor is a complex
number, so that a turn about the vertical is a product.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from posejax.errors import PosejaxError
from posejax.geometry.motion import EditedMotion, Motion, concatenate
from posejax.geometry.resampling import following
from posejax.geometry.vectors import length
from posejax.inference.editing.inbetweening import Inbetweener, for_both, gap_frames, whole
from posejax.inference.futures import frame_count
from posejax.inference.motion_matching import turn
from posejax.inference.replay import moved, moving_joints
from posejax.skeletons.body import LEGS, PELVIS
from posejax.skeletons.orientation import leg_length

_ANALYSIS_RATE = 30.0
# A moment is its pose, moved this long back and ahead at its velocity.
_SPAN_SECONDS, _VELOCITY_SECONDS = 0.12, 0.07
# The in-between across a cut lasts the longer, the greater the RMS distance between its moments.
_DISTANCES, _GAP_SECONDS = (0.03, 0.3), (0.25, 1.0)
_JOIN_SECONDS, _LOOP_SECONDS = 1.5, 15.0  # How far from its end a clip may be cut.
_LEAST_CYCLE_SECONDS = 0.4
# Costs, as distances: of a second that a join leaves out; and of a loop that is e times shorter
# than its clip, that is e times as lively, or that has to be turned by a radian a second.
_JOIN_COST, _LOOP_COST, _LIVELINESS_COST, _TURN_COST = 0.02, 0.11, 1.5, 1.0
_LEAST_TRAVEL = 0.5  # A cycle that gets less far is closed, and so stays in its place.
_SAME_FLOOR = 0.1
_PLANTED_SPEED = 0.3
_TO_COMPLEX = np.array([1j, 0, 1])


class _Moments(NamedTuple):
    """N frames of a body: their numbers, and 30 points of each, on the floor and above it."""

    frames: np.ndarray
    level: np.ndarray
    heights: np.ndarray

    @classmethod
    def of(cls, body: np.ndarray, frames: np.ndarray, fps: float) -> "_Moments":
        frames = frames[:: max(1, round(fps / _ANALYSIS_RATE))]
        ahead = _SPAN_SECONDS * _velocities(body, fps)[frames]
        points = np.concatenate([body[frames] - ahead, body[frames] + ahead], axis=1)
        return cls(frames, points @ _TO_COMPLEX, points[..., 1])

    def distances(self, other: "_Moments", aligned: bool) -> tuple[np.ndarray, np.ndarray]:
        """`[N, M]` RMS distances, and the angles by which the other's moments are `aligned`."""
        ours, theirs = self.level, other.level
        if aligned:
            ours, theirs = (x - x.mean(axis=1, keepdims=True) for x in (ours, theirs))
        products = ours @ theirs.conj().T
        overlap = (np.abs(products) if aligned else products.real) + self.heights @ other.heights.T
        one, two = (
            (np.abs(level) ** 2 + heights**2).sum(axis=1)
            for level, heights in ((ours, self.heights), (theirs, other.heights))
        )
        squares = np.maximum(one[:, None] + two - 2 * overlap, 0) / ours.shape[1]
        return np.sqrt(squares), np.angle(products)


def join(model: Any, first: Motion, second: Motion, seconds: float | None, body: str) -> Motion:
    """See `BodyPredictor.join`."""
    first = whole(first)
    inbetweener, second = for_both(model, first, whole(second), body)
    moving, axes = _persons_joints(inbetweener, second), inbetweener.joint_map.axes
    second = _with_reference_of(first, second, moving)
    fps, reach = first.fps, round(_JOIN_SECONDS * first.fps)
    one, two = inbetweener.body(first[-2 * reach :]), inbetweener.body(second[: 2 * reach])
    leg = leg_length(np.concatenate([one, two]))
    one, two = one / leg, two / leg
    rise = np.subtract(*(np.quantile(x[..., 1].min(axis=1), 0.05) for x in (one, two)))
    rise *= abs(rise) > _SAME_FLOOR
    two = two + np.array([0, rise, 0])

    # Each clip is cut in the third that is nearest to the other, if not nearer.
    early, late = (np.arange(1 + min(reach, len(clip) // 3)) for clip in (second, first))
    leaving, landing = _Moments.of(one, len(one) - 1 - late, fps), _Moments.of(two, early, fps)
    distances, angles = leaving.distances(landing, aligned=True)
    dropped = (len(one) - 1 - leaving.frames[:, None] + landing.frames) / fps
    best = np.unravel_index((distances + _JOIN_COST * dropped).argmin(), distances.shape)
    end, start = int(leaving.frames[best[0]]), int(landing.frames[best[1]])
    shift = _shift(one, end, two, start, float(angles[best]), fps) + np.array([0, rise, 0])
    second = _placed(second, moving, axes, angles[best], shift * leg)

    # The in-between replaces as much of each clip, but leaves each a frame.
    end += len(first) - len(one)
    frames = _gap(float(distances[best]), fps) if seconds is None else gap_frames(seconds, fps)
    kept = max(end - frames // 2, math.ceil(len(first) / 3))
    resumed = min(start + frames - frames // 2, len(second) - math.ceil(len(second) / 3))
    before, after = first[:kept], second[resumed:]
    made = inbetweener(before, after, frames)
    return concatenate([before, made, following(made, after)])


def loop(model: Any, motion: Motion, in_place: bool, repeats: int, body: str) -> Motion:
    """See `BodyPredictor.loop`."""
    motion = whole(motion)
    fps = motion.fps
    if len(motion) <= (least := math.ceil(_LEAST_CYCLE_SECONDS * fps)):
        raise PosejaxError(
            f"The clip has {len(motion)} frames, and a loop needs {least + 1} at {fps:g} Hz. Give "
            "a longer clip."
        )
    if not isinstance(repeats, int | np.integer) or repeats < 1:
        raise PosejaxError(f"A loop is repeated a whole number of times from 1, not {repeats}.")
    frame_count(motion.seconds * repeats, fps)
    inbetweener = Inbetweener.of(model, motion, body)
    moving, axes = _persons_joints(inbetweener, motion), inbetweener.joint_map.axes
    points = inbetweener.body(motion)
    leg = leg_length(points)
    points = points / leg
    start, end, distance, angle = _best_cycle(points, fps)
    cycle, points, step = motion[start:end], points[start : end + 1], np.zeros(3)
    if angle is not None:
        angles, shifts = _straightened(points, angle, fps)
        points = points @ turn(angles).swapaxes(1, 2) + shifts[:, None]
        step = _shift(points, len(points) - 1, points, 0, 0.0, fps) * leg
        cycle = _placed(cycle, moving, axes, angles[:-1], shifts[:-1] * leg)

    def travelled(clip: Motion, cycles: np.ndarray) -> Motion:
        return clip if angle is None else _placed(clip, moving, axes, 0.0, cycles[:, None] * step)

    count = len(cycle)
    frames = max(1, min(_gap(distance, fps), count // 3))
    kept = cycle[frames // 2 : count - (frames - frames // 2)]
    made = inbetweener(kept, travelled(kept, np.ones(len(kept))), frames)
    numbers = np.arange(count * repeats)
    cycles = -(numbers % count) / count if in_place else numbers // count
    looped = travelled(concatenate([kept, made]).take(numbers % count), cycles)
    return EditedMotion.of(following(looped[:1], looped), numbers % count >= len(kept))


def _best_cycle(body: np.ndarray, fps: float) -> tuple[int, int, float, float | None]:
    """Its first frame, the next cycle's, their distance, and the turn that aligns the second.

    That is None for a closed cycle, whose ends match as they stand.
    """
    body = body - body[0, PELVIS]
    near = np.arange(min(len(body), round(_LOOP_SECONDS * fps)))
    starts, ends = _Moments.of(body, near, fps), _Moments.of(body, len(body) - 1 - near, fps)
    first, last = starts.frames[:, None], ends.frames
    frames = np.maximum(last - first, 1)
    costs = _LOOP_COST * np.log(len(body) / frames) + _unlike_clip(body, first, last, fps)
    costs[frames < math.ceil(_LEAST_CYCLE_SECONDS * fps)] = np.inf

    closed, _ = starts.distances(ends, aligned=False)
    aligned, angles = starts.distances(ends, aligned=True)
    track = body[:, PELVIS] @ _TO_COMPLEX
    turning = _TURN_COST * (angles * fps / frames) ** 2
    turning[np.abs(track[last] - track[first]) < _LEAST_TRAVEL] = np.inf
    totals = costs + np.stack([closed, aligned + turning])
    travels, row, column = np.unravel_index(totals.argmin(), totals.shape)
    distance = (closed, aligned)[travels][row, column]
    angle = float(angles[row, column]) if travels else None
    return int(first[row, 0]), int(last[column]), float(distance), angle


def _unlike_clip(body: np.ndarray, first: np.ndarray, last: np.ndarray, fps: float) -> np.ndarray:
    """The cost of cycles that are not as lively as the clip, slide more, or leave its floor."""

    def mean(values: np.ndarray) -> np.ndarray:
        sums = np.concatenate([[0], np.cumsum(values)])
        return np.abs(sums[last] - sums[first]) / np.maximum(np.abs(last - first), 1)

    speeds = length(np.diff(body - body[:, PELVIS, None], axis=0)).mean(axis=(1, 2)) + 1e-6
    ankles = body[:, LEGS[:, 2]]
    slides = np.abs(np.diff(ankles @ _TO_COMPLEX, axis=0)).min(axis=1) * fps
    heights = ankles[..., 1].min(axis=1)
    heights = heights - np.quantile(heights, 0.1)
    # By how much a share of the frames is too large. Each is near a limit of `motion_quality`.
    shares = (
        mean(slides > 1.3 * np.median(slides) + 0.02) - 0.45,
        mean(heights > 0.03) - 0.85,
        mean(heights < -0.03) - 0.08,
    )
    liveliness = np.log(mean(speeds) / speeds.mean() + 1e-6)
    return _LIVELINESS_COST * (liveliness**2 + sum(np.maximum(share, 0) for share in shares))


def _straightened(body: np.ndarray, angle: float, fps: float) -> tuple[np.ndarray, np.ndarray]:
    """Turns `[T]` and shifts `[T, 3]` that turn a body evenly by `angle`, about its slower foot."""
    angles, ankles = np.linspace(0, angle, len(body)), body[:, LEGS[:, 2]]
    weights = 1 / (length(_velocities(ankles, fps)) + _PLANTED_SPEED) ** 2
    pivots = (weights * ankles).sum(axis=1) / weights.sum(axis=1)
    steps = np.diff(turn(angles), axis=0, prepend=np.eye(3)[None]) @ pivots[..., None]
    return angles, -np.cumsum(steps[..., 0], axis=0)


def _shift(
    one: np.ndarray, end: int, two: np.ndarray, start: int, angle: float, fps: float
) -> np.ndarray:
    """`[3]` along the floor, which brings a frame of `two`, once turned, to a frame of `one`.

    A foot that is planted in both counts most, so that it does not slide.
    """
    speeds = np.maximum(length(_velocities(one, fps)[end]), length(_velocities(two, fps)[start]))
    weights, ankles = np.ones_like(speeds), LEGS[:, 2]
    weights[ankles] += 30 / (1 + (speeds[ankles] / _PLANTED_SPEED) ** 4)
    apart = one[end] - two[start] @ turn(angle).T
    return (weights * apart).sum(axis=0) / weights.sum() * [1, 0, 1]


def _velocities(points: np.ndarray, fps: float) -> np.ndarray:
    numbers, lag = np.arange(len(points)), max(1, round(_VELOCITY_SECONDS * fps))
    early, late = (numbers - lag).clip(0), (numbers + lag).clip(0, len(points) - 1)
    return (points[late] - points[early]) * fps / (late - early).clip(1)[:, None, None]


def _gap(distance: float, fps: float) -> int:
    return frame_count(float(np.interp(distance, _DISTANCES, _GAP_SECONDS)), fps)


def _persons_joints(inbetweener: Inbetweener, clip: Motion) -> np.ndarray:
    """`[J]`: false for a reference joint or a prop, which stays behind as it does in a forecast."""
    some = clip[:: max(1, len(clip) // 64)]
    moving = moving_joints(some, 1e-4 * leg_length(inbetweener.body(some)))
    return moving | inbetweener.rig.anchors.any(axis=1)


def _with_reference_of(first: Motion, second: Motion, moving: np.ndarray) -> Motion:
    """`second`, with the joints that are not `moving` where `first` has them.

    A body that hangs from one goes along with it.
    """
    if first.rotations is None or second.rotations is None:
        positions = np.where(moving[:, None], second.positions(), first[-1:].positions())
        return Motion.from_positions(second.skeleton, second.fps, positions)
    translations = np.where(moving[:, None], second.translations, first.translations[-1])
    rotations = np.where(moving[:, None], second.rotations, first.rotations[-1])
    return dataclasses.replace(second, translations=translations, rotations=rotations)


def _placed(clip: Motion, moving: np.ndarray, axes: np.ndarray, angles: Any, shifts: Any) -> Motion:
    """A clip turned and shifted in the body's `axes`: as a whole, or frame by frame."""
    turns = np.broadcast_to(axes.T @ turn(angles) @ axes, (len(clip), 3, 3))
    return moved(clip, moving, turns, np.broadcast_to(shifts @ axes, (len(clip), 3)))
