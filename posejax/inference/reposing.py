"""Models of angles on positions: a skeleton is posed on them, and `predict` is called."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.geometry import quaternions
from posejax.geometry.ik import fit_rotations, place_pelvis
from posejax.geometry.motion import Motion
from posejax.geometry.root_orientation import RootOrientation
from posejax.inference.live import OnHost


def through_predict(predict: Callable[[Motion], Motion], pelvis: int, least: int) -> OnHost:
    """For a model that reads at least `least` frames, and takes them relative to `pelvis`."""

    @functools.lru_cache(maxsize=256)
    def poser(first: Motion) -> Callable[[np.ndarray], Motion]:
        return functools.partial(_posed, first[-1:], pelvis, RootOrientation.of(first, pelvis))

    def forecast(windows: np.ndarray, counts: np.ndarray, people: Sequence[Motion]) -> np.ndarray:
        clips = [
            poser(first)(window[-max(count, least) :])
            for window, count, first in zip(windows, counts, people, strict=True)
        ]
        return np.stack([predict(clip).positions() for clip in clips])

    return forecast


def _posed(
    start: Motion, pelvis: int, orientation: RootOrientation, positions: np.ndarray
) -> Motion:
    """A motion through `positions` `[T, J, 3]`, with the bones and twists of `start`."""
    assert start.rotations is not None
    origins, count = positions[:, pelvis], len(positions)
    offsets = positions - origins[:, None]
    turns = orientation.rotations(offsets)
    poses = offsets @ quaternions.as_matrix(turns)
    rotations = fit_rotations(start, pelvis, poses, rotate_pelvis=False)
    posed = Motion(start.skeleton, start.fps, start.translations[[0] * count], rotations)
    return place_pelvis(posed, pelvis, Rotation.from_quat(turns), origins)
