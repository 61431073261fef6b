"""How a table of the manual is declared: its runs, its columns and the figures that it quotes."""

import dataclasses
from collections.abc import Mapping, Sequence

# Each dataset's short name, and its file or folder under `--data`.
SOURCES = {
    "h36m": "h3.6m",
    "h36m3d": "data_3d_h36m.npz",
    "humaneva": "data_3d_humaneva15.npz",
    "cmu": "cmu_mocap",
    "bvh": "bvh_walk_run",
    "builtin": "",
}


@dataclasses.dataclass(frozen=True)
class Trained:
    """A row that is the mean of one command's runs. Rows with equal commands share folders.

    Attributes:
        spec: the config and preset.
        flags: the fields that the row sets, as `field=value`.
        label: what the flags mean, if that needs saying.
        seeds: how many, from 0 on.
    """

    spec: str
    flags: tuple[str, ...] = ()
    label: str = ""
    seeds: int = 1

    def but(self, label: str, *flags: str, seeds: int = 1) -> "Trained":
        return Trained(self.spec, (*self.flags, *flags), label, seeds)


@dataclasses.dataclass(frozen=True)
class Quoted:
    """A row of someone else's figures, as printed, by column heading."""

    label: str
    figures: Mapping[str, str]


@dataclasses.dataclass(frozen=True)
class Column:
    """`frame` is None for a metric with no horizon. `groups` are averaged; by default all."""

    heading: str
    protocol: str
    metric: str
    frame: int | None = None
    groups: tuple[str, ...] = ("mean",)
    digits: int = 3
    gain: float = 1.0


@dataclasses.dataclass(frozen=True)
class Results:
    """One table. The baseline of its first finished run leads it.

    Attributes:
        data: one of `SOURCES`.
        columns: what is shown of each run.
        rows: in the order of the page.
        flags: the fields that all its runs set.
        baseline: the baseline's name.
    """

    data: str
    columns: Sequence[Column]
    rows: Sequence[Trained | Quoted]
    flags: tuple[str, ...] = ()
    baseline: str = "zero-velocity"

    @property
    def trained(self) -> list[Trained]:
        return [row for row in self.rows if isinstance(row, Trained)]

    @property
    def protocols(self) -> list[str]:
        return list(dict.fromkeys(column.protocol for column in self.columns))

    def cut(self, rows: Sequence[int], *headings: str) -> "Results":
        """The table with only those rows and columns."""
        columns = [column for column in self.columns if column.heading.strip("`") in headings]
        return dataclasses.replace(self, columns=columns, rows=[self.rows[n] for n in rows])

    def folders(self, row: Trained) -> list[str]:
        """Such as `mixer-h36m-quick-angles-seed0`, for each of the row's seeds."""
        config, preset = row.spec.split(":")
        settings = sorted(flag.split("=") for flag in (*self.flags, *row.flags))
        words = [
            value if field in ("features", "env", "variant") else f"{_short(field)}={value}"
            for field, value in settings
        ]
        stem = "-".join([config, self.data, preset, *words]).replace(",", "+")
        return [f"{stem}-seed{seed}" for seed in range(row.seeds)]


def _short(field: str) -> str:
    return ".".join(field.removeprefix("method.").split(".")[-2:])
