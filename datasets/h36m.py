"""Human3.6M."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping

from posejax.data.dataset import Benchmark, Dataset
from posejax.data.holdout import complete_splits
from posejax.data.takes import make_take, progress
from posejax.errors import PosejaxError
from posejax.formats.expmap import h36m_skeleton

from .builder import MotionBuilder
from .expmaps import read_expmap

SUBJECTS = {
    **dict.fromkeys(("S1", "S6", "S7", "S8", "S9"), "train"),
    "S11": "validation",
    "S5": "test",
}
ACTIONS = (
    "directions",
    "discussion",
    "eating",
    "greeting",
    "phoning",
    "posing",
    "purchases",
    "sitting",
    "sittingdown",
    "smoking",
    "takingphoto",
    "waiting",
    "walking",
    "walkingdog",
    "walkingtogether",
)


class H36m(MotionBuilder):
    """Human3.6M as exponential maps: seven subjects, 15 actions, two trials of each."""

    name = "h36m"
    TITLE = "Human3.6M"
    LAYOUT = re.compile(
        rf"/({'|'.join(SUBJECTS)})/({'|'.join(ACTIONS)})_([12])\.txt$", re.IGNORECASE
    )
    EXAMPLE = "S1/walking_1.txt"
    RATE = 25.0
    BENCHMARK = Benchmark(("windows8", "windows256", "all"), "h36m", 50)
    ADVICE = (
        "Four forms of Human3.6M are read: the archives Poses_D3_Positions_S*.tgz of "
        "vision.imar.ro/human3.6m, or their .cdf files; the data_3d_h36m.npz that VideoPose3D "
        "makes of those; the .h5 files of 3d-pose-baseline's h36m.zip; and, as the dataset h36m, "
        "the exponential maps of h3.6m.zip, which came with Structural-RNN and not from that site."
    )
    HOMEPAGE = "http://vision.imar.ro/human3.6m"
    TERMS = "Academic use only, under the Human3.6M licence. No redistribution."
    CITATION = """@article{ionescu2014human36m,
  author = {Ionescu, Catalin and Papava, Dragos and Olaru, Vlad and Sminchisescu, Cristian},
  title = {{Human3.6M}: Large Scale Datasets and Predictive Methods for {3D} Human Sensing in
           Natural Environments},
  journal = {IEEE Transactions on Pattern Analysis and Machine Intelligence},
  year = {2014}
}"""

    @classmethod
    def is_tested(cls, match: re.Match[str]) -> bool:
        return SUBJECTS[match[1].upper()] == "test"

    def read(self) -> Dataset:
        files = {(m[1].upper(), m[2].lower(), m[3]): file for m, file in self.own_files()}
        found = self.options.select(action for _, action, _ in files)
        files = {key: file for key, file in files.items() if key[1] in found}
        require_subjects(self.source, files, SUBJECTS)
        rate = self.options.rate or self.RATE
        takes = defaultdict(list)
        for (subject, action, trial), file in progress(list(files.items())):
            motion = read_expmap(file, h36m_skeleton())
            take = make_take(f"{subject}/{action}_{trial}", action, [motion], rate)
            takes[SUBJECTS[subject]].append(take)
        splits, notes = complete_splits(takes)

        actions = sorted(found) if self.options.groups else ACTIONS
        missing = [
            f"{subject}/{action}_{trial}.txt"
            for subject in SUBJECTS
            for action in actions
            for trial in "12"
            if (subject, action, trial) not in files
        ]
        trials = {action: sum(("S5", action, t) in files for t in "12") for action in actions}
        if absent := [action for action in actions if trials[action] == 0]:
            notes.append(
                f"The test subject S5 lacks {', '.join(absent)}, so a mean covers "
                f"{len(actions) - len(absent)} of {len(actions)} actions."
            )
        if halved := [action for action in actions if trials[action] == 1]:
            notes.append(
                f"S5 has one of two trials of {', '.join(halved)}, so those test windows differ "
                "from the papers'."
            )
        return self.with_benchmark(splits, actions, missing, notes)


def require_subjects(
    source: object, takes: Collection[tuple[str, str, str]], splits: Mapping[str, str]
) -> None:
    """Refuses `takes`, each a subject, an action and a trial, that cannot fill both splits."""
    for split in ("train", "test"):
        if not any(splits[subject] == split for subject, _, _ in takes):
            subjects = ", ".join(subject for subject in splits if splits[subject] == split)
            actions = ", ".join(sorted({action for _, action, _ in takes}))
            raise PosejaxError(
                f"{source} has no {split} files of Human3.6M ({subjects}) for {actions}. Give the "
                "folder that holds all the subjects, or split these with data.name=folder."
            )
