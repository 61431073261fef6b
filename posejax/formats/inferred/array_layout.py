"""Infers which axes of an array are people, frames, joints and coordinates."""

import math

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits
from posejax.formats.arrays import as_numbers
from posejax.formats.inferred import validation

__all__ = ["may_be_positions", "to_standard_axes"]

_HUMANML3D_FEATURES = (251, 263)


def may_be_positions(shape: tuple[int, ...]) -> bool:
    """False for labels, means, matrices and other arrays that cannot be joints through time."""
    if len(shape) == 2:
        return shape[1] > 3 and (shape[1] % 3 == 0 or shape[0] == 96)
    is_matrices = len(shape) == 4 and shape[-2:] in ((3, 3), (4, 4))
    return len(shape) in (3, 4) and not is_matrices and (shape[-1] in (3, 4) or shape[-2] == 3)


def to_standard_axes(array: np.ndarray, name: str) -> np.ndarray:
    """`[P, T, J, 3]`, or `[P, T, J, 4]` with a confidence, from the usual orders of those axes."""
    if not array.size or array.ndim not in (2, 3, 4):
        raise _shape_error(array.shape, name)
    people = as_numbers(array, name)
    if people.ndim == 3 and len(people) == 1 and people.shape[2] > 4 and people.shape[1] != 3:
        people = people[0]  # Human3.6M's CDF files have one record of flat frames.
    if people.ndim == 2:
        people = _unflatten(people, name)
    if people.shape[-1] == 2 and people.shape[-2] != 3:
        raise validation.keypoints_2d_error(
            name, f"its shape {array.shape} is not 3D joint positions"
        )
    if people.shape[-1] not in (3, 4):
        if 3 not in people.shape[-3:]:
            raise _shape_error(array.shape, name)
        people = np.moveaxis(people, -2 if people.shape[-2] == 3 else -3, -1)
    if people.ndim == 3:
        people = people[None]
    if _is_time_axis(people, 2, rather_than=1):
        people = people.swapaxes(1, 2)
    if people.shape[1] < len(people):
        people = people.swapaxes(0, 1)  # There are more frames than people.
    limits.check_limit(len(people), limits.MAX_CLIPS, "people or samples", name)
    _refuse_rotations(people, name)
    return people


def _unflatten(rows: np.ndarray, name: str) -> np.ndarray:
    if rows.shape[1] in _HUMANML3D_FEATURES and len(rows) != 96:
        raise PosejaxError(
            f"{name}: {rows.shape[1]} values a frame are HumanML3D's features, not 3D joint "
            "positions. Use the file of the same name in new_joints."
        )
    if len(rows) % 3 == 0 and _is_time_axis(rows, 1, rather_than=0):
        rows = rows.T
    rows = validation.without_rotations(rows, name)
    values = validation.values_per_joint(rows)
    if values == 2:
        raise validation.keypoints_2d_error(
            name, f"its {rows.shape[1]} columns go in pairs of x and y"
        )
    if values is None or rows.shape[1] <= 3:
        raise _shape_error(rows.shape, name)
    return rows.reshape(len(rows), -1, values)


def _is_time_axis(array: np.ndarray, axis: int, rather_than: int) -> bool:
    """Whether time is `axis`: a joint moves far less in a frame than joints are apart."""
    if min(array.shape[axis], array.shape[rather_than]) < 5:
        return array.shape[axis] > limits.MAX_JOINTS
    corner = array[tuple(slice(300) for _ in array.shape)]

    def step(along: int) -> float:
        with np.errstate(all="ignore"):
            steps = np.abs(np.diff(corner, axis=along))
        steps = steps[np.isfinite(steps)]
        return float(np.quantile(steps, 0.75)) if steps.size else math.inf

    return step(axis) < 0.25 * step(rather_than)


def _refuse_rotations(people: np.ndarray, name: str) -> None:
    first = people[0, :64].clip(-2, 2)
    is_unit = np.abs(np.linalg.norm(first, axis=-1) - 1).max() < 1e-3
    if people.shape[2] >= 3 and is_unit and (people.shape[-1] == 4 or people.shape[2] == 3):
        raise PosejaxError(
            f"{name} holds quaternions or rotation matrices, not 3D joint positions. "
            "Save the joints' positions."
        )
    fourth = people[..., 3:]
    if ((fourth < 0) & (fourth != -1)).any() or (fourth > 2).any():
        raise PosejaxError(
            f"{name}: a joint has four values, and the last is not a confidence from 0 to 1. "
            "Save x, y and z alone."
        )


def _shape_error(shape: tuple[int, ...], name: str) -> PosejaxError:
    return PosejaxError(
        f"{name}: an array of shape {shape} is not 3D joint positions. Save it as "
        "(frames, joints, 3), (frames, 3 × joints) or (people, frames, joints, 3)."
    )
