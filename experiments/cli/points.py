"""Reads the file of --path."""

import re
from pathlib import Path

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats.limits import MAX_MAGNITUDE
from posejax.geometry.skeleton import Axis

_FORM = "Give a text file with one point a line: x, y and z, or the two along the floor."


def read_points(file: Path, up: Axis) -> np.ndarray:
    """`[N, 3]`. A line of names may come first, and `#` starts a comment."""
    try:
        text = file.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or "it is not text"
        raise PosejaxError(f"Cannot read --path={file}: {reason}. {_FORM}") from error
    lines = enumerate((line.partition("#")[0] for line in text.splitlines()), 1)
    rows = [(n, words) for n, line in lines if (words := re.findall(r"[^\s,;()\[\]]+", line))]
    names = rows.pop(0)[1] if rows and all(word[0].isalpha() for word in rows[0][1]) else []
    if not rows:
        raise PosejaxError(f"{file} holds no points. {_FORM}")
    width, points = len(rows[0][1]), []
    for number, words in rows:
        try:
            points.append([float(word) for word in words])
        except ValueError:
            points.append([np.nan])
        is_point = len(words) == width and width in (2, 3)
        if not (is_point and all(abs(value) < MAX_MAGNITUDE for value in points[-1])):
            raise PosejaxError(f"{file}, line {number}: this is no point. {_FORM}")
    floor = [axis for axis in "xyz" if axis != up[-1]]
    axes = [name.lower() for name in names] or (floor if width == 2 else list("xyz"))
    if len(axes) != width or sorted(axes) not in (floor, list("xyz")):
        raise PosejaxError(
            f"{file} has the columns {', '.join(names)}, and the input's floor is along "
            f"{' and '.join(floor)}. Name the columns so, or x, y and z; or leave out the names."
        )
    return np.array(points) @ np.eye(3)[["xyz".index(axis) for axis in axes]]
