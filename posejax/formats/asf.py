"""Reads Acclaim skeleton (ASF) files, which give an AMC motion its bones."""

import dataclasses
import re

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.errors import PosejaxError
from posejax.formats import limits, text
from posejax.formats.bvh import END_SUFFIX
from posejax.formats.euler import from_euler
from posejax.formats.text import Line
from posejax.geometry.skeleton import METRES_PER_UNIT, Skeleton

# Vicon's exports, CMU's among them, hold inches times this. Other scales name no unit.
_VICON_SCALE = 0.45


@dataclasses.dataclass(frozen=True)
class Bone:
    """A bone's step `[3]` from start to end, the frame its angles turn in, and their order."""

    step: np.ndarray
    frame: Rotation
    channels: tuple[str, ...]


@dataclasses.dataclass(frozen=True)
class AsfRig:
    """A joint at the start of each bone, in the order of `bones`, then one at each free end."""

    skeleton: Skeleton
    bones: dict[str, Bone]
    degrees: bool


class _Fields:
    """Lines of the form `keyword value ...`, by keyword."""

    def __init__(self, lines: list[Line], name: str) -> None:
        self._name, self._start = name, lines[0][0] if lines else 1
        self._lines = {line.split()[0].lower(): (number, line) for number, line in lines}

    def place(self, key: str) -> str:
        return f"{self._name}, line {self._lines[key][0] if key in self._lines else self._start}"

    def words(self, key: str, default: str | None = None) -> list[str]:
        words = self._lines.get(key, (0, ""))[1].split()[1:]
        if not words and default is None:
            raise PosejaxError(f"{self.place(key)}: {key!r} is missing. Export the file again.")
        return words or (default or "").split()

    def numbers(self, key: str, count: int, default: str | None = None) -> np.ndarray:
        words = self.words(key, default)
        if len(words) < count:
            raise PosejaxError(f"{self.place(key)}: {key!r} needs {count} numbers. Correct it.")
        return np.array([text.parse_number(word, self.place(key)) for word in words[:count]])


def parse_asf(data: bytes, name: str) -> AsfRig:
    """The skeleton of an ASF file, and how to read angles onto it."""
    sections = _split_sections(text.content_lines(data))
    if missing := [key for key in ("root", "bonedata", "hierarchy") if key not in sections]:
        raise PosejaxError(f"{name} has no :{missing[0]} section. Copy or export it again.")
    units, root = (_Fields(sections.get(key, []), name) for key in ("units", "root"))
    degrees = units.words("angle", "deg")[0].lower().startswith("deg")
    orientation = root.numbers("orientation", 3, "0 0 0")
    frame = _frame(orientation, root.words("axis", "XYZ")[0], degrees, root.place("axis"))
    bones = {"root": Bone(np.zeros(3), frame, _channels(root, "order", "[tr][xyz]"))}
    for block in _split_blocks(sections["bonedata"], name):
        fields = _Fields(block, name)
        if (label := " ".join(fields.words("name"))) in bones:
            raise PosejaxError(
                f"{fields.place('name')}: two bones are named {label!r}. Rename one."
            )
        bones[label] = _parse_bone(fields, degrees)
    skeleton = _build_skeleton(bones, _parse_parents(sections["hierarchy"], bones, name), name)
    skeleton.offsets[0] = root.numbers("position", 3, "0 0 0")
    if units.numbers("length", 1, "1")[0] == _VICON_SCALE:
        unit = METRES_PER_UNIT["in"] / _VICON_SCALE
        skeleton = dataclasses.replace(skeleton, metres_per_unit=unit)
    return AsfRig(skeleton, bones, degrees)


def match_name(words: list[str], bones: dict[str, Bone]) -> tuple[str | None, list[str]]:
    """The bone whose name, which may hold spaces, starts `words`, and the words after it."""
    for count in range(min(len(words), 8), 0, -1):
        if (label := " ".join(words[:count])) in bones:
            return label, words[count:]
    folded = {label.lower(): label for label in bones}
    return folded.get(words[0].lower()), words[1:]


def _split_sections(lines: list[Line]) -> dict[str, list[Line]]:
    sections: dict[str, list[Line]] = {}
    current: list[Line] = []
    for number, line in lines:
        if line.startswith(":"):
            current = sections.setdefault(line.split()[0][1:].lower(), [])
        else:
            current.append((number, line))
    return sections


def _split_blocks(lines: list[Line], name: str) -> list[list[Line]]:
    starts = [index for index, (_, line) in enumerate(lines) if line.lower() == "begin"]
    limits.check_limit(len(starts), limits.MAX_JOINTS, "joints", name)
    return [lines[start:end] for start, end in zip(starts, [*starts[1:], None], strict=False)]


def _parse_bone(fields: _Fields, degrees: bool) -> Bone:
    direction = fields.numbers("direction", 3)
    step = fields.numbers("length", 1) * direction / (np.linalg.norm(direction) or 1)
    order = "".join(fields.words("axis")[3:]) or "XYZ"
    frame = _frame(fields.numbers("axis", 3), order, degrees, fields.place("axis"))
    return Bone(step, frame, _channels(fields, "dof", "r[xyz]"))


def _frame(angles: np.ndarray, order: str, degrees: bool, place: str) -> Rotation:
    """Angles about x, y and z, applied about the fixed axes in `order`."""
    if sorted(order := order.upper()) != list("XYZ"):
        raise PosejaxError(f"{place}: {order!r} is not an order of axes, such as XYZ. Correct it.")
    last_first = angles[["XYZ".index(axis) for axis in order[::-1]]]
    radians = np.radians(last_first) if degrees else last_first
    return Rotation.from_rotvec(from_euler(order[::-1], radians[None])[0])


def _channels(fields: _Fields, key: str, allowed: str) -> tuple[str, ...]:
    channels = tuple(word.lower() for word in fields.words(key, ""))
    for channel in channels:
        if not re.fullmatch(allowed, channel) or channels.count(channel) > 1:
            raise PosejaxError(
                f"{fields.place(key)}: the channel {channel!r} is repeated or not supported. "
                "Export the take as BVH."
            )
    return channels


def _parse_parents(lines: list[Line], bones: dict[str, Bone], name: str) -> dict[str, str]:
    parents = {}
    for number, line in lines:
        if line.lower() in ("begin", "end"):
            continue
        words = line.split()
        family: list[str] = []
        limits.check_limit(len(words), limits.MAX_JOINTS, "joints", f"{name}, line {number}")
        while words:
            label, rest = match_name(words, bones)
            if label is None:
                raise PosejaxError(
                    f"{name}, line {number}: no bone is named {words[0]!r}. Correct it."
                )
            words, family = rest, [*family, label]
        parents.update(dict.fromkeys(family[1:], family[0]))
    return parents


def _build_skeleton(bones: dict[str, Bone], parents: dict[str, str], name: str) -> Skeleton:
    labels = list(bones)
    if orphans := [label for label in labels[1:] if label not in parents]:
        raise PosejaxError(f"{name}: bone {orphans[0]!r} is not in the :hierarchy. Add it there.")
    leaves = [label for label in labels if label not in parents.values()]
    above = [parents[label] for label in labels[1:]] + leaves
    try:
        return Skeleton(
            names=text.distinct(labels + [leaf + END_SUFFIX for leaf in leaves]),
            parents=(-1, *map(labels.index, above)),
            offsets=np.array([np.zeros(3), *(bones[label].step for label in above)]),
        )
    except PosejaxError as error:
        raise PosejaxError(f"{name}: the :hierarchy has a loop. Make it one tree.") from error
