"""NTU RGB+D, with 60 or 120 actions."""

import re
from collections import defaultdict
from pathlib import Path

from posejax.data.dataset import Dataset
from posejax.data.holdout import split_by_standard
from posejax.data.takes import listed, make_take, on_one_skeleton, progress, with_bodies
from posejax.formats.files import read_motions
from posejax.formats.ntu import NobodyInView
from posejax.geometry.motion import Motion

from .builder import MotionBuilder

RATE = 30.0

# The cross-subject split of both releases; all other subjects are tested on.
TRAINING_SUBJECTS = frozenset(
    (1, 2, 4, 5, 8, 9, 13, 14, 15, 16, 17, 18, 19, 25, 27, 28, 31, 34, 35, 38)
) | {
    *(45, 46, 47, 49, 50, 52, 53, 54, 55, 56, 57, 58, 59, 70, 74, 78, 80),
    *(81, 82, 83, 84, 85, 86, 89, 91, 92, 93, 94, 95, 97, 98, 100, 103),
}
# The number of files, by the number of actions.
SIZES = {60: 56_880, 120: 114_480}


def ignored_samples() -> set[str]:
    """The 302 samples that the authors ask to ignore, and the 233 that the second release adds."""
    lines = Path(__file__).with_name("ntu_ignored.csv").read_text().splitlines()
    return {line for line in lines if not line.startswith("#")}


class Ntu(MotionBuilder):
    """NTU RGB+D: Kinect joint positions, split by subject, with a clip for each tracked body."""

    name = "ntu"
    TITLE = "NTU RGB+D"
    LAYOUT = re.compile(r"/(S\d{3}C\d{3}P(\d{3})R\d{3}(A\d{3}))\.skeleton$", re.IGNORECASE)
    EXAMPLE = "S001C001P001R001A001.skeleton"
    OPTIONS = ("joints",)
    HOMEPAGE = "https://rose1.ntu.edu.sg/dataset/actionRecognition"
    TERMS = "Academic research only, under the NTU RGB+D licence. No redistribution."
    CITATION = """@inproceedings{shahroudy2016ntu,
  author = {Shahroudy, Amir and Liu, Jun and Ng, Tian-Tsong and Wang, Gang},
  title = {{NTU RGB+D}: A Large Scale Dataset for {3D} Human Activity Analysis},
  booktitle = {CVPR},
  year = {2016}
}"""

    @classmethod
    def is_tested(cls, match: re.Match[str]) -> bool:
        return int(match[2]) not in TRAINING_SUBJECTS

    def read(self) -> Dataset:
        everything = self.own_files()
        found = self.options.select(match[3].upper() for match, _ in everything)
        files = {file: match for match, file in everything if match[3].upper() in found}
        faulty = ignored_samples().intersection(match[1].upper() for match in files.values())
        files = {file: match for file, match in files.items() if match[1].upper() not in faulty}
        rate = self.options.rate or RATE
        takes = {
            file: make_take(match[1], match[3].upper(), self._bodies(file), rate)
            for file, match in progress(list(files.items()))
        }
        takes, empty_notes = with_bodies(takes, self.source)

        # Three cameras film each performance, so validation too must hold out whole subjects.
        subjects = {file: int(files[file][2]) for file in takes}
        training = sorted(TRAINING_SUBJECTS.intersection(subjects.values()))
        held_out = training[:0:-10]
        split_of = dict.fromkeys(training, "train") | dict.fromkeys(held_out, "validation")
        given = defaultdict(list)
        for file, take in on_one_skeleton(takes).items():
            given[split_of.get(subjects[file], "test")].append(take)
        splits, notes = split_by_standard(given)
        if held_out and given["test"]:
            notes.append(f"The validation split holds the subjects {listed(sorted(held_out), 6)}.")

        if faulty:
            notes.append(
                f"Left out, as NTU's authors list their skeletons as missing or incomplete: "
                f"{listed(sorted(faulty), 3)}."
            )

        actions = 120 if any(match[3].upper() > "A060" for match, _ in everything) else 60
        if len(everything) < SIZES[actions]:
            notes.append(f"This copy has {len(everything):,} of {SIZES[actions]:,} files.")
        expected = self.options.groups or [f"A{number + 1:03}" for number in range(actions)]
        return Dataset(
            self.name,
            splits,
            expected_groups=tuple(sorted(expected)),
            notes=(*notes, *empty_notes),
        )

    def _bodies(self, file: Path) -> list[Motion]:
        try:
            return read_motions(file, joints=self.options.joints)
        except NobodyInView:
            return []
