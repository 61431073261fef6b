"""Each window's errors, and the interval of a difference between runs on the same windows."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from posejax.evaluation.protocols import Selection
from posejax.evaluation.rows import group_mean, stretches

__all__ = ["Difference", "WindowErrors", "paired_difference"]

# In windows' lengths. Few windows of so long a stretch share frames with those of the next.
_STRETCH = 3


class WindowErrors(NamedTuple):
    """What one protocol measured.

    Attributes:
        selection: its W windows.
        span: the frames of each, past and future.
        errors: for each metric `[W, frames]`, or `[W]` if it has no horizon.
    """

    selection: Selection
    span: int
    errors: Mapping[str, np.ndarray]


class Difference(NamedTuple):
    """A difference of means and, if it has one, the bounds of its 95% interval."""

    mean: float
    low: float | None = None
    high: float | None = None


class _Variance(NamedTuple):
    """One independent part of the variance of a mean, and the degrees of freedom behind it."""

    value: float
    freedom: float


def paired_difference(
    ours: Sequence[np.ndarray], theirs: Sequence[np.ndarray], selection: Selection, span: int
) -> Difference:
    """The `group_mean` of `ours` less that of `theirs`, where each has errors `[W]` for each seed.

    The variance is that between stretches of the clips, which keep overlapping windows together,
    plus that between the seeds of each side that has several. The interval is Student's, with
    Satterthwaite's degrees of freedom.
    """
    gaps = np.mean(ours, axis=0, dtype=float) - np.mean(theirs, axis=0, dtype=float)
    mean = float(group_mean(gaps, selection))
    blocks = stretches(selection, _STRETCH * span)
    if len(np.unique(blocks)) < 2:
        return Difference(mean)
    parts = _between_stretches(gaps, selection, blocks)
    for seeds in (ours, theirs):
        if len(seeds) > 1:
            means = [group_mean(errors, selection) for errors in seeds]
            parts.append(_Variance(float(np.var(means, ddof=1)) / len(means), len(means) - 1))
    if not (variance := sum(part.value for part in parts)):
        return Difference(mean, mean, mean)
    freedom = 1 / sum((part.value / variance) ** 2 / part.freedom for part in parts)
    margin = float(stdtrit(freedom, 0.975)) * math.sqrt(variance)
    return Difference(mean, mean - margin, mean + margin)


def _between_stretches(
    values: np.ndarray, selection: Selection, blocks: np.ndarray
) -> list[_Variance]:
    """Each group's part of the variance of `group_mean`, by a cluster-robust estimate."""
    groups, parts, alone = selection.members().values(), [], 0.0
    overall = group_mean(values, selection)
    for members, share in zip(groups, selection.shares(), strict=True):
        _, block, sizes = np.unique(blocks[members], return_inverse=True, return_counts=True)
        own, weights = values[members], sizes / len(members)
        if len(sizes) == 1:
            # One stretch has no spread, so the larger one between the groups stands in.
            alone += (share * (own.mean() - overall)) ** 2 / (1 - share)
            continue
        residuals = share * np.bincount(block, own - own.mean()) / len(members)
        freedom = max(1 / np.sum(weights**2) - 1, 1)
        parts.append(_Variance(np.sum(residuals**2 / (1 - weights)), freedom))
    return [*parts, _Variance(alone, max(len(groups) - len(parts) - 1, 1))]
