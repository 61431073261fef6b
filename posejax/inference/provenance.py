"""What a model remembers of its training data, so that it is never scored on the same clips."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from posejax.data import leaks
from posejax.data.dataset import Clip, Dataset
from posejax.registry import register


@register("provenance")
@dataclasses.dataclass(frozen=True, eq=False)
class Provenance:
    """The dataset's fingerprint, and hashes of its training clips that hold no motion."""

    fingerprint: str
    hashes: np.ndarray

    @classmethod
    def of(cls, dataset: Dataset) -> "Provenance":
        return cls(dataset.fingerprint, leaks.remember(dataset.splits["train"]))

    def trained_on(self, dataset: Dataset, split: str) -> Sequence[Clip]:
        """The clips of a held-out split that the model has seen in training."""
        if dataset.has_fingerprint(self.fingerprint):
            return []  # Its own data, whose notes tell of any copies that were kept.
        clips = dataset.splits[split]
        seen = leaks.seen_before(clips, self.hashes)
        return [clip for clip, known in zip(clips, seen, strict=True) if known]
