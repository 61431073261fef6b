"""What the paths of a user's files say about their splits, groups and names."""

import os
import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from pathlib import PurePosixPath
from typing import NamedTuple

from posejax.data.splitting import Place

WORDS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("val", "valid", "validate", "validation", "dev"), "validation"),
    **dict.fromkeys(("test", "tests", "testing"), "test"),
}
# These mean the test split, or the validation split where a test split is named too.
HELD_OUT = ("eval", "evaluation", "holdout", "heldout")

_FILLER = re.compile(r"(data|sets?|splits?|files|clips)+$")


class Mark(NamedTuple):
    """The part of a path, counted from its start, that names its split."""

    split: str
    depth: int


class Word(NamedTuple):
    """A split that a name mentions, and the name's other words: `bvh` for `bvh_train_2`."""

    split: str
    rest: str


def places_of(paths: Collection[PurePosixPath]) -> dict[PurePosixPath, Place]:
    """The place of each file, less those that lie outside a split that the user has made."""
    marks = marks_of(paths)
    # Beside a test folder alone, everything else is for training.
    if any(mark.split == "train" for mark in marks.values()):
        paths = [path for path in paths if path in marks]
    shared = _shared_depth(paths)
    stems = Counter(path.with_suffix("") for path in paths)

    def place(path: PurePosixPath) -> Place:
        split, depth = marks.get(path, ("train", -1))
        folders = [
            folder
            for index, folder in enumerate(path.parent.parts)
            # An archive train.zip often holds a folder train/.
            if index >= shared and not (path in marks and folder == path.parts[depth])
        ]
        group = folders[0] if folders else "all"
        name = path if stems[path.with_suffix("")] > 1 else path.with_suffix("")
        # Results call the mean over groups `mean`.
        group = "mean/" if group == "mean" else group
        return Place(split, as_text(group), as_text("/".join(name.parts[shared:])))

    return {path: place(path) for path in paths}


def marks_of(paths: Collection[PurePosixPath]) -> dict[PurePosixPath, Mark]:
    """The files whose split the user has named, by a folder or else by the file's own name."""
    shared = _shared_depth(paths)
    marks = _marks({path: dict(list(enumerate(path.parent.parts))[shared:]) for path in paths})
    if len(_splits(marks)) > 1:
        # Beside a whole split, backup/train/ is no part of it.
        top = {path: mark for path, mark in marks.items() if mark.depth == shared}
        return top if {"train", "test"} <= _splits(top) else marks
    # A folder training/ may hold train/ and test/.
    inner = marks_of(marks) if 0 < len(marks) < len(paths) else {}
    if inner and (len(_splits(inner)) > 1 or "train" in _splits(marks)):
        return inner if "train" in _splits(inner) else marks | inner
    by_name = _marks({path: {len(path.parts) - 1: path.stem} for path in paths})
    # One test.bvh among many takes is only a name.
    is_split = "train" in _splits(by_name) and len(_splits(by_name)) > 1
    return by_name if not marks and is_split and 2 * len(by_name) > len(paths) else marks


def word_in(name: str) -> Word | None:
    """Reads `Test`, `test_set`, `TestData`, `02-test` and `bvh_test` alike."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    spaced = re.sub(r"(hold|held)[ _-]out", r"\1out", spaced)
    words = [word for part in re.findall(r"[^\W\d_]+", spaced) if (word := _FILLER.sub("", part))]
    found = [word for word in words if word in WORDS or word in HELD_OUT]
    if len(found) != 1:
        return None
    return Word(WORDS.get(found[0], "held out"), " ".join(w for w in words if w != found[0]))


def as_text(name: str) -> str:
    """A file name in a legacy code page, made valid Unicode."""
    return os.fsencode(name).decode(errors="backslashreplace")


def _marks(names: Mapping[PurePosixPath, Mapping[int, str]]) -> dict[PurePosixPath, Mark]:
    """Each path is marked by the first of its `names`, given by depth, that stands for a split."""
    distinct = {name for own in names.values() for name in own.values()}
    words = {name: word for name in distinct if (word := word_in(name))}
    splits_by_rest = defaultdict(set)
    for word in words.values():
        splits_by_rest[word.rest].add(word.split)
    plain = splits_by_rest[""]

    def stands_for_split(word: Word) -> bool:
        """Not so `strength_training` among actions, nor `train_old` beside `train`."""
        if not word.rest:
            return True
        if plain:
            return word.split not in plain and ("train" in plain or word.split == "train")
        return "train" in splits_by_rest[word.rest] and len(splits_by_rest[word.rest]) > 1

    splits = {name: word.split for name, word in words.items() if stands_for_split(word)}
    held_out = "validation" if "test" in splits.values() else "test"
    splits = {name: held_out if split == "held out" else split for name, split in splits.items()}
    marks = {}
    for path, own in names.items():
        if depths := [depth for depth, name in own.items() if name in splits]:
            marks[path] = Mark(splits[own[depths[0]]], depths[0])
    return marks


def _splits(marks: Mapping[PurePosixPath, Mark]) -> set[str]:
    return {mark.split for mark in marks.values()}


def _shared_depth(paths: Collection[PurePosixPath]) -> int:
    return len(PurePosixPath(posixpath.commonpath([path.parent for path in paths])).parts)
