"""What the skeleton says about the features: which are linked, and how they mirror."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.representation import Representation

_SIDES = (
    (r"Left", "Right"),
    (r"left", "right"),
    (r"LEFT", "RIGHT"),
    (r"(?<![A-Za-z])L(?![a-z])|(?<=[a-z])L$", "R"),
    (r"(?<![A-Za-z])l(?![a-z])|^l", "r"),
)


class Mirror(NamedTuple):
    """Swaps left and right: `features[..., order] * gain + shift`, each `[C]`."""

    order: np.ndarray
    gain: np.ndarray
    shift: np.ndarray

    def __call__(self, features: Array) -> Array:
        return features[..., self.order] * self.gain + self.shift

    def sometimes(self, windows: Array, key: Array, share: float) -> Array:
        """Mirrors a random `share` of the windows `[B, T, C]`."""
        chosen = jax.random.bernoulli(key, share, (len(windows), 1, 1))
        return jnp.where(chosen, self(windows), windows)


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


def in_world_axes(representation: Representation) -> bool:
    """Whether the features turn when the body does."""
    return representation.keep_root_rotation or representation.rest_rotations is None


def find_mirror(representation: Representation, any_heading: bool = False) -> Mirror | None:
    """The mirror image of the features, or None unless names and shape are symmetric.

    Features in the world's axes have one only with `any_heading`, as it faces another way.
    """
    skeleton, channels = representation.skeleton, representation.channels
    twins = _twins(skeleton.names)
    below = list(skeleton.subtree(representation.pelvis)[1:])
    is_angles = representation.features == "angles"
    if representation.root_channels or (twins == np.arange(len(twins))).all():
        return None
    shape = representation.rest_translations if is_angles else representation.centre
    reflections = 1 - 2 * np.eye(3)
    errors = [np.abs(shape[twins] * signs - shape)[below].mean() for signs in reflections]
    # An axis of rotation is a pseudovector: it reflects with the opposite signs.
    signs = reflections[np.argmin(errors)] * (-1 if is_angles else 1)
    if in_world_axes(representation):
        if not any_heading:
            return None
        signs = 1 - 2 * np.abs(np.roll(skeleton.up_vector, 1))
    elif min(errors) > (0.1 if is_angles else 0.25) * np.abs(shape[below]).mean():
        return None
    order = representation.sources[3 * twins[channels // 3] + channels % 3]
    if (order < 0).any():
        return None
    mean, scale, sign = representation.mean, representation.scale, signs[channels % 3]
    gain, shift = sign * scale[order] / scale, (sign * mean[order] - mean) / scale
    return Mirror(order, gain.astype(np.float32), shift.astype(np.float32))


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


def _twins(names: tuple[str, ...]) -> np.ndarray:
    """Each joint's counterpart on the other side, or itself."""
    twins = np.arange(len(names))
    for joint, name in enumerate(names):
        for left, right in _SIDES:
            other = re.sub(left, right, name)
            if other != name and other in names:
                twins[joint], twins[names.index(other)] = names.index(other), joint
                break
    return twins
