"""The Archive of Motion Capture as Surface Shapes."""

import re
from collections import defaultdict

from posejax.data.dataset import Dataset
from posejax.data.holdout import split_by_standard
from posejax.data.takes import make_take, on_one_skeleton, progress
from posejax.formats.amass import read_amass

from .builder import MotionBuilder
from .sources import Source

RATE = 30.0

# The split that the authors recommend. Every other collection is for training.
HELD_OUT = {
    **dict.fromkeys(("HumanEva", "MPI_HDM05", "MPI_mosh", "SFU"), "validation"),
    **dict.fromkeys(("SSM_synced", "Transitions_mocap"), "test"),
}
TRAINING = (
    "ACCAD",
    "BioMotionLab_NTroje",
    "BMLhandball",
    "BMLmovi",
    "CMU",
    "EKUT",
    "Eyes_Japan_Dataset",
    "KIT",
    "MPI_Limits",
    "TCD_handMocap",
    "TotalCapture",
)
# The SMPL-X release renames some collections.
RENAMED = {
    "BMLrub": "BioMotionLab_NTroje",
    "EyesJapanDataset": "Eyes_Japan_Dataset",
    "HDM05": "MPI_HDM05",
    "MoSh": "MPI_mosh",
    "PosePrior": "MPI_Limits",
    "SSM": "SSM_synced",
    "TCDHands": "TCD_handMocap",
    "Transitions": "Transitions_mocap",
}


class Amass(MotionBuilder):
    """AMASS: many motion capture collections fitted to one body model, split by collection."""

    name = "amass"
    TITLE = "AMASS"
    # Leaves out shape.npz and *_stagei.npz, which hold a body but no poses.
    LAYOUT = re.compile(r"/([^/]+)/([^/]+)/([^/]+)_(?:poses|stageii)\.npz$", re.IGNORECASE)
    EXAMPLE = "CMU/01/01_01_poses.npz"
    HOMEPAGE = "https://amass.is.tue.mpg.de"
    TERMS = "Non-commercial research only, under the AMASS licence. No redistribution."
    CITATION = """@inproceedings{mahmood2019amass,
  author = {Mahmood, Naureen and Ghorbani, Nima and Troje, Nikolaus F. and Pons-Moll, Gerard and
            Black, Michael J.},
  title = {{AMASS}: Archive of Motion Capture as Surface Shapes},
  booktitle = {ICCV},
  year = {2019}
}"""

    @classmethod
    def claims(cls, source: Source) -> int:
        """Clips from AMASS that a user has sorted into other folders are the user's own set."""
        collections = [match[1] for match, _ in cls.matches(source)]
        return len(collections) if {*TRAINING, *HELD_OUT, *RENAMED} & {*collections} else 0

    def read(self) -> Dataset:
        files = [(RENAMED.get(m[1], m[1]), f"{m[2]}/{m[3]}", file) for m, file in self.own_files()]
        found = self.options.select(collection for collection, _, _ in files)
        body_model, rate = self.options.body_model or None, self.options.rate or RATE
        takes = {}
        for collection, name, file in progress([entry for entry in files if entry[0] in found]):
            motion = read_amass(file, body_model=body_model, fps=self.options.fps or None)
            takes[file] = make_take(f"{collection}/{name}", collection, [motion], rate)
        given = defaultdict(list)
        for take in on_one_skeleton(takes).values():
            given[HELD_OUT.get(take[0].group, "train")].append(take)
        splits, notes = split_by_standard(given)
        expected = found if self.options.groups else {*TRAINING, *HELD_OUT}
        tested = [name for name in sorted(expected) if HELD_OUT.get(name) == "test"]
        return Dataset(
            self.name,
            splits,
            missing=tuple(f"{collection}/" for collection in sorted(expected - found)),
            expected_groups=tuple(tested) if given["train"] and given["test"] else (),
            notes=tuple(notes),
        )
