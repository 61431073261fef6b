"""Augmentation: random transforms of training windows, and the chain that composes them.

A transform is a pure function `(windows, random) -> windows`, with its settings bound by `partial`.
At a setting of 0 it changes nothing.
"""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.layout import Layout, ancestry
from posejax.data.mirror import Mirror, requested_mirror
from posejax.data.representation import Representation
from posejax.data.windows import MotionBuffer, sample_windows
from posejax.registry import Fraction, register

__all__ = ["Augmentation", "Transform", "chain", "on_history"]

# `random` is a key, or numbers that were drawn from one.
Transform = Callable[[Any, Any], Any]
# (buffer, key, batch) -> windows [batch, history + horizon, C]
Sampler = Callable[[MotionBuffer, Array, int], Array]

_LOST_JOINTS = 0.15  # Their share, in a window that has gaps.


def chain(*transforms: Transform) -> Transform:
    """Applies the transforms in order. Its `random` has one item for each, such as a split key."""

    def apply(windows: Any, random: Sequence[Any]) -> Any:
        for transform, own in zip(transforms, random, strict=True):
            windows = transform(windows, own)
        return windows

    return apply


def on_history(transform: Transform, history: int) -> Transform:
    """Applies `transform` to the first `history` frames of `[B, T, ...]`, and leaves the future."""
    return lambda windows, random: jnp.concatenate(
        [transform(windows[:, :history], random), windows[:, history:]], axis=1
    )


@register("augmentation")
@dataclasses.dataclass(frozen=True)
class Augmentation:
    """How training windows are augmented. The defaults leave them as they are.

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

    def transforms(
        self, representation: Representation, history: int, any_heading: bool = False
    ) -> dict[str, Transform]:
        """The chain on features `[B, T, C]`, by name and in order. Each takes a key."""
        reflection = requested_mirror(representation, any_heading) if self.mirror else None
        chosen = {
            "mirror": partial(mirror, reflection=reflection, share=self.mirror),
            "bend": partial(bend, representation=representation, radians=self.bend),
            "resize": partial(resize, representation=representation, deviation=self.size),
        }
        noise = partial(corrupt, representation=representation, jitter=self.jitter, gaps=self.gaps)
        return {**chosen, "corrupt": on_history(noise, history)}

    def sampler(
        self,
        representation: Representation,
        history: int,
        horizon: int,
        kept: np.ndarray | None = None,
        any_heading: bool = False,
    ) -> Sampler:
        """`kept` is as for `sample_windows`, and `any_heading` as for `find_mirror`."""
        transforms = self.transforms(representation, history, any_heading).values()

        def sample(buffer: MotionBuffer, key: Array, batch: int) -> Array:
            window_key, *keys = jax.random.split(key, 1 + len(transforms))
            windows = sample_windows(
                buffer, window_key, batch, history, horizon, self.reverse, self.tempo, kept
            )
            return chain(*transforms)(windows, keys)

        return sample


def mirror(windows: Array, key: Array, reflection: Mirror | None, share: float) -> Array:
    """Swaps left and right in a `share` of `windows` `[B, T, C]`, if there is a `reflection`."""
    return windows if reflection is None else reflection.sometimes(windows, key, share)


def corrupt(
    past: Array, key: Array, representation: Representation, jitter: float, gaps: float
) -> Array:
    """`[B, T, C]` as a poor capture would give them: with jitter in half, and `with_gaps`."""
    if not (jitter or gaps):
        return past
    gap_key, level_key, noise_key = jax.random.split(key, 3)
    layout = Layout.of(representation, [])
    values = _values(past, representation)
    level = jitter * jax.random.uniform(level_key, (len(past), 1, 1, 1), minval=-1).clip(0)
    slots = np.minimum(
        layout.slots[: 1 + layout.places[values.shape[-1] - 1] // 3], values.shape[-1] - 1
    )
    joints = values[..., slots]
    turns = level * jax.random.normal(noise_key, joints.shape)
    if representation.features == "angles":
        joints = with_gaps(joints + turns, gap_key, gaps)
    else:
        sums = ancestry(layout.parents)
        bones = jnp.matmul(np.linalg.inv(sums), joints, precision="highest")
        bones += jnp.cross(jnp.matmul(sums, turns, precision="highest"), bones)
        joints = jnp.matmul(sums, with_gaps(bones, gap_key, gaps), precision="highest")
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
    if not radians:
        return windows
    poses = _values(windows, representation)
    if representation.features == "angles":
        poses += radians * jax.random.normal(key, (len(windows), 1, poses.shape[-1]))
    else:
        poses = _turn_bones(poses, key, Layout.of(representation, []).parents, radians)
    return _with_values(windows, poses, representation)


def resize(windows: Array, key: Array, representation: Representation, deviation: float) -> Array:
    """Scales each of `windows` `[B, T, C]` by a log-normal factor. Angles have no size."""
    if not deviation or representation.features != "positions":
        return windows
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
