"""A user's own motions, from files or from a list, made into a dataset of three splits."""

import dataclasses
import hashlib
import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from posejax.data.copies import settle_copies
from posejax.data.dataset import Dataset, fingerprint_of, sorted_by_name
from posejax.data.holdout import complete_splits
from posejax.data.takes import (
    Origin,
    Take,
    commonest,
    leading_still_frames,
    listed,
    make_take,
    on_one_skeleton,
    progress,
    usual_rate,
    with_bodies,
)
from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion

__all__ = ["Place", "content_of", "dataset_of", "gather", "named_motions", "settled"]

logger = logging.getLogger(__name__)


class Place(NamedTuple):
    """Where a take belongs. Those of `train` are drawn on for a split that is given none."""

    split: str
    group: str
    name: str


def dataset_of(motions: Sequence[Motion]) -> Dataset:
    """Motions on one skeleton, resampled and split as the files of a folder are.

    The clips are named `motions[0]`, `motions[1]` and so on.
    """
    named = named_motions(motions)
    places = {name: Place("train", "all", name) for name in named}
    return settled(gather("motions", places, lambda name: [named[name]], "the list of motions"))


def named_motions(motions: Sequence[Motion]) -> dict[str, Motion]:
    """The motions of a user's list, checked, by the names that messages give them."""
    motions = [motions] if isinstance(motions, Motion) else motions
    named = {f"motions[{index}]": motion for index, motion in enumerate(motions)}
    if not named:
        raise PosejaxError("The list of motions is empty. Give at least one Motion.")
    for name, motion in named.items():
        if not isinstance(motion, Motion):
            raise PosejaxError(
                f"{name} is a {type(motion).__name__}, not a Motion. Read a file with "
                "posejax.read_motion, or wrap an array with Motion.from_positions."
            )
        if not len(motion):
            raise PosejaxError(f"{name} has no frames. Leave it out.")
    return named


def settled(dataset: Dataset) -> Dataset:
    """A dataset that was gathered in memory, with its fingerprint and without its copies."""
    dataset = settle_copies(
        dataclasses.replace(dataset, fingerprint=fingerprint_of(dataset.splits))
    )
    for note in dataset.notes:
        logger.info("%s", note)
    return dataset


def gather(
    name: str,
    places: Mapping[Origin, Place],
    read: Callable[[Origin], Sequence[Motion]],
    source: object,
    rate: float = 0.0,
) -> Dataset:
    """A dataset of one skeleton and rate, whose fingerprint and copies are yet to be found.

    Args:
        name: the dataset's name.
        places: where each take belongs, by its origin.
        read: gives the motion of each person in a take.
        source: what messages call all the takes together.
        rate: the rate to resample to; by default the commonest `usual_rate`.
    """
    takes, notes = _read_takes(places, read, source, rate)
    notes += _axis_notes(takes.values())
    takes = on_one_skeleton(takes)

    given = defaultdict(list)
    repeats = []
    # Of takes with the same motion, one that the user holds out is the one kept.
    for origin, original in originals_of(takes, lambda at: places[at].split == "train").items():
        if original == origin:
            given[places[origin].split].append(takes[origin])
        else:
            repeats.append(f"{places[origin].name} (as {places[original].name})")
    if repeats:
        notes.append(f"Left out for holding the same motion as another: {listed(repeats)}.")
    if not given["train"]:
        raise PosejaxError(
            f"{source} has no training file that is not also held out. Add some to train/."
        )
    splits, split_notes = complete_splits(given)
    groups = {place.group for place in places.values()}
    if untested := sorted(groups - {clip.group for clip in splits["test"]}):
        notes.append(f"Groups with too few clips to be tested: {listed(untested)}.")
    return Dataset(
        name,
        sorted_by_name(splits),
        expected_groups=tuple(sorted(groups)),
        notes=(*notes, *_size_notes(takes.values()), *split_notes),
    )


def _read_takes(
    places: Mapping[Origin, Place],
    read: Callable[[Origin], Sequence[Motion]],
    source: object,
    rate: float,
) -> tuple[dict[Origin, Take], list[str]]:
    """Each take is resampled as it is read, so that only one is held at its native rate."""
    trimmed = set()

    def take_at(origin: Origin, rate: float) -> Take:
        if not (motions := read(origin)):
            return ()
        _, group, name = places[origin]
        motions, posed = without_t_poses(motions)
        if posed:
            trimmed.add(name)
        return make_take(name, group, motions, rate or usual_rate(motions[0].fps))

    takes = {origin: take_at(origin, rate) for origin in progress(list(places))}
    takes, notes = with_bodies(takes, source)
    rate = commonest(take[0].motion.fps for take in takes.values())
    others = [origin for origin, take in takes.items() if take[0].motion.fps != rate]
    takes |= {origin: take_at(origin, rate) for origin in others}
    if trimmed:
        notes.append(f"A leading T-pose was dropped from {listed(sorted(trimmed))}.")
    if others:
        names = listed(places[origin].name for origin in others)
        notes.append(f"Resampled to {rate:g} Hz, to match the other clips: {names}.")
    return takes, notes


def without_t_poses(motions: Sequence[Motion]) -> tuple[list[Motion], bool]:
    """The motions less their leading still frames, and whether any had some."""
    starts = [leading_still_frames(motion) for motion in motions]
    return [motion[start:] for motion, start in zip(motions, starts, strict=True)], any(starts)


def originals_of(takes: Mapping[Origin, Take], order: Callable[..., Any]) -> dict[Origin, Origin]:
    """For each take, sorted by `order`, the first that holds the same numbers."""
    first: dict[bytes, Origin] = {}
    return {at: first.setdefault(content_of(takes[at]), at) for at in sorted(takes, key=order)}


def content_of(take: Take) -> bytes:
    """A digest of a take's numbers."""
    content = hashlib.sha256()
    for clip in take:
        for array in (clip.motion.translations, clip.motion.rotations):
            content.update(b"" if array is None else array.tobytes())
    return content.digest()


def _axis_notes(takes: Collection[Take]) -> list[str]:
    """Most formats state no up axis, so it is inferred for each file and can differ."""
    axes = {clip.name: clip.motion.skeleton.up for clip, *_ in takes}
    usual = commonest(axes.values())
    odd = [name for name, axis in axes.items() if axis != usual]
    note = f"Most clips have {usual} up. These seem not to, and are read as if they did: "
    return [f"{note}{listed(odd)}."] if odd else []


def _size_notes(takes: Collection[Take]) -> list[str]:
    """Files that state no unit can still betray different ones."""
    sizes = {}
    for clip, *_ in takes:
        bones = np.delete(clip.motion.translations[0], clip.motion.skeleton.root, axis=0)
        sizes[clip.name] = np.linalg.norm(bones, axis=-1).sum()
    usual = np.median(list(sizes.values()))
    odd = [name for name, size in sizes.items() if not usual / 2 <= size <= usual * 2]
    note = f"Check the unit of {listed(odd)}: the body is under half or over twice the usual size."
    return [note] if odd else []
