"""What the columns of a table of joint positions hold, going by its header."""

import dataclasses
import itertools
import re
import unicodedata
from collections.abc import Sequence

from posejax.errors import PosejaxError
from posejax.formats import text
from posejax.formats.cells import used_width
from posejax.formats.inferred import validation
from posejax.formats.inferred.units import length_unit

__all__ = ["Columns", "escape", "is_header", "is_length", "parse_header"]

_UNIT = re.compile(r"(.*?)(?:\s*[(\[]([\w/^.°·*]+)[)\]]|[_ ](mm|cm|m|ms|s|sec|deg|rad))", re.I)
_OTHER_UNIT = re.compile(r"deg.*|rad.*|°.*|k?n|n[.·*]?m?m|w|v|g|.+/.+", re.IGNORECASE)
_AXIS_LAST = re.compile(r"(?P<joint>.+?)[\s_.:/-]?(?P<axis>[xyz])", re.IGNORECASE)
_AXIS_FIRST = re.compile(r"(?P<axis>[xyz])[\s_.:/-]?(?P<joint>.+)", re.IGNORECASE)
_BVH_CHANNEL = re.compile(r"[\s_.:-]?([xyz])(position|rotation)$", re.IGNORECASE)
_POSITION = re.compile(r"(?<=.)[\s_.:/-]?pos(ition)?$", re.IGNORECASE)
# As in hip_qx, hip_rx, hip_vx and hip_ax, beside hip_x, hip_px or hip_tx.
_QUANTITY_SUFFIX = re.compile(r"(.+?)([\s_.:/-])[qrva]", re.IGNORECASE)
_SCORE = r"(visibility|vis|v|confidence|conf|c|score|likelihood|prob|trackingstate)"
_ROLES = {
    "time": re.compile(r"t|time.?(stamp)?|sec(ond)?s?"),
    "frame": re.compile(r"frame.?(s|id|idx|index|no|num|number)?|fnum"),
    "joint": re.compile(r"(joint|keypoint|landmark|marker|body.?part).?(id|index|name)?|name"),
    "model": re.compile(r"model|type"),
}
# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA = re.compile(r"'*([=+\-@\t\r]|\Z)")
_CODE_POINT = re.compile(r"\\u([0-9a-f]{4})|\\U(000[0-9a-f]{5}|0010[0-9a-f]{4})")

# Each joint's axes and their columns.
_Groups = dict[str, list[tuple[str, int]]]


@dataclasses.dataclass(frozen=True)
class Columns:
    """Positions in a row.

    Attributes:
        joints: each joint's x, y and z columns. A table with a row for each joint has one entry.
        roles: the `time`, `frame`, `joint` and `model` columns, where there are any.
        width: how many cells a whole row has, at least.
        metres_per_unit: the unit of length in the header, if any.
        time_unit: the unit of time in the header, if any.
        scores: the column of confidence, for each joint that has one.
        are_named: false for a table without a header.
    """

    joints: dict[str, list[int]]
    roles: dict[str, int]
    width: int
    metres_per_unit: float | None = None
    time_unit: str | None = None
    scores: dict[str, int] = dataclasses.field(default_factory=dict)
    are_named: bool = True


def escape(name: str) -> str:
    r"""A joint's name as a cell that stays text in a spreadsheet, and that `unescape` restores.

    A character that reading would change or drop is written as its code point, such as `\u000d`.
    """
    is_normalised = unicodedata.is_normalized("NFC", name)

    def written(at: int, char: str) -> str:
        is_kept = char.isprintable() and char != "\N{MINUS SIGN}" and (is_normalised or char < "~")
        is_outer_space = char == " " and at in (0, len(name) - 1)
        if is_kept and not is_outer_space and not _CODE_POINT.match(name, at):
            return char
        return f"\\u{ord(char):04x}" if ord(char) < 2**16 else f"\\U{ord(char):08x}"

    cell = "".join(written(at, char) for at, char in enumerate(name))
    return "'" + cell if _FORMULA.match(cell) else cell


def unescape(cell: str) -> str:
    """The name that `escape` wrote."""
    cell = cell.removeprefix("'") if _FORMULA.match(cell) else cell
    return _CODE_POINT.sub(lambda match: chr(int(match[1] or match[2], 16)), cell)


def is_header(row: list[str]) -> bool:
    """Whether a row names coordinates."""
    labels, _ = _labels_and_units(row)
    return bool(_groups(labels, [], _roles(labels)))


def is_length(name: str, unit: str | None) -> bool:
    """Whether a column holds a position, going by its unit or, failing that, by its name."""
    if length_unit(unit):
        return True
    return not _OTHER_UNIT.fullmatch(unit or "") and validation.is_position_name(name)


def parse_header(row: list[str], above: list[str], below: list[str], place: str) -> Columns:
    """The columns of a header. `above` may hold the joints' names, and `below` their units."""
    labels, own_units = _labels_and_units(row)
    stated = dict(enumerate(cell.strip("()[]").lower() for cell in below))
    units = [stated.get(column) or unit for column, unit in enumerate(own_units)]
    roles = _roles(labels)
    groups = _groups(labels, above, roles)
    if "" not in groups:
        roles.pop("joint", None)
    others = [
        joint
        for joint, own in groups.items()
        if not is_length(joint, units[own[0][1]])
        or _is_derived_quantity(joint, labels[own[0][1]], groups)
    ]
    groups = {joint: own for joint, own in groups.items() if joint not in others}
    validation.report_non_positions(others, place, groups)
    joints = _triples(groups, place)
    lengths = {length_unit(units[column]) for own in joints.values() for column in own} - {None}
    if len(lengths) > 1:
        raise PosejaxError(f"{place}: the columns are in different units. Convert them to one.")
    short = {joint: _POSITION.sub("", joint) for joint in joints}
    if not all(map(_POSITION.search, joints)) or len(set(short.values())) < len(short):
        short = {joint: joint for joint in joints}
    names = text.distinct(unescape(short[joint]) for joint in joints)
    joints = dict(zip(names, joints.values(), strict=True))
    return Columns(
        joints,
        roles,
        width=used_width(row),
        metres_per_unit=next(iter(lengths), None),
        time_unit=units[roles["time"]] if "time" in roles else None,
        scores=_scores(labels, joints),
    )


def _labels_and_units(row: list[str]) -> tuple[Sequence[str], Sequence[str | None]]:
    # NumPy writes its header as a comment.
    cells = [cell if column else cell.lstrip("# ") for column, cell in enumerate(row)]
    pairs = [_split_unit(cell[:500]) for cell in cells]
    return [label for label, _ in pairs], [unit for _, unit in pairs]


def _split_unit(cell: str) -> tuple[str, str | None]:
    match = _UNIT.fullmatch(cell)
    label, unit = (match[1], (match[2] or match[3]).lower()) if match else (cell, None)
    return _BVH_CHANNEL.sub(r"_\2_\1", label), unit


def _roles(labels: Sequence[str]) -> dict[str, int]:
    return {
        role: column
        for column, label in reversed(list(enumerate(labels)))
        for role, pattern in _ROLES.items()
        if pattern.fullmatch(label.lower())
    }


def _groups(labels: Sequence[str], above: list[str], roles: dict[str, int]) -> _Groups:
    bare = [(i, x.lower()) for i, x in enumerate(labels) if x.lower() in ("x", "y", "z")]
    if "joint" in roles and len(bare) > 1:
        found = [("", axis, column) for column, axis in bare]
    else:
        found = max(
            _matching(_AXIS_LAST, labels),
            _matching(_AXIS_FIRST, labels),
            _named_above(bare, above) if len(bare) > 3 else [],
            key=len,
        )
    groups: _Groups = {}
    for joint, axis, column in found:
        groups.setdefault(joint, []).append((axis, column))
    # One column alone, such as `index`, only happens to end in the letter of an axis.
    groups = {joint: sorted(own) for joint, own in groups.items() if len(dict(own)) > 1}
    # With a row for each joint, the columns may be named as `pos_x` is.
    points = [joint for joint in groups if validation.is_position_name(joint)]
    return {"": groups[points[0]]} if "joint" in roles and len(points) == 1 else groups


def _matching(pattern: re.Pattern[str], labels: Sequence[str]) -> list[tuple[str, str, int]]:
    matches = enumerate(map(pattern.fullmatch, labels))
    return [(m["joint"].strip(), m["axis"].lower(), column) for column, m in matches if m]


def _named_above(bare: list[tuple[int, str]], above: list[str]) -> list[tuple[str, str, int]]:
    """For a header of `X, Y, Z, X, Y, Z`, under names that may each span a joint's columns."""
    span = len({axis for _, axis in bare})
    found: list[tuple[str, str, int]] = []
    for index, (column, axis) in enumerate(bare):
        first = bare[index - index % span][0]
        joint = above[first] if len(above) > max(first, bare[-span][0]) else ""
        found.append((joint or f"joint{index // span}", axis, column))
    return found


def _is_derived_quantity(joint: str, label: str, groups: _Groups) -> bool:
    match = _QUANTITY_SUFFIX.fullmatch(joint)
    if not match or label[:-1] != joint:
        return False
    stem, mark = match.groups()
    return any(x in groups for x in (stem, *(stem + mark + letter for letter in "ptPT")))


def _triples(groups: _Groups, place: str) -> dict[str, list[int]]:
    axes = {joint: "".join(axis for axis, _ in own) for joint, own in groups.items()}
    if not any("z" in own for own in axes.values()):
        raise validation.keypoints_2d_error(place, "it has columns for x and y, and none for z")
    for joint, own in axes.items():
        if own != "xyz":
            counts = ", ".join(f"{own.count(axis)} for {axis}" for axis in "xyz")
            raise PosejaxError(
                f"{place}: joint {joint[:40]!r} needs one column each for x, y and z, and has "
                f"{counts}. Export 3D positions under distinct names."
            )
    return {joint: [column for _, column in own] for joint, own in groups.items()}


def _scores(labels: Sequence[str], joints: dict[str, list[int]]) -> dict[str, int]:
    """The confidence of each joint: named after it, or unnamed and next to its z."""
    plain = [re.sub(r"[\W_]", "", label.lower()) for label in labels]
    for column in itertools.chain(*joints.values()):
        plain[column] = ""  # `c_x` is a coordinate of `c`, and not the confidence of `x`.
    named = {}
    for column, label in enumerate(plain):
        for pattern in (rf"{_SCORE}(?P<joint>.*)", rf"(?P<joint>.*?){_SCORE}"):
            if match := re.fullmatch(pattern, label):
                named[match["joint"]] = column
    scores = {}
    for joint, own in joints.items():
        key, beside = re.sub(r"[\W_]", "", joint.lower()), max(own) + 1
        if key in named:
            scores[joint] = named[key]
        elif beside < len(plain) and re.fullmatch(_SCORE, plain[beside]):
            scores[joint] = beside
    return scores
