"""Reads SMPL's parameters, as AMASS (Mahmood et al., 2019) and pose estimators save them."""

import dataclasses
import logging
import math
import os
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.errors import PosejaxError
from posejax.formats import limits, smpl, text
from posejax.formats.arrays import Fields, NpzFields
from posejax.formats.inferred import up_axis
from posejax.formats.inferred.sampling import sampled_frames
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Axis
from posejax.geometry.unwrapping import unwrap

__all__ = ["RATE_KEYS", "has_smpl_angles", "is_amass", "read_amass", "smpl_motion"]

logger = logging.getLogger(__name__)

RATE_KEYS = ("mocap_framerate", "mocap_frame_rate", "fps", "frame_rate", "framerate")

_BODY_KEYS = ("body_pose", "pose_body")
_FULL_POSE_KEYS = ("smpl_poses", "smpl_pose", "fullpose", "pose_aa", "thetas")
# Other files keep positions under these names.
_AMBIGUOUS_KEYS = ("poses", "pose")
_ROOT_KEYS = ("global_orient", "root_orient", "global_orientation", "Rh")
_PATH_KEYS = ("trans", "transl", "smpl_trans", "root_trans", "root_translation", "Th")
# The rates of the SMPL+H release, for collections of which the SMPL-X release says 120 Hz.
_TRUE_RATES = {"TotalCapture": 60, "TCDHands": 150, "TCD_handMocap": 150}


def is_amass(archive: Fields) -> bool:
    """Whether `poses` are body-model parameters, rather than positions under that name."""
    return "poses" in archive and bool(archive.first("trans", "betas", "mocap_framerate"))


def has_smpl_angles(fields: Fields) -> bool:
    """Whether the arrays include SMPL's joint angles, in any of their usual forms."""
    beside = fields.first(*_PATH_KEYS, *_ROOT_KEYS, "betas", "mocap_framerate")
    return bool(
        fields.first(*_BODY_KEYS, *_FULL_POSE_KEYS) or (beside and fields.first(*_AMBIGUOUS_KEYS))
    )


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
    return smpl_motion(NpzFields(Path(path)), fps, Path(body_model) if body_model else None)


def smpl_motion(fields: Fields, fps: float | None, body_model: Path | None = None) -> Motion:
    """The 22 body joints that the arrays of one clip describe."""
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
    return up_axis.with_skeleton_fields(motion, up=_up(motion, fields, family))


def _rotations(fields: Fields) -> tuple[np.ndarray, str | None]:
    """The body's exponential maps `[T, 22, 3]`, and which model of the family they are for."""
    whole = fields.first("poses", *_FULL_POSE_KEYS, "pose")
    key = whole or fields.first(*_BODY_KEYS) or "poses"
    angles = _angles(fields, key, smpl.BODY_JOINTS if whole else smpl.BODY_JOINTS - 1)
    family = smpl.FAMILIES.get(angles.shape[1] + (not whole))
    if "surface_model_type" in fields:
        family = "".join(fields.strings("surface_model_type")).lower()
    if not whole:
        angles = np.concatenate([np.zeros((len(angles), 1, 3)), angles], axis=1)
    rotations = angles[:, : smpl.BODY_JOINTS].copy()
    if (root := fields.first(*_ROOT_KEYS)) and not rotations[:, 0].any():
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
            f"(frames, {3 * joints}) or more, of one person. Save the file again."
        )
    limits.check_size(shape[0], count, fields.name)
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
    if not (key := fields.first(*_PATH_KEYS)):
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
