"""Motions in NumPy files: posejax's own `.npz`, and plain arrays of joint positions."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import amass, arrays, limits, text
from posejax.formats.arrays import Archive
from posejax.formats.bvh import POSITIONS, ROTATIONS
from posejax.formats.positions import motion_from_positions
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import AXES, METRES_PER_UNIT, Skeleton

FORMAT_VERSION = 1

_POSITION_KEYS = (
    *("positions", "joint_positions", "positions_3d", "joints3d", "joints_3d"),
    *("keypoints3d", "keypoints_3d", "joints", "keypoints", "xyz"),
)
_RATE_KEYS = ("fps", "frame_rate", "framerate", "mocap_framerate", "mocap_frame_rate")
_NAME_KEYS = ("names", "joint_names", "keypoint_names")


def format_npz(motion: Motion, name: str) -> bytes:
    """All that the motion holds, and its world `positions` for other programs."""
    skeleton = motion.skeleton
    fields: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "fps": motion.fps,
        "names": skeleton.names,
        "parents": skeleton.parents,
        "offsets": skeleton.offsets,
        "up": skeleton.up,
        "metres_per_unit": skeleton.metres_per_unit,
        "channels": skeleton.channels and [" ".join(own) for own in skeleton.channels],
        "translations": motion.translations,
        "rotations": motion.rotations,
        "positions": motion.positions(),
    }
    file = io.BytesIO()
    np.savez(file, **{key: value for key, value in fields.items() if value is not None})
    return file.getvalue()


def read_npz(path: Path, fps: float | None) -> list[Motion]:
    """The people of an `.npz` file from posejax, AMASS or a pose estimator."""
    archive = Archive(path)
    if _is_ours(archive):
        return [_read_ours(archive)]
    if amass.is_amass(archive):
        return [amass.read_amass(path, fps=fps)]
    candidates = _position_keys(archive)
    if len(candidates) != 1:
        raise PosejaxError(
            f"{path}: cannot tell which array holds the motion, among {list(archive)[:20]}. "
            "Save joint positions as 'positions', of shape (frames, joints, 3)."
        )
    known: dict[str, Any] = {}
    if key := archive.first(*_RATE_KEYS):
        fps = archive.positive(key)
    if key := archive.first(*_NAME_KEYS):
        known["names"] = archive.strings(key)
    if "parents" in archive:
        known["parents"] = archive.numbers("parents").astype(int).ravel().tolist()
    if key := archive.first("unit", "units"):
        known["metres_per_unit"] = METRES_PER_UNIT.get("".join(archive.strings(key)))
    return _people(archive[candidates[0]], fps, str(path), known)


def read_npy(path: Path, fps: float | None) -> list[Motion]:
    """The people of an `.npy` file of joint positions."""
    return _people(arrays.read_npy(path), fps, str(path), {})


def is_motion_npz(path: Path) -> bool:
    """False for the `shape.npz` of AMASS, a body model, and other arrays that are not motion."""
    archive = Archive(path)
    if _is_ours(archive) or amass.is_amass(archive) or archive.first(*_POSITION_KEYS):
        return True
    return not archive.first("betas", "v_template") and bool(_position_keys(archive))


def is_motion_npy(path: Path) -> bool:
    """False for labels, means and other arrays that cannot be joints through time."""
    shape = arrays.npy_shape(path)
    return len(shape) > 2 or _is_positions(shape)


def _is_ours(archive: Archive) -> bool:
    return "format_version" in archive and "translations" in archive


def _read_ours(archive: Archive) -> Motion:
    if (version := archive.number("format_version")) != FORMAT_VERSION:
        raise PosejaxError(
            f"{archive.path} has format version {version:g}, and this posejax reads "
            f"{FORMAT_VERSION}. Upgrade posejax."
        )
    frames, joints, *_ = (*archive.shape("translations"), 0, 0)
    limits.check_size(frames, joints, str(archive.path))
    fields: dict[str, Any] = {
        "names": archive.strings("names"),
        "parents": archive.numbers("parents").ravel(),
        "offsets": archive.numbers("offsets"),
        "up": "".join(archive.strings("up")),
    }
    if "metres_per_unit" in archive:
        fields["metres_per_unit"] = archive.positive("metres_per_unit")
    if "channels" in archive:
        fields["channels"] = tuple(tuple(own.split()) for own in archive.strings("channels"))
    channels = fields.get("channels", [()] * joints)
    known_channels = set().union(*channels) <= {*POSITIONS, *ROTATIONS}
    if fields["up"] not in AXES or len(channels) != joints or not known_channels:
        raise PosejaxError(f"{archive.path}: 'up' or 'channels' is damaged. Write it again.")
    fps, translations = archive.positive("fps"), archive.numbers("translations")
    rotations = archive.numbers("rotations") if "rotations" in archive else None
    try:
        return Motion(Skeleton(**fields), fps, translations, rotations)
    except PosejaxError as error:
        raise PosejaxError(f"{archive.path}: {error}") from error


def _position_keys(archive: Archive) -> list[str]:
    """The array with a usual name or, failing that, all that have a possible shape."""
    possible = [key for key in archive if _is_positions(archive.shape(key))]
    return [key for key in _POSITION_KEYS if key in possible][:1] or possible


def _is_positions(shape: tuple[int, ...]) -> bool:
    if len(shape) == 2:
        return shape[1] > 3 and shape[1] % 3 == 0
    return len(shape) in (3, 4) and shape[-1] in (3, 4)


def _people(array: np.ndarray, fps: float | None, name: str, known: dict[str, Any]) -> list[Motion]:
    if not _is_positions(array.shape) or not array.size:
        raise PosejaxError(
            f"{name}: an array of shape {array.shape} is not 3D joint positions. Save it as "
            "(frames, joints, 3), (frames, 3 × joints) or (people, frames, joints, 3)."
        )
    people = arrays.as_numbers(array, name)
    if people.ndim == 2:
        people = people.reshape(len(people), -1, 3)
    if people.ndim == 3:
        people = people[None]
    if people.shape[1] < len(people):
        people = people.swapaxes(0, 1)  # There are more frames than people.
    limits.check_limit(len(people), limits.MAX_PEOPLE, "people", name)
    if ((people[..., 3:] < 0) | (people[..., 3:] > 1)).any():
        raise PosejaxError(
            f"{name}: a joint has four values, and the last is not a confidence from 0 to 1. "
            "Save x, y and z alone."
        )
    if fps is None:
        raise text.missing_rate(name)
    # Trackers pad the places of absent people with zeros or NaN.
    present = [person for person in people if np.nan_to_num(person).any()] or [people[0]]
    return [motion_from_positions(person[..., :3], fps, name, **known) for person in present]
