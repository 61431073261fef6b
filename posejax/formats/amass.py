"""Reads AMASS `.npz` files (Mahmood et al., 2019)."""

import dataclasses
import os
from pathlib import Path

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits, smpl, text
from posejax.formats.arrays import Archive
from posejax.geometry.motion import Motion
from posejax.geometry.turns import unwrap


def is_amass(archive: Archive) -> bool:
    """Whether `poses` are body-model parameters, rather than positions under that name."""
    return "poses" in archive and bool(archive.first("trans", "betas", "mocap_framerate"))


def read_amass(
    path: str | os.PathLike[str],
    *,
    body_model: str | os.PathLike[str] | None = None,
    fps: float | None = None,
) -> Motion:
    """The 22 body joints of a clip, in metres with z up.

    Args:
        path: a clip in SMPL, SMPL+H or SMPL-X parameters.
        body_model: the `.npz` file of such a model, or a folder with one for each gender. Without
            it the rotations are still exact, but the bones are those of an average adult.
        fps: the frame rate, where the file gives none.
    """
    archive = Archive(Path(path))
    shape = archive.shape("poses")
    if len(shape) < 2 or np.prod(shape[1:]) < 3 * smpl.BODY_JOINTS or shape[2:] not in ((), (3,)):
        raise PosejaxError(
            f"{archive.place('poses')} has shape {shape}, where AMASS has (frames, 156) or "
            "(frames, 165). Copy the file again."
        )
    limits.check_size(shape[0], smpl.BODY_JOINTS, str(path))
    if archive.shape("trans") != (shape[0], 3):
        raise PosejaxError(f"{archive.place('trans')} needs shape ({shape[0]}, 3). Copy it again.")
    if key := archive.first("mocap_framerate", "mocap_frame_rate", "fps"):
        fps = archive.positive(key)
    if fps is None:
        raise text.missing_rate(str(path))
    skeleton = dataclasses.replace(smpl.approximate_skeleton(), up="z")
    if body_model:
        skeleton = dataclasses.replace(skeleton, offsets=_own_offsets(archive, Path(body_model)))
    else:
        text.warn_once(
            "AMASS bone lengths are those of an average adult, as no body model was given. "
            "Angles are exact; positions are approximate and do not compare with published ones."
        )
    poses = archive.numbers("poses").reshape(shape[0], -1)[:, : 3 * smpl.BODY_JOINTS]
    rotations = unwrap(poses.reshape(shape[0], -1, 3).copy())
    # `trans` moves the model's origin, from which the pelvis is a fixed step in world axes.
    pelvis = archive.numbers("trans") + skeleton.offsets[0]
    return Motion.from_rotations(skeleton, fps, rotations, pelvis)


def _own_offsets(archive: Archive, body_model: Path) -> np.ndarray:
    gender = "".join(archive.strings("gender")).lower() if "gender" in archive else "neutral"
    betas = archive.numbers("betas") if "betas" in archive else np.zeros(0)
    return smpl.model_offsets(body_model.expanduser().resolve(), gender, np.atleast_2d(betas)[0])
