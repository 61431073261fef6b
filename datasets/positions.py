"""What the datasets of 3D positions share: VideoPose3D's files, and the protocol of DLow."""

import contextlib
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from posejax.data.dataset import Benchmark
from posejax.errors import PosejaxError
from posejax.formats import limits
from posejax.formats.arrays import NpzFields, finite_numbers
from posejax.formats.positions import posed
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton

from .sources import Source

KEY = "positions_3d"


def dlow(context: int, horizon: int) -> Benchmark:
    return Benchmark(("dlow",), "uniform", context, keep_root_rotation=True, horizon=horizon)


def read_bundle(file: Path) -> dict[tuple[str, str], Any]:
    """The arrays of one of VideoPose3D's `.npz` files, by subject and take."""
    archive = NpzFields(file)
    subjects = archive[KEY].item() if archive.shape(KEY) == () else None
    if not isinstance(subjects, dict) or not all(isinstance(x, dict) for x in subjects.values()):
        raise PosejaxError(
            f"{archive.place(KEY)} is not a dict of subjects, each a dict of takes. "
            "Make the file again with VideoPose3D's script."
        )
    return {
        (str(subject), str(take)): positions
        for subject, takes in subjects.items()
        for take, positions in takes.items()
    }


def renamed_bundle(
    source: Source, subjects: Collection[str], joints: int
) -> list[tuple[re.Match[str], Path]]:
    """As a builder's `matches`, for a source that is one such file under any name."""
    files = list(source.files.values())
    if len(files) == 1 and (match := re.search(r"[^/]*\.npz$", files[0].name)):
        # Whoever reads a damaged file next will report it.
        with contextlib.suppress(PosejaxError, OSError):
            takes = read_bundle(files[0])
            shapes = {getattr(positions, "shape", ())[1:] for positions in takes.values()}
            found = {subject for subject, _ in takes}.intersection(subjects)
            if shapes == {(joints, 3)} and len(found) > 1:
                return [(match, files[0])]
    return []


def checked(values: Any, joints: int, place: str) -> np.ndarray:
    """Finite positions `[T, joints, 3]`."""
    positions = finite_numbers(values, place)
    if positions.shape[1:] != (joints, 3):
        raise PosejaxError(
            f"{place} has shape {positions.shape}, not (frames, {joints}, 3). Copy it again."
        )
    limits.check_size(len(positions), joints, place)
    return positions


def motion_of(positions: np.ndarray, parents: Mapping[str, int], fps: float) -> Motion:
    """From `[T, J, 3]` in metres with z up, whose first joint is the root."""
    tree = Skeleton(tuple(parents), tuple(parents.values()), positions[0], 1.0, "z")
    return posed(tree, fps, positions)
