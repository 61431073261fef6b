"""The demonstrations of each environment, with the mode labels that only evaluation reads."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from posejax.data.dataset import SPLITS, Clip, Dataset
from posejax.data.demonstrations import HISTORY, Demonstrations, spread_indices
from posejax.errors import PosejaxError
from posejax.methods.cvae_gail.environments.motion import PoseSpace, segments
from posejax.methods.cvae_gail.environments.plane import Scenario

GAITS = ("walking", "running")
PLANE_DEMONSTRATIONS = 1024  # Of each mode, unless a recipe says otherwise.


class Split(NamedTuple):
    """Demonstrations in the plane or in pose features, and the mode of each, `[N]`."""

    demonstrations: Demonstrations
    modes: np.ndarray

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.modes.tolist()))

    def thinned(self, most: int) -> "Split":
        """At most that many of each mode, evenly spaced."""
        members = [np.flatnonzero(self.modes == name) for name in self.names]
        kept = np.concatenate([some[spread_indices(len(some), most)] for some in members])
        return Split(self.demonstrations.select(kept), self.modes[kept])

    def paths(self, mode: str) -> list[np.ndarray]:
        return self.demonstrations.select(np.flatnonzero(self.modes == mode)).paths()


def plane_split(scenario: Scenario, split: str, count: int) -> Split:
    """`count` demonstrations of each mode. They depend on the split, and not on the run's seed."""
    modes = np.repeat(np.arange(len(scenario.modes)), count)
    demonstrations = scenario.demonstrate(jax.random.key(SPLITS.index(split)), modes)
    return Split(demonstrations, np.array(scenario.modes)[modes])


def gaits_only(dataset: Dataset) -> bool:
    """Of the built-in motions only the gaits are used, unless groups were asked for."""
    return dataset.synthetic and not dataset.source.get("groups")


def motion_clips(dataset: Dataset, split: str) -> list[Clip]:
    return [c for c in dataset.splits[split] if c.group in GAITS or not gaits_only(dataset)]


def motion_split(
    tracks: Sequence[np.ndarray], groups: Sequence[str], window: int, speed: float, split: str
) -> Split:
    """Clips' features, in parts no longer than an episode. Too short a clip is left out."""
    parts = [
        (part, group)
        for track, group in zip(tracks, groups, strict=True)
        for part in segments(track, HISTORY + PoseSpace.time_limit)
        if len(part) >= HISTORY + window
    ]
    if not parts:
        raise PosejaxError(
            f"No {split} clip has the {HISTORY + window} frames of one sub-trajectory. Give longer "
            "clips, or lower --config.method.window."
        )
    paths, modes = zip(*parts, strict=True)
    return Split(Demonstrations.from_paths(paths, speed), np.array(modes))
