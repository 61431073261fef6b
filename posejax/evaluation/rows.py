"""From each window's errors to the rows of results.json."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from posejax.evaluation.protocols import Selection

Row = dict[str, Any]

_RESAMPLES = 1000
_BLOCK_FRAMES = 100


def group_mean(values: np.ndarray, selection: Selection) -> np.ndarray:
    """The mean over groups of each group's mean, for `values` `[W, ...]`."""
    means = [values[m].mean(axis=0, dtype=float) for m in selection.members().values()]
    return np.average(means, axis=0, weights=selection.shares())


def metric_rows(
    errors: Mapping[str, np.ndarray], selection: Selection, fps: float, split: str, protocol: str
) -> list[Row]:
    """Rows for each group and their mean. An error is `[W, frames]`, or `[W]` with no horizon."""
    rows = []
    for metric, values in errors.items():
        members = selection.members().items()
        means = {name: values[m].mean(axis=0, dtype=float) for name, m in members}
        head = {"split": split, "metric": metric, "protocol": protocol}
        rows += group_rows(head, means, group_mean(values, selection), fps)
    return rows


def group_rows(head: Row, groups: Mapping[str, Any], mean: Any, fps: float = 0.0) -> list[Row]:
    """Rows that begin as `head`, for each group's value and their `mean`: `[frames]`, or one."""
    # A user's subfolder may be called "mean" too.
    named = {("mean (folder)" if name == "mean" else name): v for name, v in groups.items()}
    return [
        {**head, "group": group, **when, "value": float(value)}
        for group, values in {**named, "mean": mean}.items()
        for when, value in _by_frame(np.asarray(values), fps)
    ]


def total_rows(totals: Mapping[str, float], split: str, protocol: str) -> list[Row]:
    """Rows for figures that only all windows together have."""
    place = {"protocol": protocol, "group": "mean", "frame": None, "ms": None}
    return [{"split": split, "metric": m, **place, "value": float(v)} for m, v in totals.items()]


def values_and_baseline(results: Mapping[str, Any]) -> list[dict[tuple[str, str], float]]:
    """The model's and the baseline's values by metric and group, where there is no horizon."""
    both = results["metrics"], results["baseline"]
    return [{(row["metric"], row["group"]): row["value"] for row in rows} for rows in both]


def interval_rows(
    errors: Mapping[str, np.ndarray], selection: Selection, fps: float, split: str, protocol: str
) -> list[Row]:
    """The 95% interval of each mean over groups, as rows with `low` and `high`."""
    if len(np.unique(stretches(selection))) < 2 * len(selection.members()):
        return []  # With one stretch a group there is nothing to resample.
    rows = []
    for metric, values in errors.items():
        head = {"split": split, "metric": metric, "protocol": protocol, "group": "mean"}
        bounds = np.moveaxis(block_bootstrap(values, selection), 0, -1)
        pairs = zip(_by_frame(bounds[..., 0], fps), np.ravel(bounds[..., 1]), strict=True)
        rows += [
            {**head, **when, "low": float(low), "high": float(high)} for (when, low), high in pairs
        ]
    return rows


def block_bootstrap(values: np.ndarray, selection: Selection) -> np.ndarray:
    """The 2.5th and 97.5th percentiles `[2, ...]` of `group_mean`.

    Overlapping windows are not independent, so stretches of a clip are resampled whole.
    """
    random, blocks = np.random.default_rng(0), stretches(selection)
    flat, means = values.reshape(len(values), -1), []
    for members in selection.members().values():
        _, block, sizes = np.unique(blocks[members], return_inverse=True, return_counts=True)
        sums = np.zeros((len(sizes), flat.shape[1]))
        np.add.at(sums, block, flat[members])
        uses = random.multinomial(len(sizes), np.full(len(sizes), 1 / len(sizes)), _RESAMPLES)
        means.append(uses @ sums / (uses @ sizes)[:, None])
    resampled = np.average(means, axis=0, weights=selection.shares())
    return np.percentile(resampled, [2.5, 97.5], axis=0).reshape(2, *values.shape[1:])


def stretches(selection: Selection, frames: int = _BLOCK_FRAMES) -> np.ndarray:
    """The first frame of the stretch of its clip that each window falls in."""
    onsets, floors = map(np.asarray, selection.windows)
    return onsets - (onsets - floors) % frames


def _by_frame(value: np.ndarray, fps: float) -> list[tuple[Row, Any]]:
    if value.ndim == 0:
        return [({"frame": None, "ms": None}, value)]
    return [({"frame": n, "ms": round(1000 * n / fps, 3)}, v) for n, v in enumerate(value, 1)]
