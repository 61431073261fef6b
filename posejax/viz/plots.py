"""Static plots. They use matplotlib's objects alone, so no window or global state is touched."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from posejax.errors import PosejaxError
from posejax.viz import palette
from posejax.viz.normalising import HEAD_RADIUS, NormalisedScene, Track, normalise, view_matrix
from posejax.viz.scene import Scene

# The xs and the ys.
Series = Sequence[Any]

_COLUMNS = 3
_MARKED_POINTS = 12


def line_panels(panels: Mapping[str, Mapping[str, Series]], xlabel: str) -> Figure:
    """A grid of line plots, from each panel's title to each series' label to its `(xs, ys)`.

    A label has the same colour in every panel.
    """
    if not panels:
        raise PosejaxError("There is nothing to plot. Give line_panels at least one panel.")
    columns = 2 if len(panels) == 4 else min(len(panels), _COLUMNS)
    rows = math.ceil(len(panels) / columns)
    # A series that is named after its panel needs no legend, and no colour of its own.
    labels = list(dict.fromkeys(n for title, lines in panels.items() for n in lines if n != title))
    legend_columns = max(1, min(len(labels), 42 * columns // (8 + max(map(len, ["", *labels])))))
    height = 2.8 * rows + 0.25 * math.ceil(len(labels) / legend_columns)
    figure = Figure(figsize=(max(3.6 * columns, 5.5), height), layout="constrained")
    handles = {}
    for number, (title, lines) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, number)
        for label, (xs, ys) in lines.items():
            index = labels.index(label) if label in labels else 0
            (handles[label],) = axes.plot(
                xs,
                ys,
                color=palette.series_colour(index),
                linestyle=("-", "--", ":")[index // 8 % 3],
                linewidth=1.7,
                marker="o" if len(xs) <= _MARKED_POINTS else "",
                markersize=3.5,
            )
        style_axes(axes, title, xlabel)
    if labels:
        legend = figure.legend(
            [handles[label] for label in labels],
            labels,
            loc="outside lower center",
            ncols=legend_columns,
            frameon=False,
            fontsize=9,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure


def bar_panels(panels: Mapping[str, Mapping[str, float]]) -> Figure:
    """A column of bar charts, from each panel's title to each bar's label to its length."""
    labels = list(dict.fromkeys(label for bars in panels.values() for label in bars))
    heights = [0.7 + 0.25 * len(bars) for bars in panels.values()]
    figure = Figure(figsize=(7.5, sum(heights)), layout="constrained")
    column = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (title, bars) in zip(column, panels.items(), strict=True):
        colours = [palette.series_colour(labels.index(label)) for label in bars]
        axes.barh(range(len(bars)), list(bars.values()), color=colours, zorder=2)
        axes.set_yticks(range(len(bars)), list(bars), parse_math=False)
        axes.invert_yaxis()
        style_axes(axes, title)
    return figure


def style_axes(axes: Axes, title: str, xlabel: str = "") -> None:
    """The look that all our plots share."""
    title = textwrap.fill(title, 44)
    axes.set_title(title, loc="left", fontsize=10, color=palette.TEXT, parse_math=False)
    axes.set_xlabel(xlabel, fontsize=9, color=palette.MUTED, parse_math=False)
    axes.tick_params(labelsize=8, length=0, colors=palette.MUTED)
    axes.grid(color=palette.GRID, linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(palette.GRID)


def pose_strips(scene: Scene, poses: int = 8) -> Figure:
    """Rows of skeletons through time: the truth on top, and each prediction beneath.

    Args:
        scene: what to draw.
        poses: how many future poses a row has. Up to two of the history come before them.
    """
    if poses < 1:
        raise PosejaxError(f"A strip needs at least one pose, not {poses}.")
    normalised = normalise(scene)
    rows = normalised.with_role("truth", "prediction") or normalised.with_role("history")
    frames = _strip_frames(normalised, poses)
    cells = _strip_cells(normalised, rows, frames)
    reach = np.percentile([np.abs(pose[:, 0]).max() for _, pose in cells.values()], 90)
    width, height = float(np.clip(2 * reach + 0.1, 0.85, 1.8)), normalised.height + 0.3
    inches = min(9.5 / (width * len(frames)), 1.0)
    size = (inches * width * len(frames) + 1.5, inches * height * len(rows) + 0.45)
    figure = Figure(figsize=size, layout="compressed")
    axes = figure.add_subplot(aspect="equal")
    for (row, column), (track, pose) in cells.items():
        _draw_pose(
            axes, normalised, pose + np.array([column * width, -row * height, 0]), track.colour
        )
    past = sum(frame < normalised.onset for frame in frames)
    if 0 < past < len(frames):
        axes.axvline((past - 0.5) * width, color=palette.MUTED, linewidth=0.9, linestyle="--")
    times = [f"{1000 * (frame + 1 - normalised.onset) / normalised.fps:.0f} ms" for frame in frames]
    axes.set_xticks(width * np.arange(len(frames)), times, color=palette.MUTED)
    labels = [textwrap.fill(track.label, 16) for track in rows]
    axes.set_yticks(normalised.height / 2 - height * np.arange(len(rows)), labels, parse_math=False)
    axes.set_xlim(-0.6 * width, (len(frames) - 0.4) * width)
    axes.set_ylim(-(len(rows) - 1) * height - 0.2, normalised.height + 0.1)
    axes.tick_params(length=0, labelsize=9)
    axes.spines[:].set_visible(False)
    return figure


def _strip_frames(scene: NormalisedScene, poses: int) -> list[int]:
    """Evenly spaced frames that include the last observed one and the last of all."""
    last_seen = scene.onset - 1 if scene.onset < scene.frames else -1
    future = np.linspace(last_seen, scene.frames - 1, poses + 1)
    past = [last_seen - max(1, future[1] - future[0])]
    return sorted({round(frame) for frame in (*past, *future) if round(frame) >= 0})


def _strip_cells(
    scene: NormalisedScene, rows: Sequence[Track], frames: Sequence[int]
) -> dict[tuple[int, int], tuple[Track, np.ndarray]]:
    """For each (row, column), the track, and the pose `[J, 3]` as the camera sees it."""
    cells, view = {}, view_matrix(elevation=0.12)
    for row, future in enumerate(rows):
        for column, frame in enumerate(frames):
            track = scene.tracks[0] if frame < scene.onset else future
            if frame < track.stop:
                pose = track.positions[frame - track.start]
                # A body that has left the floor's level, as on stairs, stays in its row.
                lowest = pose[:, 1].min()
                foot = [pose[0, 0], lowest - np.clip(lowest, -0.05, 0.2), pose[0, 2]]
                cells[row, column] = track, (pose - foot) @ view.T
    return cells


def _draw_pose(axes: Axes, scene: NormalisedScene, pose: np.ndarray, colour: str) -> None:
    far_to_near = np.argsort(pose[scene.bones, 2].mean(axis=1))
    colours = [palette.fade(colour, palette.LEFT_FADE * left) for left in scene.left[far_to_near]]
    segments = list(pose[scene.bones[far_to_near], :2])
    axes.add_collection(LineCollection(segments, colors=colours, linewidths=2.2, capstyle="round"))
    if scene.head:
        x, y, _ = pose[scene.head].mean(axis=0)
        axes.add_patch(Circle((x, y), HEAD_RADIUS, color=colour, linewidth=0, zorder=3))
