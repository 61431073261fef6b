"""Clips that stand in two splits of a dataset, found and dropped from the less strict one."""

import dataclasses
from collections.abc import Mapping, Sequence

from posejax.data.dataset import Clip, Copy, Dataset, digest, sorted_by_name
from posejax.data.holdout import as_takes, complete_splits, is_cut_from
from posejax.data.leaks import find_overlaps
from posejax.data.takes import listed

__all__ = ["find_copies", "settle_copies"]

MAX_COPIES_NAMED = 8


def settle_copies(dataset: Dataset, *, keep: bool = False) -> Dataset:
    """The dataset with its copies recorded, noted and, unless `keep`, dropped."""
    copies = find_copies(dataset.splits)
    if not copies:
        return dataclasses.replace(dataset, keeps_copies=keep)
    pairs = listed(copies, MAX_COPIES_NAMED)
    gone = {(copy.split, copy.name) for copy in copies}
    left = {
        split: as_takes(clip for clip in clips if (split, clip.name) not in gone)
        for split, clips in dataset.splits.items()
    }
    reason = "" if left["train"] else ", since nothing else is left to train on"
    warning = f"Copies of held-out clips are kept{reason}, so the scores are too good: {pairs}."
    whole = dataclasses.replace(
        dataset, copies=copies, keeps_copies=True, notes=(*dataset.notes, warning)
    )
    if keep or not left["train"]:
        return whole
    # Where every validation clip was a test clip, others are drawn from training.
    splits, notes = complete_splits(left)
    return dataclasses.replace(
        dataset,
        splits=sorted_by_name(splits),
        fingerprint=digest(dataset.fingerprint, sorted(gone)),
        earlier_fingerprints=tuple(
            digest(old, sorted(gone)) for old in dataset.earlier_fingerprints
        ),
        copies=copies,
        notes=(*dataset.notes, f"Left out as copies of held-out clips: {pairs}.", *notes),
        whole=whole,
    )


def find_copies(splits: Mapping[str, Sequence[Clip]]) -> tuple[Copy, ...]:
    """The training and validation clips that repeat, whole or in part, one that is held out."""
    tested = [("test", clip) for clip in splits["test"]]
    in_validation = _copies("validation", splits["validation"], tested)
    # Validation repeats training on purpose where there is too little data to hold any out.
    skipped = {copy.name for copy in in_validation} | {clip.name for clip in splits["train"]}
    validated = [("validation", clip) for clip in splits["validation"] if clip.name not in skipped]
    in_training = _copies("train", splits["train"], tested + validated)
    if len(in_training) == len(splits["train"]):
        # Honest test scores matter more than honest validation.
        of_tests = _copies("train", splits["train"], tested)
        in_training = of_tests if of_tests else in_training
    return (*in_training, *in_validation)


def _copies(split: str, clips: Sequence[Clip], held: Sequence[tuple[str, Clip]]) -> list[Copy]:
    copies = []
    for clip, overlaps in zip(clips, find_overlaps(clips, [c for _, c in held]), strict=True):
        # The end of a looped take repeats its start, and is no copy of it.
        originals = [held[index] for index in overlaps if not is_cut_from(held[index][1], clip)]
        if originals:
            held_split, original = min(originals, key=lambda entry: entry[0] != "test")
            copies.append(Copy(clip.name, split, original.name, held_split))
    return copies
