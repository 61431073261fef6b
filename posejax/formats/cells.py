"""The rows of a delimited text file, and the numbers in their cells."""

import csv
import math
import re
from collections.abc import Iterator

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits, text

__all__ = ["MISSING", "Row", "check_widths", "is_numeric", "padded", "parse_numbers", "split_rows"]

# A row's line number and its cells.
Row = tuple[int, list[str]]

MISSING = {"", "-", "?", "na", "n/a", "#n/a", "null", "none", "-1.#ind", "1.#qnan", "-nan(ind)"}
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' ]*(e[-+]?\d+)?|nan", re.IGNORECASE)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}' ]\d{{3}})+([{decimal}]\d*)?")
    for mark, decimal in (",.", ".,")
}


def split_rows(content: str, name: str) -> Iterator[Row]:
    """The rows that are not empty, whatever separates their cells."""
    limits.check_limit(content.count("\n"), limits.MAX_FRAMES, "rows", name)
    lines = content.split("\n")
    sample = [line for line in lines[:200] if line.strip()]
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
            limits.check_limit(len(row), 20 * limits.MAX_JOINTS, "columns", name)
            if any(cells := [cell.strip() for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise PosejaxError(f"{name}, line {reader.line_num}: {error}. Save it as CSV.") from error


def is_numeric(cells: list[str]) -> bool:
    """Whether a row is one of data."""
    return len(cells) > 2 and all(_NUMBER.fullmatch(x) or x.lower() in MISSING for x in cells)


def used_width(cells: list[str]) -> int:
    """The number of cells up to the last one that is not empty."""
    return max(column for column, cell in enumerate(cells) if cell) + 1


def padded(rows: list[Row], width: int, name: str) -> list[Row]:
    """Rows of `width` cells, from a writer that leaves out the empty ones at the end."""
    # A last row that is shorter than any other was cut off.
    if rows and len(rows[-1][1]) < min([width, *(len(cells) for _, cells in rows[:-1])]):
        check_widths(rows[-1:], width, name)
    limits.check_limit(len(rows) * width, 4 * limits.MAX_JOINT_FRAMES, "cells", name)
    rows = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
    check_widths(rows, width, name)
    return rows


def check_widths(rows: list[Row], width: int, name: str) -> None:
    """Refuses a row that is cut off or too long."""
    for number, cells in rows:
        if len(cells) < width or any(cells[width:]):
            raise text.wrong_width(len(cells), width, f"{name}, line {number}")


def parse_numbers(rows: list[Row], columns: list[int], name: str) -> np.ndarray:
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
    if cell.lower() in MISSING or cell.lower().lstrip("+-") in ("nan", "inf"):
        return math.nan
    if clock := re.fullmatch(r"(?:[\d-]{10}[T ])?(?:(\d+):)?(\d+):(\d+(?:[.,]\d+)?)Z?", cell):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + text.parse_number(clock[3], place)
    if _GROUPED[grouping].fullmatch(cell):
        cell = re.sub(f"[{grouping}' ]", "", cell)
    return text.parse_number(cell, place)
