"""Reads Biovision hierarchy (BVH) files."""

import dataclasses
import re
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits, text
from posejax.formats.euler import from_euler
from posejax.formats.inferred.sampling import sampled_frames
from posejax.formats.inferred.up_axis import with_inferred_up, with_skeleton_fields
from posejax.formats.on_demand import LazyMotion, index_lines
from posejax.formats.text import Line
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton
from posejax.geometry.unwrapping import unwrap

POSITIONS = ("Xposition", "Yposition", "Zposition")
ROTATIONS = ("Zrotation", "Xrotation", "Yrotation")
# An End Site has no name in the file, so it takes its parent's with this after it.
END_SUFFIX = "End"

_KEYWORDS = {"root", "joint", "end", "offset", "channels", "{", "}"}
_WORD = re.compile(r"[{}]|[^\s{}]+")
_FRAMES = re.compile(r"frames\s*:?\s*(\S+)", re.IGNORECASE)
_FRAME_TIME = re.compile(r"frame\s*time\s*:?\s*(\S+)", re.IGNORECASE)
# Far more than the joints allowed can need: each takes about twenty.
_MAX_WORDS = 100 * limits.MAX_JOINTS


@dataclasses.dataclass
class _Joint:
    name: str
    parent: int
    offset: Sequence[float] | None = None
    channels: tuple[str, ...] = ()


class _Content(NamedTuple):
    """A file's skeletons, and its frames as one line of text each."""

    bodies: list[list[_Joint]]
    fps: float
    rows: Sequence[Line]
    name: str

    def convert(self, frames: slice) -> list[Motion]:
        """Each body's motion in these frames."""
        widths = [_width(joints) for joints in self.bodies]
        values = text.parse_rows(self.rows[frames], sum(widths), self.name)
        columns = np.split(values, np.cumsum(widths)[:-1], axis=1)
        fps = self.fps / abs(frames.step or 1)
        return [_to_motion(*each, fps) for each in zip(self.bodies, columns, strict=True)]


def parse_bvh(data: bytes, name: str, *, fps: float | None = None) -> list[Motion]:
    """A motion for each ROOT of a BVH file. `fps` stands in for a missing frame time."""
    content = _parse_content(text.content_lines(data), name, fps)
    return [with_inferred_up(motion) for motion in content.convert(slice(None))]


def open_bvh(path: Path, fps: float | None) -> list[LazyMotion]:
    """As `parse_bvh`, but frames are converted, and checked, only when they are sliced."""
    content = _parse_content(index_lines(path), str(path), fps)

    def person(index: int, sample: Motion) -> LazyMotion:
        up = with_inferred_up(sample).skeleton.up
        return LazyMotion(
            len(content.rows),
            content.fps,
            lambda frames: with_skeleton_fields(content.convert(frames)[index], up=up),
        )

    samples = content.convert(sampled_frames(len(content.rows)))
    return [person(index, sample) for index, sample in enumerate(samples)]


def _parse_content(lines: Sequence[Line], name: str, fps: float | None) -> _Content:
    start = next((i for i, (_, line) in enumerate(lines) if line.lower() == "motion"), None)
    bodies = _parse_hierarchy(lines[:start], name)
    if start is None:
        raise PosejaxError(f"{name} has no MOTION section. Export it again with its animation.")
    declared, fps, rows = _parse_timing(lines[start + 1 :], name, fps)
    limits.check_size(len(rows), sum(map(len, bodies)), name)
    width = sum(map(_width, bodies))
    rows = _join_wrapped(rows, width, declared)
    if declared is not None and declared != len(rows):
        text.parse_rows(rows[-1:], width, name)  # A file that is cut off is refused instead.
        text.warn_of_frame_count(declared, len(rows), name)
    return _Content(bodies, fps, rows, name)


def _width(joints: list[_Joint]) -> int:
    return sum(len(joint.channels) for joint in joints)


def _parse_hierarchy(lines: Sequence[Line], name: str) -> list[list[_Joint]]:
    words = _hierarchy_words(lines, name)
    bodies: list[list[_Joint]] = []
    open_joints: list[int] = []
    while words:
        number, word = words.popleft()
        place, keyword = f"{name}, line {number}", word.lower()
        if keyword == "root" and not open_joints:
            limits.check_limit(len(bodies) + 1, limits.MAX_PEOPLE, "people", place)
            bodies.append([_Joint(_take_name(words, place), -1)])
            open_joints.append(0)
        elif not open_joints or keyword in ("root", "{") or keyword not in _KEYWORDS:
            raise PosejaxError(f"{place}: {word[:40]!r} does not belong here. Check the braces.")
        elif keyword in ("joint", "end"):
            joints, label = bodies[-1], _take_name(words, place)
            if keyword == "end":
                label = joints[open_joints[-1]].name + END_SUFFIX
            joints.append(_Joint(label, open_joints[-1]))
            open_joints.append(len(joints) - 1)
            limits.check_limit(len(joints), limits.MAX_JOINTS, "joints", place)
            limits.check_limit(len(open_joints), limits.MAX_DEPTH, "nested joints", place)
        elif keyword == "offset":
            bodies[-1][open_joints[-1]].offset = _parse_offset(_take_values(words), place)
        elif keyword == "channels":
            bodies[-1][open_joints[-1]].channels = _parse_channels(_take_values(words), place)
        elif (closed := bodies[-1][open_joints.pop()]).offset is None:
            raise PosejaxError(f"{place}: joint {closed.name!r} has no OFFSET. Give it one.")
    if open_joints:
        raise PosejaxError(
            f"{name}, line {lines[-1][0]}: joint {bodies[-1][open_joints[-1]].name!r} is never "
            "closed. The file is cut off, or lacks a closing brace."
        )
    return bodies


def _hierarchy_words(lines: Sequence[Line], name: str) -> deque[Line]:
    """The words from the first ROOT on, each with its line number."""
    words: deque[Line] = deque()
    for number, line in lines:
        if words or re.match(r"(hierarchy\s+)?root\b", line, re.IGNORECASE):
            words.extend((number, word) for word in _WORD.findall(line, 0, 10 * _MAX_WORDS))
        # What is too long fails on its joints or its braces, without reading further.
        if len(words) > _MAX_WORDS:
            break
    if not words:
        raise PosejaxError(f"{name} is not a BVH file: it has no ROOT joint. Export it again.")
    if words[0][1].lower() == "hierarchy":
        words.popleft()
    return words


def _take_name(words: deque[Line], place: str) -> str:
    """The words of one line up to an opening brace, which is taken too."""
    parts, line = [], words[0][0] if words else 0
    while words and words[0][0] == line and words[0][1] != "{":
        parts.append(words.popleft()[1])
    if not words or words.popleft()[1] != "{":
        raise PosejaxError(f"{place}: no opening brace follows. The file is cut off or damaged.")
    return " ".join(parts) or "Joint"


def _take_values(words: deque[Line]) -> list[str]:
    values = []
    while words and words[0][1].lower() not in _KEYWORDS:
        values.append(words.popleft()[1])
    return values


def _parse_offset(values: list[str], place: str) -> list[float]:
    # Some exporters add a rest rotation, which the channels repeat in every frame.
    if len(values) not in (3, 6):
        raise PosejaxError(f"{place}: OFFSET needs 3 numbers, not {len(values)}. Correct it.")
    return [text.parse_number(value, place) for value in values[:3]]


def _parse_channels(values: list[str], place: str) -> tuple[str, ...]:
    channels = tuple(value.capitalize() for value in values[1:])
    known = set(channels) & {*POSITIONS, *ROTATIONS}
    if values[:1] != [str(len(channels))] or len(known) != len(channels):
        raise PosejaxError(
            f"{place}: CHANNELS needs a count, then that many of "
            f"{', '.join(POSITIONS + ROTATIONS)}, each once. Export without other channels."
        )
    return channels


def _parse_timing(
    lines: Sequence[Line], name: str, fps: float | None
) -> tuple[int | None, float, Sequence[Line]]:
    """The declared number of frames, the rate, and the lines that follow them."""
    declared, used = None, 0
    for number, line in lines[:2]:
        place = f"{name}, line {number}"
        if match := _FRAMES.fullmatch(line):
            declared = text.parse_count(match[1], limits.MAX_FRAMES, "frames", place)
        elif match := _FRAME_TIME.fullmatch(line):
            seconds = text.parse_number(match[1], place)
            fps = 1 / seconds if seconds > 0 else fps
        else:
            break
        used += 1
    if fps is None:
        raise text.missing_rate(name) if lines[used:] else PosejaxError(f"{name} holds no frames.")
    return declared, fps, lines[used:]


def _join_wrapped(rows: Sequence[Line], width: int, declared: int | None) -> Sequence[Line]:
    """One line a frame, where every frame was wrapped over the same number of lines."""
    if not declared or len(rows) % declared or len(rows[0][1].split()) >= width:
        return rows
    step = len(rows) // declared
    return [
        (rows[first][0], " ".join(line for _, line in rows[first : first + step]))
        for first in range(0, len(rows), step)
    ]


def _to_motion(joints: list[_Joint], values: np.ndarray, fps: float) -> Motion:
    skeleton = Skeleton(
        names=text.distinct(joint.name for joint in joints),
        parents=tuple(joint.parent for joint in joints),
        offsets=np.array([joint.offset for joint in joints]),
        channels=tuple(joint.channels for joint in joints),
    )
    translations = np.repeat(skeleton.offsets[None], len(values), axis=0)
    rotations = np.zeros_like(translations)
    columns = iter(values.T)
    for index, joint in enumerate(joints):
        own = {channel: next(columns) for channel in joint.channels}
        for axis, channel in enumerate(POSITIONS):
            if channel in own:
                translations[:, index, axis] = own.pop(channel)
        if own:
            axes, degrees = "".join(channel[0] for channel in own), np.array(list(own.values()))
            rotations[:, index] = from_euler(axes, np.radians(degrees.T))
    # A position channel replaces the offset. Where that leaves no bones, they were meant as shifts.
    jointed = [index for index, joint in enumerate(joints) if index and joint.channels]
    if len(jointed) > 1 and not translations[:, jointed].any():
        translations[:, jointed] = skeleton.offsets[jointed]
    return Motion(skeleton, fps, translations, unwrap(rotations))
