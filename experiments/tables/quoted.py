"""The figures that the papers print, from the CSV file beside each paper's module."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

from experiments.tables.definitions import Quoted

# From (metric, method, action, column heading) to the figure, with the digits it was printed with.
Quotes = Mapping[tuple[str, str, str, str], str]


def read_published(data: str) -> list[Quoted]:
    """The literature's rows under `dlow`, on `h36m_positions` or `humaneva`."""
    header, *rows = _read("dlow")
    return [
        Quoted(method, {m: f for m, f in zip(header[2:-1], figures, strict=True) if f})
        for name, method, *figures, _ in rows
        if name == data
    ]


def checks_note(data: str) -> str:
    """Says where each of those rows was confirmed, if anywhere."""
    methods: dict[str, list[str]] = {}
    for name, method, *_, source in _read("dlow"):
        if name == data:
            methods.setdefault(source, []).append(method)
    sentences = [
        f"{f'Checked against {source}' if source else 'With no second source'}: {', '.join(names)}."
        for source, names in methods.items()
    ]
    but = " but zero-velocity's cmd" * (data == "h36m_positions")
    return " ".join([f"No quoted figure{but} is confirmed at its source.", *sentences])


def read_quotes(paper: str, tables: Sequence[int]) -> Quotes:
    """The figures of a paper's `tables`. Where two hold the same cell, the first one counts."""
    header, *rows = _read(paper)
    return {
        (metric, method, action, column): figure
        for wanted in reversed(tables)
        for table, metric, method, action, *figures in rows
        for column, figure in zip(header[4:], figures, strict=True)
        if int(table) == wanted and figure
    }


def quoted_mean(
    quotes: Quotes, metric: str, method: str, actions: Sequence[str], column: str
) -> float | None:
    """The mean over exactly `actions`, or None unless the paper gives every one of them."""
    figures = [quotes.get((metric, method, action, column)) for action in actions]
    return sum(float(f) for f in figures if f) / len(figures) if all(figures) else None


def _read(name: str) -> list[list[str]]:
    with Path(__file__).with_name(f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))
