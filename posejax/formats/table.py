"""Reads and writes joint positions as CSV."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from pathlib import Path

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits, text, vendor_tables
from posejax.formats.cells import (
    MISSING,
    Row,
    check_widths,
    is_numeric,
    parse_numbers,
    split_rows,
    used_width,
)
from posejax.formats.columns import Columns, escape, is_header, parse_header
from posejax.formats.inferred import frame_times, validation
from posejax.formats.positions import Points, by_subject, to_motion
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import METRES_PER_UNIT

__all__ = ["format_csv", "is_position_table", "parse_csv", "parse_table"]

_MAX_TITLE_LINES = 50
# With no header, fewer columns than five joints' are more likely to be some other table.
_MIN_BARE_COLUMNS = 15
_RATE = re.compile(
    r"\W*(?:fps|frequency|(?:frame|sampl(?:e|ing)|data)?.?rate)(?: ?.hz.)?[\s:=]+"
    r"(\d{1,5}(?:[.,]\d+)?)(?: ?(?:hz|fps))?",
    re.IGNORECASE,
)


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
    """The main person of a table."""
    return to_motion(parse_table(data, name, fps)[0])


def parse_table(data: bytes, name: str, fps: float | None) -> list[Points]:
    """Each person in a table with a row for each frame, or for each joint of each frame."""
    rows = list(split_rows(text.decode(data), name))
    limits.check_size(len(rows), 1, name)
    if parse_export := vendor_tables.parser_of(rows):
        return by_subject(parse_export(rows, name, fps))
    columns, body = _find_columns(rows, name)
    limits.check_size(len(body), len(columns.joints), name)
    check_widths(body, columns.width, name)
    # FreeMoCap leaves its time column empty.
    roles = {role: at for role, at in columns.roles.items() if any(x[at] for _, x in body)}
    titles = itertools.takewhile(lambda row: row[0] < body[0][0], rows)
    fps = next(filter(None, (_stated_rate(cells) for _, cells in titles)), fps)

    values, names, usual = _values(body, columns, name), list(columns.joints), list[int]()
    if "joint" in roles:
        names, usual, values, body = _pivot(body, values[:, 0], roles, name)
    values, fps = _space_evenly(values, body, roles, columns.time_unit, fps, name)
    points = Points(
        values[..., :3],
        fps,
        name,
        names if columns.are_named else None,
        metres_per_unit=columns.metres_per_unit,
        confidence=values[..., 3] if columns.scores else None,
        usual_joints=usual,
    )
    return by_subject(points)


def is_position_table(path: Path) -> bool:
    """False for labels, notes and other tables that hold no coordinates."""
    rows = list(split_rows(text.decode(text.read_start(path)), str(path)))
    start = [cells for _, cells in rows[:_MAX_TITLE_LINES]]
    return (
        not rows
        or vendor_tables.parser_of(rows) is not None
        or any(map(is_header, start))
        or any(len(cells) >= _MIN_BARE_COLUMNS and is_numeric(cells) for cells in start)
    )


def _find_columns(rows: list[Row], name: str) -> tuple[Columns, list[Row]]:
    """The meaning of the columns, and the rows of data."""
    for index, (number, cells) in enumerate(rows[:_MAX_TITLE_LINES]):
        if is_header(cells):
            data = [row for row in rows[index + 1 :] if not _is_not_data(row[1], cells)]
            units = data.pop(0)[1] if data and _is_units(data[0][1]) else []
            above = rows[index - 1][1] if index else []
            return parse_header(cells, above, units, f"{name}, line {number}"), data
    data = list(itertools.dropwhile(lambda row: _is_title(row[1]), rows))
    if not data or not is_numeric(data[0][1]):
        raise PosejaxError(
            f"{name}: found no joint positions. Give the table a header such as "
            "time,hip_x,hip_y,hip_z,knee_x,knee_y,knee_z."
        )
    # pandas numbers the columns of a bare array.
    if data[0][1][-3:] == [str(i) for i in range(len([*filter(None, data[0][1])]))][-3:]:
        data = data[1:] or data
    return _bare_columns(data, name), data


def _is_units(cells: list[str]) -> bool:
    words = [cell.strip("()[]").lower() for cell in cells]
    has_numbers = any(re.match(r"[-+.,]*\d|#", word) for word in words)
    return not has_numbers and not set(words) <= {*MISSING, "nan"} - {"-"}


def _stated_rate(cells: list[str]) -> float | None:
    """The rate in a title such as `fps: 60`."""
    match = _RATE.fullmatch(" ".join(filter(None, cells))[:100])
    return float(match[1].replace(",", ".")) if match else None


def _bare_columns(rows: list[Row], name: str) -> Columns:
    """With no header: x, y and z for each joint, after a frame number, a time or both."""
    width = max(used_width(cells) for _, cells in rows[:100])
    leading = list(range(width % 3))
    stamps = parse_numbers([row for row in rows if len(row[1]) >= width], leading, name)
    if width < 3 or not (np.diff(stamps, axis=0) > 0).all():
        raise PosejaxError(
            f"{name}, line {rows[0][0]}: {width} columns are not x, y and z for each joint. "
            "Give the table a header such as time,hip_x,hip_y,hip_z."
        )
    roles = {"time" if (stamps[:, column] % 1).any() else "frame": column for column in leading}
    starts = enumerate(range(len(leading), width, 3))
    joints = {f"joint{joint}": [x, x + 1, x + 2] for joint, x in starts}
    return Columns(joints, roles, width, are_named=False)


def _is_title(cells: list[str]) -> bool:
    return cells[0].startswith("#") or (sum(map(bool, cells)) < 6 and not is_numeric(cells))


def _is_not_data(cells: list[str], header: list[str]) -> bool:
    is_summary = cells[0].lower() in ("total", "sum", "mean", "average")
    return cells == header or is_summary or bool(text.COMMENT.match(cells[0]))


def _values(rows: list[Row], columns: Columns, name: str) -> np.ndarray:
    """`[rows, J, 4]`: x, y, z and a confidence, which is 1 where the table has none."""
    flat = parse_numbers(rows, list(itertools.chain(*columns.joints.values())), name)
    if not columns.are_named and validation.values_per_joint(flat) == 2:
        raise validation.keypoints_2d_error(
            name, f"its {flat.shape[1]} columns go in pairs of x and y"
        )
    values = np.ones((len(rows), len(columns.joints), 4))
    values[..., :3] = flat.reshape(len(rows), -1, 3)
    for joint, label in enumerate(columns.joints):
        # Some trackers give their confidence in words.
        if label in columns.scores:
            with contextlib.suppress(PosejaxError):
                values[:, joint, 3:] = parse_numbers(rows, [columns.scores[label]], name)
    return values


def _pivot(
    rows: list[Row], values: np.ndarray, roles: dict[str, int], name: str
) -> tuple[list[str], list[int], np.ndarray, list[Row]]:
    """From a row for each joint of each frame.

    Returns:
        The names, the joints of the body where a column tells them from the face's and the
        hands', the values `[T, J, 4]`, and each frame's first row.
    """
    key = roles.get("frame", roles.get("time"))
    if key is None:
        raise PosejaxError(f"{name} has a row for each joint, so it needs a frame or time column.")
    owners = [cells[roles["model"]].lower() if "model" in roles else "" for _, cells in rows]
    models = Counter(owners)
    body = next((x for x, _ in models.most_common() if x.endswith(("body", "pose"))), None)
    joints: dict[str, int] = {}
    frames: dict[str, tuple[int, Row]] = {}
    places: dict[tuple[int, int], None] = {}
    for (number, cells), owner in zip(rows, owners, strict=True):
        label = cells[roles["joint"]]
        if body and owner != body:
            label = f"{owner}:{label}"
        frame, _ = frames.setdefault(cells[key], (len(frames), (number, cells)))
        if (place := (frame, joints.setdefault(label, len(joints)))) in places:
            raise PosejaxError(
                f"{name}, line {number}: joint {label[:40]!r} comes twice in one frame. "
                "Keep one person in a file."
            )
        places[place] = None
    limits.check_size(len(frames), len(joints), name)
    grid = np.full((len(frames), len(joints), 4), np.nan)
    grid[tuple(np.transpose(list(places)))] = values
    usual = [joint for label, joint in joints.items() if body and label.split(":")[0] not in models]
    return list(joints), usual, grid, [row for _, row in frames.values()]


def _space_evenly(
    values: np.ndarray,
    rows: list[Row],
    roles: dict[str, int],
    time_unit: str | None,
    fps: float | None,
    name: str,
) -> tuple[np.ndarray, float | None]:
    lines = [number for number, _ in rows]
    if "time" in roles:
        times = parse_numbers(rows, [roles["time"]], name)[:, 0]
        return frame_times.by_time(values, times, time_unit, fps, lines, name)
    if "frame" in roles:
        frames = parse_numbers(rows, [roles["frame"]], name)[:, 0]
        values = frame_times.by_frame(values, frames, fps, lines, name)
    return values, fps
