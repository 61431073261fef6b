"""The CMU benchmark of Li et al. (2018)."""

import os
import re
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

from posejax.data.dataset import Benchmark, Dataset
from posejax.data.holdout import complete_splits, cut, length
from posejax.data.takes import Take, make_take, progress
from posejax.errors import PosejaxError
from posejax.formats.expmap import cmu_skeleton

from .builder import MotionBuilder
from .download import fetch
from .expmaps import read_expmap
from .sources import Source

URL = (
    "https://github.com/chaneyddtt/Convolutional-Sequence-to-Sequence-Model-for-Human-Dynamics"
    "/archive/f27ccb4ed5b0568cde2b7cf096dd2683c901b4d8.zip"
)
ACTIONS = (
    "basketball",
    "basketball_signal",
    "directing_traffic",
    "jumping",
    "running",
    "soccer",
    "walking",
    "washwindow",
)
EXTRA = "walking_extra"
FILES_AN_ACTION = {"train": 5, "test": 1}

# A scored window takes 75 frames.
VALIDATION_FRAMES, GAP, MIN_REMAINDER = 100, 10, 75

_LAYOUT = re.compile(
    rf"/(train|test)/({'|'.join(ACTIONS)}|{EXTRA})/((?:{'|'.join(ACTIONS)})_\d+)\.txt$",
    re.IGNORECASE,
)


class Cmu(MotionBuilder):
    """Eight actions of the CMU motion capture database, as exponential maps."""

    name = "cmu"
    TITLE = "CMU"
    LAYOUT = _LAYOUT
    EXAMPLE = "train/walking/walking_1.txt"
    RATE = 60.0
    BENCHMARK = Benchmark(("windows8", "all"), "cmu", 50)
    HOMEPAGE = "http://mocap.cs.cmu.edu"
    TERMS = "Free to use. Credit mocap.cs.cmu.edu, which was funded by NSF EIA-0196217."
    CITATION = """@inproceedings{li2018convolutional,
  author = {Li, Chen and Zhang, Zhen and Lee, Wee Sun and Lee, Gim Hee},
  title = {Convolutional Sequence to Sequence Model for Human Dynamics},
  booktitle = {CVPR},
  year = {2018}
}"""

    @classmethod
    def locate(cls, path: str | Path) -> Source:
        url = os.environ.get("POSEJAX_CMU_URL") or URL
        return Source(path or fetch(url, lambda member: bool(_LAYOUT.search(f"/{member}"))))

    def read(self) -> Dataset:
        files = {(m[1].lower(), m[2].lower(), m[3].lower()): f for m, f in self.own_files()}
        found = self.options.select(folder for _, folder, _ in files)
        actions = [action for action in ACTIONS if action in found or not self.options.groups]
        # test/walking_extra repeats names of train/walking_extra, so it is never read.
        extra = {("train", EXTRA)} if EXTRA in self.options.groups else set()
        files = {key: file for key, file in files.items() if key[1] in actions or key[:2] in extra}
        for split in FILES_AN_ACTION:
            if not any(key[0] == split for key in files):
                raise PosejaxError(
                    f"{self.source} has no {split} files of CMU for {', '.join(sorted(found))}. "
                    "Give the folder that holds both train/ and test/, or choose other groups."
                )
        rate = self.options.rate or self.RATE
        takes = defaultdict(list)
        for (split, folder, stem), file in progress(list(files.items())):
            motion = read_expmap(file, cmu_skeleton())
            if split == "train":
                if len(motion) < 3:
                    raise PosejaxError(f"{file} ends after its T-pose. Copy or download it again.")
                # Two rows go, so that the same frames are kept as in the benchmark.
                motion = motion[2:]
            group = "walking" if folder == EXTRA else folder
            takes[split].append(make_take(f"{folder}/{stem}", group, [motion], rate))

        notes = ["The T-pose that starts each file is dropped in training and kept in testing."]
        # With the extra walks there are clips enough to hold out whole ones.
        if not extra:
            takes["train"], takes["validation"] = _hold_out_ends(takes["train"])
        if takes["validation"]:
            groups = ", ".join(take[0].group for take in takes["validation"])
            notes.append(
                f"The validation split is the last {VALIDATION_FRAMES} frames of the longest "
                f"training clip of {groups}."
            )
        splits, split_notes = complete_splits(takes)
        missing, missing_notes = _shortfall(files, actions)
        return self.with_benchmark(splits, actions, missing, missing_notes + notes + split_notes)


def _hold_out_ends(takes: list[Take]) -> tuple[list[Take], list[Take]]:
    """One of an action's five files is too much to spare, so only the end of one is held out."""
    train, validation = list(takes), []
    for group in sorted({take[0].group for take in takes}):
        longest = max((take for take in takes if take[0].group == group), key=length)
        if length(longest) >= VALIDATION_FRAMES + GAP + MIN_REMAINDER:
            train[takes.index(longest)], end = cut(longest, VALIDATION_FRAMES, GAP)
            validation.append(end)
    return train, validation


def _shortfall(
    present: Collection[tuple[str, str, str]], actions: list[str]
) -> tuple[list[str], list[str]]:
    """The files that a complete copy would add, and a note that names their actions."""
    missing, incomplete = [], []
    for action in actions:
        lacks = []
        for split, count in FILES_AN_ACTION.items():
            stems = [f"{action}_{number + 1}" for number in range(count)]
            absent = [stem for stem in stems if (split, action, stem) not in present]
            missing += [f"{split}/{action}/{stem}.txt" for stem in absent]
            lacks += [f"{len(absent)} of {count} {split} files"] if absent else []
        incomplete += [f"{action} lacks {' and '.join(lacks)}"] if lacks else []
    return missing, [f"Incomplete actions: {'; '.join(incomplete)}."] if incomplete else []
