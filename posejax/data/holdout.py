"""Held-out data for sources that name none: whole takes if possible, else the end of one."""

import dataclasses
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from posejax.data.dataset import SPLITS, Clip, digest
from posejax.data.takes import Take, listed
from posejax.errors import PosejaxError

__all__ = ["as_takes", "complete_splits", "cut", "is_cut_from", "length", "split_by_standard"]

SHARES = {"test": 0.15, "validation": 0.1}
MIN_GAP = 5

# A piece of a take is named by its frames, and one of several people by a number.
_SPAN = re.compile(r"\[(\d+):\d+\](?:\[\d+:\d+\])*$")
_PERSON = re.compile(r"#\d+$")

Splits = dict[str, list[Clip]]


def complete_splits(given: Mapping[str, Sequence[Take]]) -> tuple[Splits, list[str]]:
    """Three splits that all have clips, and notes on how. Empty ones draw on the training takes."""
    takes = {split: list(given.get(split, ())) for split in SPLITS}
    wanted = [split for split in SHARES if not takes[split]]
    notes = []
    takes["train"], held = _hold_out(takes["train"], wanted)
    takes |= held
    for split in wanted:
        if takes[split]:
            names = listed(_take_name(take[0]) for take in takes[split])
            notes.append(f"Held out as the {split} split: {names}.")
        else:
            takes["train"], takes[split], note = _hold_out_in_time(takes["train"], split)
            notes.append(note)
    return {split: [clip for take in takes[split] for clip in take] for split in SPLITS}, notes


def split_by_standard(given: Mapping[str, Sequence[Take]]) -> tuple[Splits, list[str]]:
    """As `complete_splits`, for a copy that may lack a whole split of its dataset."""
    if given.get("train") and given.get("test"):
        return complete_splits(given)
    splits, notes = complete_splits({"train": [take for s in SPLITS for take in given.get(s, ())]})
    absent = "test" if given.get("train") else "training"
    warning = f"This copy has no file of the standard {absent} split, so that split is not used."
    return splits, [warning, *notes]


def cut(take: Take, frames: int, gap: int) -> tuple[Take, Take]:
    """A take's start and its last `frames`, with `gap` frames unused between them."""
    spans = _spans(take)
    end = max(stop for _, stop in spans)
    before, after = [], []
    for clip, (start, stop) in zip(take, spans, strict=True):
        is_piece, first = bool(_SPAN.search(clip.name)), max(0, end - frames - start)
        suffix = f"[{first}:{stop - start if is_piece else end}]" if first else ""
        head, tail = clip.motion[: max(0, end - frames - gap - start)], clip.motion[first:]
        # What the cut leaves of a piece is dropped if it holds no window.
        least = min(stop - start, _window(take)) if is_piece else 1
        if len(head) >= least:
            before.append(dataclasses.replace(clip, motion=head))
        if len(tail) >= least:
            after.append(dataclasses.replace(clip, name=clip.name + suffix, motion=tail))
    return tuple(before), tuple(after)


def is_cut_from(end: Clip, clip: Clip) -> bool:
    """Whether `end` was cut from the motion that `clip` is another part of."""
    return bool(_SPAN.search(end.name)) and _SPAN.sub("", end.name) == _SPAN.sub("", clip.name)


def _take_name(clip: Clip) -> str:
    """The name that all people and pieces of a take share: `walk` for `walk#2[0:412]`."""
    return _PERSON.sub("", _SPAN.sub("", clip.name))


def as_takes(clips: Iterable[Clip]) -> list[Take]:
    """The clips, grouped by the take that they come from."""
    takes = defaultdict(list)
    for clip in clips:
        takes[_take_name(clip)].append(clip)
    return [tuple(take) for take in takes.values()]


def length(take: Take) -> int:
    return max(len(clip.motion) for clip in take)


def _spans(take: Take) -> list[tuple[int, int]]:
    """The frames at which each clip starts and stops, counted from the take's first clip."""
    starts = [int(span[1]) if (span := _SPAN.search(clip.name)) else 0 for clip in take]
    starts = [start - min(starts) for start in starts]
    return [(start, start + len(clip.motion)) for start, clip in zip(starts, take, strict=True)]


def _window(take: Take) -> int:
    """The frames that one scored forecast needs: 10 seen, then 25 or one second."""
    return 10 + max(25, math.ceil(take[0].motion.fps))


def _hold_out(takes: list[Take], splits: list[str]) -> tuple[list[Take], dict[str, list[Take]]]:
    """Draws from each group that can supply every split, and from the other groups as one."""
    groups = defaultdict(list)
    # A take too short to score is of more use in training.
    for take in [take for take in takes if length(take) >= _window(take)] or takes:
        groups[take[0].group].append(take)
    pools = [pool for pool in groups.values() if len(pool) > len(splits)]
    rest = [take for pool in groups.values() if len(pool) <= len(splits) for take in pool]
    if not pools or len(rest) > len(splits):
        pools.append(rest)
    held: dict[str, list[Take]] = {split: [] for split in splits}
    for pool in pools:
        # The longest take stays: it may be most of the data.
        spare = sorted(sorted(pool, key=length)[:-1], key=lambda take: digest(take[0].name))
        for split in splits:
            count = max(1, round(SHARES[split] * len(pool)))
            held[split] += spare[:count]
            spare = spare[count:]
    gone = {take for drawn in held.values() for take in drawn}
    return [take for take in takes if take not in gone], held


def _hold_out_in_time(takes: list[Take], split: str) -> tuple[list[Take], list[Take], str]:
    """Cuts `split` from the end of the longest take, after a gap of up to one second."""
    longest = max(takes, key=length)
    name, window, spans = _take_name(longest[0]), _window(longest), _spans(longest)
    # Each side of the gap needs a whole window within one piece.
    usable = [(start, stop) for start, stop in spans if stop - start >= window]
    earliest = min((start + window for start, _ in usable), default=0)
    latest = max((stop - window for _, stop in usable), default=0)
    if (spare := latest - earliest) >= MIN_GAP:
        # Cutting the test split should leave enough to cut the validation split too.
        room = (spare - window) // 2 if split == "test" else spare
        gap = max(MIN_GAP, min(room, round(longest[0].motion.fps)))
        frames = np.unique(np.concatenate([np.arange(*span) for span in spans]))
        boundary = np.clip(frames[-round(SHARES[split] * len(frames))], earliest + gap, latest)
        start, end = cut(longest, int(frames[-1] + 1 - boundary), gap)
        note = f"The {split} split is the end of {name}, after a gap of {gap} frames."
        return [start if take is longest else take for take in takes], [end], note
    if split == "validation":
        note = "There is too little data to hold any out for validation, which repeats training."
        return takes, takes, note
    raise PosejaxError(
        f"There is too little motion to train and test on: {listed(t[0].name for t in takes)}. "
        f"Give two clips of {window} frames or one of {2 * window + MIN_GAP}, at "
        f"{longest[0].motion.fps:g} Hz; the longest has {length(longest)}."
    )
