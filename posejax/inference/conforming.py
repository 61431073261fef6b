"""A user's clip to a model's skeleton, unit and rate, and the model's answer back again."""

import dataclasses
import logging
import math

import numpy as np

from posejax.data.representation import Representation
from posejax.errors import PosejaxError
from posejax.geometry.body import body_size, find_pelvis
from posejax.geometry.fitting import fit_motion
from posejax.geometry.motion import Motion
from posejax.geometry.resampling import following, frame_stride, interpolate
from posejax.geometry.skeleton import Skeleton

logger = logging.getLogger(__name__)


def conform(motion: Motion, representation: Representation, most: int, least: int) -> Motion:
    """The last `least` to `most` frames at the model's rate, ending on the clip's last frame."""
    stride = frame_stride(motion.fps, representation.fps)
    available = math.floor((len(motion) - 1) / stride + 1e-9) + 1
    if available < least:
        needed = math.ceil((least - 1) * stride - 1e-9) + 1
        raise PosejaxError(
            f"The clip has {len(motion)} frames, and the model needs {needed} at {motion.fps:g} Hz "
            f"({needed / motion.fps:.2f} s). Give a longer clip."
        )
    frames = len(motion) - 1 - stride * np.arange(min(most, available))[::-1]
    _check_finite(motion, int(max(frames[0], 0)))
    recent = on_model_skeleton(interpolate(motion, frames, representation.fps), representation)
    gain = _unit_gain(recent, representation)
    return dataclasses.replace(recent, translations=recent.translations * gain)


def restore(future: Motion, recent: Motion, motion: Motion, count: int) -> Motion:
    """`count` frames in the terms of `motion`, from a `future` that follows its conformed end."""

    def joined(part: str) -> np.ndarray:
        return np.concatenate([getattr(recent, part)[-1:], getattr(future, part)])

    rotations = None if future.rotations is None else joined("rotations")
    bridged = Motion(future.skeleton, future.fps, joined("translations"), rotations)
    frames = np.arange(1, count + 1) / frame_stride(motion.fps, future.fps)
    future = interpolate(bridged, frames, motion.fps)
    gain = _spread(motion[-1:]) / _spread(recent[-1:])
    future = dataclasses.replace(future, translations=future.translations * gain)
    if future.rotations is not None:
        return following(motion, dataclasses.replace(future, skeleton=motion.skeleton))
    positions = future.positions()[:, _indices(future.skeleton, motion.skeleton)]
    if motion.rotations is None:
        return Motion.from_positions(motion.skeleton, motion.fps, positions)
    return following(motion, fit_motion(motion, positions, find_pelvis([motion])))


def on_model_skeleton(motion: Motion, representation: Representation) -> Motion:
    """The motion on the model's tree of joints, or a refusal that names the joint that differs."""
    ours, theirs = representation.skeleton, motion.skeleton
    if representation.rest_rotations is None and sorted(ours.names) == sorted(theirs.names):
        # Bare positions have no tree of their own; the one a reader inferred does not bind.
        tree = dataclasses.replace(ours, metres_per_unit=theirs.metres_per_unit)
        return Motion.from_positions(
            tree, motion.fps, motion.positions()[:, _indices(theirs, ours)]
        )
    if motion.rotations is None and sorted(ours.names) == sorted(theirs.names):
        raise PosejaxError(
            "The clip has joint positions only, and the model was trained on motion with "
            "rotations. Give a clip with rotations, or train on positions like these."
        )
    if difference := ours.difference(theirs):
        raise PosejaxError(
            f"The skeleton is not the model's: {difference} ({len(theirs)} joints, the model has "
            f"{len(ours)}). Give a clip on the model's skeleton, or train on this one."
        )
    return motion


def _unit_gain(motion: Motion, representation: Representation) -> float:
    ours, theirs = representation.skeleton.metres_per_unit, motion.skeleton.metres_per_unit
    if ours and theirs:
        return theirs / ours
    gain = representation.travel.size / body_size(motion, representation.pelvis)
    if 0.5 < gain < 2:
        return 1.0
    logger.info("This body is %.3g times the model's size; taking it for another unit.", 1 / gain)
    return gain


def _spread(motion: Motion) -> float:
    """A length that scales with the unit, and does not depend on the tree or the joints' order."""
    positions = motion.positions()[0].astype(np.float64)
    return float(np.sqrt(positions.var(axis=0).sum())) or 1.0


def _indices(source: Skeleton, target: Skeleton) -> list[int]:
    return [source.names.index(name) for name in target.names]


def _check_finite(motion: Motion, first: int) -> None:
    for array in (motion.translations, motion.rotations):
        if array is not None and not np.isfinite(array[first:]).all():
            frame, joint, _ = np.argwhere(~np.isfinite(array[first:]))[0]
            raise PosejaxError(
                f"Joint {motion.skeleton.names[joint]!r} is not a number in frame "
                f"{first + frame + 1}. Fill the gap, or cut the clip before it."
            )
