"""Reads the markers of C3D files."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import isolation, text
from posejax.formats.inferred import validation
from posejax.formats.inferred.units import length_unit
from posejax.formats.positions import Points, by_subject
from posejax.geometry.skeleton import AXES

__all__ = ["read_c3d"]

# These parameters list the points that are not positions.
_OTHER_POINTS = ("ANGLES", "FORCES", "MOMENTS", "POWERS", "SCALARS", "REACTIONS")
_MAGIC, _BLOCK, _MIPS = 0x50, 512, 86


def read_c3d(path: Path, fps: float | None) -> list[Points]:
    """Each subject's markers, without the angles, forces and moments stored among them."""
    declared = _declared_frames(path)
    content = isolation.parse("c3d", path)
    positions, parameters = content["positions"], content["parameters"]
    if not positions.size:
        raise PosejaxError(f"{path} holds no markers. Export it again with their trajectories.")
    if len(positions) < declared:
        raise PosejaxError(
            f"{path} is cut off after {len(positions)} of its {declared} frames. Copy it again."
        )
    labels = itertools.chain(_strings(parameters, "LABELS"), itertools.repeat(""))
    names = [label or f"joint{j}" for j, label in zip(range(positions.shape[1]), labels)]  # noqa: B905
    others = {name for key in _OTHER_POINTS for name in _strings(parameters, key)}
    if not others:
        others = {name for name in names if not validation.is_position_name(name)}
    kept = [joint for joint, name in enumerate(names) if name not in others]
    validation.report_non_positions([name for name in names if name in others], str(path), kept)
    unit, screen = ("".join(_strings(parameters, key)[:1]) for key in ("UNITS", "Y_SCREEN"))
    points = Points(
        positions[:, kept],
        # The rate is stored in single precision.
        round(content["fps"], 4) if 1e-3 < content["fps"] < math.inf else fps,
        str(path),
        text.distinct(names[joint] for joint in kept),
        metres_per_unit=length_unit(unit),
        usual_up=next((axis for axis in AXES if axis == screen.lower().lstrip("+")), "z"),
    )
    return by_subject(points)


def _declared_frames(path: Path) -> int:
    """The frames that the header promises. ezc3d reads a file that lacks some with no error."""
    start = text.read_start(path)
    processor = (start[0] - 1) * _BLOCK + 3 if start else 0
    if len(start) < _BLOCK or start[1] != _MAGIC:
        raise PosejaxError(f"{path} is cut off, or is not a C3D file. Copy it again.")
    order = ">" if start[processor : processor + 1] == bytes([_MIPS]) else "<"
    first, last = np.frombuffer(start[6:10], f"{order}u2").tolist()
    # The greatest number stands for a count that does not fit here.
    return 0 if last == 0xFFFF else last - max(first, 1) + 1


def _strings(parameters: dict[str, Any], key: str) -> list[str]:
    """A list of text, which goes on in `KEY2`, `KEY3` and so on past 255 entries."""
    found: list[str] = []
    for part in (key, *(f"{key}{number}" for number in range(2, 10))):
        if isinstance(values := parameters.get(part), list):
            found += [text.decode(x.encode(errors="surrogateescape")).strip() for x in values]
    return found
