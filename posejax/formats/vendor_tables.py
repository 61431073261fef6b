"""Reads the tables that Vicon Nexus, OptiTrack Motive and Qualisys Track Manager export."""

import itertools
import re
from collections.abc import Callable, Sequence

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits, text
from posejax.formats.cells import Row, padded, parse_numbers, used_width
from posejax.formats.columns import is_length
from posejax.formats.inferred import frame_times, validation
from posejax.formats.inferred.units import length_unit
from posejax.formats.positions import Points
from posejax.geometry.subsets import parents_among

__all__ = ["marker_positions", "parser_of", "stated_rate"]

# The sections of a Vicon table that may hold positions, the best first, and then the others.
_VICON_POSITIONS = ("trajectories", "model outputs", "segments")
_VICON_SECTIONS = (*_VICON_POSITIONS, "devices", "joints", "events", "analog", "force plates")
_MOTIVE_TYPES = ("bone", "marker", "bone marker", "rigid body marker", "rigid body", "unlabeled")
_HEAD_ROWS = 50


def parser_of(rows: list[Row]) -> Callable[[list[Row], str, float | None], Points] | None:
    """The parser for a table of which one of these programs wrote the first rows."""
    firsts = [cells[0].lower() for _, cells in rows[:_HEAD_ROWS]]
    if "format version" in firsts:
        return _parse_motive
    if "marker_names" in firsts:
        return _parse_qualisys
    return _parse_vicon if _section_starts(rows[:_HEAD_ROWS]) else None


def stated_rate(cell: str | None, place: str) -> float | None:
    """The rate in a header's cell, unless that is empty or zero."""
    return max(text.parse_number(cell, place), 0) or None if cell else None


def marker_positions(
    rows: list[Row], starts: Sequence[int], frame: int | None, fps: float | None, name: str
) -> np.ndarray:
    """`[T, J, 3]` from the three columns at each of `starts`, spaced by the column `frame`."""
    limits.check_size(len(rows), len(starts), name)
    columns = [start + axis for start in starts for axis in range(3)]
    positions = parse_numbers(rows, columns, name).reshape(len(rows), -1, 3)
    if frame is None:
        return positions
    frames = parse_numbers(rows, [frame], name)[:, 0]
    return frame_times.by_frame(positions, frames, fps, [number for number, _ in rows], name)


def _section_starts(rows: list[Row]) -> list[int]:
    """The rows with a Vicon section's title alone, above one that starts with its rate."""
    return [
        index
        for index, ((_, title), (_, below)) in enumerate(itertools.pairwise(rows))
        if title[0].lower() in _VICON_SECTIONS and not any(title[1:]) and below[0][:1].isdigit()
    ]


def _parse_vicon(rows: list[Row], name: str, fps: float | None) -> Points:
    bounds = itertools.pairwise([*_section_starts(rows), len(rows)])
    sections = {rows[start][1][0].lower(): rows[start + 1 : stop] for start, stop in bounds}
    section = next((sections[x] for x in _VICON_POSITIONS if len(sections.get(x, ())) > 3), None)
    if section is None:
        raise PosejaxError(
            f"{name} has no rows in a Trajectories section, only {', '.join(sections)}. "
            "Export it again with the markers' trajectories."
        )
    (number, rate), (_, labels), (_, axes), *body = section
    units = [] if body[0][1][0] else body.pop(0)[1]
    # Older versions go on with sections that have no rate under their title.
    body = list(itertools.takewhile(lambda row: any(row[1][1:]) or row[1][0].isdigit(), body))
    named, stated = _forward_filled(labels, len(axes)), dict(enumerate(units))
    starts = _triples(axes, "xyz") + _triples(axes, ["tx", "ty", "tz"])
    if 3 * len(starts) != sum(bool(re.fullmatch("t?[xyz]", x, re.IGNORECASE)) for x in axes):
        raise PosejaxError(f"{name}, line {number + 2}: a marker lacks X, Y or Z. Export it again.")
    kept = [start for start in starts if is_length(named[start], stated.get(start))]
    validation.report_non_positions(
        [named[start] for start in starts if start not in kept], name, kept
    )
    if not kept:
        raise PosejaxError(f"{name}, line {number + 2}: no columns X, Y, Z follow. Export again.")
    fps = stated_rate(rate[0], f"{name}, line {number}") or fps
    return Points(
        marker_positions(padded(body, used_width(axes), name), kept, 0, fps, name),
        fps,
        name,
        text.distinct(named[start] for start in kept),
        metres_per_unit=length_unit(stated.get(kept[0], "mm")),
        usual_up="z",
    )


def _parse_motive(rows: list[Row], name: str, fps: float | None) -> Points:
    first = next(i for i, (_, cells) in enumerate(rows) if cells[0].lower() == "format version")
    number, about = rows[first]
    settings = {key.lower(): value for key, value in itertools.pairwise(about)}
    head = rows[first + 1 :][:_HEAD_ROWS]
    last = next((i for i, (_, cells) in enumerate(head) if _triples(cells, "xyz")), 0)
    if last < 3:
        raise PosejaxError(f"{name} is cut off in its header, or lacks it. Export it again.")
    if settings.get("coordinate space", "").lower() == "local":
        raise PosejaxError(
            f"{name} gives each bone relative to its parent. Export it from Motive again with "
            "world coordinates, or as BVH or FBX."
        )
    axes = head[last][1]
    types, labels, *middle, kinds = (x + [""] * len(axes) for _, x in head[:last])
    found: dict[str, list[int]] = {}
    for start in _triples(axes, "xyz"):
        if kinds[start].lower() == "position":
            kind = "unlabeled" if labels[start].lower().startswith("unlabeled") else types[start]
            found.setdefault(kind.lower(), []).append(start)
    if not (starts := next((found[kind] for kind in _MOTIVE_TYPES if kind in found), [])):
        raise PosejaxError(f"{name} has no positions of bones or markers. Export it with them.")
    limits.check_limit(len(starts), limits.MAX_JOINTS, "joints", name)
    names, parents = text.distinct(labels[start] for start in starts), None
    if above := next((x for x in middle if "Parent" in x[:2] and "bone" in found), None):
        forest = [names.index(above[x]) if above[x] in names else -1 for x in starts]
        parents = parents_among(forest, range(len(forest)))
    fps = stated_rate(settings.get("export frame rate"), f"{name}, line {number}") or fps
    body = padded(rows[first + last + 2 :], used_width(axes), name)
    positions = marker_positions(body, starts, 0, fps, name)
    unit = length_unit(settings.get("length units"))
    return Points(positions, fps, name, names, parents, unit, usual_up="y")


def _parse_qualisys(rows: list[Row], name: str, fps: float | None) -> Points:
    head = list(itertools.takewhile(lambda row: re.match(r"[^\d.,-]", row[1][0]), rows))
    settings = {cells[0].lower(): [*filter(None, cells[1:])] for _, cells in head}
    names, body = settings.get("marker_names", []), rows[len(head) :]
    limits.check_size(len(body), len(names), name)
    # A frame number and a time come first, if the export was asked for them.
    leading = max(0, used_width(body[0][1]) - 3 * len(names))
    if leading > 2:
        raise text.wrong_width(
            leading + 3 * len(names), 3 * len(names), f"{name}, line {body[0][0]}"
        )
    fps = stated_rate(next(iter(settings.get("frequency", [])), None), name) or fps
    width = leading + 3 * len(names)
    starts, frame = range(leading, width, 3), 0 if leading else None
    positions = marker_positions(padded(body, width, name), starts, frame, fps, name)
    return Points(positions, fps, name, text.distinct(names), None, 0.001, usual_up="z")


def _triples(cells: list[str], axes: Sequence[str]) -> list[int]:
    """The columns at which the three `axes` start."""
    lower = [cell.lower() for cell in cells]
    return [start for start in range(len(lower)) if lower[start : start + 3] == list(axes)]


def _forward_filled(labels: list[str], width: int) -> list[str]:
    """Each column's name, where a name stands above the first of its columns only."""
    names = [""]
    for label in labels + [""] * width:
        names.append(label or names[-1])
    return names[1:]
