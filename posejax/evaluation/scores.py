"""What `evaluate` returns."""

import dataclasses
import html
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from posejax.errors import PosejaxError
from posejax.evaluation.paired import WindowErrors
from posejax.evaluation.rows import Row
from posejax.viz.plots import bar_panels, line_panels
from posejax.viz.report import Section
from posejax.viz.tables import Table


@dataclasses.dataclass(frozen=True, repr=False)
class Scores:
    """Figures with their baseline and intervals. It prints as tables, also in a notebook.

    Attributes:
        results: the entries of results.json that scoring makes.
        tables: the main ones.
        sections: draws the body of the report.
        window_errors: each window's errors, for each protocol that scores windows.
    """

    results: dict[str, Any]
    tables: Sequence[Table]
    sections: Callable[[], Sequence[Section]]
    window_errors: Mapping[str, WindowErrors] = dataclasses.field(
        default_factory=dict, compare=False
    )

    @property
    def rows(self) -> list[Row]:
        """A dict for each metric, protocol, group and frame, as in results.json."""
        return self.results["metrics"]

    @property
    def baseline(self) -> list[Row]:
        """The same rows for the baseline of each protocol."""
        return self.results["baseline"]

    @property
    def intervals(self) -> list[Row]:
        """`low` and `high` for the rows of the group `mean`."""
        return self.results.get("intervals", [])

    @property
    def notices(self) -> list[str]:
        """What nobody should read the figures without knowing."""
        return self.results["notices"]

    def value(self, metric: str, ms: float | None = None, group: str = "mean") -> float:
        """One figure, from the first protocol that has it. `ms` is how far ahead."""
        for row in self.rows:
            on_time = row["ms"] == ms or (None not in (ms, row["ms"]) and abs(row["ms"] - ms) < 1)
            if (row["metric"], row["group"]) == (metric, group) and on_time:
                return row["value"]
        raise PosejaxError(
            f"These scores have no {metric} for {group!r} at ms={ms}. Their metrics are "
            f"{', '.join(self.results['units'])}, and `rows` lists every figure."
        )

    def plot(self, *protocols: str) -> Figure:
        """Error against horizon, or bars for metrics that have none; of all protocols or these."""
        lines: dict[str, dict[str, tuple[list[float], list[float]]]] = {}
        bars: dict[str, dict[str, float]] = {}
        for key in ("metrics", "baseline"):
            for row in self.results[key]:
                metric, protocol = row["metric"], row["protocol"]
                if row["group"] != "mean" or (protocols and protocol not in protocols):
                    continue
                title = f"{metric} in {self.results['units'][metric]}, {protocol}"
                label = "this model" if key == "metrics" else self.results["baselines"][protocol]
                if row["ms"] is None:
                    bars.setdefault(title, {})[label] = row["value"]
                else:
                    times, values = lines.setdefault(title, {}).setdefault(label, ([], []))
                    times.append(row["ms"])
                    values.append(row["value"])
        return line_panels(lines, "ms") if lines else bar_panels(bars)

    def with_notices(self, notices: Sequence[str]) -> "Scores":
        """These scores, with more notices ahead of their own."""
        results = self.results | {"notices": [*notices, *self.notices]}
        return dataclasses.replace(self, results=results)

    def joined(self, other: "Scores") -> "Scores":
        """These scores and those of other protocols, which the report shows after the main one."""
        results = other.results | self.results
        for key in ("protocols", "metrics", "baseline", "notices"):
            results[key] = [*self.results[key], *other.results[key]]
        for key in ("baselines", "windows", "units"):
            results[key] = self.results.get(key, {}) | other.results[key]

        def sections() -> list[Section]:
            opening, main, *rest = self.sections()
            return [opening, main, *other.sections(), *rest]

        errors = {**self.window_errors, **other.window_errors}
        return Scores(results, [*self.tables, *other.tables], sections, errors)

    def __repr__(self) -> str:
        tables = [table.to_text().rstrip() for table in self.tables]
        return "\n\n".join([*tables, "\n".join(self.notices)]).rstrip()

    def _repr_html_(self) -> str:
        notices = (f"<p>{html.escape(notice)}</p>" for notice in self.notices)
        return "\n".join([*(table.to_html() for table in self.tables), *notices])
