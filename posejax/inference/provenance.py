"""What a model remembers of its training data, so that it is never scored on the same clips."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from posejax.data import leaks
from posejax.data.dataset import Clip, Dataset
from posejax.registry import register


@register("provenance")
@dataclasses.dataclass(frozen=True, eq=False)
class Provenance:
    """A record of a model's training clips, which holds no motion.

    Attributes:
        fingerprint: that of the dataset.
        hashes: of its training clips.
        start: for a fine-tuned model, the record of the model that it started from.
    """

    fingerprint: str
    hashes: np.ndarray
    start: "Provenance | None" = None

    @classmethod
    def of(cls, dataset: Dataset, start: "Provenance | None" = None) -> "Provenance":
        clips = dataset.splits["train"]
        hashes = np.union1d(leaks.remember(clips), leaks.remember_bodies(clips))
        return cls(dataset.fingerprint, hashes, start)

    def trained_on(self, dataset: Dataset, split: str) -> Sequence[Clip]:
        """The clips of a held-out split that the model, or one it started from, was trained on."""
        clips = dataset.splits[split]
        seen = (
            {clip.name for clip in self.start.trained_on(dataset, split)} if self.start else set()
        )
        # Its own data needs no search, and its notes tell of any copies that were kept.
        if not dataset.has_fingerprint(self.fingerprint):
            for search in (leaks.seen_before, leaks.bodies_seen_before):
                seen |= {
                    clip.name for clip in itertools.compress(clips, search(clips, self.hashes))
                }
        return [clip for clip in clips if clip.name in seen]
