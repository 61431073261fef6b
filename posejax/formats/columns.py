"""What the columns of a table of joint positions hold, going by its header."""

import dataclasses
import re

from posejax.errors import PosejaxError
from posejax.geometry.skeleton import METRES_PER_UNIT

_UNIT = re.compile(r"(.*?)(?:\s*[(\[](\w+)[)\]]|[_ ](mm|cm|m|ms|s|sec))", re.IGNORECASE)
_AXIS_LAST = re.compile(r"(?P<joint>.+?)[\s_.:/-]?(?P<axis>[xyz])", re.IGNORECASE)
_AXIS_FIRST = re.compile(r"(?P<axis>[xyz])[\s_.:/-]?(?P<joint>.+)", re.IGNORECASE)
_NOT_POSITION = re.compile(r"(^|[\s_.:])(rot|quat|vel|acc)$|rotation|orientation|velocity", re.I)
_ROLES = {
    "time": re.compile(r"t|time.?(stamp)?|sec(ond)?s?"),
    "frame": re.compile(r"frame.?(s|id|idx|index|no|num|number)?"),
    "joint": re.compile(r"(joint|keypoint|landmark|marker|body.?part).?(id|index|name)?|name"),
}
# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


@dataclasses.dataclass(frozen=True)
class Columns:
    """Positions in a row.

    Attributes:
        joints: each joint's x, y and z columns. A table with a row for each joint has one entry.
        roles: the `time`, `frame` and `joint` columns, where there are any.
        width: how many cells a whole row has, at least.
        unit: the unit of length in the header, if any.
        time_unit: the unit of time in the header, if any.
    """

    joints: dict[str, list[int]]
    roles: dict[str, int]
    width: int
    unit: str | None = None
    time_unit: str | None = None


def escape(name: str) -> str:
    """A joint's name as a cell that stays text in a spreadsheet."""
    return "'" + name if _FORMULA.match(name) else name


def parse_header(row: list[str], above: list[str], place: str) -> Columns | None:
    """The columns that `row` names, or None if it is no header. `above` may hold joints' names."""
    labels, units = zip(*(_split_unit(cell.lstrip("# ")) for cell in row), strict=True)
    roles = {
        role: column
        for column, label in reversed(list(enumerate(labels)))
        for role, pattern in _ROLES.items()
        if pattern.fullmatch(label.lower())
    }
    bare = [
        (i, label.lower()) for i, label in enumerate(labels) if label.lower() in ("x", "y", "z")
    ]
    if "joint" in roles and len(bare) > 1:
        found = [("", axis, column) for column, axis in bare]
    else:
        roles.pop("joint", None)
        found = max(
            _matching(_AXIS_LAST, labels),
            _matching(_AXIS_FIRST, labels),
            _named_above(bare, above) if len(bare) > 3 else [],
            key=len,
        )
    if not (joints := _group(found, place)):
        return None
    stated = {units[column] for columns in joints.values() for column in columns} - {None}
    if len(stated) > 1:
        raise PosejaxError(f"{place}: the columns are in different units. Convert them to one.")
    return Columns(
        joints,
        roles,
        width=max(column for column, cell in enumerate(row) if cell) + 1,
        unit=next((unit for unit in stated if unit in METRES_PER_UNIT), None),
        time_unit=units[roles["time"]] if "time" in roles else None,
    )


def _split_unit(cell: str) -> tuple[str, str | None]:
    cell = cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
    match = _UNIT.fullmatch(cell[:500])
    return (match[1], (match[2] or match[3]).lower()) if match else (cell, None)


def _matching(pattern: re.Pattern[str], labels: tuple[str, ...]) -> list[tuple[str, str, int]]:
    matches = enumerate(map(pattern.fullmatch, labels))
    return [(m["joint"].strip(), m["axis"].lower(), column) for column, m in matches if m]


def _named_above(bare: list[tuple[int, str]], above: list[str]) -> list[tuple[str, str, int]]:
    """For a header of `X, Y, Z, X, Y, Z`, under names that may each span three columns."""
    found: list[tuple[str, str, int]] = []
    for index, (column, axis) in enumerate(bare):
        first = bare[index - index % 3][0]
        joint = above[first] if len(above) > bare[-3][0] else ""
        found.append((joint or f"joint{index // 3}", axis, column))
    return found


def _group(found: list[tuple[str, str, int]], place: str) -> dict[str, list[int]]:
    groups: dict[str, list[tuple[str, int]]] = {}
    for joint, axis, column in found:
        if not _NOT_POSITION.search(joint):
            groups.setdefault(joint, []).append((axis, column))
    # One column alone, such as `index`, only happens to end in the letter of an axis.
    groups = {joint: sorted(own) for joint, own in groups.items() if len(dict(own)) > 1}
    for joint, own in groups.items():
        if [axis for axis, _ in own] != ["x", "y", "z"]:
            raise PosejaxError(
                f"{place}: joint {joint!r} needs one column each for x, y and z, and has "
                f"{', '.join(axis for axis, _ in own)}. Export 3D positions under distinct names."
            )
    return {joint: [column for _, column in own] for joint, own in groups.items()}
