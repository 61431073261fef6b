"""posejax's own `.npz`, which holds a motion without loss."""

import io
from typing import Any

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits
from posejax.formats.arrays import Archive
from posejax.formats.bvh import POSITIONS, ROTATIONS
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import AXES, Skeleton

__all__ = ["FORMAT_VERSION", "format_npz", "is_ours", "read_ours"]

# Version 2 adds the negative directions for `up`. Other motions are still written as version 1.
FORMAT_VERSION = 2


def format_npz(motion: Motion, name: str) -> bytes:
    """All that the motion holds, and its world `positions` for other programs."""
    skeleton = motion.skeleton
    fields: dict[str, Any] = {
        "format_version": 2 if skeleton.up.startswith("-") else 1,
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


def is_ours(archive: Archive) -> bool:
    """Whether posejax wrote the file."""
    return "format_version" in archive and "translations" in archive


def read_ours(archive: Archive) -> Motion:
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
    fps, translations = archive.positive("fps"), archive.numbers("translations")
    rotations = archive.numbers("rotations") if "rotations" in archive else None
    try:
        return Motion(Skeleton(**fields), fps, translations, rotations)
    except PosejaxError as error:
        raise PosejaxError(f"{archive.path}: {error}") from error
