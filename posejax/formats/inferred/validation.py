"""Checks that triples of numbers are 3D joint positions, and not angles or 2D keypoints."""

import logging
import re
from collections.abc import Sequence, Sized

import numpy as np
from scipy.spatial.distance import pdist, squareform

from posejax.errors import PosejaxError
from posejax.formats import limits
from posejax.formats.inferred.sampling import sampled_frames
from posejax.formats.text import quote_names
from posejax.skeletons.names import is_whole_body, words_of

__all__ = [
    "is_image_landmarks",
    "is_position_name",
    "keypoints_2d_error",
    "refuse_2d_keypoints",
    "refuse_angles",
    "report_non_positions",
    "robot_error",
    "values_per_joint",
    "warn_if_not_rigid",
    "without_rotations",
]

logger = logging.getLogger(__name__)

# Words may run together, as in `hipsrot`.
_OTHER_QUANTITY = re.compile(
    r"ori(ent)?|ang|vel|speed|acc(el)?|gyro?|scale|.*(rot|quat|euler|angle|force|grf|moment|torque"
    r"|power|rotation|quaternion|orientation|velocity|velocities|acceleration)s?"
)
# The typical joint keeps its distance from some other to within this share, even when estimated.
_MAX_LENGTH_VARIATION = 0.12
# Up to this share, joints that are named as a body's are taken to be noisy.
_MAX_NOISE = 0.25


def is_position_name(name: str) -> bool:
    """False for `LKneeAngles`, `HipsRot`, `force_1` and the like."""
    return not any(_OTHER_QUANTITY.fullmatch(word) for word in words_of(name))


def report_non_positions(others: list[str], name: str, kept: Sized) -> None:
    """Says which of a file's triples are not positions, and refuses it if they are nearly all."""
    if others and len(kept) <= (len(others) > 2):
        raise PosejaxError(
            f"{name} holds angles or other quantities, such as {quote_names(others, 2)}, and not "
            "the joints' positions. Export the positions too, or the take as BVH."
        )
    if others:
        logger.warning("%s: left out what is not a position: %s.", name, quote_names(others))


def keypoints_2d_error(name: str, evidence: str) -> PosejaxError:
    """The error for a file of 2D keypoints."""
    return PosejaxError(
        f"{name} holds 2D keypoints: {evidence}. posejax needs 3D positions, so lift or "
        "triangulate them first."
    )


def robot_error(name: str, evidence: str) -> PosejaxError:
    """The error for the angles of a robot, which mean nothing without its model."""
    return PosejaxError(
        f"{name} holds a robot's joint angles: {evidence}. Compute its links' world positions "
        "with its model, and save those as 'positions'."
    )


def refuse_2d_keypoints(positions: np.ndarray, name: str) -> None:
    """Refuses `[T, J, 3]` that are pixels and a score, and warns of others that may be 2D."""
    poses = _sampled_poses(positions)
    if not len(poses) or poses.shape[1] < 5:
        return
    third = poses[..., 2]
    if third.min() >= 0 and 0 < third.max() <= 2 and np.ptp(poses[..., :2], axis=1).max() > 30:
        raise keypoints_2d_error(name, "each has an x and a y in pixels, and a score")
    jitter = np.abs(np.diff(poses, 2, axis=0)).sum(axis=(0, 1))
    is_score = third.min() >= 0 and third.max() <= 1 and jitter[2] > 5 * jitter[:2].max() > 0
    if (is_score and np.median(third) > 0.5) or (not np.ptp(third) and np.ptp(poses)):
        logger.warning("%s may be 2D: its third values are flat, or vary like scores.", name)


def refuse_angles(positions: np.ndarray, name: str) -> None:
    """Refuses unlabelled `[T, J, 3]` that are mostly zero, or hold quaternions or a clock."""
    poses = _sampled_poses(positions)
    if not len(poses) or poses.shape[1] < 5:
        return
    if (~poses.any(axis=(0, 2))).mean() > 0.5 and 0 < np.abs(poses).max() <= 2 * np.pi:
        raise PosejaxError(
            f"{name} seems to hold angles, not positions: most of its joints are always zero. "
            "Save SMPL's axis-angles in an .npz as 'poses', beside 'trans'."
        )
    rows = poses.reshape(len(poses), -1)
    fours = np.lib.stride_tricks.sliding_window_view(rows, 4, axis=1)
    are_unit = (np.abs(np.linalg.norm(fours, axis=-1) - 1) < 0.005).all(axis=0)
    quaternions = np.flatnonzero(are_unit & (np.ptp(fours, axis=0) > 0.01).all(axis=-1))
    clocks = np.flatnonzero((rows[0] > 1e9) & (np.diff(rows, axis=0) > 0).all(axis=0))
    if len(rows) >= 8 and (len(quaternions) > 1 or 0 < len(clocks) < poses.shape[1]):
        raise PosejaxError(
            f"{name} holds {'quaternions' if len(quaternions) > 1 else 'time stamps'} among its "
            "values, as an inertial sensor's log does, and not positions alone. Keep only each "
            "joint's x, y and z, or name the columns in a header."
        )


def without_rotations(rows: np.ndarray, name: str) -> np.ndarray:
    """`[T, N]` without the rotation matrices, or their two first axes, that its rows end in."""
    sample, width = rows[sampled_frames(len(rows))], rows.shape[1]
    kept = width
    for size in (6, 9):
        blocks = sample[:, width % size :].reshape(len(sample), width // size, size)
        are_rotations = (np.abs((blocks**2).sum(axis=-1) - size / 3) < 0.02).all(axis=0)
        if (count := np.cumprod(are_rotations[::-1]).sum()) >= 8:
            kept = min(kept, width - size * count)
    if kept == width:
        return rows
    if kept < 15 or kept % 3:
        raise PosejaxError(
            f"{name} holds rotations of six or nine values, not 3D joint positions. Save the "
            "joints' positions."
        )
    logger.warning("%s: left out the last %d values a frame, as rotations.", name, width - kept)
    return rows[:, :kept]


def warn_if_not_rigid(positions: np.ndarray, name: str, joints: Sequence[str] = ()) -> None:
    """Warns of `[T, J, 3]` in which no distances stay constant, as bones' do."""
    poses = _sampled_poses(positions)[:, :200]
    if len(poses) < 4 or poses.shape[1] < 5:
        return
    if not (variation := _bone_length_variation(poses)) > _MAX_LENGTH_VARIATION:
        return
    if variation < _MAX_NOISE and is_whole_body(joints):
        logger.warning("%s is noisy: its bones vary in length by %.0f%%.", name, 100 * variation)
    else:
        logger.warning(
            "%s may hold angles or 2D keypoints, not 3D positions: the lengths between its points "
            "do not stay steady, as bones do.",
            name,
        )


def is_image_landmarks(positions: np.ndarray) -> bool:
    """Whether x and y of `[T, J, 3]` are shares of an image, and z a depth from the hips."""
    poses = _sampled_poses(positions)
    centres, depths = np.median(poses[..., :2], axis=1), poses[..., 2]
    in_image = ((centres > 0.05) & (centres < 1.2)).all(axis=-1)
    return bool((in_image & (depths.min(axis=1) < 0) & (depths.max(axis=1) > -0.05)).mean() > 0.8)


def values_per_joint(rows: np.ndarray) -> int | None:
    """Whether the columns of `[T, N]` come in threes, in twos, or in fours with a confidence.

    In the right grouping, the columns of one axis lie together and move together.
    """
    width, sample = rows.shape[1], _sampled_poses(rows[..., None])[..., 0]
    if width < 10 or not len(sample):
        return 3 if width % 3 == 0 else None

    def scatter(group: int) -> np.ndarray:
        joints = sample.reshape(len(sample), -1, group)
        return np.array([x.var(axis=1).mean() for x in (joints, joints - joints.mean(axis=0))])

    usual = 3 if width % 3 == 0 else 2 if width % 2 == 0 else None
    fourths = sample[:, 3::4]
    is_scored = usual and width % 4 == 0 and fourths.min() >= 0 and fourths.max() <= 1
    if usual and is_scored and scatter(4)[0] < 0.8 * scatter(usual)[0]:
        return 4
    if width % 6 == 0:
        pairs, triples = scatter(2), scatter(3)
        if (pairs <= 1.1 * triples).all() and (pairs < 0.5 * triples).any():
            return 2
    return usual


def _sampled_poses(positions: np.ndarray) -> np.ndarray:
    """A sample of the frames, with the mean of a frame's other values in place of NaN."""
    poses = np.array(positions[sampled_frames(len(positions))], np.float64)
    known = np.abs(poses) < limits.MAX_MAGNITUDE
    poses, known = poses[known.any(axis=(1, 2))], known[known.any(axis=(1, 2))]
    means = np.where(known, poses, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    return np.where(known, poses, means[:, None])


def _bone_length_variation(poses: np.ndarray) -> float:
    """How much the typical joint's distance from its steadiest near neighbour varies."""
    distances = np.array([pdist(pose) for pose in poses])
    lengths, changes = squareform(distances.mean(axis=0)), squareform(distances.std(axis=0))
    lengths[lengths <= 1e-9 * lengths.max()] = np.inf
    nearest = np.argsort(lengths, axis=1)[:, :4]
    return float(np.median(np.take_along_axis(changes / lengths, nearest, axis=1).min(axis=1)))
