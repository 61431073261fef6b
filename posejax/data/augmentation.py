"""Random variations of training windows, so that a few performers stand for many."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.layout import Layout, ancestry
from posejax.data.mirror import requested_mirror
from posejax.data.representation import Representation
from posejax.data.windows import Corpus, sample_windows
from posejax.registry import Fraction, register

# (corpus, key, batch) -> windows [batch, history + horizon, C]
Sampler = Callable[[Corpus, Array, int], Array]

_LOST_JOINTS = 0.15  # Their share, in a window that has gaps.


@register("augmentation")
@dataclasses.dataclass(frozen=True)
class Augmentation:
    """How training windows are varied. The defaults leave them as they are.

    Attributes:
        mirror: the share of windows with left and right swapped.
        reverse: the share of windows played backwards.
        tempo: most windows are played faster or slower, by a factor of up to e to this power.
        bend: the deviation, in radians, of a constant turn added to each joint of a window.
        size: the deviation of the logarithm of a factor on the body's size. Angles have none.
        jitter: in half of the windows, each joint of each observed frame is turned at random, with
            a deviation of up to this many radians about each axis. The future stays clean.
        gaps: the share of windows in whose history some joints are not seen for a while.
    """

    mirror: Fraction = 0.0
    reverse: Fraction = 0.0
    tempo: Fraction = 0.0
    bend: Fraction = 0.0
    size: Fraction = 0.0
    jitter: Fraction = 0.0
    gaps: Fraction = 0.0

    def sampler(
        self,
        representation: Representation,
        history: int,
        horizon: int,
        kept: np.ndarray | None = None,
        any_heading: bool = False,
    ) -> Sampler:
        """`kept` is as for `sample_windows`, and `any_heading` as for `find_mirror`."""
        reflection = requested_mirror(representation, any_heading) if self.mirror else None

        def sample(corpus: Corpus, key: Array, batch: int) -> Array:
            window_key, mirror_key = jax.random.split(key)
            windows = sample_windows(
                corpus, window_key, batch, history, horizon, self.reverse, self.tempo, kept
            )
            if reflection is not None:
                windows = reflection.sometimes(windows, mirror_key, self.mirror)
            if self.bend:
                windows = bend(windows, jax.random.fold_in(key, 2), representation, self.bend)
            if self.size and representation.features == "positions":
                windows = _resize(windows, jax.random.fold_in(key, 3), representation, self.size)
            if self.jitter or self.gaps:
                seen = self._spoil(windows[:, :history], jax.random.fold_in(key, 4), representation)
                windows = jnp.concatenate([seen, windows[:, history:]], axis=1)
            return windows

        return sample

    def _spoil(self, past: Array, key: Array, representation: Representation) -> Array:
        """The features `[B, T, C]` as a poor capture would give them."""
        layout, (gap_key, level_key, noise_key) = (
            Layout.of(representation, []),
            jax.random.split(key, 3),
        )
        values = _values(past, representation)
        level = self.jitter * jax.random.uniform(level_key, (len(past), 1, 1, 1), minval=-1).clip(0)
        slots = np.minimum(
            layout.slots[: 1 + layout.places[values.shape[-1] - 1] // 3], values.shape[-1] - 1
        )
        joints = values[..., slots]
        turns = level * jax.random.normal(noise_key, joints.shape)
        if representation.features == "angles":
            joints = with_gaps(joints + turns, gap_key, self.gaps)
        else:
            sums = ancestry(layout.parents)
            bones = jnp.matmul(np.linalg.inv(sums), joints, precision="highest")
            bones += jnp.cross(jnp.matmul(sums, turns, precision="highest"), bones)
            joints = jnp.matmul(sums, with_gaps(bones, gap_key, self.gaps), precision="highest")
        places = layout.places[: values.shape[-1]]
        return _with_values(past, jax.lax.collapse(joints, 2)[..., places], representation)


def with_gaps(joints: Array, key: Array, share: float) -> Array:
    """In a `share` of `[B, T, J, 3]`, some joints keep one value for a while, often to the end."""
    if not share:
        return joints
    batch, frames, count, _ = joints.shape
    window_key, joint_key, start_key, length_key = jax.random.split(key, 4)
    lost = jax.random.bernoulli(window_key, share, (batch, 1, 1))
    lost &= jax.random.bernoulli(joint_key, _LOST_JOINTS, (batch, 1, count))
    start = jax.random.randint(start_key, (batch, 1, count), 0, frames)
    end = start + jax.random.randint(length_key, (batch, 1, count), 1, frames + 1)
    numbers = np.arange(frames)[:, None]
    last_seen = jnp.sum(joints * (numbers == start)[..., None], axis=1, keepdims=True)
    return jnp.where((lost & (start < numbers) & (numbers <= end))[..., None], last_seen, joints)


def bend(windows: Array, key: Array, representation: Representation, radians: float) -> Array:
    """`windows` `[B, T, C]`, with each joint turned by a normal angle about each axis."""
    poses = _values(windows, representation)
    if representation.features == "angles":
        poses += radians * jax.random.normal(key, (len(windows), 1, poses.shape[-1]))
    else:
        poses = _turn_bones(poses, key, Layout.of(representation, []).parents, radians)
    return _with_values(windows, poses, representation)


def _resize(windows: Array, key: Array, representation: Representation, deviation: float) -> Array:
    factors = jnp.exp(deviation * jax.random.normal(key, (len(windows), 1, 1)))
    return _with_values(windows, factors * _values(windows, representation), representation)


def _values(windows: Array, representation: Representation) -> Array:
    """The pose's channels, in radians or in the skeleton's unit."""
    count = len(representation.channels)
    return windows[..., :count] * representation.scale[:count] + representation.mean[:count]


def _with_values(windows: Array, values: Array, representation: Representation) -> Array:
    count = values.shape[-1]
    features = (values - representation.mean[:count]) / representation.scale[:count]
    return jnp.concatenate([features, windows[..., count:]], axis=-1)


def _turn_bones(poses: Array, key: Array, parents: np.ndarray, radians: float) -> Array:
    """Turns each bone of `poses` `[B, T, 3J]` with those above it and the whole body."""
    batch, _, width = poses.shape
    sums = ancestry(parents)
    angles = radians * jax.random.normal(key, (len(parents) + 1, batch, 3))
    with_body = np.pad(sums, ((0, 0), (0, 1)), constant_values=1)
    halves = jnp.tensordot(with_body, angles / 2, 1, precision="highest")
    # Cayley's transform gives an exact rotation, with no sines.
    cross = jnp.cross(halves[:, :, None], np.eye(3))
    squared = jnp.sum(halves**2, axis=-1)[..., None, None]
    outer = halves[..., None] * halves[:, :, None]
    turns = ((1 - squared) * np.eye(3) + 2 * (cross + outer)) / (1 + squared)
    # Taking bones apart, turning them and joining them again is one matrix for each window.
    routes = np.einsum("kj,ji->ikj", sums, np.linalg.inv(sums))
    matrices = jnp.einsum("ikj,jbxy->bixky", routes, turns, precision="highest")
    return jnp.matmul(poses, matrices.reshape(batch, width, width), precision="highest")
