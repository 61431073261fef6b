"""Reads 3D keypoints from JSON: MMPose's, Azure Kinect's, or arrays under their usual names."""

import dataclasses
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy

from posejax.errors import PosejaxError
from posejax.formats import array_files, limits, text
from posejax.formats.arrays import DictFields
from posejax.formats.inferred import validation
from posejax.formats.inferred.frame_times import evenly_spaced, on_grid
from posejax.formats.inferred.gaps import longest_gap
from posejax.formats.positions import Points, Take, longest_first
from posejax.geometry.skeleton import Axis

__all__ = ["is_motion_json", "read_json"]


class _Tracker(NamedTuple):
    """A tool's keys for a frame's people, a person's id and their points; and its axes."""

    name: str
    people: str
    id: str
    points: str
    up: Axis
    metres_per_unit: float | None = None


# MMPose's 3D demos turn their poses to stand on z = 0.
_MMPOSE = _Tracker("MMPose", "instances", "track_id", "keypoints", "z")
_KINECT = _Tracker("Azure Kinect", "bodies", "body_id", "joint_positions", "-y", 0.001)

_TRACKED = re.compile(
    r'"(instance_info|keypoint_id2name|keypoint_scores|num_bodies|k4abt_sdk_version)"\s*:'
)
_ARRAY = re.compile(rf'"({"|".join(array_files.POSITION_KEYS)})"\s*:\s*\[\s*\[\s*\[')
# Someone seen for less than this share of the main person's time is a false detection.
_MIN_TRACK_SHARE = 0.1
# In heights of the body, how far one person's detections lie apart: at once, and more each second.
_MAX_JITTER, _MAX_SPEED = 0.25, 2.0


class _Detection(NamedTuple):
    """One person in one frame: x, y, z and score `[J, 4]`, and their box in the image `[2, 2]`."""

    pose: np.ndarray
    box: np.ndarray | None


_Track = dict[int, _Detection]


def read_json(path: Path, fps: float | None) -> list[Take]:
    """Each person, the one seen longest first."""
    name = str(path)
    content = text.parse_json(text.read_bytes(path), name)
    about = content if isinstance(content, dict) else {}
    frames = about.get("instance_info", about.get("frames")) if about else content
    first = frames[0] if isinstance(frames, list) and frames else None
    if isinstance(first, dict) and _KINECT.people in first:
        with text.reporting_damage(name, _KINECT.name):
            return _read_kinect(about, frames, fps, name)
    if isinstance(content, dict) and about.get("instance_info") is None:
        if "people" in content:
            raise validation.keypoints_2d_error(name, "it is one frame from OpenPose")
        return array_files.find_takes(DictFields(content, name), fps)
    if not isinstance(first, dict):
        return array_files.find_takes(DictFields({"positions": frames}, name), fps)
    with text.reporting_damage(name, _MMPOSE.name):
        labels = about.get("meta_info", {}).get("keypoint_id2name", {})
        names = text.distinct(str(labels[key] or f"joint{key}") for key in sorted(labels, key=int))
        # The predictions for an image are its instances alone.
        frames = frames if _MMPOSE.people in first else [{_MMPOSE.people: frames}]
        return [Take(x) for x in _people(_MMPOSE, frames, _frame_ids(frames), names, fps, name)]


def is_motion_json(path: Path) -> bool:
    """False for settings, labels and results."""
    start = text.read_start(path).replace(b"\0", b"").decode("latin1")
    return bool(_TRACKED.search(start) or _ARRAY.search(start))


def _read_kinect(about: dict[str, Any], frames: Any, fps: float | None, name: str) -> list[Take]:
    """What the body tracking SDK's offline_processor writes."""
    names, numbers = text.distinct(map(str, about.get("joint_names", ()))), _frame_ids(frames)
    # `frame_id` counts the recorded frames, so only the clock shows those that were dropped.
    seconds = np.array([frame.get("timestamp_usec", 0) for frame in frames], np.float64) / 1e6
    if len(seconds) > 1 and (np.diff(seconds) > 0).all():
        numbers = evenly_spaced(seconds).tolist()
        rate = numbers[-1] / float(seconds[-1] - seconds[0])
        fps = float(round(rate)) if abs(round(rate) - rate) < 0.002 * rate else rate
    people = _people(_KINECT, frames, numbers, names, fps, name)
    parents = _tree(about.get("bone_list", ()), names)
    return [Take(dataclasses.replace(points, parents=parents)) for points in people]


def _tree(bones: Iterable[Any], names: tuple[str, ...]) -> list[int] | None:
    """The parents, from the first joint outwards, if pairs of names link all the joints."""
    links = np.zeros((len(names), len(names)))
    for first, second in bones:
        if first in names and second in names:
            links[names.index(first), names.index(second)] = 1
    if not links.any():
        return None
    reached, parents = scipy.sparse.csgraph.breadth_first_order(links, 0, directed=False)
    return parents.clip(-1).tolist() if len(reached) == len(names) else None


def _frame_ids(frames: Any) -> list[int]:
    return [int(frame.get("frame_id", index)) for index, frame in enumerate(frames)]


def _people(
    tracker: _Tracker,
    frames: Any,
    numbers: list[int],
    names: tuple[str, ...],
    fps: float | None,
    name: str,
) -> list[Points]:
    """People by their ids or, without those, by who was last seen nearest."""
    limits.check_limit(len(names), limits.MAX_JOINTS, "joints", name)
    tracks: dict[Any, _Track] = {}
    recent: dict[Any, tuple[int, _Detection]] = {}
    rate = fps or 30.0  # Without a rate, the file is refused later.
    for number, frame in zip(numbers, frames, strict=True):
        instances = frame[tracker.people]
        limits.check_limit(len(instances), limits.MAX_PEOPLE, "people", name)
        found = [_detection(instance, tracker, name) for instance in instances]
        owners = [instance.get(tracker.id, -1) for instance in instances]
        # Whoever comes after a longer absence may be anyone.
        latest = list(recent.items())[-2 * limits.MAX_PEOPLE :]
        recent = {owner: x for owner, x in latest if number - x[0] <= longest_gap(rate) + 1}
        if -1 in owners or len(set(owners)) < len(owners):
            owners = _nearest(found, recent, number, rate)
        for owner, detection in zip(owners, found, strict=True):
            if number <= next(reversed(track := tracks.setdefault(owner, {})), number - 1):
                raise ValueError(f"frame {number} is out of order")
            track[number] = detection
            recent.pop(owner, None)
            recent[owner] = number, detection
    if not tracks:
        raise PosejaxError(f"{name} shows nobody in any frame. Leave it out.")
    fewest = _MIN_TRACK_SHARE * max(map(len, tracks.values()))
    people = longest_first([x for x in tracks.values() if len(x) >= fewest], len, name)
    spans = (max(track) - min(track) + 1 for track in people)
    limits.check_total(sum(spans) * len(next(iter(people[0].values())).pose), name)
    return [_points(track, tracker, names, fps, name) for track in people]


def _detection(instance: dict[str, Any], tracker: _Tracker, name: str) -> _Detection:
    points = np.array(instance[tracker.points], np.float64)
    points = points[0] if points.ndim == 3 and len(points) == 1 else points
    if points.ndim == 2 and points.shape[1] == 2:
        raise validation.keypoints_2d_error(name, "each has an x and a y")
    if points.ndim != 2 or points.shape[1] != 3:
        raise ValueError(f"keypoints have shape {points.shape}")
    scores = np.array(instance.get("keypoint_scores", np.ones(len(points))), np.float64)
    box = np.array(instance.get("bbox") or (), np.float64).ravel()[:4]
    pose = np.column_stack([points, scores.reshape(len(points))])
    return _Detection(pose, box.reshape(2, 2) if len(box) == 4 else None)


def _nearest(
    found: list[_Detection], recent: dict[Any, tuple[int, _Detection]], frame: int, fps: float
) -> list[Any]:
    """For each detection, the recent track that it can continue, or a new one."""
    known, owners = list(recent), [object() for _ in found]
    if known and found:
        apart = np.array([[_distance(x, last) for _, last in recent.values()] for x in found])
        reach = [_MAX_JITTER + _MAX_SPEED * (frame - seen) / fps for seen, _ in recent.values()]
        # A pair that cannot be one person must not decide how the others are paired.
        costs = np.where(apart <= reach, apart, 1e6)
        for index, track in zip(*scipy.optimize.linear_sum_assignment(costs), strict=True):
            if apart[index, track] <= reach[track]:
                owners[index] = known[track]
    return owners


def _distance(first: _Detection, second: _Detection) -> float:
    """In heights of the body. Where each pose has its root at the origin, only the boxes tell."""
    seen = (first.pose[:, 3] > 0) & (second.pose[:, 3] > 0)
    seen &= np.isfinite(first.pose + second.pose).all(axis=1)
    seen &= first.pose[:, :3].any(axis=1) & second.pose[:, :3].any(axis=1)
    pairs = [(first.pose[seen, :3], second.pose[seen, :3])] if seen.sum() > 1 else []
    if first.box is not None and second.box is not None:
        pairs.append((first.box, second.box))
    distances = [0.0]
    for one, other in pairs:
        if (height := max(np.ptp(one, axis=0).max(), np.ptp(other, axis=0).max())) > 0:
            distances.append(np.median(np.linalg.norm(one - other, axis=1)) / height)
    return float(np.nanmax(distances))


def _points(
    track: _Track, tracker: _Tracker, names: tuple[str, ...], fps: float | None, name: str
) -> Points:
    poses = np.array([detection.pose for detection in track.values()])
    values = on_grid(poses, np.array(list(track)) - min(track), name)
    unit, scores = tracker.metres_per_unit, values[..., 3]
    return Points(values[..., :3], fps, name, names or None, None, unit, scores, tracker.up)
