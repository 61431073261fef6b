"""A report in one HTML file that works offline: text, tables, figures and players."""

import base64
import dataclasses
import io
import os
from collections.abc import Sequence
from typing import Any

import matplotlib.figure

from posejax.viz.pages import render
from posejax.viz.player import player_data
from posejax.viz.scene import Scene
from posejax.viz.tables import Table
from posejax.writing import write_file


@dataclasses.dataclass(frozen=True)
class Figure:
    figure: matplotlib.figure.Figure
    caption: str


@dataclasses.dataclass(frozen=True)
class Player:
    scenes: Sequence[Scene]


Block = str | Table | Figure | Player


@dataclasses.dataclass(frozen=True)
class Section:
    """A heading and what stands under it. A string is a paragraph; `folded` starts it closed.

    A section with no title opens the page.
    """

    title: str
    blocks: Sequence[Block]
    folded: bool = False


def write_report(
    path: str | os.PathLike[str], title: str, notices: Sequence[str], sections: Sequence[Section]
) -> None:
    """Writes the page. `notices` stand out under its opening, ahead of any table."""
    contents = [(section, [_prepare(block) for block in section.blocks]) for section in sections]
    plays = any(block["kind"] == "player" for _, blocks in contents for block in blocks)
    page = render("report.html", title=title, notices=notices, contents=contents, plays=plays)
    write_file(path, page)


def _prepare(block: Block) -> dict[str, Any]:
    match block:
        case str():
            return {"kind": "text", "text": block}
        case Table():
            return {"kind": "table", "html": block.to_html()}
        case Figure():
            return {"kind": "figure", "svg": _svg(block.figure), "caption": block.caption}
        case Player(scenes=[]):
            return {"kind": "text", "text": "There are no scenes to play."}
        case Player():
            return {"kind": "player", "data": player_data(block.scenes)}
    raise TypeError(f"A section holds strings, Tables, Figures and Players, not {block!r}.")


def _svg(figure: matplotlib.figure.Figure) -> str:
    file = io.BytesIO()
    figure.savefig(file, format="svg", metadata={"Date": None})
    return base64.b64encode(file.getvalue()).decode()
