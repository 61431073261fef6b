"""The humanoid's batches: its chain of augmentations, from the motion buffer to the network."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.compat.names import old_keywords, old_member
from posejax.data import body_augmentation as body
from posejax.data.augmentation import chain, on_history
from posejax.data.windows import MotionBuffer, TimedWindows
from posejax.geometry.motion import Motion
from posejax.methods.humanoid.buffer import body_buffer
from posejax.methods.humanoid.canonical import HORIZON, LAGS, TARGETS, canonicalise
from posejax.methods.humanoid.conditioning import TRACK_TIMES, with_memory, with_path
from posejax.methods.humanoid.inbetweening import Gap, GapBatch, Side, draw_hidden, draw_steps
from posejax.methods.humanoid.memory import (
    LEAST_SECONDS,
    RECALLED_TIMES,
    Matches,
    match_every_frame,
    read_matches,
)
from posejax.methods.multi_hypothesis.objective import Batch
from posejax.registry import Fraction, register
from posejax.skeletons.body import BODY, PELVIS
from posejax.training.sharding import shard_batch

__all__ = ["BodyAugmentation"]

_TRACK_NOISE = 0.03  # In leg lengths. A pelvis is never quite on the path that it follows.
_SHORT_SIDES = 0.4  # The share of a gap's sides of which only a little is shown.


class BodyData(NamedTuple):
    """A motion buffer, with the `body_shapes` and the `noise_table` that augment its windows.

    `matches` are each frame's in its own clip, if the network has a memory.
    """

    buffer: MotionBuffer
    shapes: Any
    noise: Any
    matches: Matches | None = None


class _Draws(NamedTuple):
    """The random numbers of a batch, each named for the augmentation that takes it."""

    window: Array
    halve_rate: Array
    retime: Array
    shorten: tuple[Array, Array]
    reshape: Array
    shift_trunk: Array
    mirror: Array
    noise: body.NoiseDraws
    drop_joints: Array

    @classmethod
    def of(cls, key: Array, batch: int) -> "_Draws":
        integer_key, uniform_key, normal_key, gap_key = jax.random.split(key, 4)
        integers = shard_batch(jax.random.randint(integer_key, (batch, 4), 0, 2**30)).T
        uniform = jax.random.uniform(uniform_key, (9, batch, 1))
        halve, tempo, length, short, side, kind, drift, noisy, level = uniform
        normal = jax.random.normal(normal_key, (batch, 1, len(BODY), 4))
        noise = body.NoiseDraws(noisy, level, kind, drift, normal[..., 3:], integers[2:])
        timing = integers[0], halve, tempo, (length, short)
        return cls(*timing, integers[1], normal[..., :3], side, noise, gap_key)

    def other_noise(self) -> body.NoiseDraws:
        """As strong, but read from other places in the table."""
        return self.noise._replace(places=self.noise.places // 2**13)


@register("variety")
@dataclasses.dataclass(frozen=True)
class BodyAugmentation:
    """How windows are drawn and augmented.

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
        drifting: the share whose whole world drifts, as under a moving camera.
        remembered: the share that are given what followed similar moments of their own clip.
        steered: the share that are given the pelvis's path.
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
    drifting: Fraction = 0.0
    remembered: Fraction = 0.0
    steered: Fraction = 0.0

    def prepare(self, motions: Sequence[Motion]) -> BodyData:
        """What `draw` reads. The same clips always give the same."""
        random = np.random.default_rng(0)
        buffer = body_buffer(
            motions, random, fine=self.fine, smoothed=self.smoothed, gaits=self.gaits
        )
        shapes, noise = body.body_shapes(self.build, random), body.noise_table(random)
        return BodyData(buffer, shapes, noise, _matches(buffer) if self.remembered else None)

    reel = old_member("prepare")

    @old_keywords(reel="data")
    def draw(self, data: BodyData, key: Array, batch: int) -> Batch:
        windows, points, known = self.augment(data, key, batch)
        past, future = jnp.split(points, [len(LAGS)], axis=1)
        canonical = canonicalise(past, windows.fps[:, 0], (windows.seen / windows.fps)[:, 0])
        chance_key, offset_key = jax.random.split(jax.random.fold_in(key, 5))
        remembered, steered = jax.random.uniform(chance_key, (2, batch))
        if self.remembered:
            recalled = self._recalled(data, windows, _Draws.of(key, batch))
            whole = (windows.seen > LEAST_SECONDS * windows.fps)[:, 0]
            given = whole & (remembered < self.remembered)
            canonical = with_memory(canonical, recalled * given[:, None, None, None])
        if self.steered:
            track = future[:, np.isin(TARGETS.times, TRACK_TIMES), PELVIS]
            track += _TRACK_NOISE * jax.random.normal(offset_key, (batch, 1, 3))
            canonical = with_path(canonical, track, known[:, -1] & (steered < self.steered))
        return Batch(canonical.inputs, canonical.in_network(future), known.T.astype(jnp.float32))

    def augment(self, data: BodyData, key: Array, batch: int) -> tuple[TimedWindows, Array, Array]:
        """Random windows, their positions at `LAGS` and `TARGETS`, and which targets are known."""
        data, random = jax.tree.map(jnp.asarray, data), _Draws.of(key, batch)
        windows = self._windows(data.buffer, random)
        windows = body.shorten(windows, random.shorten, self.short, LAGS[0])
        future, known = windows.future(data.buffer, TARGETS.times * HORIZON)
        points = jnp.concatenate([windows.past(data.buffer.features, LAGS), future], axis=1)
        points = self._on_another_rig(points, data, random)
        if self.drifting:
            before = -jnp.minimum(LAGS, windows.seen / windows.fps)
            seconds = jnp.hstack([before, np.tile(TARGETS.times * HORIZON, (batch, 1))])
            points = body.drift(points, jax.random.fold_in(key, 4), seconds, self.drifting)
        points = chain(
            on_history(partial(self._noisy, data=data, windows=windows), len(LAGS)),
            on_history(partial(body.drop_joints, share=self.gaps), len(LAGS)),
        )(points, (random.noise, random.drop_joints))
        return windows, points, known

    def draw_gaps(self, data: BodyData, key: Array, batch: int) -> GapBatch:
        """Gaps to in-between. Half are played backwards, and say so."""
        data, random = jax.tree.map(jnp.asarray, data), _Draws.of(key, batch)
        chance_key, hidden_key = jax.random.split(jax.random.fold_in(key, 4))
        backwards, length, *cuts = jax.random.uniform(chance_key, (4, batch, 1))
        buffer, windows = data.buffer, self._windows(data.buffer, random)
        first, last = buffer.first[windows.now], buffer.last[windows.now]
        now, stride, fps, _ = windows = body.reverse(windows, backwards, last)
        room = jnp.where(stride > 0, last - now, now - first) // jnp.abs(stride)
        steps, numbers = draw_steps(length, fps, room)
        goal = TimedWindows(now + stride * steps, -stride, fps, room - steps)

        def side(windows: TimedWindows, cut: Array, noise: body.NoiseDraws) -> Side:
            shown = jnp.round(LAGS[0] * fps * (cut / _SHORT_SIDES) ** 2 + 0.45).astype(int)
            windows = windows._replace(seen=jnp.minimum(windows.seen, shown))
            points = self._on_another_rig(windows.past(buffer.features, LAGS), data, random)
            return Side(self._noisy(points, noise, data, windows), (windows.seen / fps)[:, 0])

        before, after = map(side, (windows, goal), cuts, (random.noise, random.other_noise()))
        hidden = draw_hidden(hidden_key, batch)
        gap = Gap(before, after, steps[:, 0], fps[:, 0], stride[:, 0] < 0, hidden)
        truth = self._on_another_rig(buffer.features[now + stride * numbers], data, random)
        return GapBatch(gap, numbers, truth)

    def _windows(self, buffer: MotionBuffer, random: _Draws) -> TimedWindows:
        picked = buffer.windows.take(random.window % len(buffer.windows.onsets))
        return chain(body.halve_rate, partial(body.retime, tempo=self.tempo))(
            TimedWindows.of(buffer, picked), (random.halve_rate, random.retime)
        )

    def _on_another_rig(self, points: Array, data: BodyData, random: _Draws) -> Array:
        return chain(
            partial(body.reshape, shapes=data.shapes),
            partial(body.shift_trunk, deviation=0.08 * self.build),
            partial(body.mirror, share=self.mirror),
        )(points, (random.reshape, random.shift_trunk, random.mirror))

    def _noisy(
        self,
        points: Array,
        random: body.NoiseDraws,
        data: BodyData,
        windows: TimedWindows,
        lags: np.ndarray = LAGS,
    ) -> Array:
        return body.add_noise(points, random, data.noise, windows, lags, self.noisy, self.noise)

    def _recalled(self, data: BodyData, windows: TimedWindows, random: _Draws) -> Array:
        """As `recall` would give it for each window."""
        data, now = jax.tree.map(jnp.asarray, data), windows.now
        matches = jax.tree.map(lambda part: part[now[:, 0]], data.matches)
        clean = read_matches(data.buffer.features, now, matches, windows.fps * windows.stride)
        clean = self._on_another_rig(clean, data, random)
        noisy = self._noisy(clean, random.other_noise(), data, windows, 1 - RECALLED_TIMES)
        # The mean of several matches has about half of their noise.
        return (clean + noisy) / 2 * matches.weights.any(axis=1)[:, None, None, None]


def _matches(buffer: MotionBuffer) -> Matches:
    clips = [slice(first, buffer.last[first] + 1) for first in np.unique(buffer.first)]
    found = [match_every_frame(buffer.features[c], float(buffer.fps[c.start])) for c in clips]
    return Matches(*map(np.concatenate, zip(*found, strict=True)))


PLAIN = BodyAugmentation(
    **{field.name: 0.0 for field in dataclasses.fields(BodyAugmentation)} | {"fine": 0.45}
)
