"""Finds a tracker's faults, causally: impossible joints, swapped sides, and jumps of the body."""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy

from posejax.errors import PosejaxError
from posejax.formats.inferred.gaps import after_last_hole
from posejax.geometry.motion import Motion
from posejax.inference.unseen import without_gaps
from posejax.skeletons import BODY, JointMap, find_body
from posejax.skeletons.body import LEGS, LIMBS
from posejax.skeletons.stick_figure import StickFigure, sample_frames

__all__ = ["Faults", "Findings", "find_faults", "screened"]

# Lengths are in legs, and times in seconds. A residual is a joint's distance from where its last
# velocity leads, and its jitter is the running mean of that.
_QUIET, _JITTERS = 0.08, 3.0  # A frame whose residuals are below these is not looked at.
_JOINT_ACCELERATION, _JOINT_SPEED = 300.0, 15.0  # About 25 g, as in a kick or a throw.
_LEAST_JUMP, _BODY_ACCELERATION, _BODY_SPEED = 0.3, 70.0, 10.0
_STRETCH, _STRETCH_LEGS = 1.5, 0.25  # A bone may have this share of its length, and this more.
_SWAP_SHARE = 0.4  # Swapping back must leave at most this share of the residuals.
_JITTER_SECONDS, _VELOCITY_SECONDS, _SWAP_SECONDS = 0.5, 0.2, 0.5
_LARGEST = 1e30


@dataclasses.dataclass
class Faults:
    """How many of each fault a tracker has made.

    Attributes:
        impossible: joints that were treated as unseen, counted in each frame.
        swaps: frames in which left and right were put back.
        jumps: times that the whole body was suddenly elsewhere.
    """

    impossible: int = 0
    swaps: int = 0
    jumps: int = 0

    def __str__(self) -> str:
        parts = {
            "impossible joints, treated as unseen": self.impossible,
            "frames with left and right swapped, put back": self.swaps,
            "jumps of the whole body, not taken for motion": self.jumps,
        }
        return "; ".join(f"{what}: {count}" for what, count in parts.items() if count)


class Verdict(NamedTuple):
    """On one frame.

    Attributes:
        frame: `[J, 3]`, with any swap undone and NaN for impossible joints.
        impossible: `[J]`, or None if the frame was not in doubt.
        swapped: whether a swap was undone.
        jumped: whether the body is suddenly elsewhere.
        shift: `[3]`, how far. None if its pose changed too, so that its past says nothing.
    """

    frame: np.ndarray
    impossible: np.ndarray | None = None
    swapped: bool = False
    jumped: bool = False
    shift: np.ndarray | None = None


class Findings(NamedTuple):
    """The verdicts on T frames: `positions`, `impossible` `[T, J]`, `swapped` `[T]`, and `jumps`,
    which has the shift at each frame that the body jumped to."""

    positions: np.ndarray
    impossible: np.ndarray
    swapped: np.ndarray
    jumps: dict[int, np.ndarray | None]


class Screen:
    """Judges one person's frames in turn, from their proportions and jitter in some `positions`."""

    def __init__(
        self,
        positions: np.ndarray,
        parents: tuple[int, ...],
        fps: float,
        joint_map: JointMap,
        faults: Faults | None = None,
    ) -> None:
        self.faults, self._fps = faults or Faults(), fps
        self._body = joint_map.weights.argmax(axis=1)
        self._bones = self._body[np.array([BODY.parents[1:], range(1, len(BODY))])]
        some = positions[:: -(-len(positions) // 64)]
        self.leg = usual_leg(some, joint_map)
        usual = _median(_norm(some[:, self._bones[0]] - some[:, self._bones[1]]), np.inf)
        self._longest = _STRETCH * usual + _STRETCH_LEGS * self.leg
        # A rig's reference joint stays behind, wherever the body goes.
        above = StickFigure(some, parents).above[self._body].all(axis=0)
        far = _median(_norm(some - some[:, self._body[:1]])) > 0.4 * self.leg
        self._judged = ~(above & far & ~joint_map.weights.any(axis=0))
        self._jitter = _usual_jitter(positions)
        self._holds_jumps = self._held = False
        self._last = self._velocity = self._earlier = np.full(positions.shape[1:], np.nan)
        self._unseen = self._stale = np.zeros(len(parents))
        self._waited, self._swapped_for, self._count, self._since_jump = 0.0, 0.0, 0, 9
        self._settled, self._uncrossed = False, 0.0

    def check(self, frame: np.ndarray, interval: float = 1.0) -> Verdict:
        """The verdict on `[J, 3]`, which comes `interval` frames after the last."""
        seconds = self._waited + interval / self._fps
        expected = self._last + min(seconds, _VELOCITY_SECONDS) * self._velocity
        residuals, quiet = _norm(frame - expected), _QUIET * self.leg + _JITTERS * self._jitter
        calm = residuals < quiet
        if self._settled and calm.all():
            verdict, self._held, self._swapped_for = Verdict(frame), False, 0.0
            self._earlier, self._velocity = expected + (expected - self._last), frame - self._last
            self._last, self._velocity = frame, self._velocity / seconds
            self._waited, self._count = 0.0, self._count + 1
        elif (calm | np.isnan(frame[:, 0])).all():
            verdict, self._swapped_for = Verdict(frame), 0.0
            residuals = np.where(calm, residuals, self._jitter)
            self._accept(frame, expected, seconds)
        else:
            verdict = self._judge(frame, expected, quiet, seconds)
            residuals = _norm(verdict.frame - expected) + (np.nan if verdict.jumped else 0)
            residuals = np.where(residuals >= 0, np.minimum(residuals, quiet), self._jitter)
        rate = min(interval / (_JITTER_SECONDS * self._fps), 0.2)
        self._jitter += rate * (residuals - self._jitter)
        self._since_jump += 1
        return verdict

    def check_all(self, positions: np.ndarray, doubtful: np.ndarray | None = None) -> Findings:
        """On `[T, J, 3]`. While all is well, frames that are not `doubtful` `[T]` are passed."""
        verdicts, none = [], np.zeros(len(self._last), bool)
        for number, frame in enumerate(positions):
            if doubtful is None or doubtful[number] or self._swapped_for or not self._settled:
                verdicts.append(self.check(frame))
                continue
            self._velocity, self._last = (frame - self._last) * self._fps, frame
            self._count, self._since_jump = self._count + 1, self._since_jump + 1
            verdicts.append(Verdict(frame))
        return Findings(
            np.array([each.frame for each in verdicts]),
            np.array([none if each.impossible is None else each.impossible for each in verdicts]),
            np.array([each.swapped for each in verdicts]),
            {number: each.shift for number, each in enumerate(verdicts) if each.jumped},
        )

    def _judge(
        self, frame: np.ndarray, expected: np.ndarray, quiet: np.ndarray, seconds: float
    ) -> Verdict:
        given = np.isfinite(frame).all(axis=1)
        # Trackers write (0, 0, 0) or the like for a joint that they have lost.
        placeholder = (frame[:, 0] == frame[:, 1]) & (frame[:, 1] == frame[:, 2])
        placeholder &= (_norm(frame - expected) > quiet) | placeholder[self._body].all()
        impossible = given & (placeholder | (np.abs(frame) > _LARGEST).any(axis=1))
        frame = np.where((given & ~impossible)[:, None], frame, np.nan)

        moves = (frame - expected)[self._body]
        moves = moves[np.isfinite(moves[:, 0])]
        shift = np.median(moves, axis=0) if len(moves) > 3 else np.zeros(3)
        # The last frame may itself have been a little wrong, so the one before gets a say.
        references = np.stack([expected, self._earlier]) + shift
        unswapped, gave_up = self._unswapped(frame, references, quiet, seconds)
        swapped, residuals = unswapped is not frame, np.fmin(*_norm(unswapped - references))

        limits = _reach(_JOINT_ACCELERATION, _JOINT_SPEED, seconds) + _JOINT_SPEED * self._stale
        sudden = (residuals > quiet + self._jitter + self.leg * limits) & self._judged
        stale, noise = self._stale[self._body].min(), np.median(quiet[self._body])
        limit = _LEAST_JUMP + _reach(_BODY_ACCELERATION, _BODY_SPEED, seconds) + _BODY_SPEED * stale
        moved = _norm(shift) > noise + self.leg * limit
        # A rest pose may come first, and one or two frames are no past to hold on to.
        changed = gave_up or sudden[self._body].sum() > (1 if self._count < 3 else len(moves) / 2)
        if moved:
            changed |= swapped or self._count < 3 or _median(residuals[self._body]) > noise
        swapped, frame = (False, frame) if changed else (swapped, unswapped)
        if jumped := bool(moved or changed):
            if self._holds_jumps and not self._held and self._since_jump > 2 and not gave_up:
                # The last jump went straight back, so this one is believed only if it stays.
                self._held, self._waited, self._settled = True, seconds, False
                self.faults.impossible += int(given.sum())
                return Verdict(np.full_like(frame, np.nan), given)
            self._holds_jumps, self._since_jump = self._since_jump <= 2, 0
            self._last = self._last + (np.nan if changed else shift)
            expected, self._count = expected + shift, 0 if changed else self._count
        impossible |= self._stretched(frame, residuals, quiet) | (sudden & (not changed))
        frame = np.where(impossible[:, None], np.nan, frame)
        self._accept(frame, expected, seconds)
        self.faults.impossible += int(impossible.sum())
        self.faults.swaps += swapped
        self.faults.jumps += jumped
        return Verdict(frame, impossible, swapped, jumped, shift if moved and not changed else None)

    def _unswapped(
        self, frame: np.ndarray, references: np.ndarray, quiet: np.ndarray, seconds: float
    ) -> tuple[np.ndarray, bool]:
        """The frame with its sides put back; and whether it is the past that had them wrong."""
        pairs = self._body[np.array([LIMBS[0::2], LIMBS[1::2]])]  # [side, arm or leg, joint]
        kept, turned = (
            np.fmin(*_norm(frame[order] - references[:, pairs]).mean(axis=1))
            for order in (pairs, pairs[::-1])
        )
        better = (turned < kept) & (self._stale[pairs].max(axis=0) + seconds < _VELOCITY_SECONDS)
        kept, turned = (np.where(better, each, 0).sum(axis=1) for each in (kept, turned))
        better &= ((turned < _SWAP_SHARE * kept) & (kept > quiet[pairs].mean(axis=(0, 2))))[:, None]
        if not better.any():
            self._swapped_for = 0.0
            return frame, False
        # A swap that lasts is undone only while the frames, as given, have their limbs crossed.
        across = frame[pairs[0]] - frame[pairs[1]]
        left = np.nansum(across[:, 0][~better[:, 0]], axis=0)
        self._uncrossed = across[better].sum(axis=0) @ left + self._uncrossed * (
            self._swapped_for > 0
        )
        self._swapped_for += seconds
        if self._swapped_for > _SWAP_SECONDS and self._uncrossed >= 0:
            self._swapped_for = 0.0
            return frame, True
        # Toes and fingers go with their limbs, each to the place that is nearest.
        frame, (one, other) = frame.copy(), pairs[:, better]
        frame[np.r_[one, other]] = frame[np.r_[other, one]]
        astray = _norm(frame - references[0]) > quiet / 2
        astray[pairs] = False
        costs = _norm(references[0, astray, None] - frame[astray]) ** 2
        frame[astray] = frame[astray][scipy.optimize.linear_sum_assignment(costs)[1]]
        return frame, False

    def _stretched(self, frame: np.ndarray, residuals: np.ndarray, quiet: np.ndarray) -> np.ndarray:
        """`[J]`: of each bone that is far too long, the end that moved more."""
        upper, lower = self._bones
        long = _norm(frame[upper] - frame[lower]) > self._longest + quiet[lower]
        found = np.zeros(len(frame), bool)
        found[np.where(residuals[upper] > residuals[lower], upper, lower)[long]] = True
        return found

    def _accept(self, frame: np.ndarray, expected: np.ndarray, seconds: float) -> None:
        """Notes where the joints are. One that is not seen goes with the rest."""
        steps, seen = frame - self._last, np.isfinite(frame[:, 0])
        self._held = False
        if not seen.any():
            self._waited, self._settled = seconds, False
            return
        known = np.isfinite(steps[:, 0])
        usual = steps[known & (self._unseen == 0)]
        usual = usual.mean(axis=0) if len(usual) else np.zeros(3)
        self._earlier = expected + (expected - self._last)
        self._velocity = np.where((known & (self._unseen == 0))[:, None], steps, usual) / seconds
        self._last = np.where(seen[:, None], frame, self._last + usual)
        # For how long each joint's velocity has been unknown.
        unseen = np.where(seen, 0.0, self._unseen + seconds)
        self._stale = np.where(known & (self._unseen == 0), 0.0, np.maximum(unseen, 1 / self._fps))
        self._unseen, self._waited, self._count = unseen, 0.0, self._count + 1
        self._settled = not self._stale.any()


def find_faults(
    positions: np.ndarray, parents: tuple[int, ...], fps: float, joint_map: JointMap
) -> Findings:
    """Screens a person's world positions `[T, J, 3]`, which may have NaN. Nothing is filled in."""
    return Screen(positions, parents, fps, joint_map).check_all(positions)


def screened(motion: Motion, body: str = "", seconds: float = 60.0) -> tuple[Motion, Faults]:
    """The clip as a forecast should read it, and the faults in its last `seconds`.

    What came before a jump is moved along with it, or cut off if the pose changed too, as is what
    came before a long hole. A clip with rotations is only searched for jumps, and one that shows no
    person for nothing.
    """
    motion = after_last_hole(motion)
    recent = motion[-max(1, round(seconds * motion.fps)) :]
    positions, parents = recent.positions(), motion.skeleton.parents
    if not (doubtful := _doubtful(positions, parents, motion.rotations is not None)).any():
        return motion, Faults()
    if (joint_map := find_person(recent, body)) is None:
        return motion, Faults()
    screen = Screen(positions, parents, motion.fps, joint_map)
    found, faults = screen.check_all(positions, doubtful), screen.faults
    if motion.rotations is not None:
        faults = Faults(jumps=faults.jumps)
    if faults == Faults():
        return motion, faults
    shifts, start = np.zeros((len(recent), 3)), 0
    for number, shift in found.jumps.items():
        if shift is None:
            start = number
        else:
            shifts[:number] += shift
    if motion.rotations is None:
        positions = found.positions + shifts[:, None]
        return Motion.from_positions(motion.skeleton, motion.fps, positions[start:]), faults
    translations = recent.translations.copy()
    translations[:, motion.skeleton.root] += shifts
    return dataclasses.replace(recent, translations=translations)[start:], faults


def find_person(motion: Motion, body: str = "") -> JointMap | None:
    """`find_body` on the frames whose bones have about their usual lengths; None for no person."""
    try:
        some = sample_frames(without_gaps(motion))
        if motion.rotations is None and len(motion.skeleton) > 1:
            bones = np.delete(_norm(some.translations), motion.skeleton.root, axis=1)
            usual = np.median(bones, axis=0)
            sound = (np.abs(bones - usual) <= usual.max() / 2).all(axis=1)
            some = some.take(np.flatnonzero(sound)) if sound.any() else some
        return find_body(some, body)
    except PosejaxError:  # A hand, an animal or a robot.
        return None


def usual_leg(positions: np.ndarray, joint_map: JointMap) -> float:
    """The median length from hip to knee to ankle, in `[T, J, 3]`."""
    bones = _norm(np.diff(joint_map.body(positions)[:, LEGS], axis=2))
    return float(_median(bones.reshape(-1, 2)).sum())


def _doubtful(positions: np.ndarray, parents: tuple[int, ...], rigid: bool) -> np.ndarray:
    """`[T]`, the frames near a large residual. Most clips have none, and need no body found."""
    if len(positions) < 3 or len(parents) < LIMBS.size:
        return np.zeros(len(positions), bool)
    with np.errstate(invalid="ignore"):
        residuals = _norm(np.diff(positions, 2, axis=0))
        some = positions[:: -(-len(positions) // 16)]
        bones = _median(_norm(some - some[:, list(parents)]))[np.array(parents) >= 0]
    shin = np.sort(bones)[-4]
    limits = 2 * shin * (_LEAST_JUMP if rigid else _QUIET) + _JITTERS * _usual_jitter(positions)
    large = np.pad(~(residuals < limits).all(axis=1), (2, 0))
    return scipy.ndimage.maximum_filter1d(large, 5)


def _usual_jitter(positions: np.ndarray) -> np.ndarray:
    """`[J]`, the median residual. A few frames give none, as one fault would be most of them."""
    if len(positions) < 10:
        return np.zeros(positions.shape[1])
    with np.errstate(invalid="ignore"):
        residuals = _norm(np.diff(positions, 2, axis=0))
    return _median(residuals[:: -(-len(residuals) // 256)])


def _reach(acceleration: float, speed: float, seconds: float) -> float:
    return min(acceleration * seconds**2, 2 * speed * seconds)


def _norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...x,...x", vectors, vectors))


def _median(values: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
    """Over the first axis, of what is finite."""
    counts = np.isfinite(values).sum(axis=0)
    middle = np.take_along_axis(np.sort(values, axis=0), (counts[None] - 1) // 2, axis=0)[0]
    return np.where(counts > 0, middle, otherwise)
