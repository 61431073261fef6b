"""Pictures of trajectories and of their codes, in two dimensions."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from posejax.viz import palette
from posejax.viz.plots import style_axes

# A mode's name to its paths, each `[frames, C]`.
PathsByMode = Mapping[str, Sequence[np.ndarray]]

_BLEND_COLOURS = "plasma"


def flat_view(points: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A 2D projection of points like `[N, C]`: their first two principal components if C > 2."""
    if points.shape[1] <= 2:
        return lambda some: np.pad(some, ((0, 0), (0, 2 - points.shape[1])))
    centre = points.mean(axis=0)
    axes = np.linalg.eigh(np.cov(points, rowvar=False))[1][:, :-3:-1]
    return lambda some: (some - centre) @ axes


def trajectory_panels(panels: Mapping[str, PathsByMode]) -> Figure:
    """Panels side by side at one scale, with a colour for each mode. The first sets the view."""
    first = next(iter(panels.values()))
    view = flat_view(np.concatenate([path for paths in first.values() for path in paths]))
    figure = Figure(figsize=(4 * len(panels), 4.2), layout="constrained")
    row = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (title, modes) in zip(row, panels.items(), strict=True):
        for index, mode in enumerate(first):
            for path in modes[mode]:
                axes.plot(*view(path).T, color=palette.series_colour(index), lw=0.8, alpha=0.6)
        _finish(axes, title)
    _legend(figure, list(first))
    return figure


def latent_space(codes: Mapping[str, np.ndarray], line: np.ndarray) -> Figure:
    """Each mode's codes `[N, Z]`, and the codes `[K, Z]` of an interpolation."""
    view = flat_view(np.concatenate(list(codes.values())))
    figure = Figure(figsize=(5, 4.6), layout="constrained")
    axes = figure.add_subplot()
    for index, some in enumerate(codes.values()):
        xs, ys = view(some).T
        axes.scatter(xs, ys, s=7, color=palette.series_colour(index), alpha=0.5, lw=0)
    axes.plot(*view(line).T, color=palette.TEXT, linewidth=1, marker="o", markersize=3)
    _finish(axes, "codes of sub-trajectories")
    _legend(figure, list(codes))
    return figure


def interpolation(
    paths: Sequence[np.ndarray], ends: tuple[str, str], experts: Sequence[np.ndarray]
) -> Figure:
    """`paths` under codes from one of `ends` to the other, over the experts' in grey."""
    view, colours = flat_view(np.concatenate(experts)), colormaps[_BLEND_COLOURS]
    figure = Figure(figsize=(5.6, 4.4), layout="constrained")
    axes = figure.add_subplot()
    for path in experts:
        axes.plot(*view(path).T, color=palette.GRID, linewidth=2.5)
    for share, path in zip(np.linspace(0, 1, len(paths)), paths, strict=True):
        axes.plot(*view(path).T, color=colours(share), linewidth=1.1)
    bar = figure.colorbar(ScalarMappable(cmap=colours), ax=axes, shrink=0.7)
    bar.set_ticks([0, 1], labels=ends, fontsize=9, parse_math=False)
    _finish(axes, "trajectories along the line")
    return figure


def _finish(axes: Axes, title: str) -> None:
    style_axes(axes, title)
    axes.set_aspect("equal")


def _legend(figure: Figure, modes: Sequence[str]) -> None:
    handles = [Line2D([], [], color=palette.series_colour(index)) for index in range(len(modes))]
    legend = figure.legend(handles, modes, loc="outside lower center", ncols=4, frameon=False)
    for text in legend.get_texts():
        text.set(fontsize=9, parse_math=False)
