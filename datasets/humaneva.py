"""HumanEva-I."""

import re
from collections import defaultdict
from pathlib import Path

from posejax.data.dataset import Dataset
from posejax.data.holdout import split_by_standard
from posejax.data.takes import make_take

from .builder import MotionBuilder
from .positions import checked, dlow, motion_of, read_bundle, renamed_bundle
from .sources import Source

# The motion of the dataset's own test part was never released, so the papers test on `Validate`.
SUBJECTS = {
    **{f"Train/S{number}": "train" for number in (1, 2, 3)},
    **{f"Validate/S{number}": "test" for number in (1, 2, 3)},
}
ACTIONS = ("box", "gestures", "jog", "throwcatch", "walking")
PARENTS = {
    "Hips": -1, "Thorax": 0,
    "LeftShoulder": 1, "LeftElbow": 2, "LeftWrist": 3,
    "RightShoulder": 1, "RightElbow": 5, "RightWrist": 6,
    "LeftHip": 0, "LeftKnee": 8, "LeftAnkle": 9,
    "RightHip": 0, "RightKnee": 11, "RightAnkle": 12,
    "Head": 1,
}  # fmt: skip
LEFT_OUT = (
    "Train/S3/Walking 1 chunk0",
    "Train/S3/Walking 1 chunk2",
    "Validate/S3/Walking 1 chunk4",
)
# Named, not drawn: most clips are too short to score, and a long one is too much to spare.
VALIDATION = (
    "Train/S1/Box 1 chunk7",
    "Train/S1/Jog 1 chunk1",
    "Train/S1/ThrowCatch 1 chunk1",
    "Train/S2/Gestures 1 chunk3",
)
NOT_RELEASED = {(subject, "throwcatch") for subject in ("Train/S3", "Validate/S1", "Validate/S3")}


class HumanEva(MotionBuilder):
    """HumanEva-I as the world positions of 15 joints: three subjects and five actions."""

    name = "humaneva"
    TITLE = "HumanEva-I"
    LAYOUT = re.compile(r"/data_3d_humaneva15\.npz$", re.IGNORECASE)
    EXAMPLE = "data_3d_humaneva15.npz"
    RATE = 60.0
    BENCHMARK = dlow(15, 60)
    ADVICE = "The scripts of github.com/facebookresearch/VideoPose3D make that file of the release."
    HOMEPAGE = "http://humaneva.is.tue.mpg.de"
    TERMS = "Research use only, under the HumanEva licence."
    CITATION = """@article{sigal2010humaneva,
  author = {Sigal, Leonid and Balan, Alexandru O. and Black, Michael J.},
  title = {{HumanEva}: Synchronized Video and Motion Capture Dataset and Baseline Algorithm for
           Evaluation of Articulated Human Motion},
  journal = {International Journal of Computer Vision},
  year = {2010}
}"""

    @classmethod
    def matches(cls, source: Source) -> list[tuple[re.Match[str], Path]]:
        return super().matches(source) or renamed_bundle(source, SUBJECTS, len(PARENTS))

    @classmethod
    def is_unmistakable(cls, source: Source) -> bool:
        return bool(cls.matches(source))

    def read(self) -> Dataset:
        file = self.own_files()[0][1]
        arrays = {key: array for key, array in read_bundle(file).items() if key[0] in SUBJECTS}
        if not arrays:
            raise self.not_found()
        found = self.options.select(_action(take) for _, take in arrays)
        given = defaultdict(list)
        left_out = []
        for (subject, take), values in arrays.items():
            if (name := f"{subject}/{take}") in LEFT_OUT:
                left_out.append(name)
            elif _action(take) in found:
                positions = checked(values, len(PARENTS), f"{file}, {name}")
                motion = motion_of(positions, PARENTS, self.RATE)
                clips = make_take(name, _action(take), [motion], self.options.rate or self.RATE)
                given["validation" if name in VALIDATION else SUBJECTS[subject]].append(clips)
        splits, notes = split_by_standard(given)
        if left_out:
            notes.append(f"Left out, as in the papers: {', '.join(left_out)}.")

        actions = sorted(found) if self.options.groups else ACTIONS
        present = {(subject, _action(take)) for subject, take in arrays} | NOT_RELEASED
        missing = [f"{s}/{a}" for s in SUBJECTS for a in actions if (s, a) not in present]
        return self.with_benchmark(splits, actions, missing, notes)


def _action(take: str) -> str:
    return take.split(" ")[0].lower()
