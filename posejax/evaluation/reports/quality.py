"""The table of the protocol `quality`."""

from typing import Any

from posejax.evaluation.quality import LIMITS, MEASURES
from posejax.evaluation.rows import values_and_baseline
from posejax.evaluation.scores import Scores
from posejax.viz.report import Section
from posejax.viz.tables import Cell, Table

_FORMATS = {"liveliness": ".2f", "jerk": ".2f", "passes": ".0%"}


def describe(results: dict[str, Any], source: str) -> Scores:
    ours, true = values_and_baseline(results)

    def cell(metric: str, group: str) -> Cell:
        if (metric, group) not in ours:
            return None
        spec = _FORMATS.get("passes" if metric.endswith("passes") else metric, ".3f")
        beside = f" ({true[metric, group]:{spec}})" if (metric, group) in true else ""
        return f"{ours[metric, group]:{spec}}{beside}"

    groups = list(dict.fromkeys(group for metric, group in ours if metric == "passes"))
    columns = (*MEASURES, "passes")
    rows = [
        [group, *(cell(metric, group) for metric in columns)]
        for group in (groups if len(groups) > 2 else ["mean"])
    ]
    limits = {
        name: f"{low:g}–{high:g}" if low > 0 else f"{high:g}"
        for name, (low, high) in LIMITS.items()
    } | {"foot_slide": cell("slide_limit", "mean")}
    rows.append(["limit", *map(limits.get, columns)])
    rows.append(["within it", *(cell(f"{name}_passes", "mean") for name in MEASURES), None])
    brackets = (
        f"In brackets is the true continuation, of the {results['continuations']} that have one."
        if true
        else "No clip is long enough to have a true continuation."
    )
    note = (
        f"{results['windows']['quality']} forecasts of ten seconds, each judged against its own "
        f"past, in leg lengths and seconds. One passes if it is within all five limits. {brackets}"
    )
    table = Table(f"Quality of motion, {source}", ["group", *columns], rows, [note])
    return Scores(results, [table], lambda: [Section("Quality of motion", [table])])
