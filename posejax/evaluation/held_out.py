"""Leaves the clips that a model was trained on out of the split that it is scored on."""

import dataclasses
import logging
from collections.abc import Sequence

from posejax.data.dataset import Dataset
from posejax.data.holdout import as_takes
from posejax.data.takes import listed
from posejax.errors import PosejaxError
from posejax.inference.provenance import Provenance

logger = logging.getLogger(__name__)


def without_training_clips(
    provenance: Provenance | None, forms: Sequence[Dataset], split: str
) -> tuple[Dataset, list[str]]:
    """The last of `forms` without the takes of `split` that were trained on, and notices.

    `forms` are one dataset, on each skeleton that the provenance may have been recorded on.
    """
    dataset = forms[-1]
    if provenance is None:
        return dataset, [
            "This model has no record of its training clips, so some of them may be scored here."
        ]
    seen = {clip.name for form in forms for clip in provenance.trained_on(form, split)}
    if not seen:
        return dataset, []
    clips = dataset.splits[split]
    if len(seen) == len(clips):
        raise PosejaxError(
            f"The model was trained on every {split} clip of this data: {listed(sorted(seen))}. "
            "Score it on other clips."
        )
    takes = [{clip.name for clip in take} for take in as_takes(clips)]
    related = {name for take in takes if take & seen for name in take} - seen
    notices = [
        f"{len(seen)} of {len(clips)} {split} clips were in the model's training data, and are "
        f"left out: {listed(sorted(seen))}."
    ]
    if len(seen) + len(related) == len(clips):
        notices.append(
            "The model was trained on other parts of every take that is left, so the scores may be "
            "too good."
        )
    elif related:
        notices.append(f"So are the other parts of those takes: {listed(sorted(related))}.")
        seen |= related
    logger.warning(" ".join(notices))
    splits = {**dataset.splits, split: [clip for clip in clips if clip.name not in seen]}
    return dataclasses.replace(dataset, splits=splits), notices
