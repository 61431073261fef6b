"""For `--mode=compare`: which runs are seeds of one setting, and how the settings differ."""

import itertools
import logging
from collections.abc import Mapping, Sequence

import numpy as np

from experiments.tables.scores import RunScores
from posejax.evaluation.paired import Difference, WindowErrors, paired_difference
from posejax.evaluation.rows import group_mean
from posejax.inference.saving import DamagedError
from posejax.runs import folder, window_errors

logger = logging.getLogger(__name__)

# The runs of each setting, one for each seed, under its label.
Settings = Mapping[str, Sequence[RunScores]]


def by_setting(runs: Mapping[str, RunScores]) -> Settings:
    """Joins the runs that differ only in their seed. One with no errors.npz stands alone."""
    groups: list[tuple[dict[str, object], list[str]]] = []
    for label, run in runs.items():
        fields, seed = _setting(run), run.document.get("seed")
        for others, labels in groups:
            if (
                fields
                and fields == others
                and all(runs[n].document["seed"] != seed for n in labels)
            ):
                labels.append(label)
                break
        else:
            groups.append((fields, [label]))
    settings: dict[str, Sequence[RunScores]] = {}
    for _, labels in groups:
        name = labels[0]
        if len(labels) > 1:
            alike = itertools.takewhile(lambda c: len(set(c)) == 1, zip(*labels, strict=False))
            shared = "".join(c[0] for c in alike).rstrip("0123456789").removesuffix("seed")
            name = f"{shared.rstrip('-_/.') or name} ({len(labels)} seeds)"
        settings[", ".join(labels) if name in settings else name] = [runs[n] for n in labels]
    return settings


def _setting(run: RunScores) -> dict[str, object]:
    if not (run.folder / window_errors.FILE).exists():
        return {}
    try:
        return folder.without_seed(run.folder)
    except DamagedError as error:
        logger.warning("%s is not grouped with its other seeds: %s", run.folder, error)
        return {}


class Differences:
    """Paired differences between settings, from the windows' errors that their runs kept."""

    def __init__(self, settings: Settings) -> None:
        self._errors = {name: list(map(_read, runs)) for name, runs in settings.items()}
        self.lacking = [name for name, errors in self._errors.items() if None in errors]

    def between(self, ours: str, theirs: str, metric: str, frame: int | None) -> Difference | None:
        """None unless all their runs kept that metric, on the same windows."""
        seeds = [*self._errors[ours], *self._errors[theirs]]
        kept = [seed for seed in seeds if seed and metric in seed.errors]
        if len(kept) < len(seeds) or not all(_same_windows(kept[0], seed) for seed in kept):
            return None
        errors = [s.errors[metric][:, frame - 1] if frame else s.errors[metric] for s in kept]
        count, span = len(self._errors[ours]), max(seed.span for seed in kept)
        return paired_difference(errors[:count], errors[count:], kept[0].selection, span)


def _read(run: RunScores) -> WindowErrors | None:
    try:
        kept = window_errors.read(run.folder, run.protocol)
    except DamagedError as error:
        logger.warning("%s", error)
        return None
    # An older posejax rewrites results.json, and leaves errors.npz as it was.
    for metric, values in kept.errors.items() if kept else ():
        assert kept is not None
        ours, stated = np.ravel(group_mean(values, kept.selection)), [*run.means(metric).values()]
        if len(ours) != len(stated) or not np.allclose(ours, stated, 1e-5, equal_nan=True):
            logger.warning("The errors.npz of %s is not that of its results.json.", run.folder)
            return None
    return kept


def _same_windows(one: WindowErrors, other: WindowErrors) -> bool:
    return all(map(np.array_equal, one.selection.windows, other.selection.windows))
