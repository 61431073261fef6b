"""One table, written for the terminal, Markdown, CSV, LaTeX or HTML."""

import csv
import dataclasses
import html
import io
import math
import numbers
import re
import textwrap
import unicodedata
from collections.abc import Sequence

from posejax.errors import PosejaxError

Cell = str | float | None

ABSENT = "–"

_NOTE_WIDTH = 100
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_NUMERIC_CELL = re.compile(r"[-–−+\d\s.,±%()\[\]e]*")
# An underscore inside a word is no emphasis, and a bracket is no link unless `(` follows.
_MARKDOWN = re.compile(r"[\\`*|<>&~$#]|(?<![^\W_])_|_(?![^\W_])|(?<=\])[(:]")
_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        # After a row's `\\`, LaTeX would read these as that command's options.
        **{character: f"{{{character}}}" for character in "[]*"},
        **{character: f"${character}$" for character in "<>|"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "±": r"$\pm$",
        "×": r"$\times$",
        "−": "$-$",
        "–": "--",
        "⁻": "$^{-}$",
        "³": "$^{3}$",
    }
)


@dataclasses.dataclass(frozen=True)
class Table:
    """Rows of text and numbers. In every format, text stays text and never becomes markup.

    Attributes:
        title: the caption.
        header: the columns' names.
        rows: a cell for each column; None where there is no value.
        notes: sentences to print underneath.
        decimals: the digits after the point, for cells that are floats.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str] = ()
    decimals: int = 3

    def __post_init__(self) -> None:
        for number, row in enumerate(self.rows, 1):
            if len(row) != len(self.header):
                raise PosejaxError(
                    f"Row {number} of the table {self.title!r} has {len(row)} cells. Give it one "
                    f"for each of the {len(self.header)} columns."
                )

    def to_text(self) -> str:
        """Aligned columns, for the terminal."""
        header, *rows = ("  ".join(row).rstrip() for row in self._padded(self._grid()))
        rule = "-" * max(map(_width, [header, *rows]))
        notes = [textwrap.fill(_one_line(note), _NOTE_WIDTH) for note in self.notes]
        return "\n".join([_one_line(self.title), header, rule, *rows, *notes])

    def to_markdown(self) -> str:
        grid = [[_markdown(cell).ljust(3) for cell in row] for row in self._grid()]
        header, *rows = self._padded(grid)
        rule = [
            "-" * (_width(name) - 1) + (":" if right else "-")
            for name, right in zip(header, self._numeric_columns(), strict=True)
        ]
        body = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
        parts = [f"**{_markdown(self.title)}**", body, *map(_markdown, self.notes)]
        return "\n\n".join(parts) + "\n"

    def to_csv(self) -> str:
        """The header and rows alone. Text that a spreadsheet would run gets a leading `'`."""
        output = io.StringIO()
        writer = csv.writer(output, lineterminator="\n")
        for row in (self.header, *self.rows):
            writer.writerow(_escape_formula(self._format(cell, absent="")) for cell in row)
        return output.getvalue()

    def to_latex(self) -> str:
        """A `table` environment that needs no package."""
        header, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in self._grid())
        columns = "".join("r" if right else "l" for right in self._numeric_columns())
        lines = [
            r"\begin{table}[htbp]",
            r"\centering\footnotesize",
            rf"\caption{{{_latex(self.title)}}}",
            rf"\begin{{tabular}}{{{columns}}}",
            *(r"\hline", header, r"\hline", *rows, r"\hline"),
            r"\end{tabular}",
            *(rf"\par\smallskip\raggedright {_latex(note)}" for note in self.notes),
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"

    def to_html(self) -> str:
        classes = [' class="number"' if right else "" for right in self._numeric_columns()]

        def line(tag: str, row: Sequence[str]) -> str:
            pairs = zip(classes, map(html.escape, row), strict=True)
            return "<tr>" + "".join(f"<{tag}{c}>{text}</{tag}>" for c, text in pairs) + "</tr>"

        header, *rows = self._grid()
        lines = [
            f"<table><caption>{html.escape(self.title)}</caption>",
            f"<thead>{line('th', header)}</thead><tbody>",
            *(line("td", row) for row in rows),
            "</tbody></table>",
            *(f'<p class="note">{html.escape(note)}</p>' for note in self.notes),
        ]
        return "\n".join(lines)

    def _format(self, cell: Cell, absent: str = ABSENT) -> str:
        if cell is None:
            return absent
        if isinstance(cell, str | numbers.Integral) or not math.isfinite(cell):
            return _one_line(str(cell))
        return f"{cell:.{self.decimals}f}"

    def _grid(self) -> list[list[str]]:
        return [[self._format(cell) for cell in row] for row in (self.header, *self.rows)]

    def _numeric_columns(self) -> list[bool]:
        columns = zip(*self._grid(), strict=True)
        return [all(map(_NUMERIC_CELL.fullmatch, column[1:])) for column in columns]

    def _padded(self, grid: Sequence[Sequence[str]]) -> list[list[str]]:
        widths = [max(map(_width, column)) for column in zip(*grid, strict=True)]
        columns = list(zip(widths, self._numeric_columns(), strict=True))
        return [[_pad(cell, *how) for cell, how in zip(row, columns, strict=True)] for row in grid]


def _one_line(text: str) -> str:
    """Without line ends, terminal escapes and the undecodable bytes of file names."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text).encode(errors="replace").decode()


def _width(text: str) -> int:
    """The columns that `text` takes in a terminal."""
    visible = (character for character in text if not unicodedata.combining(character))
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in visible)


def _pad(text: str, width: int, right: bool) -> str:
    space = " " * (width - _width(text))
    return space + text if right else text + space


def _markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", _one_line(text))


def _latex(text: str) -> str:
    return re.sub("-(?=-)", "-\0", _one_line(text)).translate(_LATEX).replace("\0", "{}")


def _escape_formula(text: str) -> str:
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text
