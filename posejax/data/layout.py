"""What the skeleton says about the features: their joints and axes, and which are linked."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from posejax.data.mirror import Mirror, find_mirror
from posejax.data.representation import Representation


class Layout(NamedTuple):
    """What a network may know about its C features when it is created.

    Attributes:
        features: `angles` or `positions`.
        links: see `kinematic_links`.
        places: `[C]`, each feature's place in a grid of moving joints by three axes.
        mirror: see `find_mirror`.
        tracks: the training clips' features `[T, C]`.
    """

    features: str
    links: np.ndarray
    places: np.ndarray
    mirror: Mirror | None
    tracks: Sequence[np.ndarray]

    @classmethod
    def of(cls, representation: Representation, tracks: Sequence[np.ndarray]) -> "Layout":
        channels = representation.channels
        places = 3 * np.unique(channels // 3, return_inverse=True)[1] + channels % 3
        root = 3 * (places.max() // 3 + 1) + np.arange(representation.width - len(channels))
        links, mirror = kinematic_links(representation), find_mirror(representation)
        return cls(representation.features, links, np.concatenate([places, root]), mirror, tracks)

    @property
    def slots(self) -> np.ndarray:
        """`[joints, 3]`, the feature at each place of the grid, or C where there is none."""
        slots = np.full(3 * (self.places.max() // 3 + 1), len(self.places))
        slots[self.places] = np.arange(len(self.places))
        return slots.reshape(-1, 3)

    @property
    def parents(self) -> np.ndarray:
        """`[joints]`, the nearest moving joint above each one of the grid, or −1."""
        first = self.slots.min(axis=1)
        earlier = np.tril(self.links[np.ix_(first, first)], -1)
        return np.where(earlier.any(axis=1), earlier.argmax(axis=1), -1)

    def examples(self, frames: int, count: int = 2000) -> np.ndarray:
        """Up to `count` pasts `[N, frames, C]` from all over the clips."""
        ends = [(track, end) for track in self.tracks for end in range(len(track), 2, -10)]
        chosen = ends[:: 1 + len(ends) // count]
        return np.stack([t[np.maximum(np.arange(end - frames, end), 0)] for t, end in chosen])


def ancestry(parents: np.ndarray) -> np.ndarray:
    """`[J, J]`, which sums each joint with all above it. Its inverse subtracts the parent."""
    sums = np.eye(len(parents), dtype=np.float32)
    for joint in np.flatnonzero(parents >= 0):
        sums[joint] += sums[parents[joint]]
    return sums


def kinematic_links(representation: Representation) -> np.ndarray:
    """`[C, C]`, true where two features share a joint or sit on neighbouring moving joints."""
    parents = representation.skeleton.parents
    joints = representation.channels // 3
    linked = np.eye(len(parents), dtype=bool)
    for joint in set(joints):
        above = parents[joint]
        while above >= 0 and representation.sources[3 * above : 3 * above + 3].max() < 0:
            above = parents[above]
        if above >= 0:
            # A joint that coincides with another is represented by that one.
            above = joints[representation.sources[3 * above : 3 * above + 3].max()]
            linked[joint, above] = linked[above, joint] = True
    links = np.eye(representation.width, dtype=bool)
    links[: len(joints), : len(joints)] = linked[np.ix_(joints, joints)]
    return links
