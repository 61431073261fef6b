"""In-betweening: the frames between two clips, on the clips' own rig."""

import dataclasses
import math
from typing import Any

import numpy as np
from scipy.linalg import solve

from posejax.errors import PosejaxError
from posejax.geometry.motion import EditedMotion, Motion, concatenate, on_tree_of
from posejax.geometry.vectors import length
from posejax.inference.conditioned import inbetween_body
from posejax.inference.editing.rig_fitting import fit_rig, velocity_lag, with_bone_lengths
from posejax.inference.futures import frame_count
from posejax.inference.unseen import without_gaps
from posejax.methods.humanoid.inbetweening import LONGEST_GAP
from posejax.skeletons import BODY, JointMap, Rig, make_rig, merge_doubles, with_tree
from posejax.skeletons.body import LIMBS, PELVIS
from posejax.skeletons.orientation import leg_length
from posejax.skeletons.stick_figure import sample_frames

_CONTEXT_SECONDS = 10.0
# In leg lengths and seconds: how much further a person gets than at the speed of the faster end.
_ACCELERATION, _EXTRA_SPEED, _SLACK = 10.0, 2.5, 0.25
# In Hz. The highest is taken at which no frame has more than this share of the clips' jerk.
_CUTOFFS, _JERK_SHARE = (14.0, 10.0, 7.0, 5.0, 3.5), 1.0
_JERK_RATE = 30.0
# The limbs of two clips of one person differ by less than this share: with rotations, and without.
_SAME_BONES = 0.02, 0.2


@dataclasses.dataclass(frozen=True, eq=False)
class Inbetweener:
    """A `BodyPredictor`, and where its body is in one skeleton."""

    model: Any
    joint_map: JointMap
    rig: Rig
    has_doubles: bool

    @classmethod
    def of(cls, model: Any, like: Motion, corrections: str = "") -> "Inbetweener":
        joint_map = model.codec(like, 1.0, corrections).joint_map
        some = sample_frames(like)
        has_doubles = merge_doubles(some, joint_map) is not some
        return cls(model, joint_map, make_rig(like, joint_map), has_doubles)

    def body(self, motion: Motion) -> np.ndarray:
        """`[T, 15, 3]`, with y up."""
        return self.joint_map.body(motion.positions()) @ self.joint_map.axes.T

    def __call__(
        self, before: Motion, after: Motion, frames: int, known: np.ndarray | None = None
    ) -> Motion:
        """`known` `[frames, 15, 3]` is the body in them, as far as it was seen; NaN elsewhere."""
        fps = before.fps
        # A single pose stands for a body at rest.
        least, most = max(3, 1 + velocity_lag(fps)), round(_CONTEXT_SECONDS * fps)
        before = before.take(np.arange(-np.clip(len(before), least, most), 0).clip(-len(before)))
        after = after.take(np.arange(np.clip(len(after), least, most)).clip(0, len(after) - 1))
        past, future = self.body(before), self.body(after)
        body = np.full((frames, len(BODY), 3), np.nan) if known is None else known
        if (hidden := np.isnan(body).any(axis=(0, 2))).any():
            guess = inbetween_body(self.model, past, future, frames, fps, known)
            body = np.where(hidden[:, None], _within_jerk(past, guess, future, fps), body)
            one, other = (Motion.from_positions(BODY, fps, each) for each in (past, future))
            body = with_bone_lengths(body, one, other, hidden)
        return EditedMotion.of(self._on_rig(before, after, body), np.ones(frames, bool))

    def _on_rig(self, before: Motion, after: Motion, body: np.ndarray) -> Motion:
        rig, head, tail = self.rig, before, after
        if self.has_doubles:
            merged = merge_doubles(concatenate([before, after]), self.joint_map)
            rig = make_rig(merged, self.joint_map)
            head, tail = merged[: len(before)], merged[len(before) :]
        made = fit_rig(rig, self.joint_map, head, tail, body @ self.joint_map.axes)
        if made.rotations is None:
            positions = with_bone_lengths(made.positions(), head, tail)
            made = Motion.from_positions(made.skeleton, made.fps, positions)
        return with_tree(made, before)


def inbetween(model: Any, before: Motion, after: Motion, seconds: float, body: str) -> Motion:
    """See `BodyPredictor.inbetween`."""
    frames = gap_frames(seconds, whole(before).fps)
    before, after = whole(before), whole(after[::-1])[::-1]
    inbetweener, after = for_both(model, before, after, body)
    recent = max(2, round(0.1 * before.fps) + 1)
    past, future = inbetweener.body(before[-recent:]), inbetweener.body(after[:recent])
    _check_reach(past, future, frames, before.fps)
    return inbetweener(before, after, frames)


def gap_frames(seconds: float, fps: float) -> int:
    if seconds > LONGEST_GAP + 0.5 / fps:
        raise PosejaxError(
            f"An in-between lasts at most {LONGEST_GAP:g} s, not {seconds:g}. Ask for no more, or "
            "first continue the earlier clip with predict."
        )
    return frame_count(seconds, fps)


def whole(motion: Motion) -> Motion:
    """The clip without gaps, or an error."""
    if not isinstance(motion, Motion) or not len(motion):
        raise PosejaxError("Give a Motion with at least one frame, such as read_motion returns.")
    motion = without_gaps(motion)
    if not all(x is None or np.isfinite(x).all() for x in (motion.translations, motion.rotations)):
        raise PosejaxError("The clip holds values that are not numbers. Repair it first.")
    return motion


def for_both(model: Any, first: Motion, second: Motion, body: str) -> tuple[Inbetweener, Motion]:
    """The in-betweener for two clips of one person, and the second on the first's skeleton."""
    second = on_tree_of(first, second)
    if difference := first.difference(second):
        rates = f" ({first.fps:g} and {second.fps:g} Hz)" * (difference == "their rate")
        raise PosejaxError(
            f"The two clips differ in {difference}{rates}. Give two on one skeleton, at one rate."
        )
    inbetweener = Inbetweener.of(model, max(first, second, key=len), body)
    one, other = (
        np.median(length(np.diff(inbetweener.body(some)[:, LIMBS], axis=2)), axis=0)
        for some in (each[:: max(1, len(each) // 32)] for each in (first, second))
    )
    if (apart := np.abs(other - one).sum() / one.sum()) > _SAME_BONES[first.rotations is None]:
        raise PosejaxError(
            f"The two clips differ in their skeleton (the limbs' lengths, by {apart:.0%}). Give "
            "two of one character, in one unit."
        )
    return inbetweener, dataclasses.replace(second, skeleton=first.skeleton, fps=first.fps)


def _check_reach(past: np.ndarray, future: np.ndarray, frames: int, fps: float) -> None:
    """Refuses ends that no person gets between in the time."""
    leg = leg_length(np.concatenate([past, future]))
    tracks = past[:, PELVIS] / leg, future[:, PELVIS] / leg
    speed = max(np.linalg.norm(x[-1] - x[0]) * fps / max(len(x) - 1, 1) for x in tracks)
    distance = np.linalg.norm(tracks[1][0] - tracks[0][-1])
    extra = max(distance - _SLACK, 0)
    accelerating = 2 * (math.sqrt(speed**2 + _ACCELERATION * extra) - speed) / _ACCELERATION
    needed = max(accelerating, extra / (speed + _EXTRA_SPEED))
    if needed <= (frames + 1) / fps:
        return
    seconds = math.ceil(10 * needed) / 10
    remedy = f"Ask for {seconds:g} s or more, or use join, which moves the second clip."
    if seconds > LONGEST_GAP:
        remedy = (
            f"That would take {seconds:g} s, and an in-between lasts at most {LONGEST_GAP:g}. Use "
            "join, which moves the second clip, or first predict along a path to it."
        )
    raise PosejaxError(
        f"The clips' ends are {distance:.1f} leg lengths apart, too far for {frames / fps:.2g} s. "
        + remedy
    )


def _within_jerk(past: np.ndarray, body: np.ndarray, future: np.ndarray, fps: float) -> np.ndarray:
    """The `body` between two clips, smoothed until it is no jerkier than they are, seams included.

    The smoother is `seam.low_pass`'s, with three frames fixed at each end.
    """
    strides = {1, max(1, round(fps / _JERK_RATE))}
    limits = {}
    for stride in strides:
        if len(jerks := np.concatenate([_jerks(past, stride), _jerks(future, stride)])):
            limits[stride] = _JERK_SHARE * np.quantile(jerks, 0.99)

    def is_smooth(body: np.ndarray) -> bool:
        return all(
            _jerks(np.concatenate([past[-3 * n :], body, future[: 3 * n]]), n).max() <= limit
            for n, limit in limits.items()
        )

    jerks = np.diff(np.concatenate([past[-3:], body, future[:3]]), 3, axis=0)
    third = np.diff(np.eye(len(body) + 6), 3, axis=0)[:, 3:-3]
    system, gradient = third.T @ third, third.T @ jerks.reshape(len(jerks), -1)
    smoothed = body
    for cutoff in _CUTOFFS:
        if is_smooth(smoothed):
            break
        closeness = (2 * np.sin(np.pi * min(cutoff / fps, 0.5))) ** 6 * np.eye(len(body))
        smoothed = body - solve(system + closeness, gradient, assume_a="pos").reshape(body.shape)
    return smoothed


def _jerks(body: np.ndarray, stride: int) -> np.ndarray:
    """The joints' mean third difference over steps of `stride` frames."""
    for _ in range(3):
        body = body[stride:] - body[:-stride]
    return length(body)[..., 0].mean(axis=1)
