"""Reads and writes motion files, in the format that their extension names."""

import math
import os
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import amc, bvh, bvh_writer, expmap, npz, ntu, pw3d, table
from posejax.formats.text import read_bytes
from posejax.formats.upright import restate
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import AXES, METRES_PER_UNIT
from posejax.geometry.subsets import keep_joints, match_joints

PathLike = str | os.PathLike[str]


class _Format(NamedTuple):
    """How to read every person, and how to tell a motion from other files of its extension."""

    read: Callable[[Path, float | None], list[Motion]]
    recognise: Callable[[Path], bool] = lambda path: True


def _read_table(path: Path, fps: float | None) -> list[Motion]:
    return [table.parse_csv(read_bytes(path), str(path), fps=fps)]


_READERS = {
    ".bvh": _Format(lambda path, fps: bvh.parse_bvh(read_bytes(path), str(path), fps=fps)),
    ".amc": _Format(lambda path, fps: [amc.read_amc(path, fps)]),
    ".npz": _Format(npz.read_npz, npz.is_motion_npz),
    ".npy": _Format(npz.read_npy, npz.is_motion_npy),
    ".csv": _Format(_read_table, table.is_position_table),
    ".tsv": _Format(_read_table, table.is_position_table),
    ".pkl": _Format(lambda path, _: pw3d.parse_pw3d(read_bytes(path), str(path))),
    ".skeleton": _Format(lambda path, _: ntu.parse_ntu(read_bytes(path), str(path))),
    ".txt": _Format(
        lambda path, fps: [expmap.parse_expmap(read_bytes(path), str(path), fps=fps)],
        expmap.is_expmap,
    ),
}
_WRITERS = {".bvh": bvh_writer.format_bvh, ".npz": npz.format_npz, ".csv": table.format_csv}
READ_SUFFIXES = tuple(_READERS)
WRITTEN_SUFFIXES = tuple(_WRITERS)


def read_motion(
    path: PathLike,
    *,
    fps: float | None = None,
    unit: str | None = None,
    up: str | None = None,
    joints: Sequence[str] | None = None,
    person: int = 0,
) -> Motion:
    """One person's motion, in the file's own units and axes.

    Args:
        path: a `.bvh`, `.amc`, `.npz`, `.npy`, `.csv`, `.tsv`, `.pkl`, `.skeleton` or `.txt` file.
        fps: the frame rate, where the file gives none.
        unit: `mm`, `cm`, `m` or `in`, where the file gives none.
        up: `x`, `y`, `z`, `-x`, `-y` or `-z`, in place of the stated or inferred direction.
        joints: the names of the joints to keep.
        person: whom to take from a file of several; 0 is the main one.
    """
    motions = read_motions(path, fps=fps, unit=unit, up=up, joints=joints)
    if not 0 <= person < len(motions):
        raise PosejaxError(f"{path} has no person {person}. Choose from 0 to {len(motions) - 1}.")
    return motions[person]


def read_motions(
    path: PathLike,
    *,
    fps: float | None = None,
    unit: str | None = None,
    up: str | None = None,
    joints: Sequence[str] | None = None,
) -> list[Motion]:
    """Every person in a file, the main one first. The arguments are those of `read_motion`."""
    path = Path(path).expanduser()
    _check_options(fps, unit, up)
    try:
        motions = _format_of(path).read(path, fps)
    except OSError as error:
        raise PosejaxError(f"Cannot read {path}: {error.strerror or error}.") from error
    if joints:
        motions = [
            keep_joints(each, match_joints(joints, each.skeleton.names, str(path)))
            for each in motions
        ]
    if unit:
        motions = [
            restate(each, metres_per_unit=each.skeleton.metres_per_unit or METRES_PER_UNIT[unit])
            for each in motions
        ]
    return [restate(each, up=up) for each in motions] if up else motions


def write_motion(motion: Motion, path: PathLike) -> None:
    """Writes a `.bvh`, `.npz` or `.csv` file, whole or not at all, in place of any that exists."""
    path = Path(path).expanduser()
    if (writer := _WRITERS.get(path.suffix.lower())) is None:
        raise PosejaxError(f"Cannot write {path}: end its name in one of {', '.join(_WRITERS)}.")
    if not len(motion):
        raise PosejaxError(f"Cannot write {path}: the motion has no frames.")
    if not all(
        np.isfinite(x).all() for x in (motion.translations, motion.rotations) if x is not None
    ):
        raise PosejaxError(f"Cannot write {path}: the motion holds values that are not finite.")
    try:
        _replace(path, writer(motion, str(path)))
    except OSError as error:
        raise PosejaxError(f"Cannot write {path}: {error.strerror or error}.") from error


def is_motion_file(path: PathLike) -> bool:
    """Whether a scan of a folder should read this file.

    A damaged motion file counts, so that it is reported and not passed over.
    """
    path = Path(path)
    known = _READERS.get(path.suffix.lower())
    if known is None or path.name.startswith((".", "~$")) or "__MACOSX" in path.parts:
        return False
    try:
        return not path.is_dir() and known.recognise(path)
    except (OSError, PosejaxError):
        return True


def _format_of(path: Path) -> _Format:
    if not path.exists():
        raise PosejaxError(f"{path} does not exist. Check the path.")
    if not path.is_file():
        raise PosejaxError(f"{path} is not a file. Name one motion file.")
    if path.suffix.lower() == ".asf":
        raise PosejaxError(f"{path} is a skeleton without motion. Name the .amc file beside it.")
    if path.suffix.lower() not in _READERS:
        raise PosejaxError(f"{path} is in no known format. Convert it to {', '.join(_READERS)}.")
    return _READERS[path.suffix.lower()]


def _check_options(fps: float | None, unit: str | None, up: str | None) -> None:
    if fps is not None and not (math.isfinite(fps) and fps > 0):
        raise PosejaxError(f"The frame rate must be a positive number, not {fps}.")
    if unit and unit not in METRES_PER_UNIT:
        raise PosejaxError(f"{unit!r} is not a unit. Choose from: {', '.join(METRES_PER_UNIT)}.")
    if up and up not in AXES:
        raise PosejaxError(f"{up!r} is not an up axis. Choose from: {', '.join(AXES)}.")


def _replace(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
