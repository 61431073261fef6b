"""Plots the error of finished runs on Human3.6M against the time that they trained for.

python -m experiments.benchmarks.accuracy runs/mixer runs/wgail --output=accuracy.png
"""

import argparse
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from experiments.tables.definitions import H36M
from experiments.tables.results import Scores
from posejax.errors import PosejaxError
from posejax.runs import folder as run_folder
from posejax.viz import palette
from posejax.viz.plots import style_axes

_FRAMES = (10, 25)
_TICKS = {1: "1 min", 3: "3 min", 10: "10 min", 30: "30 min", 120: "2 h", 480: "8 h"}
# The quoted figures cover these actions, so ours are averaged over the same.
ACTIONS = sorted({*H36M.actions} - {"directions", "discussion", "sittingdown", "waiting"})


class Point(NamedTuple):
    """Minutes of training, and `mpjpe` at each of `_FRAMES`."""

    minutes: float
    errors: Sequence[float]


# Its released weights, and an estimate of what its recipe takes on two cores.
_SIMLPE = Point(7.7 * 60, (56.0, 106.3))


def read_points(folders: Sequence[Path]) -> dict[tuple[str, str], Point]:
    """A point for each config and preset, which is the mean of its runs."""
    found: dict[tuple[str, str], list[list[float]]] = {}
    for folder in folders:
        results = run_folder.read(folder / "results.json")
        scores = Scores(folder, results, "windows256")
        if (scores.source, scores.split) != (H36M.name, "test") or {*ACTIONS} - {*scores.groups}:
            raise PosejaxError(
                f"{folder} has no scores on Human3.6M's test actions under windows256. Score it "
                "there with --mode=eval."
            )
        errors = [np.mean([scores.value("mpjpe", a, frame) for a in ACTIONS]) for frame in _FRAMES]
        row = [results["train_seconds"] / 60, *map(float, errors)]
        found.setdefault((results["config"], results["preset"]), []).append(row)
    means = {name: np.mean(rows, axis=0).tolist() for name, rows in found.items()}
    return {name: Point(minutes, errors) for name, (minutes, *errors) in means.items()}


def plot(points: Mapping[tuple[str, str], Point]) -> Figure:
    figure = Figure(figsize=(8.4, 3.2), layout="constrained")
    configs = list(dict.fromkeys(config for config, _ in points))
    for column, axes in enumerate(figure.subplots(1, len(_FRAMES))):
        marks = [("siMLPe's released\nweights, quoted", _SIMLPE, palette.MUTED)]
        for number, config in enumerate(configs):
            own = {preset: point for (name, preset), point in points.items() if name == config}
            colour = palette.series_colour(number)
            line = sorted((point.minutes, point.errors[column]) for point in own.values())
            axes.plot(*zip(*line, strict=True), color=colour, linewidth=1)
            marks += [(f"{config}:{preset}", point, colour) for preset, point in own.items()]
        for label, point, colour in marks:
            place = (point.minutes, point.errors[column])
            axes.plot(*place, "o", color=colour)
            side = "right" if point is _SIMLPE else "left"
            style = {"color": colour, "fontsize": 8, "ha": side, "parse_math": False}
            axes.annotate(label, place, (0, 5), textcoords="offset points", **style)
        axes.axhline(_SIMLPE.errors[column], color=palette.MUTED, linewidth=0.8, linestyle="--")
        axes.set_xscale("log")
        axes.set_xticks(list(_TICKS), list(_TICKS.values()))
        axes.minorticks_off()
        axes.margins(0.17)
        title = f"Joint error at {H36M.heading(_FRAMES[column])}, in mm"
        style_axes(axes, title, "training on two CPU cores")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.benchmarks.accuracy", None, __doc__)
    parser.add_argument("runs", nargs="+", type=Path, help="seeds of one preset are averaged")
    parser.add_argument("--output", type=Path, default=Path("accuracy.png"))
    options = parser.parse_args()
    try:
        plot(read_points(options.runs)).savefig(options.output, dpi=150)
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")
    print(f"Wrote {options.output}.")


if __name__ == "__main__":
    main()
