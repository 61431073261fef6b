"""Training windows from clips of any rate, varied so that they stand for any rig and sensor."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # Its parts load when they are used, which a forecast never waits for.
from jax import Array

from posejax.bodies.bearing import leg_length
from posejax.bodies.standard import ARMS, BODY, HEAD, LEGS, NECK, PELVIS
from posejax.data.augmentation import with_gaps
from posejax.data.gaits import steady_gait
from posejax.data.windows import catmull_rom
from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.methods.branching.losses import Lesson
from posejax.methods.humanoid.seeing import HORIZON, LAGS, LINKAGE, MARKS, TWINS, view_of
from posejax.registry import Fraction, register
from posejax.training.sharding import shard_batch

__all__ = ["Variety"]

_FINE_RATE = 24.0  # From here on, a clip shows how a movement is starting or stopping.
_LEAST_PAST, _LEAST_FUTURE = 0.15, 0.35  # In seconds.
_GAIT_RATE, _GAIT_SECONDS = 60.0, 4.0
_PICKS, _SHAPES, _NOISE_FRAMES = 2**20, 512, 4096
_TRUNK = np.asarray(LINKAGE.slack > 0) & (np.arange(len(BODY)) != PELVIS)


class Reel(NamedTuple):
    """Clips end to end, in leg lengths, and what their windows are varied with.

    Attributes:
        positions: `[N, 15, 3]`.
        first: `[N]`, the first frame of each frame's clip.
        last: likewise.
        fps: `[N]`.
        picks: last observed frames, each as often as it is to be drawn.
        shapes: `[S, 15, 15]`, which turn a body into others.
        noise: `[3, frames, 15, 3]`: jitter of positions, jitter of bones, and a slow error.
    """

    positions: Any
    first: Any
    last: Any
    fps: Any
    picks: Any
    shapes: Any
    noise: Any


@register("variety")
@dataclasses.dataclass(frozen=True)
class Variety:
    """How windows are drawn and varied.

    Attributes:
        fine: the least share from clips of 24 Hz or more, if there are any.
        smoothed: the share of those that are low-pass filtered, as many exporters do.
        gaits: the share from steady walks and runs that are made of one stride, if there are any.
        mirror: the share with left and right swapped.
        tempo: windows are played faster or slower, by a factor of up to e to this power.
        build: the largest change in the length of a bone of the trunk. Limbs change a third of it.
        short: the share with only some of the past.
        noisy: the share with a noisy past.
        noise: its largest deviation, in leg lengths.
        gaps: the share in whose past some joints are not seen for a while.
    """

    fine: Fraction = 0.45
    smoothed: Fraction = 0.6
    gaits: Fraction = 0.1
    mirror: Fraction = 0.5
    tempo: Fraction = 0.25
    build: Fraction = 0.3
    short: Fraction = 0.15
    noisy: Fraction = 0.3
    noise: Fraction = 0.04
    gaps: Fraction = 0.08

    def reel(self, motions: Sequence[Motion]) -> Reel:
        """`motions` are on `BODY`, with y up. The same clips always give the same reel."""
        random, clips = np.random.default_rng(0), [_in_legs(motion) for motion in motions]
        fine = [clip for clip in clips if clip[1] >= _FINE_RATE]
        coarse = [clip for clip in clips if clip[1] < _FINE_RATE]
        smooth = [_smoothed(*clip, random) for clip in fine if self.smoothed]
        gaits = (
            steady_gait(*c, _GAIT_RATE, _GAIT_SECONDS) for c in clips if self.gaits and c[1] > 9
        )
        kinds = coarse, fine, smooth, [(gait, _GAIT_RATE) for gait in gaits if gait is not None]
        every = [clip for kind in kinds for clip in kind]
        counts = np.array([len(positions) for positions, _ in every])
        first, last = np.repeat([np.cumsum(counts) - counts, np.cumsum(counts) - 1], counts, axis=1)
        fps = np.repeat([rate for _, rate in every], counts).astype(np.float32)
        frames, kind = (
            np.arange(len(fps)),
            np.repeat(np.repeat(range(4), list(map(len, kinds))), counts),
        )
        usable = (frames - first >= _LEAST_PAST * fps) & (last - frames >= _LEAST_FUTURE * fps)
        seconds = np.bincount(kind, usable / fps, minlength=4)
        if not seconds.any():
            raise PosejaxError(
                f"No clip lasts the {_LEAST_PAST + _LEAST_FUTURE:g} s of a window. Bring longer "
                "ones."
            )
        share = max(self.fine, seconds[1] / seconds[:2].sum()) if seconds[1] else 0.0
        shares = np.array([1 - share, share * (1 - self.smoothed), share * self.smoothed, 0])
        shares = (1 - self.gaits) * shares + [0, 0, 0, self.gaits]
        chances = usable / fps * (shares / np.maximum(seconds, 1e-9))[kind]
        picks = random.choice(len(fps), min(_PICKS, 16 * len(fps)), p=chances / chances.sum())
        positions = np.concatenate([positions for positions, _ in every], dtype=np.float32)
        numbers = (np.asarray(part, np.int32) for part in (first, last))
        return Reel(
            positions, *numbers, fps, picks.astype(np.int32), self._shapes(random), _noise(random)
        )

    def draw(self, reel: Reel, key: Array, batch: int) -> Lesson:
        reel = jax.tree.map(jnp.asarray, reel)
        whole_key, share_key, normal_key, gap_key = jax.random.split(key, 4)
        pick, shape, *places = shard_batch(jax.random.randint(whole_key, (batch, 4), 0, 2**30)).T
        shares = iter(jax.random.uniform(share_key, (10, batch, 1)))
        normals = jax.random.normal(normal_key, (batch, 1, len(BODY), 4))
        now = reel.picks[pick % len(reel.picks), None]

        # Other rates come from keeping every second frame, and from calling the clock wrong.
        stride = 1 + ((reel.fps[now] >= 2 * _FINE_RATE) & (next(shares) < 0.3))
        fps = reel.fps[now] / stride * jnp.exp(self.tempo * (2 * next(shares) - 1))
        seen = (now - reel.first[now]) // stride
        cut = jnp.minimum(seen, jnp.ceil((0.1 + LAGS[0] * next(shares) ** 2) * fps).astype(int))
        seen = jnp.where(next(shares) < self.short, cut, seen)
        back = jnp.minimum(LAGS * fps, seen)
        newer = jnp.floor(back).astype(int)

        def read(frames: Array, end: Array, step: Array | int) -> Array:
            older = jnp.minimum(newer + 1, seen)
            a, b = (frames[(end - step * lag) % len(frames)] for lag in (newer, older))
            return a + (back - newer)[..., None, None] * (b - a)

        ahead = MARKS.times * HORIZON * fps
        near = now + stride * (jnp.floor(ahead).astype(int) + np.arange(-1, 3)[:, None, None])
        near = reel.positions[jnp.clip(near, reel.first[now], reel.last[now])]
        future = sum(
            w[..., None, None] * x for w, x in zip(catmull_rom(ahead % 1), near, strict=True)
        )
        known = (now + stride * ahead <= reel.last[now]) & ((ahead > 0.75) | (MARKS.times == 0))

        window = jnp.concatenate([read(reel.positions, now, stride), future], axis=1)
        window = _across_joints(reel.shapes[shape % _SHAPES], window)
        window += _across_joints(LINKAGE.sums * _TRUNK, 0.08 * self.build * normals[..., :3])
        flipped = (next(shares) < self.mirror)[..., None, None]
        window = jnp.where(flipped, window[:, :, TWINS] * np.array([-1, 1, 1]), window)
        past, future = jnp.split(window, [len(LAGS)], axis=1)

        noise = jax.lax.collapse(reel.noise, 0, 2)
        ends = [place[:, None] % (_NOISE_FRAMES // 2) + _NOISE_FRAMES // 2 for place in places]
        quick = read(noise, ends[0] + _NOISE_FRAMES * (next(shares) < 0.4), 1)
        slow = (
            read(noise, ends[1] + 2 * _NOISE_FRAMES, 1)
            * (3 * next(shares) - 1).clip(0)[..., None, None]
        )
        level = (next(shares) < self.noisy) * self.noise * 0.05 ** next(shares)
        past += level[..., None, None] * jnp.exp(0.4 * normals[..., 3:]) * (quick + slow)
        bones = _across_joints(LINKAGE.differences, past)
        bones = bones.at[:, :, 1:].set(with_gaps(bones[:, :, 1:], gap_key, self.gaps))

        view = view_of(_across_joints(LINKAGE.sums, bones), fps[:, 0], (seen / fps)[:, 0])
        return Lesson(view.situation, view.in_network(future), known.T.astype(jnp.float32))

    def _shapes(self, random: np.random.Generator) -> np.ndarray:
        """Rigs agree on where a knee is, but not on the pelvis, the neck or the head."""
        factors = random.uniform(-1, 1, (_SHAPES, len(BODY)))[
            :, np.minimum(TWINS, range(len(BODY)))
        ]
        factors = 1 + self.build * factors * np.where(_TRUNK, 1, 1 / 3)
        factors[:, PELVIS], factors[:, HEAD] = 1, factors[:, HEAD] ** 2
        moves = np.repeat(np.eye(len(BODY))[None], _SHAPES, axis=0)
        for joint, pair in ((PELVIS, LEGS[:, 0]), (NECK, ARMS[:, 0])):
            towards = random.uniform(-0.3, 1.5, _SHAPES).clip(max=1) * (self.build > 0)
            moves[:, joint, joint], moves[:, joint, pair] = 1 - towards, towards[:, None] / 2
        return (moves @ LINKAGE.sums @ (factors[..., None] * LINKAGE.differences)).astype(
            np.float32
        )


PLAIN = Variety(**{field.name: 0.0 for field in dataclasses.fields(Variety)} | {"fine": 0.45})


def _across_joints(matrices: Any, points: Array) -> Array:
    """`[15, 15]` or `[B, 15, 15]`, times `[B, T, 15, 3]`."""
    subscripts = f"{'b' * (matrices.ndim - 2)}ij,btjx->btix"
    return jnp.einsum(subscripts, matrices, points, precision="highest")


def _in_legs(motion: Motion) -> tuple[np.ndarray, float]:
    positions = LINKAGE.sums @ motion.translations
    return (positions - positions[:, :1].mean(axis=0)) / leg_length(positions), motion.fps


def _smoothed(
    positions: np.ndarray, fps: float, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    sections = scipy.signal.butter(2, min(random.uniform(5, 12), 0.4 * fps), fs=fps, output="sos")
    return scipy.signal.sosfiltfilt(
        sections, positions, axis=0, padlen=min(12, len(positions) - 1)
    ), fps


def _noise(random: np.random.Generator) -> np.ndarray:
    """At about unit scale. Its tails are heavy, as a pose estimator now and then loses a joint."""
    shape = (3, _NOISE_FRAMES, len(BODY))
    white = random.normal(size=(*shape, 3)) / np.sqrt(random.gamma(2, 0.5, (*shape, 1))) / 1.4
    slow = scipy.signal.lfilter([0.35], [1, -0.93], white[2], axis=0)
    return np.stack([white[0], LINKAGE.sums @ white[1] / 2, slow]).astype(np.float32)
