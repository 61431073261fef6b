"""Training windows from clips of any rate, varied so that they stand for any rig and sensor."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.augmentation import with_gaps
from posejax.data.windows import catmull_rom
from posejax.geometry.motion import Motion
from posejax.methods.humanoid.buffer import FINE_RATE, NOISE_FRAMES, Reel, make_reel
from posejax.methods.humanoid.canonical import (
    HORIZON,
    LAGS,
    LINKAGE,
    MARKS,
    TRUNK,
    mirrored,
    view_of,
)
from posejax.methods.multi_hypothesis.objective import Batch
from posejax.registry import Fraction, register
from posejax.skeletons.body import BODY
from posejax.training.sharding import shard_batch

__all__ = ["BodyAugmentation"]


class _Dice(NamedTuple):
    """A uniform number `[B, 1]` for each choice about a window."""

    halved: Array
    tempo: Array
    cut: Array
    short: Array
    mirror: Array
    jitter: Array
    drift: Array
    noisy: Array
    level: Array


class _Moment(NamedTuple):
    """Where B windows are in a reel. Each is `[B, 1]`.

    Attributes:
        now: the last observed frame.
        stride: the step from frame to frame.
        fps: the rate at which those frames are taken to pass.
        seen: how many steps of the past are shown.
    """

    now: Array
    stride: Array
    fps: Array
    seen: Array

    def past(self, frames: Array) -> Array:
        """`[B, len(LAGS), 15, 3]`, on straight lines between observed frames."""
        back = jnp.minimum(LAGS * self.fps, self.seen)
        newer = jnp.floor(back).astype(int)
        lags = newer, jnp.minimum(newer + 1, self.seen)
        after, before = (frames[(self.now - self.stride * lag) % len(frames)] for lag in lags)
        return after + (back - newer)[..., None, None] * (before - after)

    def future(self, reel: Reel) -> tuple[Array, Array]:
        """`[B, T, 15, 3]` at the marks; and `[B, T]`, whether the clip is that long and fine."""
        ahead, first, last = MARKS.times * HORIZON * self.fps, reel.first, reel.last
        steps = jnp.floor(ahead).astype(int) + np.arange(-1, 3)[:, None, None]
        numbers = jnp.clip(self.now + self.stride * steps, first[self.now], last[self.now])
        terms = catmull_rom(ahead % 1)[..., None, None] * reel.positions[numbers]
        recorded = self.now + self.stride * ahead <= last[self.now]
        return sum(terms[1:], terms[0]), recorded & ((ahead > 0.75) | (MARKS.times == 0))


@register("variety")
@dataclasses.dataclass(frozen=True)
class BodyAugmentation:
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
        """The same clips always give the same reel."""
        return make_reel(
            motions, fine=self.fine, smoothed=self.smoothed, gaits=self.gaits, build=self.build
        )

    def draw(self, reel: Reel, key: Array, batch: int) -> Batch:
        reel = jax.tree.map(jnp.asarray, reel)
        whole_key, dice_key, normal_key, gap_key = jax.random.split(key, 4)
        pick, shape, *places = shard_batch(jax.random.randint(whole_key, (batch, 4), 0, 2**30)).T
        dice = _Dice(*jax.random.uniform(dice_key, (len(_Dice._fields), batch, 1)))
        offsets, shakiness = jnp.split(
            jax.random.normal(normal_key, (batch, 1, len(BODY), 4)), [3], -1
        )
        moment = self._moment(reel, reel.picks[pick % len(reel.picks), None], dice)
        future, known = moment.future(reel)

        window = jnp.concatenate([moment.past(reel.positions), future], axis=1)
        window = _across_joints(reel.shapes[shape % len(reel.shapes)], window)
        window += _across_joints(LINKAGE.sums * TRUNK, 0.08 * self.build * offsets)
        window = jnp.where((dice.mirror < self.mirror)[..., None, None], mirrored(window), window)
        past, future = jnp.split(window, [len(LAGS)], axis=1)

        past += jnp.exp(0.4 * shakiness) * self._noise(reel, moment, places, dice)
        bones = _across_joints(LINKAGE.differences, past)
        bones = bones.at[:, :, 1:].set(with_gaps(bones[:, :, 1:], gap_key, self.gaps))
        seconds = (moment.seen / moment.fps)[:, 0]
        view = view_of(_across_joints(LINKAGE.sums, bones), moment.fps[:, 0], seconds)
        return Batch(view.situation, view.in_network(future), known.T.astype(jnp.float32))

    def _moment(self, reel: Reel, now: Array, dice: _Dice) -> _Moment:
        """Other rates come from keeping every second frame, and from calling the clock wrong."""
        stride = 1 + ((reel.fps[now] >= 2 * FINE_RATE) & (dice.halved < 0.3))
        fps = reel.fps[now] / stride * jnp.exp(self.tempo * (2 * dice.tempo - 1))
        seen = (now - reel.first[now]) // stride
        cut = jnp.minimum(seen, jnp.ceil((0.1 + LAGS[0] * dice.cut**2) * fps).astype(int))
        return _Moment(now, stride, fps, jnp.where(dice.short < self.short, cut, seen))

    def _noise(self, reel: Reel, moment: _Moment, places: Sequence[Array], dice: _Dice) -> Array:
        """It belongs to the frames, and so is read between them as they are."""

        def read(kind: Array | int, place: Array) -> Array:
            now = kind * NOISE_FRAMES + NOISE_FRAMES // 2 + place[:, None] % (NOISE_FRAMES // 2)
            at = moment._replace(now=now, stride=jnp.ones_like(now))
            return at.past(jax.lax.collapse(reel.noise, 0, 2))

        level = ((dice.noisy < self.noisy) * self.noise * 0.05**dice.level)[..., None, None]
        drift = (3 * dice.drift - 1).clip(0)[..., None, None]
        return level * (read(dice.jitter < 0.4, places[0]) + drift * read(2, places[1]))


PLAIN = BodyAugmentation(
    **{field.name: 0.0 for field in dataclasses.fields(BodyAugmentation)} | {"fine": 0.45}
)


def _across_joints(matrices: Any, points: Array) -> Array:
    """`[15, 15]` or `[B, 15, 15]`, times `[B, T, 15, 3]`."""
    subscripts = f"{'b' * (matrices.ndim - 2)}ij,btjx->btix"
    return jnp.einsum(subscripts, matrices, points, precision="highest")
