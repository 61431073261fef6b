"""Motions as they are read, made into clips that can be trained on together."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
from tqdm import tqdm

from posejax.data.dataset import Clip
from posejax.errors import PosejaxError
from posejax.formats.inferred.up_axis import with_skeleton_fields
from posejax.formats.positions import with_skeleton
from posejax.geometry.motion import Motion
from posejax.geometry.resampling import resample

Item = TypeVar("Item")
# What messages call a take: its file, or its place in a list.
Origin = TypeVar("Origin", bound=Path | str)

# The clips of one file: one for each person in it, or the pieces left between glitches. They stay
# in one split.
Take = tuple[Clip, ...]


def make_take(name: str, group: str, motions: Sequence[Motion], rate: float) -> Take:
    """Float32 clips at `rate`. Several people are named `name#1`, `name#2` and so on."""
    numbered = [f"{name}#{person + 1}" for person in range(len(motions))]
    names = numbered if len(motions) > 1 else [name] * len(motions)
    return tuple(
        Clip(name, group, _single_precision(resample(motion, rate), name))
        for name, motion in zip(names, motions, strict=True)
    )


def usual_rate(native: float) -> float:
    """30 Hz for multiples of 30, 25 Hz for other rates, and a slower rate as it is."""
    if native < 24.99:
        return round(native, 2)
    return 30.0 if abs(native / max(30, 30 * round(native / 30)) - 1) < 0.01 else 25.0


def leading_still_frames(motion: Motion) -> int:
    """How many first frames are a pose that was put before the take, such as a T-pose.

    Such a pose is held and then left in one jump, far larger than the steps that follow it.
    """
    positions = motion[: round(10 * motion.fps)].positions()
    poses = positions - positions[:, motion.skeleton.root, None]
    steps = np.linalg.norm(np.diff(poses, axis=0), axis=-1).mean(axis=-1)
    size = np.linalg.norm(poses, axis=-1).mean()
    dropped = 0
    for frame in np.flatnonzero(steps > 1e-3 * size):
        following = steps[frame + 1 : frame + 11]
        if not len(following) or steps[frame] < max(0.1 * size, 3 * np.median(following)):
            break
        dropped = int(frame) + 1
    return dropped


def with_bodies(takes: dict[Origin, Take], source: object) -> tuple[dict[Origin, Take], list[str]]:
    """The takes in which the sensor saw someone, and a note on the others."""
    empty = [Path(file).stem for file, take in takes.items() if not take]
    if len(empty) == len(takes):
        raise PosejaxError(f"No file in {source} shows a body. Add some that do.")
    notes = [f"Files left out for showing no body: {listed(empty)}."] if empty else []
    return {file: take for file, take in takes.items() if take}, notes


def on_one_skeleton(takes: dict[Origin, Take]) -> dict[Origin, Take]:
    """The takes on the skeleton that most of them have; a file that differs is refused."""
    motions = [(file, clip.motion) for file, take in takes.items() for clip in take]
    kinds = [(motion.skeleton.names, motion.rotations is None) for _, motion in motions]
    kind, up = commonest(kinds), commonest(motion.skeleton.up for _, motion in motions)
    alike = [entry for entry, its_kind in zip(motions, kinds, strict=True) if its_kind == kind]
    parents = commonest(motion.skeleton.parents for _, motion in alike)
    usual_file, usual = next(entry for entry in alike if entry[1].skeleton.parents == parents)

    def conform(clip: Clip, file: Origin) -> Clip:
        motion, skeleton = clip.motion, clip.motion.skeleton
        positions_only = motion.rotations is None and usual.rotations is None
        # Without rotations the tree is inferred from the motion, and may come out differently.
        inferred = positions_only and {*skeleton.names} == {*usual.skeleton.names}
        if inferred and usual.skeleton.difference(skeleton):
            motion = _single_precision(with_skeleton(motion, usual.skeleton), clip.name)
        if difference := _difference(usual, motion):
            raise PosejaxError(
                f"{file} has another skeleton than {usual_file}: {difference}. "
                "Give each skeleton a folder, or a list, of its own."
            )
        return Clip(clip.name, clip.group, with_skeleton_fields(motion, up=up))

    return {file: tuple(conform(clip, file) for clip in take) for file, take in takes.items()}


def commonest(items: Iterable[Item]) -> Item:
    return Counter(items).most_common(1)[0][0]


def listed(names: Iterable[object], most: int = 5) -> str:
    """The first few names, for a message."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def progress(files: Sequence[Item]) -> Iterable[Item]:
    """A bar on a terminal, once reading has taken a second."""
    return tqdm(files, desc="Reading", unit="file", leave=False, delay=1, disable=None)


def _difference(usual: Motion, motion: Motion) -> str | None:
    if difference := usual.skeleton.difference(motion.skeleton):
        return difference
    if (usual.rotations is None) != (motion.rotations is None):
        return "one has joint rotations and the other only positions"
    if usual.skeleton.metres_per_unit != motion.skeleton.metres_per_unit:
        return "their units of length differ"
    return None


def _single_precision(motion: Motion, name: str) -> Motion:
    def narrow(array: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            array = array.astype(np.float32)
        if not np.isfinite(array).all():
            joint = motion.skeleton.names[np.argwhere(~np.isfinite(array))[0, 1]]
            raise PosejaxError(
                f"The clip {name} has NaN or an infinite value at joint {joint!r}. "
                "Repair the file or move it away."
            )
        return array

    rotations = None if motion.rotations is None else narrow(motion.rotations)
    return Motion(motion.skeleton, motion.fps, narrow(motion.translations), rotations)
