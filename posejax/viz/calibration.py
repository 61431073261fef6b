"""How well a model's stated probabilities agree with observed frequencies."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from posejax.viz import palette
from posejax.viz.plots import style_axes
from posejax.viz.tables import Cell, Table

_SHOWN_LEVELS = (0.5, 0.9)
_COLUMNS = 5
_PERCENT = FuncFormatter(lambda share, _: f"{100 * share:g}%")
_IDEAL: dict[str, Any] = {"color": palette.MUTED, "linewidth": 0.9, "linestyle": "--"}


@dataclasses.dataclass(frozen=True)
class CalibrationCurves:
    """One protocol's entry under `calibration` in results.json.

    Attributes:
        levels: `[L]`, the regions' stated probabilities.
        ms: `[T]`, the horizons.
        coverage: `[L, T]`, how often a region held the truth.
        radius: `[L, T]`, its mean radius.
        probability: `[bins]`, the mean stated probability of a bin of samples.
        frequency: `[bins]`, how often such a sample was the nearest to the truth.
    """

    levels: np.ndarray
    ms: np.ndarray
    coverage: np.ndarray
    radius: np.ndarray
    probability: np.ndarray
    frequency: np.ndarray

    @classmethod
    def of(cls, entry: Mapping[str, Any]) -> "CalibrationCurves":
        return cls(*(np.asarray(entry[field.name], float) for field in dataclasses.fields(cls)))

    def table(self, title: str, unit: str) -> Table:
        """Coverage and radius at evenly spaced horizons, up to the last."""
        frames = np.unique(np.ceil(np.arange(1, _COLUMNS + 1) * len(self.ms) / _COLUMNS)) - 1
        columns = frames.astype(int)
        rows: list[list[Cell]] = []
        for index, name in self._shown():
            shares, radii = self.coverage[index, columns], self.radius[index, columns]
            rows.append([f"{name} holds the truth", *(f"{share:.1%}" for share in shares)])
            rows.append([f"its mean radius in {unit}", *radii.tolist()])
        return Table(title, ["ms", *(f"{ms:.0f}" for ms in self.ms[columns])], rows)

    def plot(self) -> Figure:
        """Three panels. In each, a calibrated model lies on the dashed lines."""
        figure = Figure(figsize=(10.8, 3.3), layout="constrained")
        by_level, by_horizon, by_sample = figure.subplots(1, 3)
        self._plot_levels(by_level)
        self._plot_horizons(by_horizon)
        self._plot_samples(by_sample)
        for axis in (by_level.xaxis, by_sample.xaxis, *(axes.yaxis for axes in figure.axes)):
            axis.set_major_formatter(_PERCENT)
            axis.set_minor_formatter(NullFormatter())
        return figure

    def _shown(self) -> list[tuple[int, str]]:
        shown = np.isclose(self.levels[:, None], _SHOWN_LEVELS).any(axis=1)
        return [
            (index, f"{self.levels[index]:.0%} region") for index in np.flatnonzero(shown).tolist()
        ]

    def _plot_levels(self, axes: Axes) -> None:
        least, most = self.coverage.min(axis=1), self.coverage.max(axis=1)
        axes.plot([0, 1], [0, 1], **_IDEAL)
        axes.fill_between(self.levels, least, most, color=palette.HISTORY, alpha=0.18, linewidth=0)
        axes.plot(self.levels, self.coverage.mean(axis=1), "o-", color=palette.HISTORY, ms=3.5)
        axes.set(xlim=(0, 1), ylim=(0, 1.02))
        style_axes(axes, "How often a region holds the truth", "its stated probability")

    def _plot_horizons(self, axes: Axes) -> None:
        for number, (index, name) in enumerate(self._shown()):
            axes.axhline(self.levels[index], **_IDEAL)
            axes.plot(
                self.ms, self.coverage[index], color=palette.series_colour(number + 1), label=name
            )
        axes.set_ylim(0, 1.02)
        axes.legend(frameon=False, fontsize=9, reverse=True)
        style_axes(axes, "The same, against the horizon", "ms")

    def _plot_samples(self, axes: Axes) -> None:
        values = np.concatenate([self.probability, self.frequency])
        positive = values[values > 0]
        # Most of fifty samples are unlikely, and a linear axis would crowd them into a corner.
        is_wide = len(positive) == len(values) > 0 and positive.max() > 30 * positive.min()
        ends = [positive.min() if is_wide else 0, positive.max(initial=0)]
        axes.plot(ends, ends, **_IDEAL)
        axes.plot(self.probability, self.frequency, "o-", color=palette.HISTORY, ms=3.5)
        if is_wide:
            axes.set(xscale="log", yscale="log")
            axes.minorticks_off()
        style_axes(axes, "How often a sample is nearest to the truth", "its stated probability")
