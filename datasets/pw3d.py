"""3D Poses in the Wild."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from posejax.data.dataset import Benchmark, Dataset
from posejax.data.holdout import split_by_standard
from posejax.data.takes import make_take, on_one_skeleton, progress
from posejax.errors import PosejaxError
from posejax.formats.arrays import finite_numbers
from posejax.formats.files import read_motions
from posejax.formats.pickles import load_plain
from posejax.formats.text import read_bytes
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton
from posejax.geometry.unwrapping import unwrap

from . import fixed_skeleton
from .builder import MotionBuilder

RATE = 30.0
GROUP = "all"
# As in the paper of DCT-GCN.
BENCHMARK = Benchmark(("all",), "uniform", 50, keep_root_rotation=True, raw_angles=True)
SEQUENCES = {"train": 24, "validation": 12, "test": 24}


class Pw3d(MotionBuilder):
    """3DPW: 60 sequences of one or two people outdoors, with a clip for each person."""

    name = "pw3d"
    TITLE = "3DPW"
    LAYOUT = re.compile(r"/(train|validation|test)/([^/]+)\.pkl$", re.IGNORECASE)
    EXAMPLE = "sequenceFiles/train/courtyard_arguing_00.pkl"
    OPTIONS = ("skeleton",)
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
        path = self.options.skeleton
        fixed = fixed_skeleton.read_skeleton(path) if path else None
        takes = {}
        for file, match in progress(list(files.items())):
            motions = _read_on(fixed, file) if fixed else read_motions(file)
            takes[file] = make_take(match[2], GROUP, motions, self.options.rate or RATE)
        given = defaultdict(list)
        for file, take in on_one_skeleton(takes).items():
            given[files[file][1].lower()].append(take)
        shortfalls = [
            f"This copy has {len(given[split])} of the {count} files of {split}/."
            for split, count in SEQUENCES.items()
            if len(given[split]) < count
        ]
        splits, notes = split_by_standard(given)
        benchmark, protocol_notes = BENCHMARK, [fixed_skeleton.WITHOUT_SKELETON]
        if fixed:
            benchmark, protocol_notes = self.options.benchmark(
                fixed_skeleton.benchmark("all", "every5"), RATE, fixed_skeleton.WITH_SKELETON
            )
        return Dataset(
            self.name,
            splits,
            benchmark,
            expected_groups=(GROUP,),
            notes=(*shortfalls, *notes, *protocol_notes),
        )


def _read_on(skeleton: Skeleton, file: Path) -> list[Motion]:
    """Each actor at 60 Hz: the papers take every second frame of these poses, not `poses`."""
    fields = load_plain(read_bytes(file), str(file))
    motions = []
    try:
        for poses, path in zip(fields["poses_60Hz"], fields["trans_60Hz"], strict=True):
            rotations = finite_numbers(poses, str(file)).reshape(len(poses), -1, 3)
            rotations = unwrap(np.array(rotations[:, : len(skeleton)]))
            path = finite_numbers(path, str(file))
            motions.append(Motion.from_rotations(skeleton, 60.0, rotations, path))
    except (LookupError, TypeError, ValueError) as error:
        raise PosejaxError(
            f"{file} lacks a finite 'poses_60Hz' (frames, 72) and 'trans_60Hz' (frames, 3) for "
            "each actor. Use the files under 3DPW's sequenceFiles, or leave out data.skeleton."
        ) from error
    return motions
