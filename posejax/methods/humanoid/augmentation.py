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
from posejax.methods.multi_hypothesis.objective import Batch
from posejax.registry import Fraction, register
from posejax.skeletons.body import BODY
from posejax.training.sharding import shard_batch

__all__ = ["BodyAugmentation"]


class BodyData(NamedTuple):
    """A motion buffer, with the `body_shapes` and the `noise_table` that augment its windows."""

    buffer: MotionBuffer
    shapes: Any
    noise: Any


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

    def prepare(self, motions: Sequence[Motion]) -> BodyData:
        """What `draw` reads. The same clips always give the same."""
        random = np.random.default_rng(0)
        buffer = body_buffer(
            motions, random, fine=self.fine, smoothed=self.smoothed, gaits=self.gaits
        )
        return BodyData(buffer, body.body_shapes(self.build, random), body.noise_table(random))

    reel = old_member("prepare")

    @old_keywords(reel="data")
    def draw(self, data: BodyData, key: Array, batch: int) -> Batch:
        windows, points, known = self.augment(data, key, batch)
        past, future = jnp.split(points, [len(LAGS)], axis=1)
        canonical = canonicalise(past, windows.fps[:, 0], (windows.seen / windows.fps)[:, 0])
        return Batch(canonical.inputs, canonical.in_network(future), known.T.astype(jnp.float32))

    def augment(self, data: BodyData, key: Array, batch: int) -> tuple[TimedWindows, Array, Array]:
        """Random windows, their positions at `LAGS` and `TARGETS`, and which targets are known."""
        buffer, shapes, table = jax.tree.map(jnp.asarray, data)
        integer_key, uniform_key, normal_key, gap_key = jax.random.split(key, 4)
        integers = shard_batch(jax.random.randint(integer_key, (batch, 4), 0, 2**30)).T
        uniform = jax.random.uniform(uniform_key, (9, batch, 1))
        halve, tempo, length, short, side, kind, drift, noisy, level = uniform
        normal = jax.random.normal(normal_key, (batch, 1, len(BODY), 4))
        noise_draws = body.NoiseDraws(noisy, level, kind, drift, normal[..., 3:], integers[2:])

        picked = buffer.windows.take(integers[0] % len(buffer.windows.onsets))
        windows = chain(
            body.halve_rate,
            partial(body.retime, tempo=self.tempo),
            partial(body.shorten, share=self.short, seconds=LAGS[0]),
        )(TimedWindows.of(buffer, picked), (halve, tempo, (length, short)))
        future, known = windows.future(buffer, TARGETS.times * HORIZON)
        points = jnp.concatenate([windows.past(buffer.features, LAGS), future], axis=1)

        noise = partial(body.add_noise, table=table, windows=windows, lags=LAGS)
        points = chain(
            partial(body.reshape, shapes=shapes),
            partial(body.shift_trunk, deviation=0.08 * self.build),
            partial(body.mirror, share=self.mirror),
            on_history(partial(noise, share=self.noisy, deviation=self.noise), len(LAGS)),
            on_history(partial(body.drop_joints, share=self.gaps), len(LAGS)),
        )(points, (integers[1], normal[..., :3], side, noise_draws, gap_key))
        return windows, points, known


PLAIN = BodyAugmentation(
    **{field.name: 0.0 for field in dataclasses.fields(BodyAugmentation)} | {"fine": 0.45}
)
