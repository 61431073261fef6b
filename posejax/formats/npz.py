"""posejax's own `.npz`, which holds a motion without loss."""

import io
from typing import Any

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits
from posejax.formats.arrays import NpzFields, as_numbers
from posejax.formats.bvh import POSITIONS, ROTATIONS
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import AXES, Skeleton

__all__ = ["FORMAT_VERSION", "format_npz", "is_ours", "read_ours"]

# Version 2 adds the negative directions for `up`, and version 3 gaps. A motion is written in the
# lowest version that holds it.
FORMAT_VERSION = 3


def format_npz(motion: Motion, name: str) -> bytes:
    """All that the motion holds, and its world `positions` for other programs."""
    skeleton = motion.skeleton
    fields: dict[str, Any] = {
        "format_version": 3 if motion.has_gaps else 2 if skeleton.up.startswith("-") else 1,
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


def is_ours(archive: NpzFields) -> bool:
    """Whether posejax wrote the file."""
    return "format_version" in archive and "translations" in archive


def read_ours(archive: NpzFields) -> Motion:
    """The motion that `format_npz` wrote."""
    if (version := archive.number("format_version")) not in range(1, FORMAT_VERSION + 1):
        raise PosejaxError(
            f"{archive.path} has format version {version:g}, and this posejax reads up to "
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
    fps, has_gaps = archive.positive("fps"), version == 3
    if has_gaps and archive.shape("positions") != (frames, len(fields["names"]), 3):
        raise PosejaxError(f"{archive.path}: 'positions' is damaged. Write it again.")
    if has_gaps:
        values = as_numbers(archive["positions"], archive.place("positions"))
    else:
        values = archive.numbers("translations")
    rotations = archive.numbers("rotations") if "rotations" in archive else None
    try:
        if has_gaps:
            return Motion.from_positions(Skeleton(**fields), fps, values)
        return Motion(Skeleton(**fields), fps, values, rotations)
    except PosejaxError as error:
        raise PosejaxError(f"{archive.path}: {error}") from error
