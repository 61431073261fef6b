"""Reads the exponential-map text of the Human3.6M and CMU benchmarks.

A row is 3 values of root translation, then 3 for each joint's rotation.
"""

import functools
import json
import re
from importlib import resources
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.errors import PosejaxError
from posejax.formats import limits, text
from posejax.formats.euler import from_euler, to_euler
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import METRES_PER_UNIT, Skeleton
from posejax.geometry.unwrapping import unwrap

H36M_FPS = 50.0
CMU_FPS = 120.0

_H36M_COLUMNS, _CMU_COLUMNS = 99, 117
# The benchmark's CMU skeleton is the BVH one times 70, while the root stays in BVH units.
_CMU_ROOT_SCALE = 70.0
_H36M_FEET = ("LeftFoot", "LeftToeBase", "LeftToeEnd", "RightFoot", "RightToeBase", "RightToeEnd")
# Footprints must spread this far, in mm, to count as much as posture in levelling the floor.
_POSTURE_WEIGHT = 50.0
# A foot this many mm off the floor counts half.
_LIFTED = 40.0


def h36m_skeleton() -> Skeleton:
    """The 32 joints of the Human3.6M benchmark, in mm with y up."""
    return _packaged_skeleton("h36m")


def cmu_skeleton() -> Skeleton:
    """The 38 joints of the CMU benchmark, in mm with y up."""
    return _packaged_skeleton("cmu")


def parse_expmap(data: bytes, name: str, *, fps: float | None = None) -> Motion:
    """Every row of a Human3.6M or CMU file, at 50 or 120 Hz unless `fps` says otherwise.

    Below the root, rotations are exactly the negated values, on which the benchmarks are scored.
    """
    lines = [line for line in text.content_lines(data) if line[1].strip(",;")]
    limits.check_size(len(lines), 1, name)
    number, first = lines[0]
    delimiter = _find_delimiter(first)
    width = len(first.rstrip(delimiter).split(delimiter))
    if width not in (_H36M_COLUMNS, _CMU_COLUMNS):
        raise PosejaxError(
            f"{name}, line {number}: {width} values, where exponential-map text has "
            f"{_H36M_COLUMNS} (Human3.6M) or {_CMU_COLUMNS} (CMU). Copy the file again or, if "
            "it holds joint positions, name it .csv."
        )
    limits.check_size(len(lines), width // 3 - 1, name)
    rows = _parse_seven_decimals(lines, width) if width == _H36M_COLUMNS else None
    if rows is None:
        rows = text.parse_rows(lines, width, name, delimiter)
    # The files' matrices act on row vectors, and negating an exponential map transposes it.
    rotations = -rows[:, 3:].reshape(len(rows), -1, 3)
    if width == _CMU_COLUMNS:
        skeleton, rate, path = cmu_skeleton(), CMU_FPS, _CMU_ROOT_SCALE * rows[:, :3]
        rotations[:, 0] = _reorder_root(rotations[:, 0])
    else:
        skeleton, rate = h36m_skeleton(), H36M_FPS
        # MediaPipe's 33 landmarks make 99 columns too. In Human3.6M no end of a limb turns.
        if rotations[:, [not children for children in skeleton.children]].all():
            text.warn_once(
                "A .txt file of 99 columns is read as Human3.6M angles, though it does not look "
                "like them. If it holds joint positions, name it .csv."
            )
        rotations[:, 0], path = _integrate_root(rotations[:, 0], rows[:, :3])
        rotations[:, 0], path = _level(Motion.from_rotations(skeleton, rate, rotations, path))
    rotations[:, 0] = unwrap(rotations[:, :1])[:, 0]
    return Motion.from_rotations(skeleton, fps or rate, rotations, path)


def is_expmap(path: Path) -> bool:
    """Whether a text file starts with a row of numbers, or is an emptied benchmark file."""
    lines = text.content_lines(text.read_start(path))
    if not lines:
        return bool(re.fullmatch(r"[a-z_]+_\d+", path.stem))
    return any(
        re.fullmatch(r'[-+.,;"\s\deEnaNAif]{100,}', line) and re.search(r"\d", line)
        for _, line in lines[:3]
    )


def _find_delimiter(row: str) -> str | None:
    """What separates the numbers of a row; None for spaces or tabs."""
    if ";" in row:
        return ";"
    return "," if "," in row and "\t" not in row.replace(",\t", ",") else None


def _parse_seven_decimals(lines: list[text.Line], width: int) -> np.ndarray | None:
    """The same floats as `parse_rows` but sooner, if all are written as Human3.6M's are."""
    content = (",".join(line for _, line in lines) + ",").encode()
    characters = np.frombuffer(content, np.uint8)
    points = np.flatnonzero(characters == ord("."))
    if not np.array_equal(points + 8, np.flatnonzero(characters == ord(","))):
        return None
    try:
        digits = (line.replace(".", "") for _, line in lines)
        whole = np.loadtxt(digits, np.int64, delimiter=",", ndmin=2, comments=None)
    except ValueError:
        return None
    return whole / 1e7 if whole.shape[1] == width else None


@functools.cache
def _packaged_skeleton(dataset: str) -> Skeleton:
    joints = json.loads(resources.files(__package__).joinpath("skeletons.json").read_text())
    names, parents, *offsets = zip(*joints[dataset], strict=True)
    return Skeleton(names, parents, np.transpose(offsets), METRES_PER_UNIT["mm"])


def _reorder_root(expmaps: np.ndarray) -> np.ndarray:
    """CMU's true root rotations `[T, 3]`.

    The benchmark composed the BVH files' root angles as Z X Y, where they mean Z Y X. Its
    protocol zeroes the root and never sees this, but a body that turns would fall on its side.
    """
    first = int(len(expmaps) > 1 and not expmaps[0].any())  # The added T-pose.
    z, x, y = to_euler("ZXY", expmaps[first:]).T
    # Two sets of angles give each matrix. The BVH curves start with y within ±90°.
    if abs(y[0]) > np.pi / 2:
        z, x, y = z + np.pi, np.pi - x, y + np.pi
    return np.concatenate([expmaps[:first], from_euler("ZYX", np.c_[z, y, x])])


def _integrate_root(turns: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rotations and positions `[T, 3]`, from changes given in the previous frame's own axes."""
    world = Rotation.from_rotvec(turns).as_matrix()
    # A prefix product, in log T passes.
    for power in range(len(world).bit_length()):
        world[2**power :] = world[: -(2**power)] @ world[2**power :]
    before = np.concatenate([np.eye(3)[None], world[:-1]])
    path = np.cumsum(np.einsum("tij,tj->ti", before, steps), axis=0)
    return Rotation.from_matrix(world).as_rotvec(), path


def _level(motion: Motion) -> tuple[np.ndarray, np.ndarray]:
    """The root's rotations and positions `[T, 3]`, with the floor at y = 0.

    Integration starts in the first pose's axes, so the whole world leans as that pelvis did.
    """
    assert motion.rotations is not None
    names = motion.skeleton.names
    positions = motion[:: max(1, len(motion) // 200)].positions()
    feet = positions[:, [names.index(name) for name in _H36M_FEET]]
    # A first guess: where the body is at its longest, it stands.
    body = positions[:, names.index("Neck")] - feet.mean(axis=1)
    length = np.linalg.norm(body, axis=-1)
    turn = _rotation_to_y(body[length >= np.quantile(length, 0.9)].mean(axis=0))
    # Then the plane through the lowest point of the feet, refitted as that point may change.
    for _ in range(4):
        turned = feet @ turn.as_matrix().T
        lowest = turned[np.arange(len(feet)), turned[..., 1].argmin(axis=1)]
        turn = _rotation_to_y(_floor_normal(lowest)) * turn
    floor = np.quantile((feet @ turn.as_matrix().T)[..., 1].min(axis=1), 0.25)
    rotations = (turn * Rotation.from_rotvec(motion.rotations[:, 0])).as_rotvec()
    return rotations, turn.apply(motion.translations[:, 0]) - [0, floor, 0]


def _floor_normal(prints: np.ndarray) -> np.ndarray:
    """The normal of a nearly level plane through `[N, 3]`, with little weight on lifted feet."""
    weights = 1 / (1 + ((prints[:, 1] - np.quantile(prints[:, 1], 0.25)) / _LIFTED) ** 2)
    weights /= weights.sum()
    spread = prints - weights @ prints
    ground, height = spread[:, ::2], spread[:, 1]
    weighted = ground.T * weights
    slope = np.linalg.solve(weighted @ ground + _POSTURE_WEIGHT**2 * np.eye(2), weighted @ height)
    return np.array([-slope[0], 1, -slope[1]])


def _rotation_to_y(direction: np.ndarray) -> Rotation:
    """The smallest rotation that takes `direction` to y."""
    x, y, z = direction
    lean = np.hypot(x, z)
    return Rotation.from_rotvec(np.array([-z, 0, x]) * np.arctan2(lean, y) / (lean or 1))
