"""Held-out data for sources that name none: whole takes if possible, else the end of one."""

import dataclasses
import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from posejax.data.dataset import SPLITS, Clip, digest
from posejax.data.takes import Take, listed
from posejax.errors import PosejaxError

__all__ = ["complete_splits", "cut", "is_cut_from", "length", "split_by_standard"]

SHARES = {"test": 0.15, "validation": 0.1}
MIN_GAP = 5

_SPAN = re.compile(r"\[\d+:\d+\]$")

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
            notes.append(
                f"Held out as the {split} split: {listed(t[0].name for t in takes[split])}."
            )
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
    end = length(take)

    def part(start: int, stop: int, suffix: str) -> Take:
        return tuple(
            dataclasses.replace(clip, name=clip.name + suffix, motion=clip.motion[start:stop])
            for clip in take
            if len(clip.motion) > start
        )

    return part(0, end - frames - gap, ""), part(end - frames, end, f"[{end - frames}:{end}]")


def is_cut_from(end: Clip, clip: Clip) -> bool:
    """Whether `cut` took `end` from the take that `clip` is another part of."""
    return bool(_SPAN.search(end.name)) and _SPAN.sub("", end.name) == _SPAN.sub("", clip.name)


def length(take: Take) -> int:
    return max(len(clip.motion) for clip in take)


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
    name, window = longest[0].name, _window(longest)
    spare = length(longest) - 2 * window
    if spare >= MIN_GAP:
        # Cutting the test split should leave enough to cut the validation split too.
        room = (spare - window) // 2 if split == "test" else spare
        gap = max(MIN_GAP, min(room, round(longest[0].motion.fps)))
        start, end = cut(longest, max(window, round(SHARES[split] * length(longest))), gap)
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
