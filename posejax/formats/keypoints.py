"""Reads 3D keypoints from JSON: MMPose's predictions, or arrays under their usual names."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from posejax.errors import PosejaxError
from posejax.formats import array_files, limits, text
from posejax.formats.arrays import DictFields
from posejax.formats.inferred import validation
from posejax.formats.inferred.frame_times import on_grid
from posejax.formats.positions import Points, Take

__all__ = ["is_motion_json", "read_json"]

logger = logging.getLogger(__name__)

_MMPOSE = re.compile(r'"(instance_info|keypoint_id2name|keypoint_scores)"\s*:')
_ARRAY = re.compile(rf'"({"|".join(array_files.POSITION_KEYS)})"\s*:\s*\[\s*\[\s*\[')
# Someone seen for less than this share of the main person's time is a false detection.
_MIN_TRACK_SHARE = 0.1

# One person's x, y, z and score `[J, 4]` in each frame that shows them.
_Track = dict[int, np.ndarray]


def read_json(path: Path, fps: float | None) -> list[Take]:
    """Each person, the one seen longest first."""
    name = str(path)
    content = text.parse_json(text.read_bytes(path), name)
    frames = content.get("instance_info") if isinstance(content, dict) else content
    if isinstance(content, dict) and frames is None:
        if "people" in content:
            raise validation.keypoints_2d_error(name, "it is one frame from OpenPose")
        return array_files.find_takes(DictFields(content, name), fps)
    if not isinstance(frames, list) or not frames or not isinstance(frames[0], dict):
        return array_files.find_takes(DictFields({"positions": frames}, name), fps)
    with text.reporting_damage(name, "MMPose"):
        about = content.get("meta_info", {}) if isinstance(content, dict) else {}
        labels = about.get("keypoint_id2name", {})
        names = text.distinct(str(labels[key] or f"joint{key}") for key in sorted(labels, key=int))
        # The predictions for an image are its instances alone.
        tracks = _track_people(
            frames if "instances" in frames[0] else [{"instances": frames}], name
        )
        spans = (max(track) - min(track) + 1 for track in tracks)
        limits.check_total(sum(spans) * len(next(iter(tracks[0].values()))), name)
        return [Take(_points(track, names, fps, name)) for track in tracks]


def is_motion_json(path: Path) -> bool:
    """False for settings, labels and results."""
    start = text.read_start(path).replace(b"\0", b"").decode("latin1")
    return bool(_MMPOSE.search(start) or _ARRAY.search(start))


def _track_people(frames: list[dict[str, Any]], name: str) -> list[_Track]:
    """People by their `track_id` or, without one, by who was last seen nearest."""
    tracks: dict[Any, _Track] = {}
    for index, frame in enumerate(frames):
        instances = frame["instances"]
        limits.check_limit(len(instances), limits.MAX_PEOPLE, "people", name)
        poses = [_pose(instance, name) for instance in instances]
        owners = [instance.get("track_id", -1) for instance in instances]
        if -1 in owners or len(set(owners)) < len(owners):
            owners = _nearest(poses, tracks)
        number = int(frame.get("frame_id", index))
        for owner, pose in zip(owners, poses, strict=True):
            if number <= next(reversed(track := tracks.setdefault(owner, {})), number - 1):
                raise ValueError(f"frame {number} is out of order")
            track[number] = pose
    if not tracks:
        raise PosejaxError(f"{name} shows nobody in any frame. Leave it out.")
    ranked = sorted(tracks.values(), key=len, reverse=True)
    people = [track for track in ranked if len(track) >= _MIN_TRACK_SHARE * len(ranked[0])]
    # A tracker gives a new id to whoever it finds again, so this is no reason to refuse the file.
    if len(people) > limits.MAX_PEOPLE:
        logger.warning(
            "%s has %d tracks. The %d longest are read.", name, len(people), limits.MAX_PEOPLE
        )
    return people[: limits.MAX_PEOPLE]


def _pose(instance: dict[str, Any], name: str) -> np.ndarray:
    points = np.array(instance["keypoints"], np.float64)
    points = points[0] if points.ndim == 3 and len(points) == 1 else points
    if points.ndim == 2 and points.shape[1] == 2:
        raise validation.keypoints_2d_error(name, "each has an x and a y")
    if points.ndim != 2 or points.shape[1] != 3:
        raise ValueError(f"keypoints have shape {points.shape}")
    scores = np.array(instance.get("keypoint_scores", np.ones(len(points))), np.float64)
    return np.column_stack([points, scores.reshape(len(points))])


def _nearest(poses: list[np.ndarray], tracks: dict[Any, _Track]) -> list[Any]:
    known = list(tracks)[-limits.MAX_PEOPLE :]
    owners: list[Any] = [object() for _ in poses]
    if known and poses:
        last = np.array([next(reversed(tracks[owner].values())) for owner in known])
        apart = np.abs(np.array(poses)[:, None] - last)[..., :3]
        costs = np.nan_to_num(apart).clip(max=limits.MAX_MAGNITUDE).mean(axis=(2, 3))
        for pose, track in zip(*scipy.optimize.linear_sum_assignment(costs), strict=True):
            owners[pose] = known[track]
    return owners


def _points(track: _Track, names: tuple[str, ...], fps: float | None, name: str) -> Points:
    values = on_grid(np.array(list(track.values())), np.array(list(track)) - min(track), name)
    # MMPose's 3D demos turn their poses to stand on z = 0.
    return Points(values[..., :3], fps, name, names or None, None, None, values[..., 3], "z")
