"""Scores the whole forecast, root motion included, where the other metrics take the root out."""

from collections.abc import Callable, Sequence

import numpy as np

from posejax.data.dataset import Clip
from posejax.data.windows import Windows
from posejax.geometry.motion import Motion

# (all that came before, frames) -> world positions [frames, J, 3]
WorldForecast = Callable[[Motion, int], np.ndarray]

_VELOCITY_SECONDS = 1 / 6


def glide(past: Motion, frames: int, pelvis: int) -> np.ndarray:
    """The baseline: the last pose, carried along the floor at the pelvis's recent velocity."""
    recent = past[-1 - max(1, round(_VELOCITY_SECONDS * past.fps)) :].positions()
    velocity = (recent[-1, pelvis] - recent[0, pelvis]) / max(len(recent) - 1, 1)
    velocity -= (velocity @ past.skeleton.up_vector) * past.skeleton.up_vector
    return recent[-1] + np.arange(1, frames + 1)[:, None, None] * velocity


def world_errors(
    forecast: WorldForecast,
    clips: Sequence[Clip],
    windows: Windows,
    frames: int,
    joints: Sequence[int],
) -> np.ndarray:
    """The mean distance `[W, frames]` of `joints` in the world, in the clips' unit."""
    ends = np.cumsum([len(clip.motion) for clip in clips])
    errors = []
    for onset, floor in zip(*map(np.asarray, windows), strict=True):
        index = np.searchsorted(ends, onset, side="right")
        motion = clips[index].motion
        now, first = (frame - ends[index] + len(motion) for frame in (onset, floor))
        misses = forecast(motion[first:now], frames) - motion[now : now + frames].positions()
        errors.append(np.linalg.norm(misses[:, joints], axis=-1).mean(axis=1))
    return np.array(errors)
