"""Reads the `.skeleton` files of NTU RGB+D (Shahroudy et al., 2016)."""

import logging
from collections.abc import Iterator

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits, text
from posejax.formats.inferred.frame_times import on_grid
from posejax.formats.inferred.gaps import fill_gaps, visible_runs
from posejax.formats.positions import posed
from posejax.formats.text import Line
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton
from posejax.skeletons.layouts import LAYOUTS

logger = logging.getLogger(__name__)

NTU_FPS = 30.0

# The joints of the Kinect v2, in the file's order.
_JOINTS = (
    *("SpineBase", "SpineMid", "Neck", "Head"),
    *("ShoulderLeft", "ElbowLeft", "WristLeft", "HandLeft"),
    *("ShoulderRight", "ElbowRight", "WristRight", "HandRight"),
    *("HipLeft", "KneeLeft", "AnkleLeft", "FootLeft"),
    *("HipRight", "KneeRight", "AnkleRight", "FootRight"),
    *("SpineShoulder", "HandTipLeft", "ThumbLeft", "HandTipRight", "ThumbRight"),
)
# A body in view for this share of the longest track may be the main one.
_MAIN_SHARE = 0.8

# One body's positions `[25, 3]` in each frame that shows it.
_Track = dict[int, np.ndarray]


class NobodyInView(PosejaxError):
    """The file is intact, but the sensor saw no one. The dataset has hundreds of these."""


def parse_ntu(data: bytes, name: str) -> list[Motion]:
    """Each tracked body, in metres with y up, for as long as it stays in view.

    The first is the one that moves most, among those seen for most of the clip.
    """
    lines = text.content_lines(data)
    limits.check_size(len(lines), 1, name)
    declared = _count(lines[0], limits.MAX_FRAMES, "frames", name)
    tracks, frames = _parse_frames(iter(lines[1:]), lines[-1][0], name)
    text.warn_of_frame_count(declared, frames, name)
    if not tracks:
        raise NobodyInView(f"{name} shows nobody in any frame. Leave it out.")
    motions = [_to_motion(track, f"{name}, body {body}") for body, track in tracks.items()]
    enough = _MAIN_SHARE * max(map(len, motions))
    motions.sort(key=lambda motion: (min(len(motion), enough), _movement(motion)), reverse=True)
    if len(motions[0]) < frames:
        logger.warning(
            "%s: kept the %d of %d frames with the main body in view.",
            name,
            len(motions[0]),
            frames,
        )
    return motions


def _parse_frames(lines: Iterator[Line], last: int, name: str) -> tuple[dict[str, _Track], int]:
    tracks: dict[str, _Track] = {}
    frames = 0
    for line in lines:
        for _ in range(_count(line, limits.MAX_PEOPLE, "people", name)):
            try:
                header, count, *joints = [next(lines) for _ in range(2 + len(_JOINTS))]
            except StopIteration:
                raise PosejaxError(
                    f"{name}, line {last}: cut off in frame {frames + 1}. Copy it again."
                ) from None
            if _count(count, limits.MAX_JOINTS, "joints", name) != len(_JOINTS):
                raise PosejaxError(f"{name}, line {count[0]}: NTU has 25 joints. Copy it again.")
            positions = _parse_joints(joints, name)
            if positions.any() and np.isfinite(positions).all():
                tracks.setdefault(header[1].split()[0], {})[frames] = positions
            limits.check_limit(len(tracks), limits.MAX_PEOPLE, "people", name)
        frames += 1
    limits.check_limit(frames, limits.MAX_FRAMES, "frames", name)
    return tracks, frames


def _count(line: Line, limit: int, what: str, name: str) -> int:
    return text.parse_count(line[1], limit, what, f"{name}, line {line[0]}")


def _parse_joints(lines: list[Line], name: str) -> np.ndarray:
    """`[25, 3]`. A row goes on with image coordinates and an orientation, which are not used."""
    width, positions = max(3, len(lines[0][1].split())), []
    for line in lines:
        words = text.split_row(line, width, name)
        try:
            positions.append([float(word) for word in words[:3]])
        except ValueError:
            positions.append([text.parse_number(x, f"{name}, line {line[0]}") for x in words[:3]])
    return np.array(positions)


def _to_motion(track: _Track, place: str) -> Motion:
    """The body's longest run of frames in view."""
    run = max(visible_runs(np.array(list(track)), NTU_FPS), key=len)
    positions = on_grid(np.array([track[frame] for frame in run]), run - run[0], place)
    positions = fill_gaps(positions, np.isnan(positions[..., 0]), NTU_FPS, _JOINTS, place)
    tree = Skeleton(_JOINTS, LAYOUTS["Kinect v2"].parents, positions[0], metres_per_unit=1.0)
    return posed(tree, NTU_FPS, positions)


def _movement(motion: Motion) -> float:
    return float(motion.positions().var(axis=0).sum())
