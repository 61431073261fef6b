"""Reads and writes joint positions as CSV."""

import csv
import dataclasses
import io
import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits, text, timeline
from posejax.formats.columns import Columns, escape, parse_header
from posejax.formats.positions import motion_from_positions
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import METRES_PER_UNIT

# A row's line number and its cells.
_Row = tuple[int, list[str]]

_MAX_TITLE_LINES = 50
# With no header, fewer columns than five joints' are more likely to be some other table.
_MIN_BARE_COLUMNS = 15
_MISSING = {"", "-", "?", "na", "n/a", "#n/a", "null", "none"}
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' ]*(e[-+]?\d+)?|nan", re.IGNORECASE)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}' ]\d{{3}})+([^{mark}]\d*)?") for mark in ",."
}


def format_csv(motion: Motion, name: str) -> bytes:
    """A row for each frame: the time in seconds, then each joint's world x, y and z."""
    skeleton = motion.skeleton
    units = {metres: f" ({unit})" for unit, metres in METRES_PER_UNIT.items()}
    unit = units.get(skeleton.metres_per_unit or 0, "")
    header = [f"{escape(joint)}_{axis}{unit}" for joint in skeleton.names for axis in "xyz"]
    times = np.arange(len(motion)) / motion.fps
    file = io.StringIO()
    csv.writer(file, lineterminator="\n").writerow(["time", *header])
    rows = np.column_stack([times, motion.positions().reshape(len(motion), -1)])
    np.savetxt(file, rows, fmt=["%.12g"] + ["%.9g"] * len(header), delimiter=",")
    content = file.getvalue()
    # Excel takes a file for UTF-8 only if it has the mark.
    return content.encode("utf-8" if content.isascii() else "utf-8-sig")


def parse_csv(data: bytes, name: str, *, fps: float | None = None) -> Motion:
    """Joint positions from a table with a row for each frame, or for each joint of each frame."""
    content = text.decode(data)
    limits.check_limit(content.count("\n"), limits.MAX_FRAMES, "rows", name)
    columns, rows = _find_columns(_split_rows(content, name), name)
    limits.check_size(len(rows), len(columns.joints), name)
    _check_widths(rows, columns.width, name)
    wanted = list(itertools.chain(*columns.joints.values()))
    positions = _parse_numbers(rows, wanted, name).reshape(len(rows), -1, 3)
    names = list(columns.joints)
    if "joint" in columns.roles:
        names, positions, rows = _pivot(rows, positions[:, 0], columns, name)
    positions, fps = _space_evenly(positions, rows, columns, fps, name)
    unit = METRES_PER_UNIT.get(columns.unit or "")
    return motion_from_positions(positions, fps, name, names=names, metres_per_unit=unit)


def is_position_table(path: Path) -> bool:
    """False for labels, notes and other tables that hold no coordinates."""
    rows = list(_split_rows(text.decode(text.read_start(path)), str(path)))
    start = rows[:_MAX_TITLE_LINES]
    return (
        not rows
        or any(parse_header(cells, [], str(path)) for _, cells in start)
        or any(len(cells) >= _MIN_BARE_COLUMNS and _is_numeric(cells) for _, cells in start)
    )


def _split_rows(content: str, name: str) -> Iterator[_Row]:
    lines = content.split("\n")
    sample = [line for line in lines[: 4 * _MAX_TITLE_LINES] if line.strip()]
    # The longest lines are the header and the data. Commas come last, as they may be decimal.
    sample = sorted(sample, key=len)[-3:]
    delimiter = next(
        (d for d in "\t;|," if sum(x.count(d) > 1 for x in sample) > len(sample) / 2), " "
    )
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            limits.check_limit(len(row), 10 * limits.MAX_JOINTS, "columns", name)
            if any(cells := [cell.strip() for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise PosejaxError(f"{name}, line {reader.line_num}: {error}. Save it as CSV.") from error


def _find_columns(all_rows: Iterator[_Row], name: str) -> tuple[Columns, list[_Row]]:
    """The meaning of the columns, and the rows of data."""
    rows = list(all_rows)
    limits.check_size(len(rows), 1, name)
    for index, (number, cells) in enumerate(rows[:_MAX_TITLE_LINES]):
        above = rows[index - 1][1] if index else []
        if columns := parse_header(cells, above, f"{name}, line {number}"):
            data = [row for row in rows[index + 1 :] if not _is_aside(row[1], cells)]
            return _with_units(columns, data)
    data = list(itertools.dropwhile(lambda row: _is_title(row[1]), rows))
    if not data or not _is_numeric(data[0][1]):
        raise PosejaxError(
            f"{name}: found no joint positions. Give the table a header such as "
            "time,hip_x,hip_y,hip_z,knee_x,knee_y,knee_z."
        )
    # pandas numbers the columns of a bare array.
    if data[0][1][-3:] == [str(i) for i in range(len([*filter(None, data[0][1])]))][-3:]:
        data = data[1:] or data
    return _bare_columns(data, name), data


def _with_units(columns: Columns, rows: list[_Row]) -> tuple[Columns, list[_Row]]:
    """Takes in a row of units below the header, if there is one."""
    cells = [cell.strip("()[]").lower() for cell in rows[0][1]] if rows else []
    if re.search(r"[\d#]", "".join(cells)) or set(cells) <= {*_MISSING, "nan"} - {"-"}:
        return columns, rows
    stated = dict(enumerate(cells))
    lengths = {stated.get(column) for own in columns.joints.values() for column in own}
    unit = (lengths.pop() if len(lengths) == 1 else None) or columns.unit
    time_unit = stated.get(columns.roles.get("time", -1)) or columns.time_unit
    return dataclasses.replace(columns, unit=unit, time_unit=time_unit), rows[1:]


def _bare_columns(rows: list[_Row], name: str) -> Columns:
    """With no header: x, y and z for each joint, after a frame number, a time or both."""
    width = max(i for _, cells in rows[:100] for i, cell in enumerate(cells) if cell) + 1
    leading = list(range(width % 3))
    stamps = _parse_numbers([row for row in rows if len(row[1]) >= width], leading, name)
    if width < 3 or not (np.diff(stamps, axis=0) > 0).all():
        raise PosejaxError(
            f"{name}, line {rows[0][0]}: {width} columns are not x, y and z for each joint. "
            "Give the table a header such as time,hip_x,hip_y,hip_z."
        )
    roles = {"time" if (stamps[:, column] % 1).any() else "frame": column for column in leading}
    starts = enumerate(range(len(leading), width, 3))
    return Columns({f"joint{joint}": [x, x + 1, x + 2] for joint, x in starts}, roles, width)


def _is_numeric(cells: list[str]) -> bool:
    return len(cells) > 2 and all(_NUMBER.fullmatch(x) or x.lower() in _MISSING for x in cells)


def _is_title(cells: list[str]) -> bool:
    return cells[0].startswith("#") or (sum(map(bool, cells)) < 6 and not _is_numeric(cells))


def _is_aside(cells: list[str], header: list[str]) -> bool:
    return cells == header or bool(text.COMMENT.match(cells[0]))


def _check_widths(rows: list[_Row], width: int, name: str) -> None:
    for number, cells in rows:
        if len(cells) < width or any(cells[width:]):
            raise text.wrong_width(len(cells), width, f"{name}, line {number}")


def _parse_numbers(rows: list[_Row], columns: list[int], name: str) -> np.ndarray:
    """`[rows, columns]`, with NaN for an empty cell."""
    cells = [[row[column] for column in columns] for _, row in rows]
    try:
        return np.array(cells, np.float64).reshape(len(rows), len(columns))
    except ValueError:
        pass
    # The decimal mark is the one that more often comes last in a number.
    lead = sum(np.sign(cell.rfind(",") - cell.rfind(".")) for row in cells for cell in row)
    grouping = "." if lead > 0 else ","
    return np.array(
        [
            [_parse_cell(cell, grouping, f"{name}, line {number}") for cell in row]
            for (number, _), row in zip(rows, cells, strict=True)
        ]
    )


def _parse_cell(cell: str, grouping: str, place: str) -> float:
    if cell.lower() in _MISSING or cell.lower().lstrip("+-") in ("nan", "inf"):
        return math.nan
    if clock := re.fullmatch(r"(?:[\d-]{10}[T ])?(?:(\d+):)?(\d+):(\d+(?:[.,]\d+)?)Z?", cell):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + text.parse_number(clock[3], place)
    if _GROUPED[grouping].fullmatch(cell):
        cell = re.sub(f"[{grouping}' ]", "", cell)
    return text.parse_number(cell, place)


def _pivot(
    rows: list[_Row], points: np.ndarray, columns: Columns, name: str
) -> tuple[list[str], np.ndarray, list[_Row]]:
    """From a row for each joint of each frame: names, `[T, J, 3]` and each frame's first row."""
    key = columns.roles.get("frame", columns.roles.get("time"))
    if key is None:
        raise PosejaxError(f"{name} has a row for each joint, so it needs a frame or time column.")
    joints: dict[str, int] = {}
    frames: dict[str, tuple[int, _Row]] = {}
    places: dict[tuple[int, int], None] = {}
    for number, cells in rows:
        label = cells[columns.roles["joint"]]
        frame, _ = frames.setdefault(cells[key], (len(frames), (number, cells)))
        if (place := (frame, joints.setdefault(label, len(joints)))) in places:
            raise PosejaxError(
                f"{name}, line {number}: joint {label!r} comes twice in one frame. "
                "Keep one person in a file."
            )
        places[place] = None
    limits.check_size(len(frames), len(joints), name)
    positions = np.full((len(frames), len(joints), 3), np.nan)
    positions[tuple(np.transpose(list(places)))] = points
    return list(joints), positions, [row for _, row in frames.values()]


def _space_evenly(
    positions: np.ndarray, rows: list[_Row], columns: Columns, fps: float | None, name: str
) -> tuple[np.ndarray, float]:
    lines = [number for number, _ in rows]
    if "time" in columns.roles:
        times = _parse_numbers(rows, [columns.roles["time"]], name)[:, 0]
        return timeline.by_time(positions, times, columns.time_unit, fps, lines, name)
    if fps is None:
        raise text.missing_rate(name, "Or add a column named time, in seconds.")
    if "frame" in columns.roles:
        frames = _parse_numbers(rows, [columns.roles["frame"]], name)[:, 0]
        positions = timeline.by_frame(positions, frames, fps, lines, name)
    return positions, fps
