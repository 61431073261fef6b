"""What a file's other arrays say of its positions: names, tree, unit, rate and confidence.

`owners` are the fields that hold the positions, and then those of each dict round them.
"""

import contextlib
import dataclasses
import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import arrays, keys, limits, text
from posejax.formats.arrays import Fields
from posejax.formats.expmap import h36m_skeleton
from posejax.formats.positions import Points
from posejax.geometry.skeleton import METRES_PER_UNIT
from posejax.geometry.subsets import parents_among


def stated_rate(owners: list[Fields]) -> float | None:
    """The rate in the innermost of `owners` that has one."""
    return next((x.positive(key) for x in owners if (key := x.first("fps", *keys.RATE))), None)


def with_metadata(points: Points, owners: list[Fields], array: str, clip: str) -> Points:
    """The points, with what the arrays beside them, or the dataset they are from, say of them."""
    known: dict[str, Any] = {}
    fields = owners[0]
    joints, shape = points.positions.shape[1], fields.shape(array)
    if joints == 32 and (array in ("3D_positions", "Pose") or re.fullmatch(r"S\d+/.+", clip)):
        skeleton = h36m_skeleton()
        unit = 1.0 if len(shape) == 3 and shape[-1] == 3 else 0.001
        known = {"names": skeleton.names, "parents": skeleton.parents, "metres_per_unit": unit}
        known |= {"fps": points.fps or 50.0, "usual_up": "z"}
    elif joints == 15 and re.fullmatch(r"(Train|Validate|Unlabeled)/S\d/.+", clip):  # HumanEva
        known = {"fps": points.fps or 60.0, "metres_per_unit": 1.0, "usual_up": "z"}
    if key := fields.first(*keys.UNIT):
        known["metres_per_unit"] = METRES_PER_UNIT.get("".join(fields.strings(key)))
    key = fields.first(*keys.SCORES)
    if key and len(shape) < 4 and fields.shape(key) == points.positions.shape[:2]:
        scores = fields[key]
        known["confidence"] = arrays.as_numbers(
            scores.astype(float) if scores.dtype == bool else scores, fields.place(key)
        )
    return _with_joints(dataclasses.replace(points, **known), owners)


def _with_joints(points: Points, owners: list[Fields]) -> Points:
    """The points, with the names and the tree that the file gives."""
    joints = points.positions.shape[1]
    if found := _joint_list(owners, joints, keys.NAMES, keys.OTHER_NAMES):
        fields, key = found
        names = fields.strings(key)
        if key in keys.NAMES:
            points = dataclasses.replace(points, names=names)
        # `labels` may be the classes of as many frames.
        elif len({name for name in names if not name.isdigit()}) > joints / 2:
            points = dataclasses.replace(points, names=text.distinct(names))
    if found := _joint_list(owners, joints, keys.PARENTS, keys.OTHER_PARENTS):
        points = dataclasses.replace(points, parents=_parents(*found, points.names or ()))
    return points


def _joint_list(
    owners: list[Fields], joints: int, own: tuple[str, ...], others: tuple[str, ...]
) -> tuple[Fields, str] | None:
    """Where there is a word or a number for each joint, or else one of `own` of any length."""
    for fields, key in itertools.product(owners, (*own, *others)):
        shape = (2, joints) if key == "kintree_table" else (joints,)
        if key in fields and fields.shape(key) == shape:
            with contextlib.suppress(PosejaxError):
                if all(x is None or np.isscalar(x) for x in fields[key].ravel()):
                    return fields, key
    # A robot's `joint_names` are those of its motors.
    stated = None if owners[0].first(*keys.ROBOT) else owners[0].first(*own)
    return (owners[0], stated) if stated else None


def _parents(fields: Fields, key: str, names: Sequence[str]) -> list[int] | None:
    """From names, or numbers from 0 or 1. A root has none, −1 (also unsigned) or itself."""
    values = np.ravel(fields[key][0] if key == "kintree_table" else fields[key])
    entries = values[: limits.MAX_JOINTS + 1].tolist()
    if any(isinstance(entry, str | bytes) for entry in entries):
        index = {name: joint for joint, name in enumerate(names)}
        entries = [index.get(text.decode(x) if isinstance(x, bytes) else str(x)) for x in entries]
        if entries.count(None) > len(entries) / 2:
            return None
    if not all(x is None or np.isscalar(x) for x in entries):
        raise PosejaxError(f"{fields.place(key)} is not a list of joints. Save it again as one.")
    numbers = np.array([-1 if x is None else x for x in entries])
    numbers, joints = arrays.finite_numbers(numbers, fields.place(key)), np.arange(len(entries))
    if (numbers == joints).sum() > 1 and numbers.min() == 0:
        numbers -= 1  # MATLAB counts from 1.
    roots = (numbers == joints) | np.isin(numbers, (2**16 - 1, 2**32 - 1))
    parents = np.where(roots, -1, numbers).clip(-2, limits.MAX_JOINTS).astype(int).tolist()
    if parents.count(-1) > 1 and -1 <= min(parents) <= max(parents) < len(parents):
        return list(parents_among(parents, range(len(parents))))
    return parents
