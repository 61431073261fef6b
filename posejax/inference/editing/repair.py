"""Repair: undoes left-right swaps, and fills gaps and spikes from both sides."""

import logging
import math
from collections import defaultdict
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.errors import PosejaxError
from posejax.formats.inferred.gaps import fill_gaps
from posejax.geometry.motion import Change, EditedMotion, Motion
from posejax.geometry.unwrapping import nearest_expmap
from posejax.geometry.vectors import length, transform
from posejax.inference.editing.glitches import find_spikes, find_swaps
from posejax.inference.editing.inbetweening import CONTEXT_SECONDS, Inbetweener
from posejax.inference.editing.rig_fitting import hermite_basis, velocity_lag, with_bone_lengths
from posejax.inference.screening import find_faults, usual_leg
from posejax.inference.unseen import fill_unseen
from posejax.methods.humanoid.inbetweening import LONGEST_GAP
from posejax.skeletons.body import LIMBS
from posejax.skeletons.stick_figure import StickFigure
from posejax.skeletons.symmetry import mirror_joints

logger = logging.getLogger(__name__)

_CUBIC_SECONDS = 0.1  # Up to here a cubic is as good as the network.
_BONE_SECONDS, _ALIKE_SECONDS = 0.5, 0.2
_TWIST_LEGS = 0.1  # A joint's rotation counts as the movement of points this far from it.

# The first frame, the one after the last, and the joints.
_Run = tuple[int, int, list[int]]


def repair(model: Any, motion: Motion, body: str) -> EditedMotion:
    """See `BodyPredictor.repair`."""
    if not isinstance(motion, Motion) or not len(motion):
        raise PosejaxError("Give a Motion with at least one frame, such as read_motion returns.")
    fps, names = motion.fps, motion.skeleton.names
    values = _channels(motion)
    missing = ~np.isfinite(values).all(axis=-1)
    values[missing] = np.nan
    rough = _with_channels(motion, _roughly_filled(motion, values, missing))
    inbetweener = Inbetweener.of(model, _soundest_frames(rough, missing), body)
    leg = usual_leg(rough[:: max(1, len(rough) // 64)].positions(), inbetweener.joint_map)
    swapped = np.zeros_like(missing)
    if motion.rotations is None:
        swapped, twins = _swapped_joints(values / leg, rough, inbetweener)
        values = np.where(swapped[..., None], values[:, twins], values)
        missing = np.isnan(values[..., 0])
        spikes = find_spikes(values / leg, fps) | _impossible(values, motion, inbetweener)
    else:
        spikes = find_spikes(_movements(values, rough, leg), fps)

    wrong, most = missing | spikes, round(LONGEST_GAP * fps)
    too_long = np.zeros_like(wrong)
    for start, stop, joints in _runs(wrong):
        too_long[start:stop, joints] = stop - start > most
    for start, stop, _ in _runs(too_long.all(axis=1, keepdims=True)):
        raise PosejaxError(
            f"The body is missing from frame {start + 1} to {stop}, for {(stop - start) / fps:.1f} "
            f"s, and repair fills up to {LONGEST_GAP:g} s. Split the clip there; join makes one "
            "clip of the parts."
        )
    made = (wrong | swapped) & ~too_long
    kinds = {
        "filled": missing & made,
        "spike mended": spikes & made,
        "left and right put back": swapped,
        f"left as it was, since the gap is over {LONGEST_GAP:g} s": too_long,
    }
    changes = [
        Change(kind, start, stop, tuple(names[joint] for joint in joints))
        for kind, mask in kinds.items()
        for start, stop, joints in _runs(mask)
    ]
    changes.sort(key=lambda change: change.start)
    if too_long.any():
        logger.warning("%s", changes[[c.kind for c in changes].index([*kinds][-1])])
    if made.any():
        logger.info("Repair changed %d of %d frames.", made.any(axis=1).sum(), len(motion))
        filled = _filled(inbetweener, motion, values, wrong, wrong & ~too_long)
        return _merged(motion, np.where(too_long[..., None], values, filled), made, changes)
    return EditedMotion.of(motion, made, changes)


def _channels(motion: Motion) -> np.ndarray:
    """What is interpolated: positions `[T, J, 3]`, or translations and matrices `[T, J, 12]`."""
    if motion.rotations is None:
        return motion.positions()
    seen = np.isfinite(motion.rotations).all(axis=-1, keepdims=True)
    matrices = Rotation.from_rotvec(
        np.where(seen, motion.rotations, 0.0).reshape(-1, 3)
    ).as_matrix()
    matrices = np.where(seen, matrices.reshape(len(motion), -1, 9), np.nan)
    return np.concatenate([motion.translations, matrices], axis=-1)


def _with_channels(like: Motion, values: np.ndarray) -> Motion:
    if like.rotations is None:
        return Motion.from_positions(like.skeleton, like.fps, values)
    rotations = _rotations(values).reshape(len(values), -1, 3)
    return Motion(like.skeleton, like.fps, values[..., :3], rotations)


def _rotations(values: np.ndarray) -> np.ndarray:
    """Exponential maps `[N, 3]` of the rotations nearest to the matrices in `[..., 12]`."""
    matrices = values[..., 3:].reshape(-1, 3, 3).copy()
    bent = np.abs(matrices @ matrices.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2)) > 1e-12
    left, _, right = np.linalg.svd(matrices[bent])
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[:, None]
    matrices[bent] = left @ right
    return Rotation.from_matrix(matrices).as_rotvec()


def _roughly_filled(motion: Motion, values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Numbers in all gaps. They stay only in those at the clip's ends, which have one side."""
    skeleton, unseen = motion.skeleton, gaps.all(axis=0)
    if unseen.all() or (unseen.any() and motion.rotations is not None):
        raise PosejaxError(
            f"Joint {skeleton.names[unseen.argmax()]!r} is not a number in any frame. Leave it "
            "out, or give a clip that shows it."
        )
    if motion.rotations is not None:
        numbers = np.where(gaps, gaps.argmin(axis=0), np.arange(len(gaps))[:, None])
        return np.take_along_axis(values, np.maximum.accumulate(numbers)[..., None], axis=0)
    values = np.where(gaps[..., None], np.nan, values)
    for order in (slice(None), slice(None, None, -1)):
        last = np.logical_and.accumulate(np.isnan(values[order, :, 0])[::-1])[::-1]
        if last.any():
            values[order][last] = fill_unseen(values[order], skeleton)[last]
    return fill_gaps(values, np.isnan(values[..., 0]), motion.fps, skeleton.names, None)


def _soundest_frames(rough: Motion, missing: np.ndarray) -> Motion:
    """Those to find the body in: the most complete, and of those the half with the usual bones."""
    counts = missing.sum(axis=1)
    frames = np.flatnonzero(counts <= np.quantile(counts, 0.25))
    if rough.rotations is None:
        bones = np.delete(length(rough.translations[frames])[..., 0], rough.skeleton.root, axis=1)
        unusual = np.abs(bones - np.median(bones, axis=0)).max(axis=1, initial=0)
        frames = frames[unusual <= 2 * np.median(unusual) + 1e-3 * np.median(bones)]
    return rough.take(frames)


def _swapped_joints(
    positions: np.ndarray, rough: Motion, inbetweener: Inbetweener
) -> tuple[np.ndarray, np.ndarray]:
    """`[T, J]`, where a joint is in the place of its counterpart; and those counterparts `[J]`."""
    twins = mirror_joints(rough)
    left = np.flatnonzero(twins > np.arange(len(twins)))
    some = rough[:: max(1, len(rough) // 32)].positions()
    limbs = inbetweener.joint_map.body(some)[:, LIMBS.ravel(), None]
    in_legs = length(some[:, None, left] - limbs).mean(axis=0)[..., 0].argmin(axis=0) >= 6
    across = positions[:, left] - positions[:, twins[left]]
    swapped = np.zeros(positions.shape[:2], bool)
    found = find_swaps(across, np.stack([in_legs, ~in_legs]), rough.fps)
    swapped[:, left] = swapped[:, twins[left]] = found
    return swapped, twins


def _impossible(positions: np.ndarray, motion: Motion, inbetweener: Inbetweener) -> np.ndarray:
    """`[T, J]`. A screen may doubt a good frame after a bad one, so both directions must agree."""
    forward, backward = (
        find_faults(each, motion.skeleton.parents, motion.fps, inbetweener.joint_map).impossible
        for each in (positions, positions[::-1])
    )
    return forward & backward[::-1]


def _movements(values: np.ndarray, rough: Motion, leg: float) -> np.ndarray:
    """`[T, J, 15]`, in legs: how each joint of a rig moves itself and its farthest descendant."""
    axes, places = rough[:: max(1, len(rough) // 16)].world()
    below = StickFigure(places, rough.skeleton.parents).above.T
    ends = (length(places[:, None] - places[:, :, None]).mean(axis=0)[..., 0] * below).argmax(
        axis=1
    )
    levers = transform(axes.swapaxes(2, 3), places[:, ends] - places).mean(axis=0) / leg
    levers /= np.maximum(length(levers), 1)
    moved = transform(values[..., 3:].reshape(*values.shape[:2], 3, 3), levers)
    return np.concatenate([values[..., :3] / leg, moved, _TWIST_LEGS * values[..., 3:]], axis=-1)


def _runs(mask: np.ndarray) -> list[_Run]:
    """The runs of true in `[T, J]`, by their start. Joints with the same run come together."""
    edges = np.argwhere(np.diff(mask.T, prepend=False, append=False)).reshape(-1, 4)
    joints = defaultdict(list)
    for joint, start, _, stop in edges.tolist():
        joints[start, stop].append(joint)
    return [(*frames, joints[frames]) for frames in sorted(joints)]


def _alike(runs: list[_Run], fps: float) -> list[list[_Run]]:
    """Runs that start and stop at about the same time, as a limb's do; the shortest first."""
    groups: list[list[_Run]] = []
    for run in runs:
        for group in groups:
            apart = np.abs(np.subtract(run[:2], group[0][:2])).max()
            if apart <= _ALIKE_SECONDS * fps and run[1] - group[0][0] <= round(LONGEST_GAP * fps):
                group.append(run)
                break
        else:
            groups.append([run])
    return sorted(groups, key=lambda group: group[0][1] - group[0][0])


def _filled(
    inbetweener: Inbetweener, like: Motion, values: np.ndarray, wrong: np.ndarray, gaps: np.ndarray
) -> np.ndarray:
    """The channels with their `gaps` `[T, J]` filled. No joint that is `wrong` is relied on."""
    values, wrong, fps = _roughly_filled(like, values, wrong), wrong.copy(), like.fps
    count, lag, context = len(values), velocity_lag(fps), round(CONTEXT_SECONDS * fps)
    inner = [run for run in _runs(gaps) if run[0] > 0 and run[1] < count]
    long = [run for run in inner if run[1] - run[0] > math.ceil(_CUBIC_SECONDS * fps - 1e-6)]

    def around(start: int, stop: int, frames: int) -> tuple[Motion, Motion]:
        parts = values[max(start - frames, 0) : start], values[stop : stop + frames]
        return _with_channels(like, parts[0]), _with_channels(like, parts[1])

    def close(run: _Run, guess: np.ndarray) -> None:
        """Sets a run to a `guess` of all frames, plus a cubic through its errors at the ends."""
        start, stop, joints = run
        ends = np.clip([start - 1 - lag, start - 1, stop, stop + lag], 0, count - 1)
        errors = values[ends][:, joints] - guess[ends]
        missed = np.tensordot(hermite_basis(stop - start, lag, fps), errors, 1)
        values[start:stop, joints], wrong[start:stop, joints] = guess[start:stop] + missed, False

    def keep_bones(start: int, stop: int, free: np.ndarray) -> None:
        if like.rotations is None:
            ends = around(start, stop, math.ceil(_BONE_SECONDS * fps))
            values[start:stop] = with_bone_lengths(values[start:stop], *ends, free)

    for run in (run for run in inner if run not in long):
        close(run, np.zeros((count, 1, 1)))
        keep_bones(run[0], run[1], np.isin(np.arange(wrong.shape[1]), run[2]))
    below = StickFigure(values[:1, :, :3], like.skeleton.parents).above.T
    for group in _alike(long, fps):
        start, stop = group[0][0], max(run[1] for run in group)
        unknown, hidden = wrong[start:stop].copy(), wrong[start:stop].mean(axis=0) > 0.5
        hidden[[joint for run in group for joint in run[2]]] = True
        hidden = hidden if like.rotations is None else hidden @ below
        seen = _with_channels(like, values[start:stop]).positions()
        known = inbetweener.joint_map.body(np.where(hidden[:, None], np.nan, seen))
        known = known @ inbetweener.joint_map.axes.T
        guess = values.copy()
        guess[start:stop] = _channels(inbetweener(*around(start, stop, context), len(known), known))
        trusted = np.flatnonzero(~unknown.any(axis=0))
        for run in group:
            own = guess[:, run[2]]
            if like.rotations is None and len(trusted):
                # The nearest marker that was seen shows what the 15 joints do not.
                apart = length(values[start - 1, run[2], None] - values[start - 1, trusted])
                nearest = trusted[apart[..., 0].argmin(axis=1)]
                own = own + values[:, nearest] - guess[:, nearest]
            close(run, own)
        keep_bones(start, stop, unknown & ~wrong[start:stop])
    return values


def _merged(
    motion: Motion, values: np.ndarray, made: np.ndarray, changes: list[Change]
) -> EditedMotion:
    """The motion with the channels that were `made`. All others keep every digit."""
    translations, rotations, observed = np.array(motion.translations, float), None, None
    if motion.rotations is None:
        frames = made.any(axis=1)
        translations[frames] = _with_channels(motion, values[frames]).translations
        if motion.has_gaps:
            observed = np.where(made[..., None], values, motion.positions())
    else:
        translations[made], rotations = values[made, :3], np.array(motion.rotations, float)
        rotations[made] = _rotations(values[made])
        for frame in np.flatnonzero(made[1:].any(axis=1)) + 1:
            joints = made[frame] & np.isfinite(rotations[frame - 1]).all(axis=1)
            rotations[frame, joints] = nearest_expmap(*rotations[[frame, frame - 1]][:, joints])
    arrays = motion.skeleton, motion.fps, translations, rotations
    return EditedMotion(*arrays, observed=observed, made=made, changes=tuple(changes))
