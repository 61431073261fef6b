"""A folder of people on any skeletons, each as the one body that they all have."""

import dataclasses
import re
from pathlib import Path

import tensorflow_datasets as tfds

from posejax.data.dataset import Dataset
from posejax.data.people import gather_people
from posejax.data.takes import listed
from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.geometry.resampling import resample
from posejax.skeletons import body_motion, find_body
from posejax.skeletons.finding import REMEDY

from .folder import Folder

# CMU names a take by its subject and its number.
_CMU_TAKE = re.compile(r"(\d{2,3})_\d{2}")
# The subjects that CMU captured at 60 Hz, where the others have 120. Its AMC files state no rate,
# so copies that were made of them play these twice as fast as life.
CMU_AT_60_HZ = frozenset(
    {33, 34, 60, 61, 62, 74, 75, 77, 79, 80, 84, 87, 88, 89, 106, 107, 115, 139, 141, 143}
)
# Each has walks, runs, jumps, dance, sport and gestures, and about 7.5% of CMU's hours.
CMU_HELD_OUT = {
    "validation": (2, 3, 6, 7, 26, 35, 56, 94, 104, 124, 136),
    "test": (5, 8, 9, 12, 27, 38, 39, 86, 108, 120, 138),
}


class People(Folder):
    """People on any skeletons and at any rates, as bodies of 15 joints, split by subject."""

    name = "people"
    VERSION = tfds.core.Version("1.3.0")
    TITLE = "people on any skeletons"
    OPTIONS = ("fps", "unit", "up", "body_model")

    def read(self) -> Dataset:
        places, notes = self._places()
        usual_splits = {}
        for file, place in places.items():
            if take := _CMU_TAKE.fullmatch(file.stem):
                places[file] = place._replace(group=take[1])
                if self._is_from_cmu(file):
                    held = (s for s, subjects in CMU_HELD_OUT.items() if int(take[1]) in subjects)
                    usual_splits[take[1]] = next(held, "train")
        groups = self.options.select(place.group for place in places.values())
        places = {file: place for file, place in places.items() if place.group in groups}
        slowed: set[str] = set()
        dataset = gather_people(
            places, lambda file: self._read_bodies(file, slowed), self.source, usual_splits
        )
        if slowed:
            subjects = listed(sorted(slowed, key=int), len(CMU_AT_60_HZ))
            notes.append(
                f"Read at half the stated rate, as CMU captured them at 60 Hz: {subjects}."
            )
        return dataclasses.replace(dataset, notes=(*notes, *dataset.notes))

    def _is_from_cmu(self, file: Path) -> bool:
        """Whether a file that is named like a take of CMU's is in its format or in its folder."""
        # Such as cmu/all_asfamc/subjects/01, where the source may be any of these folders.
        folders = Path(self.source.restore_names(str(file.absolute()))).parts[-5:-1]
        return file.suffix.lower() == ".amc" or any("cmu" in name.lower() for name in folders)

    def _read_bodies(self, file: Path, slowed: set[str]) -> list[Motion]:
        """The people in a file. A subject whose rate is corrected is added to `slowed`."""
        take = _CMU_TAKE.fullmatch(file.stem)
        # CMU's C3D files state their rate, and have other axes.
        subject = take[1] if take and file.suffix.lower() != ".c3d" else ""
        is_cmu = bool(subject) and self._is_from_cmu(file)
        # No guess is as good as knowing, for those who swim or lie down.
        up = self.options.up or ("y" if is_cmu else "")
        bodies, refusal = [], "It shows nobody."
        for motion in self._read_motions(file, up):
            is_cmu |= bool(subject) and "lhipjoint" in map(str.lower, motion.skeleton.names)
            if is_cmu and int(subject) in CMU_AT_60_HZ and self._assumes_120_hz(file, motion):
                motion = dataclasses.replace(motion, fps=motion.fps / 2)
                slowed.add(subject)
            try:
                joint_map = find_body(motion)
            except PosejaxError as error:
                refusal = str(error).removesuffix(REMEDY).strip()
                continue
            if up:
                joint_map = dataclasses.replace(joint_map, up=motion.skeleton.up_vector)
            body = body_motion(motion, joint_map)
            bodies.append(resample(body, self.options.rate) if self.options.rate else body)
        if not bodies:
            raise PosejaxError(refusal)
        return bodies

    def _assumes_120_hz(self, file: Path, motion: Motion) -> bool:
        """Whether a rate is 120 Hz or a whole fraction of it, and not one that was put right."""
        if self.options.fps and file.suffix.lower() == ".amc":
            return False
        step = 120 / motion.fps
        return abs(step - round(step)) < 0.01 and round(step) != 2
