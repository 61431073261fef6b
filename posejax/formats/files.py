"""Reads and writes motion files, in the format that their extension names."""

import contextlib
import logging
import math
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from posejax.errors import PosejaxError, suggest
from posejax.formats import (
    amc,
    array_files,
    bvh,
    bvh_writer,
    c3d,
    expmap,
    fbx,
    gltf,
    gltf_writer,
    keypoints,
    limits,
    npz,
    ntu,
    table,
    trc,
)
from posejax.formats.inferred.gaps import KeptGaps, split_at_holes
from posejax.formats.inferred.up_axis import with_skeleton_fields
from posejax.formats.on_demand import LazyMotion
from posejax.formats.positions import Points, Take, close_gaps, to_motion
from posejax.formats.text import decode, quote_names, read_bytes
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import AXES, METRES_PER_UNIT, Axis
from posejax.geometry.subsets import keep_joints, match_joints
from posejax.writing import write_file

__all__ = [
    "READ_SUFFIXES",
    "WRITTEN_SUFFIXES",
    "is_motion_file",
    "read_motion",
    "read_motions",
    "write_motion",
]

logger = logging.getLogger(__name__)

# A smaller BVH file is converted whole, which takes about 8 times its size in memory.
LAZY_BYTES = 2**24

_Person = TypeVar("_Person")
PathLike = str | os.PathLike[str]
_Reader = Callable[[Path, float | None], Sequence[Take | Points | Motion]]


class _Format(NamedTuple):
    """How to read every person, and how to tell a motion from other files of its extension."""

    read: _Reader
    recognise: Callable[[Path], bool] = lambda path: True


def _read_txt(path: Path, fps: float | None) -> Sequence[Take | Motion]:
    data = read_bytes(path)
    if decode(data[:64]).lstrip().startswith(("{", "[")):  # DeepMimic names its JSON so.
        return keypoints.read_json(path, fps)
    return [expmap.parse_expmap(data, str(path), fps=fps)]


_TABLE = _Format(
    lambda path, fps: table.parse_table(read_bytes(path), str(path), fps), table.is_position_table
)
_GLTF = _Format(gltf.read_gltf, gltf.is_animated_gltf)
_PICKLE = _Format(array_files.read_pickle, array_files.is_motion_pickle)
_HDF5 = _Format(array_files.read_hdf5, array_files.is_motion_hdf5)
_READERS = {
    ".bvh": _Format(lambda path, fps: bvh.parse_bvh(read_bytes(path), str(path), fps=fps)),
    ".amc": _Format(lambda path, fps: [amc.read_amc(path, fps)]),
    ".fbx": _Format(lambda path, _: fbx.read_fbx(path)),
    ".glb": _GLTF,
    ".gltf": _GLTF,
    ".vrma": _GLTF,
    ".c3d": _Format(c3d.read_c3d),
    ".trc": _Format(lambda path, fps: trc.parse_trc(read_bytes(path), str(path), fps)),
    ".csv": _TABLE,
    ".tsv": _TABLE,
    ".npz": _Format(array_files.read_npz, array_files.is_motion_npz),
    ".npy": _Format(array_files.read_npy, array_files.is_motion_npy),
    ".pkl": _PICKLE,
    ".joblib": _PICKLE,
    ".pt": _Format(array_files.read_pickle, array_files.is_motion_pt),
    ".json": _Format(keypoints.read_json, keypoints.is_motion_json),
    ".h5": _HDF5,
    ".hdf5": _HDF5,
    ".cdf": _Format(array_files.read_cdf),
    ".skeleton": _Format(lambda path, _: ntu.parse_ntu(read_bytes(path), str(path))),
    ".txt": _Format(_read_txt, expmap.is_expmap),
}
_WRITERS = {
    ".bvh": bvh_writer.format_bvh,
    ".npz": npz.format_npz,
    ".csv": table.format_csv,
    ".glb": gltf_writer.format_glb,
    ".trc": trc.format_trc,
}
_HOLD_GAPS = (".npz", ".csv", ".trc")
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
    clip: str | None = None,
    keep_gaps: bool = False,
) -> Motion:
    """One person's motion, in the file's own units and axes.

    Args:
        path: a file whose name ends in one of `READ_SUFFIXES`.
        fps: the frame rate, where the file gives none.
        unit: `mm`, `cm`, `m` or `in`, where the file gives none.
        up: `x`, `y`, `z`, `-x`, `-y` or `-z`, in place of the stated or inferred direction.
        joints: the joints to keep, as names or as patterns such as `Left*`. They stay in the
            file's order. A joint that is named has its gaps filled, however long.
        person: whom to take from a file of several; 0 is the main one.
        clip: which to take from a file of named clips, in place of the first.
        keep_gaps: leaves every gap as NaN, for a model's `repair`. Otherwise that is done only
            where the whole body is missing for over half a second.
    """
    path = Path(path).expanduser()
    _check_options(fps, unit, up)
    takes = _read_takes(path, fps)
    if clip:
        takes = [take._replace(clip=clip) if take.name == clip else take for take in takes]
    clips = list(dict.fromkeys(take.clip for take in takes))
    if clip is not None and clip not in clips:
        choices = suggest(clip, clips) if len(clips) < 20 else f"It has {quote_names(clips)}."
        raise PosejaxError(f"{path} has no clip {clip!r}. {choices if any(clips) else ''}".strip())
    if clip is None and len(clips) > 1:
        logger.warning(
            "%s has %d clips: %s. The first is read; choose another with --clip, or clip=.",
            *(path, len(clips), quote_names(clips)),
        )
    people = [take for take in takes if take.clip == (clips[0] if clip is None else clip)]
    take = _choose(people, person, path)
    return _apply_options(take, path, unit, up, joints, "all" if keep_gaps else "holes")


def open_motion(path: PathLike, **options: Any) -> Motion | LazyMotion:
    """`read_motion`, except that a large BVH file is converted only where it is sliced."""
    path = Path(path).expanduser()
    is_large = path.suffix.lower() == ".bvh" and path.is_file() and path.stat().st_size > LAZY_BYTES
    if not is_large or options.get("clip") is not None:
        return read_motion(path, **options)
    fps, unit, up, joints = map(options.get, ("fps", "unit", "up", "joints"))
    _check_options(fps, unit, up)
    with _reading(path):
        source = _choose(bvh.open_bvh(path, fps), options.get("person", 0), path)

    def read(frames: slice) -> Motion:
        with _reading(path):
            return _apply_options(Take(source[frames]), path, unit, up, joints)

    return LazyMotion(len(source), source.fps, read)


def read_motions(
    path: PathLike,
    *,
    fps: float | None = None,
    unit: str | None = None,
    up: str | None = None,
    joints: Sequence[str] | None = None,
) -> list[Motion]:
    """Every person in every clip of a file, the main one first. See `read_motion`.

    Where a body is missing for over half a second, what comes before and after are two motions.
    """
    path = Path(path).expanduser()
    _check_options(fps, unit, up)
    first, *others = _read_takes(path, fps)
    motions = [_apply_options(first, path, unit, up, joints)]
    for take in others:
        # A badly tracked bystander must not make the file unreadable.
        try:
            motions.append(_apply_options(take, path, unit, up, joints))
        except PosejaxError as error:
            logger.warning("Left out one further person or clip. %s", error)
    return [part for motion in motions for part in split_at_holes(motion)]


def write_motion(motion: Motion, path: PathLike) -> None:
    """Writes a file of one of `WRITTEN_SUFFIXES`, whole or not at all, over any that exists."""
    path = Path(path).expanduser()
    if (writer := _WRITERS.get(path.suffix.lower())) is None:
        raise PosejaxError(f"Cannot write {path}: end its name in one of {', '.join(_WRITERS)}.")
    if not len(motion):
        raise PosejaxError(f"Cannot write {path}: the motion has no frames.")
    if motion.has_gaps:
        if path.suffix.lower() not in _HOLD_GAPS:
            motion = close_gaps(motion, str(path))
    elif not all(np.isfinite(x).all() for x in _numbers(motion)):
        raise PosejaxError(f"Cannot write {path}: the motion holds values that are not finite.")
    write_file(path, writer(motion, str(path)))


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


def _read_takes(path: Path, fps: float | None) -> list[Take]:
    with _reading(path):
        found = _format_of(path).read(path, fps)
    takes = [each if isinstance(each, Take) else Take(each) for each in found]
    # Readers check what they can before they allocate. Here every format meets the totals.
    limits.check_limit(len({take.clip for take in takes}), limits.MAX_CLIPS, "clips", str(path))
    limits.check_total(sum(take.size for take in takes), str(path))
    return takes


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        # What overflows in a damaged file is refused once it has been read.
        with np.errstate(all="ignore"):
            yield
    except OSError as error:
        raise PosejaxError(f"Cannot read {path}: {error.strerror or error}.") from error


def _choose(people: Sequence[_Person], person: int, path: Path) -> _Person:
    if not 0 <= person < len(people):
        raise PosejaxError(f"{path} has no person {person}. Choose from 0 to {len(people) - 1}.")
    if len(people) > 1 and not person:
        logger.warning(
            "%s has %d people. Person 0 is read; choose another with --person, or person=.",
            *(path, len(people)),
        )
    return people[person]


def _apply_options(
    take: Take,
    path: Path,
    unit: str | None,
    up: str | None,
    joints: Sequence[str] | None,
    keep: KeptGaps = "holes",
) -> Motion:
    """The take as a motion, with the user's choices."""
    joints = [joints] if isinstance(joints, str) and joints else joints
    if isinstance(motion := take.content, Points):
        motion = to_motion(motion, joints, cast(Axis | None, up), keep)
    elif motion.has_gaps:
        motion = close_gaps(motion, str(path), joints, keep)
    elif not all((np.abs(x) < limits.MAX_MAGNITUDE).all() for x in _numbers(motion)):
        raise PosejaxError(f"{path} holds numbers far too large for a motion. Export it again.")
    elif joints:
        motion = keep_joints(motion, match_joints(joints, motion.skeleton.names, str(path)))
    if unit and not motion.skeleton.metres_per_unit:
        motion = with_skeleton_fields(motion, metres_per_unit=METRES_PER_UNIT[unit])
    return with_skeleton_fields(motion, up=up) if up else motion


def _numbers(motion: Motion) -> list[np.ndarray]:
    return [x for x in (motion.translations, motion.rotations) if x is not None]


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
