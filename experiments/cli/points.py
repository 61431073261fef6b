"""Reads the file of --path."""

import re
from pathlib import Path

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats.limits import MAX_MAGNITUDE
from posejax.geometry.skeleton import Axis

_FORM = "Give a text file with one point a line: x, y and z, or the two along the floor."


def read_points(file: Path, up: Axis) -> np.ndarray:
    """`[N, 3]`. A line of names may come first, and `# ` starts a comment."""
    try:
        text = file.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or "it is not text"
        raise PosejaxError(f"Cannot read --path={file}: {reason}. {_FORM}") from error
    lines = enumerate((re.sub(r"#(\s.*|$)", "", line) for line in text.splitlines()), 1)
    rows = [(number, words) for number, line in lines if (words := _words(line))]
    names = rows.pop(0)[1] if rows and all(word[0].isalpha() for word in rows[0][1]) else []
    if not rows:
        raise PosejaxError(f"{file} holds no points. {_FORM}")
    floor, width = [axis for axis in "xyz" if axis != up[-1]], len(names or rows[0][1])
    columns = [name.lower() for name in names] or {2: floor, 3: list("xyz")}.get(width, [])
    if names and any(columns.count(axis) != 1 for axis in floor):
        raise PosejaxError(
            f"{file} has the columns {', '.join(names)}, and the input's floor is along "
            f"{' and '.join(floor)}. Name one column after each, or leave out the names."
        )
    points = []
    for number, words in rows:
        try:
            values = dict(zip(columns, words, strict=True))
            points.append([float(values.get(axis, 0)) for axis in "xyz"])
        except ValueError:
            points.append([np.nan])
        if not all(abs(value) < MAX_MAGNITUDE for value in points[-1]):
            raise PosejaxError(
                f"{file}, line {number}: {' '.join(words)[:60]!r} is no point. {_FORM}"
            )
    return np.array(points)


def _words(line: str) -> list[str]:
    """Where semicolons or tabs part the numbers, a comma between digits is a decimal mark."""
    if re.search(r"[;\t]", line.strip().rstrip(";")):
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)
    line = re.sub(r"^\s*\(([^()]*)\)[\s,]*$", r"\1", line)  # A tuple, not a negative in brackets.
    return re.findall(r"[^\s,;\[\]\"']+", line)
