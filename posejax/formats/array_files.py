"""Finds the motions among the arrays of `.npz`, `.npy`, pickle, PyTorch, HDF5 and CDF files."""

import contextlib
import dataclasses
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import amass, arrays, isolation, keys, limits, npz, pw3d, text
from posejax.formats.array_metadata import stated_rate, with_metadata
from posejax.formats.arrays import DictFields, Fields, NpzFields
from posejax.formats.inferred import array_layout, frame_times, validation
from posejax.formats.pickles import load_plain
from posejax.formats.positions import Points, Take, longest_first

__all__ = [
    "POSITION_KEYS",
    "find_takes",
    "is_motion_hdf5",
    "is_motion_npy",
    "is_motion_npz",
    "is_motion_pickle",
    "is_motion_pt",
    "read_cdf",
    "read_hdf5",
    "read_npy",
    "read_npz",
    "read_pickle",
]

POSITION_KEYS = keys.POSITIONS
# The end of a clip's name that stands for a person, and for a tracker's id.
_PERSON = re.compile(r"(^|/)(person|actor|human|performer|track)[ _-]?(\d+|[a-d])$", re.I)
_TRACK = re.compile(r"(^|/)\d+$")
_NOT_POSITIONS = re.compile(
    r"2d|betas|verts|vertices|faces|cam|bbox|contact|rot_?mat|local_body_pos", re.I
)
_MAX_NESTING = 4
# To tell whether a larger pickle holds motion would take as long as to read it.
_SMALL_BYTES = 2**22


def read_npz(path: Path, fps: float | None) -> list[Take]:
    """What an `.npz` file from posejax, a body model or a pose estimator holds."""
    archive = NpzFields(path)
    return [Take(npz.read_ours(archive))] if npz.is_ours(archive) else find_takes(archive, fps)


def read_npy(path: Path, fps: float | None) -> list[Take]:
    """What an `.npy` file of one array, or of a dict, holds."""
    return _takes_of(arrays.read_npy(path), str(path), fps)


def read_pickle(path: Path, fps: float | None) -> list[Take]:
    """What a pickle of plain data holds, from Python, joblib or PyTorch."""
    content = load_plain(text.read_bytes(path), str(path))
    if pw3d.is_pw3d(content):
        return [Take(motion) for motion in pw3d.pw3d_actors(content, str(path))]
    return _takes_of(content, str(path), fps)


def read_hdf5(path: Path, fps: float | None) -> list[Take]:
    """What the datasets and groups of an HDF5 file hold."""
    return find_takes(DictFields(isolation.parse("hdf5", path), str(path)), fps)


def read_cdf(path: Path, fps: float | None) -> list[Take]:
    """What the variables of a NASA CDF file hold."""
    fields = DictFields(isolation.parse("cdf", path), str(path))
    if "Pose" in fields and fields.shape("Pose")[-1:] == (78,):
        raise PosejaxError(f"{path} holds Human3.6M's angles. Use its file in D3_Positions.")
    return find_takes(fields, fps)


def is_motion_npz(path: Path) -> bool:
    """False for the `shape.npz` of AMASS, a body model, and other arrays that are not motion."""
    archive = NpzFields(path)
    return npz.is_ours(archive) or _holds_motion(archive)


def is_motion_npy(path: Path) -> bool:
    """False for labels, means and other arrays that cannot be joints through time."""
    if shape := arrays.npy_shape(path):
        return len(shape) > 2 or array_layout.may_be_positions(shape)
    return path.stat().st_size > _SMALL_BYTES or _is_motion(arrays.read_npy(path))


def is_motion_pickle(path: Path) -> bool:
    """False for a small pickle of labels or settings."""
    if path.stat().st_size > _SMALL_BYTES:
        return True
    content = load_plain(path.read_bytes(), str(path))
    return pw3d.is_pw3d(content) or _is_motion(content)


def is_motion_pt(path: Path) -> bool:
    """False for a network's weights and features, which have every shape and no known name."""
    start = text.read_start(path)
    known = (*POSITION_KEYS, *keys.POSE_OR_POSITIONS, *keys.FULL_POSE, *keys.BODY_POSE)
    if any(len(key).to_bytes(4, "little") + key.encode() in start for key in known):
        return b"state_dict" not in start and is_motion_pickle(path)
    if b"\x80\x02ctorch._utils" not in start:  # The start of a pickle of one tensor.
        return False
    shape = np.shape(load_plain(text.read_bytes(path), str(path)))
    return len(shape) > 2 and array_layout.may_be_positions(shape)


def is_motion_hdf5(path: Path) -> bool:
    """False for a network's weights and other datasets that are not motion."""
    is_network = re.search(b"keras_version|model_weights", text.read_start(path))
    return not is_network and _holds_motion(DictFields(isolation.parse("hdf5", path), str(path)))


def find_takes(fields: Fields, fps: float | None) -> list[Take]:
    """Every person and clip among the arrays, and in the dicts within them."""
    clips: dict[str, list[Take]] = {}
    tracked, size = set[str](), 0
    for clip, owners, key in _sources(fields):
        if clip == "positions_3d" or clip.startswith("positions_3d/"):
            clip = clip.partition("/")[2]
        name, is_track = clip, owners[0].first(*keys.FRAME_NUMBERS)
        if person := _PERSON.search(clip) or (is_track and _TRACK.search(clip)):
            clip = clip[: person.start()]
            tracked |= {clip} if is_track else set()
        if key is None:
            rate = stated_rate(owners[1:]) or fps
            found = [Take(amass.smpl_motion(x, rate), clip) for x in amass.each_person(owners[0])]
        else:
            found = _people(owners, key, clip, stated_rate(owners) or fps)
        for take in found:
            clips.setdefault(take.clip, []).append(take._replace(name=name * bool(person)))
        size += sum(take.size for take in found)
        limits.check_total(size, fields.name)
        limits.check_limit(len(clips), limits.MAX_CLIPS, "clips", fields.name)
    if not clips:
        raise _nothing_found(fields)
    for clip, people in clips.items():
        if clip in tracked:
            clips[clip] = longest_first(people, lambda take: take.size, fields.name)
        limits.check_limit(len(clips[clip]), limits.MAX_PEOPLE, "people", fields.name)
    return list(itertools.chain(*clips.values()))


def _takes_of(content: Any, name: str, fps: float | None) -> list[Take]:
    if fields := arrays.as_fields(content, name):
        return find_takes(fields, fps)
    bare = DictFields({"positions": [] if content is None else content}, name)
    return _people([bare], "positions", "", fps)


def _is_motion(content: Any) -> bool:
    fields = arrays.as_fields(content, "") or DictFields({"content": content}, "")
    return _holds_motion(fields)


def _holds_motion(fields: Fields) -> bool:
    if any(key in fields and len(fields.shape(key)) > 1 for key in POSITION_KEYS):
        return True
    return bool(next(_sources(fields), None)) or len(_candidates(fields)) > 1


def _sources(top: Fields) -> Iterator[tuple[str, list[Fields], str | None]]:
    """Each clip's name, its fields and those round them, and its array or None for SMPL's."""
    pending: list[tuple[tuple[str, ...], list[Fields]]] = [((), [top])]
    seen = 0
    for trail, owners in pending:
        fields = owners[0]
        named = [key for key in POSITION_KEYS if key in fields]
        shaped = [key for key in named if array_layout.may_be_positions(fields.shape(key))]
        # Beside the positions of a robot's links, a flat `joint_positions` holds its angles.
        usual = min(shaped, key=lambda key: len(fields.shape(key)) == 2, default=None)
        is_smpl = amass.is_amass(fields) or fields.first(*keys.WORLD_POSE)
        if is_smpl or (amass.has_smpl_angles(fields) and not usual):
            yield "/".join(trail), owners, None
            continue
        world = fields.first(*keys.WORLD_GROUP)
        if usual and not world:
            yield "/".join(trail), owners, usual
            continue
        candidates = [] if world else _candidates(fields)
        # At the top, several arrays could be anything. Within a dict they are its clips.
        if len(candidates) == 1 and not trail:
            yield "", owners, candidates[0]
            continue
        for key in candidates:
            if trail or _PERSON.search(key):
                yield "/".join((*trail, key)), owners, key
        for key in [world] if world else named or fields:
            if len(owners) <= _MAX_NESTING and (inner := _group(fields, key)):
                # A pickled dict can hold itself.
                seen += 1 + len(list(inner))
                limits.check_limit(seen, 10 * limits.MAX_CLIPS, "arrays", top.name)
                pending.append((trail if world else (*trail, key), [inner, *owners]))


def _group(fields: Fields, key: str) -> Fields | None:
    """A dict that may hold motion. Other objects, such as a sparse matrix, are not our concern."""
    if key in POSITION_KEYS:
        return fields.group(key)
    with contextlib.suppress(PosejaxError):
        return fields.group(key) if _is_position_key(key) else None
    return None


def _candidates(fields: Fields) -> list[str]:
    """The arrays that may be positions, going by their names and shapes."""
    if fields.first("betas", "v_template"):
        return []
    found = [key for key in fields if _is_position_key(key) and _is_clip(fields.shape(key))]
    return [x for x in found if len(fields.shape(x)) > 2] if fields.first(*keys.ROBOT) else found


def _is_position_key(key: str) -> bool:
    return validation.is_position_name(key) and not _NOT_POSITIONS.search(key)


def _is_clip(shape: tuple[int, ...]) -> bool:
    return array_layout.may_be_positions(shape) or (
        len(shape) == 3 and shape[0] == 1 and shape[2] > 4
    )


def _people(owners: list[Fields], key: str, clip: str, fps: float | None) -> list[Take]:
    """The people in one array, or a generator's samples."""
    fields = owners[0]
    place = f"{fields.name}, clip {clip[:60]!r}" if clip else fields.name
    array = fields[key]
    lengths = fields.numbers("lengths").ravel() if "lengths" in fields else ()
    # MDM pads its samples to one length, and puts time last.
    are_samples = array.ndim == 4 and array.shape[2] == 3 and len(lengths) == len(array)
    if are_samples:
        limits.check_limit(len(array), limits.MAX_CLIPS, "clips", place)
        samples = arrays.as_numbers(array, place).transpose(0, 3, 1, 2)
        people = [x[: int(max(0, min(n, len(x))))] for x, n in zip(samples, lengths, strict=True)]
    else:
        everyone = array_layout.to_standard_axes(array, place)
        # Trackers pad the places of absent people with zeros or NaN.
        people = [person for person in everyone if np.nan_to_num(person).any()] or [everyone[0]]
        limits.check_limit(len(people), limits.MAX_PEOPLE, "people", place)
    points = with_metadata(Points(people[0][..., :3], fps, place), owners, key, clip)
    frames = frame_times.numbered_frames(fields, len(people[0]))
    takes = []
    for index, person in enumerate(people):
        confidence = person[..., 3] if person.shape[-1] == 4 else points.confidence
        if len(person) == len(frames) > 0 and frames[-1] >= len(frames):
            limits.check_total(len(people) * (frames[-1] + 1) * person.shape[1], place)
            person = frame_times.on_grid(person, frames, place)
            if confidence is not None:
                confidence = frame_times.on_grid(confidence, frames, place)
        own = dataclasses.replace(points, positions=person[..., :3], confidence=confidence)
        takes.append(Take(own, f"{clip}/{index}".lstrip("/") if are_samples else clip))
    return takes


def _nothing_found(fields: Fields) -> PosejaxError:
    if key := fields.first(*keys.ROBOT):
        is_json = fields.name.lower().endswith((".txt", ".json"))
        evidence = f"it {'is JSON that ' * is_json}has {key!r}, and no positions in the world"
        return validation.robot_error(fields.name, evidence)
    remedy = "Save joint positions as 'positions', of shape (frames, joints, 3)."
    if len(candidates := _candidates(fields)) > 1:
        return PosejaxError(
            f"{fields.name}: cannot tell which array holds the motion, among "
            f"{text.quote_names(candidates, 6)}. {remedy}"
        )
    for key in fields:
        shape = fields.shape(key)
        if "2d" in key.lower() or (len(shape) > 2 and shape[-1] == 2):
            return validation.keypoints_2d_error(
                fields.name, f"it has {key[:40]!r} and no 3D array"
            )
    held = [f"{key[:30]} {fields.shape(key)}" for key in itertools.islice(fields, 6)]
    return PosejaxError(
        f"{fields.name} holds neither 3D joint positions nor SMPL's angles, but "
        f"{', '.join(held) or 'nothing'}. {remedy}"
    )
