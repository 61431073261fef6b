"""Prints tables, and writes them in every format."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from posejax.viz.tables import Table
from posejax.writing import Content, write_files


def png(figure: Figure) -> Content:
    return lambda file: figure.savefig(file, format="png", dpi=150)


def publish(
    tables: Sequence[Table],
    notes: Sequence[str],
    records: Table,
    stem: Path,
    figure: Figure | None = None,
) -> None:
    """Writes `tables` as STEM.md and STEM.tex, `records` as STEM.csv, and `figure` as STEM.png."""
    *others, last = tables
    tables = [*others, dataclasses.replace(last, notes=[*last.notes, *notes])]
    contents: dict[str, Content] = {
        ".md": "\n".join(table.to_markdown() for table in tables),
        ".tex": "\n".join(table.to_latex() for table in tables),
        ".csv": records.to_csv(),
        **({".png": png(figure)} if figure else {}),
    }
    write_files({stem.with_suffix(suffix): content for suffix, content in contents.items()})
    print("\n\n".join(table.to_text() for table in tables))
    print(f"\nWrote {stem}.md, .csv and .tex." + f"\nWrote {stem}.png." * bool(figure))
