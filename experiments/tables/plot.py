"""The README's plot: error on Human3.6M against the time that a model trained for."""

from matplotlib.figure import Figure

from experiments.tables.manual import CLEAN, RELEASED
from experiments.tables.markdown import minutes, simlpe_minutes
from experiments.tables.store import Store, summary
from posejax.viz import palette
from posejax.viz.plots import style_axes

_TIMES = ("400", "1000")
_TICKS = {1: "1 min", 3: "3 min", 10: "10 min", 30: "30 min", 180: "3 h"}


def accuracy(store: Store) -> Figure:
    """A point for each row of the table on the clean actions, and a line for each config."""
    rows = {row.spec: runs for row in CLEAN.trained if (runs := store.records(CLEAN, row))}
    configs = list(dict.fromkeys(spec.split(":")[0] for spec in reversed(rows)))
    columns = [column for column in CLEAN.columns if column.heading in _TIMES]
    figure = Figure(figsize=(8.4, 3.2), layout="constrained")
    for column, axes in zip(columns, figure.subplots(1, len(columns)), strict=True):
        theirs = (simlpe_minutes(store), float(RELEASED.figures[column.heading]))
        markers = [("siMLPe's released\nweights, quoted", theirs, palette.MUTED, "right")]
        starts = []
        for number, config in enumerate(configs):
            points = {
                spec: (minutes(runs), summary(runs, column).mean or 0)
                for spec, runs in rows.items()
                if spec.startswith(f"{config}:")
            }
            if len(points) > 1 and (first := min(points.values()))[1] > theirs[1]:
                starts.append(first)
            colour = palette.series_colour(number)
            axes.plot(*zip(*sorted(points.values()), strict=True), color=colour, linewidth=1)
            markers += [(spec, point, colour, "left") for spec, point in points.items()]
        highest = max(place[1] for _, place, _, _ in markers)
        for label, place, colour, side in markers:
            # Labels hang below, unless a line or the next point's label is there.
            above = place[1] in (highest, theirs[1]) or place in starts
            axes.plot(*place, "o", color=colour)
            style = {"color": colour, "fontsize": 8, "ha": side, "parse_math": False}
            axes.annotate(
                label, place, (0, 5 if above else -12), textcoords="offset points", **style
            )
        axes.axhline(theirs[1], color=palette.MUTED, linewidth=0.8, linestyle="--")
        axes.set_xscale("log")
        axes.set_xticks(list(_TICKS), list(_TICKS.values()))
        axes.minorticks_off()
        axes.margins(0.17)
        style_axes(axes, f"Joint error at {column.heading} ms, in mm", "training on two CPU cores")
    return figure
