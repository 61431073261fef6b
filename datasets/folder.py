"""A user's own files."""

import os
import posixpath
from collections import Counter
from collections.abc import Collection
from pathlib import Path, PurePosixPath

from posejax.data.dataset import Dataset
from posejax.data.splitting import Place, gather
from posejax.errors import PosejaxError
from posejax.formats.amass import is_amass, read_amass
from posejax.formats.arrays import Archive
from posejax.formats.files import is_motion_file, read_motions
from posejax.formats.ntu import NobodyInView
from posejax.geometry.motion import Motion

from .builder import MotionBuilder

SPLIT_FOLDERS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("val", "valid", "validation"), "validation"),
    **dict.fromkeys(("test", "testing"), "test"),
}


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
        return gather(self.name, places, self._read_motions, self.source, self.options.rate)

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
