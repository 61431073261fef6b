"""A dataset in memory: clips on one skeleton, at one rate, in three splits."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton

SPLITS = ("train", "validation", "test")


@dataclasses.dataclass(frozen=True)
class Clip:
    """One take. `name` is unique in its split; `group` is the action or subfolder."""

    name: str
    group: str
    motion: Motion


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

    Attributes:
        name: the builder's name, such as `h36m`.
        splits: the clips of each of `SPLITS`, sorted by name. None is empty.
        benchmark: how it is scored.
        fingerprint: a digest of the clips' content, the same wherever the source lies.
        synthetic: whether the motion is procedural rather than captured.
        missing: the files of a complete copy that the source lacks.
        expected_groups: the test groups of a complete copy, where that is known.
        notes: what a reader of the results should know, such as frames that were left out.
    """

    name: str
    splits: Mapping[str, Sequence[Clip]]
    benchmark: Benchmark = Benchmark()
    fingerprint: str = ""
    synthetic: bool = False
    missing: tuple[str, ...] = ()
    expected_groups: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def skeleton(self) -> Skeleton:
        return self.splits["train"][0].motion.skeleton

    @property
    def fps(self) -> float:
        return self.splits["train"][0].motion.fps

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
        }
