"""Reads the markers of C3D files or, as Theia3D writes them, the segments."""

import itertools
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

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
_MAGIC, _BLOCK, _DEC, _MIPS = 0x50, 512, 85, 86
# Frames and blocks are counted in 16 bits. The greatest number stands for any that does not fit.
_MAX_COUNT = 0xFFFF
# A segment has a 4 × 4 matrix, column by column, and a reliability.
_SEGMENT_VALUES = 17


class _Header(NamedTuple):
    """The first block's 16-bit words 2 to 5 and 9, and the processor that wrote the file."""

    points: int
    analog_values: int
    first: int
    last: int
    data_block: int
    processor: int


def read_c3d(path: Path, fps: float | None) -> list[Points]:
    """Each subject's markers, without the angles, forces and moments stored among them."""
    header, content = _read_header(path), isolation.parse("c3d", path)
    groups, rate = content["parameters"], content["fps"]
    positions, origins = content["positions"], content["origins"]
    declared = header.last - max(header.first, 1) + 1
    count = _long_count(groups)
    count *= count > declared  # A writer may cap this too.
    if header.last == _MAX_COUNT or count > _MAX_COUNT:
        # Where the header is not capped, the parameters may date from before the take was cropped.
        declared = count if header.last == _MAX_COUNT else declared
        with text.reporting_damage(str(path), "C3D"):
            positions, origins = _read_long(path, header, groups, count or None)

    names = _labels(groups["POINT"], positions.shape[1])
    others = {name for key in _OTHER_POINTS for name in _strings(groups["POINT"], key)}
    if not others:
        others = {name for name in names if not validation.is_position_name(name)}
    kept = [joint for joint, name in enumerate(names) if name not in others]
    if origins.size and not (kept and positions.size):
        positions, ratio = origins, _number(groups["ROTATION"], "RATIO")
        rate = _number(groups["ROTATION"], "RATE") or rate * ratio
        names = [re.sub("_4[xX]4$", "", x) for x in _labels(groups["ROTATION"], origins.shape[1])]
        kept = [joint for joint, name in enumerate(names) if name != "worldbody"]
    else:
        validation.report_non_positions([name for name in names if name in others], str(path), kept)
    if not positions.size:
        raise PosejaxError(f"{path} holds no markers. Export it again with their trajectories.")
    if len(positions) < declared:
        raise PosejaxError(
            f"{path} is cut off after {len(positions)} of its {declared} frames. Copy it again."
        )
    unit, screen = ("".join(_strings(groups["POINT"], key)[:1]) for key in ("UNITS", "Y_SCREEN"))
    points = Points(
        positions[:, kept],
        # The rate is stored in single precision.
        round(rate, 4) if 1e-3 < rate < math.inf else fps,
        str(path),
        text.distinct(names[joint] for joint in kept),
        metres_per_unit=length_unit(unit),
        usual_up=next((axis for axis in AXES if axis == screen.lower().lstrip("+")), "z"),
    )
    return by_subject(points)


def _read_header(path: Path) -> _Header:
    """What the header promises. ezc3d reads a file that lacks some frames with no error."""
    start = text.read_start(path)
    if len(start) < _BLOCK or start[1] != _MAGIC:
        raise PosejaxError(f"{path} is cut off, or is not a C3D file. Copy it again.")
    processor = int.from_bytes(start[(start[0] - 1) * _BLOCK + 3 :][:1])
    words = np.frombuffer(start[:18], ">u2" if processor == _MIPS else "<u2").tolist()
    return _Header._make([*words[1:5], words[8], processor])


def _long_count(groups: dict[str, Any]) -> int:
    """The frames of a long file, where its parameters give them, or else 0."""
    ends = [np.ravel(groups["TRIAL"].get(f"ACTUAL_{x}_FIELD", ())) for x in ("START", "END")]
    if all(end.shape == (2,) and end.dtype.kind == "i" for end in ends):
        first, last = (int((end & _MAX_COUNT) @ [1, _MAX_COUNT + 1]) for end in ends)
        return max(0, last - max(first, 1) + 1)
    return int(_number(groups["POINT"], "LONG_FRAMES"))


def _read_long(
    path: Path, header: _Header, groups: dict[str, Any], frames: int | None
) -> list[np.ndarray]:
    """The points and the segments' origins `[T, J, 3]`. ezc3d stops at 65,535 frames."""
    data = memoryview(text.read_bytes(path))[(header.data_block - 1) * _BLOCK :]
    scale = _number(groups["POINT"], "SCALE")  # Floats are marked by a negative one.
    segments, ratio = (int(_number(groups["ROTATION"], key)) for key in ("USED", "RATIO"))
    width, size = 4 * header.points + header.analog_values, 2 if scale else 4
    segment_bytes, split = 4 * _SEGMENT_VALUES * segments * ratio, len(data)
    if segment_bytes:
        # The segments follow the points, at a block whose number may have wrapped round.
        roughly = len(data) * width * size / (width * size + segment_bytes) / _BLOCK
        block = int(np.ravel(groups["ROTATION"].get("DATA_START", 0))[0]) - header.data_block
        split = _BLOCK * (block + 2**16 * round((roughly - block) / 2**16))
    rows = _rows(data[:split], width, size, header.processor, frames)[:, : 4 * header.points]
    points = rows.reshape(len(rows), header.points, 4) * (scale or 1.0)
    rows = _rows(
        data[split:], _SEGMENT_VALUES * segments, 4, header.processor, frames and frames * ratio
    )
    poses = rows.reshape(len(rows), segments, _SEGMENT_VALUES)
    # The last value is negative for what was not seen.
    return [
        np.where(each[..., -1:] < 0, np.nan, each[..., at : at + 3])
        for each, at in ((points, 0), (poses, 12))
    ]


def _rows(data: memoryview, width: int, size: int, processor: int, most: int | None) -> np.ndarray:
    """`[T, width]` floats or 16-bit integers, without the zeros that fill the last block."""
    count = len(data) // (width * size) if width else 0
    kind = f"{'>' if processor == _MIPS else '<'}{'i' if size == 2 else 'f'}{size}"
    rows = np.frombuffer(data, kind, count * width).reshape(count, width)
    if processor == _DEC and size == 4:  # Its halves are swapped, and its exponent is 2 greater.
        rows = ((rows.view("<u4") << 16) | (rows.view("<u4") >> 16)).view("<f4") / 4
    if most:
        return rows[:most]
    used = np.flatnonzero(rows.any(axis=1))
    padding = _BLOCK // max(1, width * size)
    return rows[: max(count - padding, used[-1] + 1 if len(used) else 0)]


def _number(parameters: dict[str, Any], key: str) -> float:
    """A positive number, or else 0."""
    values = np.ravel(parameters.get(key, ()))
    is_given = values.size and values.dtype.kind in "if" and 0 < values[0] < math.inf
    return float(values[0]) if is_given else 0.0


def _labels(parameters: dict[str, Any], count: int) -> list[str]:
    labels = itertools.chain(_strings(parameters, "LABELS"), itertools.repeat(""))
    return [label or f"joint{j}" for j, label in zip(range(count), labels, strict=False)]


def _strings(parameters: dict[str, Any], key: str) -> list[str]:
    """A list of text, which goes on in `KEY2`, `KEY3` and so on past 255 entries."""
    found: list[str] = []
    for part in (key, *(f"{key}{number}" for number in range(2, 10))):
        if isinstance(values := parameters.get(part), list):
            found += [text.decode(x.encode(errors="surrogateescape")).strip() for x in values]
    return found
