"""A dataset in memory: clips on one skeleton, at one rate, in three splits."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton

__all__ = [
    "SPLITS",
    "Benchmark",
    "Clip",
    "Copy",
    "Dataset",
    "digest",
    "fingerprint_of",
    "sorted_by_name",
]

SPLITS = ("train", "validation", "test")

# Stored runs resume by their data's fingerprint, so what it covers never changes.
_FINGERPRINTED = ("names", "parents", "offsets", "metres_per_unit", "up", "channels")


@dataclasses.dataclass(frozen=True)
class Clip:
    """One take. `name` is unique in its split; `group` is the action, subfolder or subject."""

    name: str
    group: str
    motion: Motion


@dataclasses.dataclass(frozen=True)
class Copy:
    """The clip `name` of `split` repeats, whole or in part, a clip that is held out."""

    name: str
    split: str
    held_out_name: str
    held_out_split: str

    def __str__(self) -> str:
        return f"{self.name} ({self.split}) repeats {self.held_out_name} ({self.held_out_split})"


@dataclasses.dataclass(frozen=True)
class Benchmark:
    """How a dataset is scored.

    Attributes:
        protocols: the protocols reported by default; the first is the one printed.
        draws: whose rule draws the windows of `windows8` and `windows256`.
        context: the frames that precede every scored window. A model that wants a longer history
            gets the clip's first frame repeated.
        keep_root_rotation: whether 3D positions keep the body's orientation, as in 3DPW.
        horizon: the frames that are scored, where the benchmark fixes them; otherwise 0.
        scored_joints: the only joints that `mpjpe` covers; empty for all.
        raw_angles: whether `angle_error` compares exponential maps, not Euler angles.
    """

    protocols: tuple[str, ...] = ("all",)
    draws: Literal["h36m", "cmu", "uniform"] = "uniform"
    context: int = 10
    keep_root_rotation: bool = False
    horizon: int = 0
    scored_joints: tuple[int, ...] = ()
    raw_angles: bool = False


@dataclasses.dataclass(frozen=True)
class Dataset:
    """Clips that share joint names, parents, unit and rate. Bone lengths may differ.

    In the dataset `people` the unit and the rate differ too, and each clip gives its own.

    Attributes:
        name: the builder's name, such as `h36m`.
        splits: the clips of each of `SPLITS`, sorted by name. None is empty.
        benchmark: how it is scored.
        fingerprint: a digest of the clips' content, the same wherever the source lies.
        synthetic: whether the motion is procedural rather than captured.
        missing: the files of a complete copy that the source lacks.
        expected_groups: the test groups of a complete copy, where that is known.
        notes: what a reader of the results should know, such as frames that were left out.
        copies: the training and validation clips that were found to repeat held-out ones.
        keeps_copies: whether copies are left in `splits`, which makes scores too good.
        source: the arguments of `posejax_datasets.load` that give this dataset; empty for one
            that was made in memory.
        whole: the dataset before its copies were dropped, if any were.
        earlier_fingerprints: those that earlier versions gave the same training and validation
            clips, beside other test clips. Runs that were started under one still resume.
    """

    name: str
    splits: Mapping[str, Sequence[Clip]]
    benchmark: Benchmark = Benchmark()
    fingerprint: str = ""
    synthetic: bool = False
    missing: tuple[str, ...] = ()
    expected_groups: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    copies: tuple[Copy, ...] = ()
    keeps_copies: bool = False
    source: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    whole: "Dataset | None" = dataclasses.field(default=None, repr=False, compare=False)
    earlier_fingerprints: tuple[str, ...] = ()

    @property
    def skeleton(self) -> Skeleton:
        return self.splits["train"][0].motion.skeleton

    @property
    def fps(self) -> float:
        return self.splits["train"][0].motion.fps

    def has_fingerprint(self, fingerprint: str | None) -> bool:
        """Whether a stored fingerprint is that of these training and validation clips."""
        return bool(fingerprint) and fingerprint in (self.fingerprint, *self.earlier_fingerprints)

    def with_copies(self) -> "Dataset":
        """The dataset with its copies put back, as `keep_copies=True` gives it."""
        if self.whole is None:
            return self
        source = {**self.source, "keep_copies": True} if self.source else {}
        return dataclasses.replace(self.whole, benchmark=self.benchmark, source=source)

    def summary(self) -> dict[str, Any]:
        """The `data` entry of results.json."""
        return {
            "name": self.name,
            "fingerprint": self.fingerprint,
            "synthetic": self.synthetic,
            "fps": self.fps,
            "clips": {split: len(clips) for split, clips in self.splits.items()},
            "missing": list(self.missing),
            "expected_groups": list(self.expected_groups),
            "notes": list(self.notes),
            "copies": [dataclasses.asdict(copy) for copy in self.copies],
            "keeps_copies": self.keeps_copies,
        }


def sorted_by_name(splits: Mapping[str, Sequence[Clip]]) -> dict[str, tuple[Clip, ...]]:
    return {s: tuple(sorted(clips, key=lambda clip: clip.name)) for s, clips in splits.items()}


def fingerprint_of(splits: Mapping[str, Sequence[Clip]]) -> str:
    """A digest of the clips, in single precision, and of their splits."""
    content = hashlib.sha256()
    for split in SPLITS:
        content.update(split.encode())
        for clip in splits[split]:
            motion = clip.motion
            fields = {field: getattr(motion.skeleton, field) for field in _FINGERPRINTED}
            skeleton = json.dumps(fields, default=np.ndarray.tolist)
            content.update((clip.name + clip.group + skeleton).encode())
            content.update(np.float64(motion.fps).tobytes())
            for array in (motion.translations, motion.rotations):
                values = np.zeros_like(motion.translations) if array is None else array
                content.update(np.asarray(values, np.float32).tobytes())
    return content.hexdigest()[:16]


def digest(*values: object) -> str:
    """A short name for plain values, the same in every process."""
    return hashlib.sha256(ascii(values).encode()).hexdigest()[:16]
