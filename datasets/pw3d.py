"""3D Poses in the Wild."""

import re
from collections import defaultdict

from posejax.data.dataset import Benchmark, Dataset
from posejax.data.holdout import split_by_standard
from posejax.data.takes import make_take, on_one_skeleton, progress
from posejax.formats.files import read_motions

from .builder import MotionBuilder

RATE = 30.0
GROUP = "all"
SEQUENCES = {"train": 24, "validation": 12, "test": 24}


class Pw3d(MotionBuilder):
    """3DPW: 60 sequences of one or two people outdoors, with a clip for each person."""

    name = "pw3d"
    TITLE = "3DPW"
    LAYOUT = re.compile(r"/(train|validation|test)/([^/]+)\.pkl$", re.IGNORECASE)
    EXAMPLE = "sequenceFiles/train/courtyard_arguing_00.pkl"
    HOMEPAGE = "https://virtualhumans.mpi-inf.mpg.de/3DPW"
    TERMS = "Non-commercial research only, under the 3DPW licence. No redistribution."
    CITATION = """@inproceedings{vonmarcard2018recovering,
  author = {von Marcard, Timo and Henschel, Roberto and Black, Michael J. and Rosenhahn, Bodo and
            Pons-Moll, Gerard},
  title = {Recovering Accurate {3D} Human Pose in the Wild Using {IMUs} and a Moving Camera},
  booktitle = {ECCV},
  year = {2018}
}"""

    def read(self) -> Dataset:
        self.options.select([GROUP])
        files = {file: match for match, file in self.own_files()}
        takes = {
            file: make_take(match[2], GROUP, read_motions(file), self.options.rate or RATE)
            for file, match in progress(list(files.items()))
        }
        given = defaultdict(list)
        for file, take in on_one_skeleton(takes).items():
            given[files[file][1].lower()].append(take)
        shortfalls = [
            f"This copy has {len(given[split])} of the {count} files of {split}/."
            for split, count in SEQUENCES.items()
            if len(given[split]) < count
        ]
        splits, notes = split_by_standard(given)
        return Dataset(
            self.name,
            splits,
            Benchmark(("all",), "uniform", 50, keep_root_rotation=True),
            expected_groups=(GROUP,),
            notes=(*shortfalls, *notes),
        )
