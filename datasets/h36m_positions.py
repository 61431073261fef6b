"""Human3.6M's 3D positions, in the three forms in which they circulate."""

import dataclasses
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import tensorflow_datasets as tfds

from posejax.data.dataset import Dataset, fingerprint_of, sorted_by_name
from posejax.data.holdout import complete_splits
from posejax.data.takes import Take, make_take, progress
from posejax.errors import PosejaxError
from posejax.formats import isolation

from .builder import MotionBuilder
from .h36m import ACTIONS, H36m, require_subjects
from .positions import checked, dlow, motion_of, read_bundle, renamed_bundle
from .sources import Source

SUBJECTS = {
    **dict.fromkeys(("S1", "S5", "S6", "S7", "S8"), "train"),
    **dict.fromkeys(("S9", "S11"), "test"),
}
STORED_JOINTS = 32
KEPT_JOINTS = (0, 1, 2, 3, 6, 7, 8, 12, 13, 14, 15, 17, 18, 19, 25, 26, 27)
PARENTS = {
    "Hips": -1,
    "RightHip": 0, "RightKnee": 1, "RightAnkle": 2,
    "LeftHip": 0, "LeftKnee": 4, "LeftAnkle": 5,
    "Spine": 0, "Thorax": 7, "Neck": 8, "Head": 9,
    "LeftShoulder": 8, "LeftElbow": 11, "LeftWrist": 12,
    "RightShoulder": 8, "RightElbow": 14, "RightWrist": 15,
}  # fmt: skip
# The subjects' files spell three actions in two ways.
SPELLINGS = {"photo": "takingphoto", "walkdog": "walkingdog", "walktogether": "walkingtogether"}
TAKES_AN_ACTION = 2
# VideoPose3D leaves this take out, as its video is damaged, and so do the papers that use its file.
LEFT_OUT = ("S11", "directions", "")

_TAKE = rf"({'|'.join((*ACTIONS, *SPELLINGS))})(?:[ _](\d))?"
_RELEASE = re.compile(r"/S\d+/(MyPoseFeatures|MyPoses)/", re.IGNORECASE)

# A subject, an action and the take's number, which may be empty.
Key = tuple[str, str, str]


class H36mPositions(MotionBuilder):
    """Human3.6M as the world positions of 17 joints, split as for stochastic forecasting."""

    name = "h36m_positions"
    VERSION = tfds.core.Version("1.3.0")
    TITLE = "Human3.6M position"
    LAYOUT = re.compile(
        rf"/data_3d_h36m\.npz$|/({'|'.join(SUBJECTS)})/"
        rf"(?:MyPoseFeatures/D3_Positions/|MyPoses/3D_positions/)?{_TAKE}\.(?:cdf|h5)$",
        re.IGNORECASE,
    )
    EXAMPLE = "data_3d_h36m.npz"
    RATE = 50.0
    BENCHMARK = dlow(25, 100)
    ADVICE, HOMEPAGE, TERMS, CITATION = H36m.ADVICE, H36m.HOMEPAGE, H36m.TERMS, H36m.CITATION

    @classmethod
    def matches(cls, source: Source) -> list[tuple[re.Match[str], Path]]:
        return super().matches(source) or renamed_bundle(source, SUBJECTS, STORED_JOINTS)

    @classmethod
    def is_unmistakable(cls, source: Source) -> bool:
        """Also for the release's angles and camera views, which would pass for world positions."""
        outer = source.path.resolve().name if source.path else ""
        in_release = any(_RELEASE.search(f"/{outer}/{path}") for path in source.files)
        return in_release or any(file.suffix.lower() == ".npz" for _, file in cls.matches(source))

    @classmethod
    def is_tested(cls, match: re.Match[str]) -> bool | None:
        return SUBJECTS[match[1].upper()] == "test" if match.lastindex else None

    def read(self) -> Dataset:
        readers = self._readers()
        found = self.options.select(action for _, action, _ in readers)
        readers = {key: read for key, read in readers.items() if key[1] in found}
        read_left_out = readers.pop(LEFT_OUT, None)
        require_subjects(self.source, readers, SUBJECTS)
        takes = defaultdict(list)
        for key in progress(sorted(readers)):
            takes[SUBJECTS[key[0]]].append(self._take(key, readers[key]()))
        splits, notes = complete_splits(takes)
        earlier = []
        if read_left_out:
            notes.append("Left out, as in the papers: S11/directions.")
            # posejax 0.3.0 tested on it, so the fingerprint of its runs covers it.
            tested = [*splits["test"], *self._take(LEFT_OUT, read_left_out())]
            earlier.append(fingerprint_of(sorted_by_name(splits | {"test": tested})))

        actions = sorted(found) if self.options.groups else ACTIONS
        counts = Counter(key[:2] for key in {*readers, LEFT_OUT})
        missing = [
            f"{lacking} of {TAKES_AN_ACTION} takes of {subject}/{action}"
            for subject in SUBJECTS
            for action in actions
            if (lacking := TAKES_AN_ACTION - counts[subject, action]) > 0
        ]
        dataset = self.with_benchmark(splits, actions, missing, notes)
        return dataclasses.replace(dataset, earlier_fingerprints=tuple(earlier))

    def _take(self, key: Key, positions: np.ndarray) -> Take:
        subject, action, number = key
        # Single precision is what VideoPose3D stores, so all three forms give one dataset.
        motion = motion_of(positions[:, KEPT_JOINTS].astype(np.float32), PARENTS, self.RATE)
        name = f"{subject}/{action} {number}".strip()
        return make_take(name, action, [motion], self.options.rate or self.RATE)

    def _readers(self) -> dict[Key, Callable[[], np.ndarray]]:
        """For each take, what gives its positions `[T, 32, 3]` in metres."""
        readers: dict[Key, Callable[[], np.ndarray]] = {}
        for match, file in self.own_files():
            if file.suffix.lower() != ".npz":
                readers.setdefault(_key(match[1], match[2], match[3]), partial(_read_file, file))
                continue
            for (subject, name), values in read_bundle(file).items():
                if subject in SUBJECTS and (take := re.fullmatch(_TAKE, name, re.IGNORECASE)):
                    place = f"{file}, {subject}/{name}"
                    read = partial(checked, values, STORED_JOINTS, place)
                    readers[_key(subject, take[1], take[2])] = read
        return readers


def _key(subject: str, action: str, number: str | None) -> Key:
    return subject.upper(), SPELLINGS.get(action.lower(), action.lower()), number or ""


def _read_file(file: Path) -> np.ndarray:
    """Both formats hold millimetres: `.cdf` as `[1, T, 96]`, and `.h5` as `[96, T]`."""
    is_cdf = file.suffix.lower() == ".cdf"
    stored = isolation.parse("cdf" if is_cdf else "hdf5", file)
    values = stored.get("Pose" if is_cdf else "3D_positions")
    if not isinstance(values, np.ndarray) or values.ndim < 2:
        raise PosejaxError(f"{file} holds no 3D positions. {H36m.ADVICE}")
    rows = values if is_cdf else values.T
    if rows.shape[-1] == 3 * STORED_JOINTS:
        rows = rows.reshape(-1, STORED_JOINTS, 3)
    return checked(rows, STORED_JOINTS, str(file)) / 1000
