"""The Archive of Motion Capture as Surface Shapes."""

import dataclasses
import re
from collections import defaultdict

from posejax.data.dataset import Benchmark, Dataset
from posejax.data.holdout import split_by_standard
from posejax.data.takes import listed, make_take, on_one_skeleton, progress
from posejax.errors import PosejaxError
from posejax.formats.amass import read_amass
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton

from . import fixed_skeleton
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
# The split of HisRepItself, whose training and test collections siMLPe keeps. It uses no others.
FORECASTING = {
    **dict.fromkeys(("ACCAD", "CMU", "EKUT", "Eyes_Japan_Dataset", "KIT"), "train"),
    **dict.fromkeys(("MPI_Limits", "TCD_handMocap", "TotalCapture"), "train"),
    **{name: split for name, split in HELD_OUT.items() if split == "validation"},
    "BioMotionLab_NTroje": "test",
}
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
    OPTIONS = ("fps", "body_model", "skeleton")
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

    @classmethod
    def is_tested(cls, match: re.Match[str]) -> bool:
        return HELD_OUT.get(RENAMED.get(match[1], match[1])) == "test"

    def read(self) -> Dataset:
        options = self.options
        files = [(RENAMED.get(m[1], m[1]), f"{m[2]}/{m[3]}", file) for m, file in self.own_files()]
        found = options.select(collection for collection, _, _ in files)
        fixed = fixed_skeleton.read_skeleton(options.skeleton) if options.skeleton else None
        standard = FORECASTING if fixed else dict.fromkeys(TRAINING, "train") | HELD_OUT
        unused = found - set(standard) if fixed else set()
        if not (found := found - unused):
            raise PosejaxError(
                f"{self.source} has none of the collections that HisRepItself and siMLPe use: "
                f"{', '.join(FORECASTING)}. Add some, or leave out data.skeleton."
            )
        takes = {}
        for collection, name, file in progress([entry for entry in files if entry[0] in found]):
            motion = read_amass(
                file, body_model=options.body_model or None, fps=options.fps or None
            )
            motions = [_on(fixed, motion) if fixed else motion]
            takes[file] = make_take(
                f"{collection}/{name}", collection, motions, options.rate or RATE
            )
        given = defaultdict(list)
        for take in on_one_skeleton(takes).values():
            given[standard.get(take[0].group, "train")].append(take)
        splits, notes = split_by_standard(given)
        if unused:
            notes.append(f"Left out, as no part of the papers' split: {listed(sorted(unused))}.")

        benchmark, protocol_notes = Benchmark(), [fixed_skeleton.WITHOUT_SKELETON]
        if fixed:
            benchmark, protocol_notes = options.benchmark(
                fixed_skeleton.benchmark("every5"), RATE, fixed_skeleton.WITH_SKELETON
            )
        expected = found if options.groups else set(standard)
        tested = [name for name in sorted(expected) if standard.get(name) == "test"]
        return Dataset(
            self.name,
            splits,
            benchmark,
            missing=tuple(f"{collection}/" for collection in sorted(expected - found)),
            expected_groups=tuple(tested) if given["train"] and given["test"] else (),
            notes=(*notes, *protocol_notes),
        )


def _on(skeleton: Skeleton, motion: Motion) -> Motion:
    """The same rotations and path, with the bones of `skeleton`."""
    assert motion.rotations is not None
    skeleton = dataclasses.replace(skeleton, up=motion.skeleton.up)
    return Motion.from_rotations(skeleton, motion.fps, motion.rotations, motion.translations[:, 0])
