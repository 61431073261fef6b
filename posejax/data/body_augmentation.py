"""Transforms that make clips on `BODY` stand for other rates, rigs and sensors.

They take `TimedWindows`, or positions `[B, T, 15, 3]` in leg lengths. Their random numbers are
drawn by the caller, in a few calls for the whole chain. A `chance` is uniform, and `[B, 1]`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # Its parts load when they are used, which a forecast never waits for.
from jax import Array

from posejax.data.augmentation import with_gaps
from posejax.data.layout import ancestry
from posejax.data.windows import TimedWindows
from posejax.skeletons.body import (
    ARMS,
    BODY,
    HEAD,
    LEGS,
    LIMBS,
    MIRROR_JOINTS,
    NECK,
    PELVIS,
    mirrored,
)

FINE_RATE = 24.0  # From here on, a clip shows how a movement is starting or stopping.
# `[15]`, whether the bone that leads to each joint is part of the trunk.
TRUNK = ~np.isin(np.arange(len(BODY)), [BODY.root, *LIMBS[:, 1:].ravel()])

_TO_JOINTS = ancestry(np.array(BODY.parents))
_TO_BONES = np.linalg.inv(_TO_JOINTS)
_HALVED = 0.3  # The share of windows that lose every second frame, where their rate allows.
_FASTEST_DRIFT = 0.35  # In leg lengths a second.
_SHAPES, _NOISE_FRAMES = 512, 4096


def halve_rate(windows: TimedWindows, chance: Array) -> TimedWindows:
    """Keeps every second frame of some windows, if that leaves them at `FINE_RATE` or more."""
    factor = 1 + ((windows.fps >= 2 * FINE_RATE) & (chance < _HALVED))
    now, stride, fps, seen = windows
    return TimedWindows(now, stride * factor, fps / factor, seen // factor)


def retime(windows: TimedWindows, chance: Array, tempo: float) -> TimedWindows:
    """Plays the same frames faster or slower, by a factor of up to e to the power `tempo`."""
    return windows._replace(fps=windows.fps * jnp.exp(tempo * (2 * chance - 1)))


def reverse(windows: TimedWindows, chance: Array, last: Array) -> TimedWindows:
    """Plays half of the windows backwards, from the `last` frames of their clips."""
    now, stride, fps, seen = windows
    backwards = (chance < 0.5) & (seen > 2)
    seen = jnp.where(backwards, (last - now) // stride, seen)
    return TimedWindows(now, jnp.where(backwards, -stride, stride), fps, seen)


def shorten(
    windows: TimedWindows, chances: tuple[Array, Array], share: float, seconds: float
) -> TimedWindows:
    """Cuts the past of a `share` of windows to 0.1 s and up to `seconds` more, mostly little."""
    length, chance = chances
    cut = jnp.ceil((0.1 + seconds * length**2) * windows.fps).astype(int).clip(max=windows.seen)
    return windows._replace(seen=jnp.where(chance < share, cut, windows.seen))


def drift(points: Array, key: Array, seconds: Array, share: float) -> Array:
    """Moves a `share` of windows, read at `seconds` `[B, T]`, as a hand-held camera seems to."""
    uniform_key, normal_key = jax.random.split(key)
    chance, level, pace, phase = jax.random.uniform(uniform_key, (4, len(points), 1, 3))
    speeds = jax.random.normal(normal_key, (len(points), 3, 3)) * np.array([1, 0.3, 1])
    # Its velocity is a sum of three waves, of 0.3 to 6 radians a second.
    rates, phase = 0.3 * 20**pace, 2 * np.pi * phase
    waves = (jnp.sin(rates * seconds[..., None] + phase) - jnp.sin(phase)) / rates**1.25
    level = ((chance < share) * _FASTEST_DRIFT * 0.15**level)[..., :1]
    return points + (level * jnp.matmul(waves, speeds, precision="highest"))[:, :, None]


def reshape(points: Array, numbers: Array, shapes: Array) -> Array:
    """Gives each window one of the `body_shapes`, chosen by random integers `[B]`."""
    return _across_joints(shapes[numbers % len(shapes)], points)


def shift_trunk(points: Array, normal: Array, deviation: float) -> Array:
    """Adds a constant offset to each bone of the trunk, from `normal` `[B, 1, 15, 3]`."""
    return points + _across_joints(_TO_JOINTS * TRUNK, deviation * normal)


def mirror(points: Array, chance: Array, share: float) -> Array:
    """Swaps left and right in a `share` of windows."""
    return jnp.where((chance < share)[..., None, None], mirrored(points), points)


class NoiseDraws(NamedTuple):
    """The random numbers of `add_noise`.

    Attributes:
        noisy: the chance that decides whether there is any.
        level: that for how much.
        kind: that for jitter of positions or of bones.
        drift: that for the size of the slow error.
        joints: normal `[B, 1, 15, 1]`, for how much each joint has.
        places: integers `[2, B]`, for where the jitter and the slow error are read in the table.
    """

    noisy: Array
    level: Array
    kind: Array
    drift: Array
    joints: Array
    places: Array


def add_noise(
    past: Array,
    random: NoiseDraws,
    table: Array,
    windows: TimedWindows,
    lags: np.ndarray,
    share: float,
    deviation: float,
) -> Array:
    """Adds noise from a `noise_table` to a `share` of pasts, which are `windows` read at `lags`.

    Noise belongs to frames, so it is interpolated between them as the positions were.
    """

    def read(kind: Array | int, place: Array) -> Array:
        now = kind * _NOISE_FRAMES + _NOISE_FRAMES // 2 + place[:, None] % (_NOISE_FRAMES // 2)
        at = windows._replace(now=now, stride=jnp.ones_like(now))
        return at.past(jax.lax.collapse(table, 0, 2), lags)

    level = ((random.noisy < share) * deviation * 0.05**random.level)[..., None, None]
    drift = (3 * random.drift - 1).clip(0)[..., None, None]
    noise = read(random.kind < 0.4, random.places[0]) + drift * read(2, random.places[1])
    return past + jnp.exp(0.4 * random.joints) * (level * noise)


def drop_joints(past: Array, key: Array, share: float) -> Array:
    """In a `share` of pasts, some joints keep their offsets from their parents for a while."""
    bones = _across_joints(_TO_BONES, past)
    return _across_joints(
        _TO_JOINTS, bones.at[:, :, 1:].set(with_gaps(bones[:, :, 1:], key, share))
    )


def body_shapes(build: float, random: np.random.Generator) -> np.ndarray:
    """`[S, 15, 15]`, which give a body other proportions, the same on both sides.

    Rigs agree on where a knee is, but not on the pelvis, the neck or the head.
    """
    symmetric = np.minimum(MIRROR_JOINTS, range(len(BODY)))
    changes = random.uniform(-1, 1, (_SHAPES, len(BODY)))[:, symmetric]
    factors = 1 + build * changes * np.where(TRUNK, 1, 1 / 3)
    factors[:, PELVIS], factors[:, HEAD] = 1, factors[:, HEAD] ** 2
    moves = np.repeat(np.eye(len(BODY))[None], _SHAPES, axis=0)
    for joint, pair in ((PELVIS, LEGS[:, 0]), (NECK, ARMS[:, 0])):
        towards = random.uniform(-0.3, 1.5, _SHAPES).clip(max=1) * (build > 0)
        moves[:, joint, joint], moves[:, joint, pair] = 1 - towards, towards[:, None] / 2
    return (moves @ _TO_JOINTS @ (factors[..., None] * _TO_BONES)).astype(np.float32)


def noise_table(random: np.random.Generator) -> np.ndarray:
    """`[3, frames, 15, 3]` at about unit scale: jitter of positions and of bones, and a slow error.

    Its tails are heavy, as a pose estimator now and then loses a joint.
    """
    shape = (3, _NOISE_FRAMES, len(BODY))
    white = random.normal(size=(*shape, 3)) / np.sqrt(random.gamma(2, 0.5, (*shape, 1))) / 1.4
    slow = scipy.signal.lfilter([0.35], [1, -0.93], white[2], axis=0)
    return np.stack([white[0], _TO_JOINTS @ white[1] / 2, slow]).astype(np.float32)


def _across_joints(matrices: Any, points: Array) -> Array:
    """`[15, 15]` or `[B, 15, 15]`, times `[B, T, 15, 3]`."""
    subscripts = f"{'b' * (matrices.ndim - 2)}ij,btjx->btix"
    return jnp.einsum(subscripts, matrices, points, precision="highest")
