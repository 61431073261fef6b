"""A user's own files."""

import dataclasses
import re
from collections.abc import Collection, Mapping
from pathlib import Path, PurePosixPath
from typing import ClassVar

from posejax.data.dataset import Dataset
from posejax.data.splitting import Place, gather
from posejax.data.takes import listed
from posejax.errors import PosejaxError
from posejax.formats.amass import is_amass, read_amass
from posejax.formats.arrays import NpzFields
from posejax.formats.files import READ_SUFFIXES, is_motion_file, read_motions
from posejax.formats.inferred.up_axis import with_skeleton_fields
from posejax.formats.ntu import NobodyInView
from posejax.geometry.motion import Motion
from posejax.geometry.subsets import keep_joints, match_joints

from .builder import MotionBuilder
from .h36m import H36m
from .layout import as_text, marks_of, places_of
from .listing import is_auxiliary

_LIKE_H36M = re.compile(r"h(uman)?[ _-]?3[._]?6m", re.IGNORECASE)


class Folder(MotionBuilder):
    """Any motion files on one skeleton, split by file, with subfolders as groups."""

    name = "folder"
    TITLE = "your own motion files"
    TERMS = "Those of the files."
    OPTIONS: ClassVar[tuple[str, ...]] = ("fps", "unit", "up", "body_model", "joints")

    def read(self) -> Dataset:
        places, notes = self._places()
        groups = self.options.select(place.group for place in places.values())
        places = {file: place for file, place in places.items() if place.group in groups}
        dataset = gather(self.name, places, self._read_motions, self.source, self.options.rate)
        return dataclasses.replace(dataset, notes=(*notes, *dataset.notes))

    def _places(self) -> tuple[dict[Path, Place], list[str]]:
        """Where each motion file belongs, and notes on the files that are left out."""
        # A file named on its own is read whatever it looks like, for the reader's own message.
        files = {
            path: file
            for path, file in self.source.files.items()
            if file == self.source.path or is_motion_file(file)
        }
        others = [path for path in self.source.files if not (path in files or is_auxiliary(path))]
        unread = listed(sorted(as_text(str(path)) for path in (*others, *self.source.unread)))
        if not files:
            found = f" Passed over: {unread}." if unread else ""
            advice = f" {H36m.ADVICE}" if _LIKE_H36M.search(str(self.source)) else ""
            raise PosejaxError(
                f"{self.source} holds no motion files.{found} Give a folder with files of 3D "
                f"motion that end in {', '.join(READ_SUFFIXES)}.{advice}"
            )
        note = f"Passed over, as not motion in a form that posejax reads: {unread}."
        placed = places_of(files)
        notes = ([note] if unread else []) + self._split_notes(files, placed)
        return {files[path]: place for path, place in placed.items()}, notes

    def _split_notes(
        self, paths: Collection[PurePosixPath], placed: Mapping[PurePosixPath, Place]
    ) -> list[str]:
        """Says what became of the files outside the user's split, or refuses to guess."""
        marks = marks_of(paths)
        outside = [as_text(str(path)) for path in paths if path not in marks]
        if not marks or not outside:
            return []
        named = listed(sorted({as_text(path.parts[mark.depth]) for path, mark in marks.items()}))
        if len(placed) == len(paths):
            return [f"The files of {named} are held out, and all others are for training."]
        if len(outside) > len(marks) and all(mark.split == "train" for mark in marks.values()):
            raise PosejaxError(
                f"{self.source} has a folder {named}, but none named test, and most files lie "
                f"outside it: {listed(outside)}. Put those to hold out in test/; or, if {named} is "
                "an action like the others, rename it."
            )
        return [f"Left out for lying outside your split ({named}): {listed(outside)}."]

    def _read_motions(self, file: Path, up: str = "") -> list[Motion]:
        options, fps, up = self.options, self.options.fps or None, up or self.options.up
        if options.body_model and file.suffix.lower() == ".npz" and is_amass(NpzFields(file)):
            motion = read_amass(file, body_model=options.body_model, fps=fps)
            if options.joints:
                kept = match_joints(options.joints, motion.skeleton.names, str(file))
                motion = keep_joints(motion, kept)
            return [with_skeleton_fields(motion, up=up) if up else motion]
        try:
            return read_motions(file, fps=fps, unit=options.unit, up=up, joints=options.joints)
        except NobodyInView:
            return []
