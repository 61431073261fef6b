"""A user's own files."""

import hashlib
import os
import posixpath
from collections import Counter, defaultdict
from collections.abc import Collection
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from posejax.data.dataset import Dataset
from posejax.errors import PosejaxError
from posejax.formats.amass import is_amass, read_amass
from posejax.formats.arrays import Archive
from posejax.formats.files import is_motion_file, read_motions
from posejax.formats.ntu import NobodyInView
from posejax.geometry.motion import Motion

from . import clips
from .builder import MotionBuilder
from .clips import Take, listed
from .splitting import complete_splits

SPLIT_FOLDERS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("val", "valid", "validation"), "validation"),
    **dict.fromkeys(("test", "testing"), "test"),
}


class Place(NamedTuple):
    """What a file's path says about its clip."""

    split: str
    group: str
    name: str


class Folder(MotionBuilder):
    """Any motion files on one skeleton, split by file, with subfolders as groups."""

    name = "folder"
    TITLE = "your own motion files"
    TERMS = "Those of the files."

    def read(self) -> Dataset:
        files = self._motion_files()
        places = {files[path]: place for path, place in places_of(files).items()}
        groups = self.options.select(place.group for place in places.values())
        places = {file: place for file, place in places.items() if place.group in groups}
        takes, notes = self._read_takes(places)
        notes += _axis_notes(takes.values())
        takes = clips.on_one_skeleton(takes)

        given = defaultdict(list)
        originals: dict[bytes, Path] = {}
        repeats = []
        # Of files with the same motion, one that the user holds out is the one kept.
        for file in sorted(takes, key=lambda file: places[file].split == "train"):
            original = originals.setdefault(_content(takes[file]), file)
            if original == file:
                given[places[file].split].append(takes[file])
            else:
                repeats.append(f"{places[file].name} (as {places[original].name})")
        if repeats:
            notes.append(
                f"Files left out for holding the same motion as another: {listed(repeats)}."
            )
        if not given["train"]:
            raise PosejaxError(
                f"{self.source} has no training file that is not also held out. Add some to train/."
            )
        splits, split_notes = complete_splits(given)
        if untested := sorted(groups - {clip.group for clip in splits["test"]}):
            notes.append(f"Groups with too few clips to be tested: {listed(untested)}.")
        return Dataset(
            self.name,
            splits,
            expected_groups=tuple(sorted(groups)),
            notes=(*notes, *_size_notes(takes.values()), *split_notes),
        )

    def _motion_files(self) -> dict[PurePosixPath, Path]:
        # A file named on its own is read whatever it looks like, for the reader's own message.
        files = {
            path: file
            for path, file in self.source.files.items()
            if file == self.source.path or is_motion_file(file)
        }
        if not files:
            raise PosejaxError(
                f"{self.source} holds no motion files. Give a folder with BVH, ASF/AMC, CSV, "
                ".npy, .npz, .pkl, .skeleton or exponential-map .txt files."
            )
        return files

    def _read_takes(self, places: dict[Path, Place]) -> tuple[dict[Path, Take], list[str]]:
        """Each file is resampled as it is read, so that only one is held at its native rate."""
        trimmed = set()

        def read(file: Path, rate: float) -> Take:
            if not (motions := self._read_motions(file)):
                return ()
            starts = [clips.leading_still_frames(motion) for motion in motions]
            if any(starts):
                trimmed.add(places[file].name)
            motions = [motion[start:] for motion, start in zip(motions, starts, strict=True)]
            rate = rate or clips.usual_rate(motions[0].fps)
            return clips.make_take(places[file].name, places[file].group, motions, rate)

        takes = {file: read(file, self.options.rate) for file in clips.progress(list(places))}
        takes, notes = clips.with_bodies(takes, self.source)
        rate = clips.commonest(take[0].motion.fps for take in takes.values())
        others = [file for file, take in takes.items() if take[0].motion.fps != rate]
        takes |= {file: read(file, rate) for file in others}
        if trimmed:
            notes.append(f"A leading T-pose was dropped from {listed(sorted(trimmed))}.")
        if others:
            names = listed(places[file].name for file in others)
            notes.append(f"Resampled to {rate:g} Hz, to match the other files: {names}.")
        return takes, notes

    def _read_motions(self, file: Path) -> list[Motion]:
        options = self.options
        if options.body_model and file.suffix.lower() == ".npz" and is_amass(Archive(file)):
            return [read_amass(file, body_model=options.body_model, fps=options.fps or None)]
        try:
            return read_motions(file, fps=options.fps or None, unit=options.unit, up=options.up)
        except NobodyInView:
            return []


def places_of(paths: Collection[PurePosixPath]) -> dict[PurePosixPath, Place]:
    """Reads split, group and name from each path, below the folders that all of them share."""
    shared = PurePosixPath(posixpath.commonpath([path.parent for path in paths]))
    inner = {path: path.relative_to(shared) for path in paths}
    tops = {SPLIT_FOLDERS.get(path.parts[0].lower()) for path in inner.values()}
    presplit = None not in tops and "train" in tops
    stems = Counter(path.with_suffix("") for path in inner.values())

    def place(path: PurePosixPath) -> Place:
        split = SPLIT_FOLDERS[path.parts[0].lower()] if presplit else "train"
        folders = path.parent.parts[1:] if presplit else path.parent.parts
        group = folders[0] if folders else "all"
        name = path if stems[path.with_suffix("")] > 1 else path.with_suffix("")
        # Results call the mean over groups `mean`.
        return Place(split, _text("mean/" if group == "mean" else group), _text(str(name)))

    return {path: place(below) for path, below in inner.items()}


def _text(name: str) -> str:
    """A file name in a legacy code page, made valid Unicode."""
    return os.fsencode(name).decode(errors="backslashreplace")


def _content(take: Take) -> bytes:
    content = hashlib.sha256()
    for clip in take:
        for array in (clip.motion.translations, clip.motion.rotations):
            content.update(b"" if array is None else array.tobytes())
    return content.digest()


def _axis_notes(takes: Collection[Take]) -> list[str]:
    """Most formats state no up axis, so it is inferred for each file and can differ."""
    axes = {clip.name: clip.motion.skeleton.up for clip, *_ in takes}
    usual = clips.commonest(axes.values())
    odd = [name for name, axis in axes.items() if axis != usual]
    note = f"Most files have {usual} up. These seem not to, and are read as if they did: "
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
