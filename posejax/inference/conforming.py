"""A user's clip to a model's skeleton, unit and rate, and the model's answer back again."""

import dataclasses
import logging
import math

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.data.dataset import Clip, Dataset
from posejax.data.representation import Representation
from posejax.errors import PosejaxError
from posejax.geometry.body import body_size
from posejax.geometry.motion import Motion
from posejax.geometry.resampling import following, frame_stride, interpolate
from posejax.geometry.skeleton import Skeleton
from posejax.inference.unseen import without_gaps

logger = logging.getLogger(__name__)


def conform(motion: Motion, representation: Representation, most: int, least: int) -> Motion:
    """`recent_frames`, on the model's skeleton and in its unit and axes."""
    recent = recent_frames(motion, representation.fps, most, least)
    recent = on_model_skeleton(recent, representation)
    recent = _on_model_axes(recent, motion.skeleton, representation)
    gain = _unit_gain(recent, representation)
    return dataclasses.replace(recent, translations=recent.translations * gain)


def recent_frames(motion: Motion, fps: float, most: int, least: int) -> Motion:
    """The last `least` to `most` frames at the rate `fps`, ending on the clip's last frame."""
    stride = frame_stride(motion.fps, fps)
    available = math.floor((len(motion) - 1) / stride + 1e-9) + 1
    if available < least:
        needed = frames_spanned(least, motion.fps, fps)
        raise PosejaxError(
            f"The clip has {len(motion)} frames, and the model needs {needed} at {motion.fps:g} Hz "
            f"({needed / motion.fps:.2f} s). Give a longer clip."
        )
    frames = len(motion) - 1 - stride * np.arange(min(most, available))[::-1]
    first = int(max(frames[0], 0))
    motion = without_gaps(motion, first)
    _check_finite(motion, first)
    return interpolate(motion, frames, fps)


def frames_spanned(count: int, fps: float, model_fps: float) -> int:
    """The frames at `fps` that cover `count` of the model's."""
    return math.ceil((count - 1) * frame_stride(fps, model_fps) - 1e-9) + 1


def restore(future: Motion, recent: Motion, motion: Motion, count: int) -> Motion:
    """`count` frames in the terms of `motion`, from rotations that follow its conformed end."""

    def joined(part: str) -> np.ndarray:
        return np.concatenate([getattr(recent, part)[-1:], getattr(future, part)])

    bridged = Motion(future.skeleton, future.fps, joined("translations"), joined("rotations"))
    frames = np.arange(1, count + 1) / frame_stride(motion.fps, future.fps)
    future = interpolate(bridged, frames, motion.fps)
    gain = unit_ratio(motion, recent)
    future = dataclasses.replace(future, translations=future.translations * gain)
    if future.skeleton.up != motion.skeleton.up:
        future = _turned(future, motion.skeleton)
    return following(motion, dataclasses.replace(future, skeleton=motion.skeleton))


def unit_ratio(motion: Motion, recent: Motion) -> float:
    """What turns a length of the conformed end of `motion` back into one of its own."""
    return _spread(without_gaps(motion, -1)[-1:]) / _spread(recent[-1:])


def turn_between(source: Skeleton, target: Skeleton) -> Rotation:
    """From a world with the vertical of `source` to one with that of `target`."""
    axis = np.cross(source.up_vector, target.up_vector) / 2
    return Rotation.from_rotvec(
        np.pi * (np.roll(source.up_vector, -1) if source.up_vector @ target.up_vector < 0 else axis)
    )


def on_model_skeleton(motion: Motion, representation: Representation) -> Motion:
    """The motion on the model's tree of joints, or a refusal that names the joint that differs."""
    ours, theirs = representation.skeleton, motion.skeleton
    if representation.rest_rotations is None and sorted(ours.names) == sorted(theirs.names):
        # Bare positions have no tree of their own; the one a reader inferred does not bind.
        tree = dataclasses.replace(ours, metres_per_unit=theirs.metres_per_unit)
        return Motion.from_positions(
            tree, motion.fps, motion.positions()[:, joint_indices(theirs, ours)]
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


def dataset_for(dataset: Dataset, representation: Representation) -> Dataset:
    """The dataset on the model's skeleton. Another rate or unit is refused."""
    if not math.isclose(dataset.fps, representation.fps, rel_tol=1e-3):
        raise PosejaxError(
            f"The {dataset.name} data is at {dataset.fps:g} Hz, and the model works at "
            f"{representation.fps:g} Hz. Add --config.data.rate={representation.fps:g}."
        )

    def moved(clip: Clip) -> Clip:
        try:
            return Clip(clip.name, clip.group, on_model_skeleton(clip.motion, representation))
        except PosejaxError as error:
            raise PosejaxError(f"{dataset.name}, clip {clip.name}: {error}") from error

    splits = {split: list(map(moved, clips)) for split, clips in dataset.splits.items()}
    if dataset.skeleton.metres_per_unit != representation.skeleton.metres_per_unit:
        raise PosejaxError(
            f"The {dataset.name} data is not in the model's unit. Give the --config.data.unit that "
            "it was trained with."
        )
    return dataclasses.replace(dataset, splits=splits)


def _on_model_axes(recent: Motion, own: Skeleton, representation: Representation) -> Motion:
    """`recent`, which has the vertical of `own`, turned to have the model's.

    Either vertical may be a wrong guess, so the bodies must agree that the axes differ.
    """
    ours = representation.skeleton
    recent = dataclasses.replace(recent, skeleton=dataclasses.replace(recent.skeleton, up=own.up))
    if own.up == ours.up:
        return recent
    poses = recent.positions().mean(axis=0), representation.rest_motion().positions()[0]
    clip, trained = (pose - pose.mean(axis=0) for pose in poses)
    # How well the joints' order along one direction of the clip matches one of the training data.
    agreement = clip.T @ trained
    as_it_is = max(up @ agreement @ up for up in (own.up_vector, ours.up_vector))
    if own.up_vector @ agreement @ ours.up_vector > as_it_is:
        logger.info(
            "The clip has %s up, and is turned to the model's %s and back.", own.up, ours.up
        )
        return _turned(recent, ours)
    logger.warning(
        "The clip seems to have %s up and the model %s, but their bodies do not show it, so the "
        "axes are taken to be the same. --up states the clip's.",
        own.up,
        ours.up,
    )
    return recent


def _turned(motion: Motion, target: Skeleton) -> Motion:
    """The motion in a world with the vertical of `target`. Turning back undoes it."""
    turn, root = turn_between(motion.skeleton, target), motion.skeleton.root
    skeleton = dataclasses.replace(motion.skeleton, up=target.up)
    if motion.rotations is None:
        return Motion(skeleton, motion.fps, motion.translations @ turn.as_matrix().T)
    translations, rotations = (np.array(x, float) for x in (motion.translations, motion.rotations))
    translations[:, root] = turn.apply(translations[:, root])
    rotations[:, root] = (turn * Rotation.from_rotvec(rotations[:, root])).as_rotvec()
    return Motion(skeleton, motion.fps, translations, rotations)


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


def joint_indices(source: Skeleton, target: Skeleton) -> list[int]:
    """Where each joint of `target` is in `source`."""
    return [source.names.index(name) for name in target.names]


def _check_finite(motion: Motion, first: int) -> None:
    for array in (motion.translations, motion.rotations):
        if array is not None and not np.isfinite(array[first:]).all():
            frame, joint, _ = np.argwhere(~np.isfinite(array[first:]))[0]
            raise PosejaxError(
                f"Joint {motion.skeleton.names[joint]!r} is not a number in frame "
                f"{first + frame + 1}. Fill the gap, or cut the clip before it."
            )
