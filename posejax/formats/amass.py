"""Reads SMPL's parameters, as AMASS (Mahmood et al., 2019) and pose estimators save them."""

import dataclasses
import logging
import math
import os
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from posejax.errors import PosejaxError
from posejax.formats import keys, limits, smpl, text
from posejax.formats.arrays import DictFields, Fields, NpzFields
from posejax.formats.inferred import frame_times, up_axis, validation
from posejax.formats.inferred.gaps import longest_gap
from posejax.formats.inferred.sampling import sampled_frames
from posejax.formats.positions import close_gaps
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Axis
from posejax.geometry.unwrapping import unwrap

__all__ = ["RATE_KEYS", "has_smpl_angles", "is_amass", "read_amass", "smpl_motion"]

logger = logging.getLogger(__name__)

RATE_KEYS = keys.RATE

# With the root: the body alone, SMPL, SMPL+H, and SMPL-X without and with its eyes.
_JOINT_COUNTS = (22, 24, 52, 53, 55)
# A flat row may end in 6 or 12 principal components for each hand, with SMPL-X's face or without.
_WIDTHS_WITH_COMPONENTS = (78, 87, 90, 99)
# The rates of the SMPL+H release, for collections of which the SMPL-X release says 120 Hz.
_TRUE_RATES = {"TotalCapture": 60, "TCDHands": 150, "TCD_handMocap": 150}


def is_amass(archive: Fields) -> bool:
    """Whether `poses` are body-model parameters, rather than positions under that name."""
    return "poses" in archive and bool(archive.first("trans", "betas", "mocap_framerate"))


def has_smpl_angles(fields: Fields) -> bool:
    """Whether the arrays include SMPL's joint angles, in any of their usual forms."""
    beside = fields.first(*keys.PATH, *keys.WORLD_PATH, *keys.ROOT, "betas", "mocap_framerate")
    certain = fields.first(*keys.WORLD_POSE, *keys.BODY_POSE, *keys.FULL_POSE)
    return bool(certain or (beside and fields.first(*keys.POSE_OR_POSITIONS)))


def each_person(fields: Fields) -> list[Fields]:
    """The fields of each person, where the arrays have an axis for people beside that for time."""
    key = fields.first(*keys.WORLD_PATH, *keys.PATH)
    leading = fields.shape(key)[:-1] if key else ()
    if len(leading) != 2 or leading[1] == 1 or not all(leading):
        return [fields]
    axis = int(leading[1] < leading[0])  # There are more frames than people.
    limits.check_limit(leading[axis], limits.MAX_PEOPLE, "people", fields.name)
    wanted = [*keys.WORLD_POSE, *keys.WORLD_ROOT, *keys.WORLD_PATH, *keys.POSE_OR_POSITIONS]
    wanted += [*keys.FULL_POSE, *keys.BODY_POSE, *keys.ROOT, *keys.PATH, *keys.FRAME_NUMBERS]
    arrays = {key: fields[key] for key in (*wanted, *keys.RATE, "smpl_scaling") if key in fields}
    return [
        DictFields(
            {k: x.take(person, axis) if x.shape[:2] == leading else x for k, x in arrays.items()},
            fields.name,
        )
        for person in range(leading[axis])
    ]


def read_amass(
    path: str | os.PathLike[str],
    *,
    body_model: str | os.PathLike[str] | None = None,
    fps: float | None = None,
) -> Motion:
    """The 22 body joints of a clip, in metres.

    Args:
        path: a clip in SMPL, SMPL+H or SMPL-X parameters.
        body_model: the `.npz` file of such a model, or a folder of them. Without it the rotations
            are still exact, but the bones are those of an average adult.
        fps: the frame rate, where the file gives none or is from the SMPL-X release of AMASS,
            whose rates are often wrong.
    """
    motion = smpl_motion(NpzFields(Path(path)), fps, Path(body_model) if body_model else None)
    return close_gaps(motion, str(path)) if motion.has_gaps else motion


def smpl_motion(fields: Fields, fps: float | None, body_model: Path | None = None) -> Motion:
    """The 22 body joints that the arrays of one clip describe.

    Where frame numbers show a gap too long to fill, it is a motion of positions with gaps.
    """
    rotations, family = _rotations(fields)
    path, fps = _path(fields, len(rotations)), _rate(fields, fps, len(rotations), family)
    skeleton = smpl.approximate_skeleton()
    if body_model:
        skeleton = dataclasses.replace(skeleton, offsets=_own_offsets(fields, body_model, family))
    else:
        text.warn_once(
            "SMPL's bone lengths are those of an average adult, as no body model was given. "
            "Angles are exact; positions are approximate and do not compare with published ones."
        )
    # `trans` moves the model's origin, from which the pelvis is a fixed step in world axes.
    motion = Motion.from_rotations(skeleton, fps, unwrap(rotations), path + skeleton.offsets[0])
    motion = up_axis.with_skeleton_fields(motion, up=_up(motion, fields, family))
    return _at_frames(motion, frame_times.numbered_frames(fields, len(motion)), fields.name)


def _at_frames(motion: Motion, frames: np.ndarray, name: str) -> Motion:
    """The motion with its rows at `frames` `[T]`, and short gaps between them interpolated."""
    if frames[-1] < len(motion):
        return motion
    positions = frame_times.on_grid(motion.positions(), frames, name)
    if np.diff(frames).max() > longest_gap(motion.fps) + 1:
        return Motion.from_positions(motion.skeleton, motion.fps, positions)
    assert motion.rotations is not None
    every = np.arange(len(positions))
    joints = map(Rotation.from_rotvec, motion.rotations.swapaxes(0, 1))
    rotations = np.stack([Slerp(frames, joint)(every).as_rotvec() for joint in joints], axis=1)
    rotations[frames] = motion.rotations
    path = np.transpose([np.interp(every, frames, x) for x in motion.translations[:, 0].T])
    logger.warning(
        "%s: filled gaps in %d frames, the first at frame %d.",
        *(name, len(every) - len(frames), np.setdiff1d(every, frames)[0] + 1),
    )
    return Motion.from_rotations(motion.skeleton, motion.fps, unwrap(rotations), path)


def _rotations(fields: Fields) -> tuple[np.ndarray, str | None]:
    """The body's exponential maps `[T, 22, 3]`, and which model of the family they are for."""
    key = fields.first(*keys.WORLD_POSE, "poses", *keys.FULL_POSE, "pose", *keys.BODY_POSE)
    key, root = key or "poses", fields.first(*keys.WORLD_ROOT, *keys.ROOT)
    motors = fields.first(*keys.ROBOT_ANGLES)
    if motors and math.prod(fields.shape(motors)[1:]) < 3 * (smpl.BODY_JOINTS - 1):
        raise validation.robot_error(
            fields.name, f"it has {motors!r}, and {key!r} of shape {fields.shape(key)} is not SMPL"
        )
    angles = _angles(fields, key, smpl.BODY_JOINTS - 1)
    count = angles.shape[1]
    if count not in _JOINT_COUNTS and fields.shape(key)[-1] not in _WIDTHS_WITH_COMPONENTS:
        if count + 1 not in _JOINT_COUNTS or not (root or key in keys.BODY_POSE):
            raise PosejaxError(
                f"{fields.place(key)} has the angles of {count} joints, and no SMPL model has "
                f"{count}. If they are a robot's or another rig's, save its joints' positions."
            )
        angles = np.concatenate([np.zeros((len(angles), 1, 3)), angles], axis=1)
    family = smpl.FAMILIES.get(angles.shape[1])
    if "surface_model_type" in fields:
        family = "".join(fields.strings("surface_model_type")).lower()
    rotations = angles[:, : smpl.BODY_JOINTS].copy()
    if root and (root in keys.WORLD_ROOT or not rotations[:, 0].any()):
        if len(turns := _angles(fields, root, 1)) != len(rotations):
            raise PosejaxError(f"{fields.place(root)} needs {len(rotations)} rows. Copy it again.")
        rotations[:, 0] = turns[:, 0]
    return rotations, family


def _angles(fields: Fields, key: str, joints: int) -> np.ndarray:
    """Exponential maps `[T, J, 3]` of at least so many joints, from those or from matrices."""
    shape = fields.shape(key)
    are_matrices = len(shape) > 2 and shape[-2:] == (3, 3)
    count, spare = divmod(math.prod(shape[1:]), 9 if are_matrices else 3)
    is_flat_or_listed = len(shape) == 2 or shape[2:] in ((3,), (3, 3)) or shape[1:-1] == (1,)
    if not is_flat_or_listed or spare or not joints <= count <= max(smpl.FAMILIES):
        raise PosejaxError(
            f"{fields.place(key)} has shape {shape}, where SMPL's angles need "
            f"(frames, {3 * joints}) or more. Save the file again."
        )
    limits.check_size(shape[0], max(count, smpl.BODY_JOINTS), fields.name)
    values = fields.numbers(key)
    if np.abs(values).max() > 100:
        raise PosejaxError(f"{fields.place(key)} holds values too large for radians. Correct it.")
    if are_matrices:
        if (np.abs(np.linalg.det(values) - 1) > 0.1).any():
            raise PosejaxError(f"{fields.place(key)} holds no rotations. Save it as axis-angles.")
        values = Rotation.from_matrix(values.reshape(-1, 3, 3)).as_rotvec()
    return values.reshape(shape[0], count, 3)


def _path(fields: Fields, frames: int) -> np.ndarray:
    """The model's origin `[T, 3]`, in metres."""
    in_world = keys.WORLD_PATH if fields.first(*keys.WORLD_POSE, *keys.WORLD_ROOT) else ()
    if not (key := fields.first(*in_world, *keys.PATH, *keys.WORLD_PATH)):
        logger.warning("%s has no 'trans' or 'transl', so the body stays in place.", fields.name)
        return np.zeros((frames, 3))
    if fields.shape(key) not in ((frames, 3), (frames, 1, 3)):
        raise PosejaxError(f"{fields.place(key)} needs shape ({frames}, 3). Copy it again.")
    path = fields.numbers(key).reshape(frames, 3)
    return path / fields.positive("smpl_scaling") if "smpl_scaling" in fields else path


def _rate(fields: Fields, fps: float | None, frames: int, family: str | None) -> float:
    if not (key := fields.first(*RATE_KEYS)):
        if fps is None:
            hint = "AIST++ is at 60 Hz." if "smpl_scaling" in fields else ""
            raise text.missing_rate(fields.name, hint)
        return fps
    stated = fields.positive(key)
    if key != "mocap_frame_rate" or family != "smplx":
        return stated
    if fps is None:
        _warn_of_smplx_rate(fields, stated, frames)
    elif not math.isclose(fps, stated, rel_tol=1e-3):
        text.warn_once(f"SMPL-X clips that state {stated:g} Hz are read at {fps:g} Hz, as asked.")
    return fps or stated


def _warn_of_smplx_rate(fields: Fields, stated: float, frames: int) -> None:
    """Warns that the SMPL-X release of AMASS says 120 Hz of thousands of clips that are not."""
    remedy = "State the right rate: --config.data.fps to train, --fps to predict, fps= in Python."
    seconds = fields.number("mocap_time_length") if "mocap_time_length" in fields else 0
    if seconds > 0 and abs(frames - stated * seconds) > 2 + 0.02 * frames:
        logger.warning(
            "%s states %g Hz, but its %d frames in %.2f s make %.0f Hz. %s",
            *(fields.name, stated, frames, seconds, frames / seconds, remedy),
        )
    elif round(stated) == 120:
        known = next((part for part in Path(fields.name).parts if part in _TRUE_RATES), None)
        which = f"{known}, where the SMPL+H release has {_TRUE_RATES[known]} Hz" if known else None
        text.warn_once(
            f"The SMPL-X release of AMASS states 120 Hz for {which or 'many clips that are not'}. "
            f"Use the SMPL+H release. Or: {remedy}"
        )


def _up(motion: Motion, fields: Fields, family: str | None) -> Axis:
    """AMASS stands on z = 0, even when it lies down. Others keep the model's own y."""
    positions = motion[sampled_frames(len(motion))].positions()
    is_like_amass = bool(fields.first(*RATE_KEYS[:2])) and family in ("smplh", "smplx")
    # In a camera's axes z is a depth of some metres, and in the model's own it lies about zero.
    above_floor = positions[..., 2].min() < 1 and np.median(positions[..., 2]) > 0.03
    hint: tuple[Axis, float] = ("y", up_axis.WEAK_HINT)
    if is_like_amass:
        hint = ("z", up_axis.STRONG_HINT if above_floor else up_axis.WEAK_HINT)
    return up_axis.infer_up(positions, motion.skeleton.names, hint)


def _own_offsets(fields: Fields, body_model: Path, family: str | None) -> np.ndarray:
    gender = "".join(fields.strings("gender")).lower() if "gender" in fields else "neutral"
    betas = np.atleast_2d(fields.numbers("betas") if "betas" in fields else np.zeros(0))[0]
    return smpl.model_offsets(body_model.expanduser().resolve(), gender, betas, family)
