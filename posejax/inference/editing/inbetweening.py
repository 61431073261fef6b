"""In-betweening: the frames between two clips, on the clips' own rig."""

import dataclasses
import math
from typing import Any

import numpy as np

from posejax.errors import PosejaxError
from posejax.geometry.motion import EditedMotion, Motion, concatenate, on_tree_of
from posejax.geometry.vectors import length
from posejax.inference.conditioned import inbetween_body
from posejax.inference.editing.examples import with_examples
from posejax.inference.editing.rig_fitting import (
    fit_rig,
    velocity_lag,
    with_bone_lengths,
    with_steady_pelvis,
)
from posejax.inference.editing.seams import within_jerk
from posejax.inference.futures import frame_count
from posejax.inference.unseen import without_gaps
from posejax.methods.humanoid.inbetweening import LONGEST_GAP
from posejax.skeletons import BODY, JointMap, Rig, make_rig, merge_doubles, with_tree
from posejax.skeletons.body import LIMBS, PELVIS
from posejax.skeletons.orientation import leg_length
from posejax.skeletons.stick_figure import sample_frames

CONTEXT_SECONDS = 20.0
# In leg lengths and seconds: how much further a person gets than at the speed of the faster end.
_ACCELERATION, _EXTRA_SPEED, _SLACK = 10.0, 2.5, 0.25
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
        if not model.method.network.conditioned:
            raise PosejaxError(
                "This model was trained to forecast only. Use the shipped model, or train again "
                "with --config=humanoid."
            )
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
        least, most = max(3, 1 + velocity_lag(fps)), round(CONTEXT_SECONDS * fps)
        before = before.take(np.arange(-np.clip(len(before), least, most), 0).clip(-len(before)))
        after = after.take(np.arange(np.clip(len(after), least, most)).clip(0, len(after) - 1))
        past, future = self.body(before), self.body(after)
        body = np.full((frames, len(BODY), 3), np.nan) if known is None else known
        if (hidden := np.isnan(body).any(axis=(0, 2))).any():
            guess = inbetween_body(self.model, past, future, frames, fps, known)
            one, other = (Motion.from_positions(BODY, fps, each) for each in (past, future))
            guess = with_examples(guess, past, future, hidden, fps)
            if hidden[PELVIS]:
                guess = with_steady_pelvis(past, guess, future, fps)
            body = np.where(hidden[:, None], within_jerk(past, guess, future, fps), body)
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
    one, other = (_limb_bones(inbetweener, each) for each in (first, second))
    usual = [np.median(bones, axis=0) for bones in (one, other)]
    size = length(usual[0]).sum()
    apart = length(usual[1] - usual[0]).sum() / (size or 1.0)
    # A tracker's bones vary within one clip, too.
    varies = max(length(np.ptp(bones, axis=0)).sum() for bones in (one, other)) / (size or 1.0)
    if apart > _SAME_BONES[first.rotations is None] + min(varies, _SAME_BONES[1]):
        raise PosejaxError(
            f"The two clips differ in their skeleton (the limbs' bones, by {apart:.0%}). Give "
            "two of one character, in one unit."
        )
    return inbetweener, dataclasses.replace(second, skeleton=first.skeleton, fps=first.fps)


def _limb_bones(inbetweener: Inbetweener, clip: Motion) -> np.ndarray:
    """In some frames, a rig's offsets along its limbs; for bare positions, their lengths."""
    some = clip[:: max(1, len(clip) // 32)]
    if clip.rotations is None:
        return length(np.diff(inbetweener.body(some)[:, LIMBS], axis=2))
    # Not that of a control, such as an IK foot, which moves about its parent.
    chains = inbetweener.joint_map.weights[LIMBS].argmax(axis=-1)
    joints = [j for top, *rest in chains for j in rest if j in clip.skeleton.subtree(top)]
    return some.translations[:, joints]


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
