"""In-betweening: the forecaster's network is also given a goal, and fills the gap before it.

The result is a curve that meets both ends, plus sine waves in the gap's own time whose amplitudes
the network predicts. So both ends are met whatever the weights.
"""

import dataclasses
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.methods.humanoid.canonical import LAGS, TREE, at_lags, canonicalise
from posejax.methods.humanoid.conditioning import with_given
from posejax.methods.multi_hypothesis.sampling import Canonical
from posejax.models.multi_hypothesis import GOAL, Conditioning, MultiHypothesisNetwork, magnitude
from posejax.registry import Positive, register
from posejax.skeletons.body import BODY, LIMBS, MIRROR_JOINTS, PELVIS, mirrored

__all__ = ["Inbetweening"]

LONGEST_GAP = 3.0  # In seconds.

_SHORTEST_GAP = 0.1
_TARGETS = np.arange(1, 12) / 12  # Training compares the frames nearest to these shares of a gap.
_PROBES = slice(1, None, 2)  # At these of them, the network reads the joints that are not hidden.
_PARTLY_SEEN = 0.2  # The share of training gaps in which only some joints are hidden.
_FADE_SECONDS = 0.25  # In a long gap, an end's velocity matters for about this long.
_COARSE = np.flatnonzero(np.isin(np.round(60 * LAGS), [0, 5, 10, 20, 30, 45]))


@register("inbetweening")
@dataclasses.dataclass(frozen=True)
class Inbetweening:
    """How much of each training step is spent on gaps.

    Attributes:
        batch: gaps a step.
        weight: of their loss.
    """

    batch: Positive = 32
    weight: float = 2.0


class Side(NamedTuple):
    """The motion on one side of B gaps.

    Attributes:
        points: `[B, len(LAGS), 15, 3]`, at `LAGS` seconds away from the gap, the nearest last.
        seen: `[B]`, how many seconds of it there are.
    """

    points: Array
    seen: Array


class Gap(NamedTuple):
    """B gaps, each `[B]` unless it says otherwise.

    Attributes:
        before: what leads into it.
        after: what follows it.
        steps: from the last frame before it to the first after it.
        fps: their rate.
        backwards: whether time runs backwards.
        hidden: `[B, 15]`, the joints to fill in. The others are known throughout.
    """

    before: Side
    after: Side
    steps: Array
    fps: Array
    backwards: Array
    hidden: Array


class GapBatch(NamedTuple):
    """Gaps, with the `truth` `[B, T, 15, 3]` at the frame `numbers` `[B, T]`, counted from 1."""

    gap: Gap
    numbers: Array
    truth: Array


def draw_steps(chance: Array, fps: Array, room: Array) -> tuple[Array, Array]:
    """The steps `[B, 1]` of training gaps that fit the `room`, and the numbers of their targets."""
    seconds = _SHORTEST_GAP * (LONGEST_GAP / _SHORTEST_GAP) ** (chance**0.7)
    steps = jnp.maximum(jnp.minimum(jnp.round(seconds * fps).astype(int), room - 1), 2)
    return steps, _target_numbers(steps)


def draw_hidden(key: Array, batch: int) -> Array:
    """`[B, 15]`: mostly every joint, and otherwise the end of a limb and a few others."""
    whole_key, limb_key, start_key, other_key = jax.random.split(key, 4)
    limbs = jnp.asarray(LIMBS)[jax.random.randint(limb_key, (batch,), 0, len(LIMBS))]
    lost = np.arange(3) >= jax.random.choice(start_key, np.array([0, 1, 1, 2]), (batch, 1))
    hidden = jnp.any((limbs[..., None] == np.arange(len(BODY))) & lost[..., None], axis=1)
    hidden |= jax.random.bernoulli(other_key, 0.05, hidden.shape)
    return hidden | ~jax.random.bernoulli(whole_key, _PARTLY_SEEN, (batch, 1))


def inbetween_loss(network: MultiHypothesisNetwork, batch: GapBatch) -> Array:
    """The hidden joints' mean distance from the truth, as a share of the usual for each length."""
    gap, numbers, truth = batch
    canonical, found = _fill(network, gap, numbers, truth, (numbers[:, _PROBES], truth[:, _PROBES]))
    errors = magnitude(found - canonical.in_network(truth)).mean(axis=1) * gap.hidden.T
    return jnp.mean(errors.sum(axis=0) / gap.hidden.sum(axis=1) / _usual_error(gap.steps / gap.fps))


def inbetween(
    network: MultiHypothesisNetwork,
    sides: Array,
    frames: Array,
    known: Array,
    hidden: Array,
    fps: float,
) -> Array:
    """One gap `[T, 15, 3]`: the mean of its four views, forwards, backwards and mirrored.

    Args:
        network: bound to its weights.
        sides: `[2, frames_read(fps), 15, 3]`, what comes before and after, the nearest frame last.
        frames: `[3]`, how many there really are before, after and in the gap. The rest is padding.
        known: `[T, 15, 3]`, the joints in the gap that are not `hidden` `[15]`.
        hidden: see `known`.
        fps: the rate.
    """
    chex.assert_shape([sides[0], known], (None, len(BODY), 3))
    steps, numbers = frames[2] + 1, jnp.minimum(np.arange(1, len(known) + 1), frames[2])
    other_way = steps - numbers - 1
    points, known = at_lags(sides, fps), jnp.stack([known, known[other_way]])
    points, known = (jnp.concatenate([x, mirrored(x)]) for x in (points, known))
    before, swapped = Side(points, jnp.tile(frames[:2] - 1, 2) / fps), np.array([1, 0, 3, 2])
    gap = Gap(
        before,
        jax.tree.map(lambda part: part[swapped], before),
        jnp.full(4, steps),
        jnp.full(4, fps),
        jnp.array([False, True] * 2),
        jnp.stack([hidden, hidden[MIRROR_JOINTS]]).repeat(2, axis=0),
    )
    probes = _target_numbers(steps)[_PROBES]
    every = jnp.tile(numbers, (4, 1)), known, (jnp.tile(probes, (4, 1)), known[:, probes - 1])
    canonical, found = _fill(network, gap, *every)
    found = canonical.in_world(found[:, :, :, None])[:, 0]
    forwards, backwards = (found[:2] + mirrored(found[2:])) / 2
    # Each view knows its own start best.
    share = (0.3 + 0.4 * numbers / steps)[:, None, None]
    return forwards + share * (backwards[other_way] - forwards)


def _fill(
    network: MultiHypothesisNetwork,
    gap: Gap,
    numbers: Array,
    known: Array,
    probes: tuple[Array, Array],
) -> tuple[Canonical, Array]:
    """The frames `[15, 3, T, B]` with these `numbers` `[B, T]`, in the network's axes.

    `known` `[B, T, 15, 3]` is read for the joints that are not hidden. `probes` is such a pair too.
    """
    canonical = canonicalise(gap.before.points, gap.fps, gap.before.seen)
    before, after = (canonical.in_network(side.points) for side in (gap.before, gap.after))
    seconds, hidden = gap.steps / gap.fps, gap.hidden.T[:, None, None]
    usual, start, change = _usual_error(seconds), before[:, :, -1:], (after - before)[:, :, -1:]
    # How much faster than the straight line each end goes, in distance for the whole gap.
    leaving, arriving = (
        sign * jnp.diff(side[:, :, -2:], axis=2) / LAGS[-2] * seconds - change
        for sign, side in ((1, before), (-1, after))
    )

    def curve(numbers: Array) -> Array:
        """The cubic Hermite curve; but in a long gap, the ends' velocities fade sooner."""
        done, power = numbers.T / gap.steps, jnp.maximum(2, seconds / _FADE_SECONDS)
        left = 1 - done
        return start + done * change + done * left**power * leaving - left * done**power * arriving

    accelerations = 200 * jnp.diff(after[:, :, -6:], 2, axis=2)
    velocities = jnp.diff(after[:, :, _COARSE], axis=2) / np.diff(LAGS[_COARSE])[:, None]
    features = [
        1.5 * change / (seconds + 0.1),
        *(end / (1 + seconds) / usual / 2 for end in (leaving, arriving)),
        2 * (after[:, :, -1:] - after[PELVIS, :, -1:]),
        *(accelerations, 1.5 * velocities),
        ~hidden * (canonical.in_network(probes[1]) - curve(probes[0])) / usual,
    ]
    flags = [jnp.ones(()), jnp.log(seconds), seconds - 1, gap.backwards]
    flags += [~gap.hidden.T, ~gap.hidden.all(axis=1)]
    flags += [jnp.log(side.seen.clip(0.01, LAGS[0])) / 3 for side in (gap.before, gap.after)]
    goal = Conditioning(
        jnp.concatenate(features, axis=2).transpose(2, 1, 0, 3),
        jnp.stack(jnp.broadcast_arrays(*flags)).astype(jnp.float32),
    )
    inputs = with_given(canonical, GOAL, goal).inputs
    amplitudes = network(inputs).centre
    orders = np.arange(1, amplitudes.shape[2] + 1)[:, None, None]
    waves = jnp.sin(np.pi * orders * numbers.T / gap.steps) * usual / orders**1.3
    found = curve(numbers) + jnp.einsum("ltb,jalb->jatb", waves, amplitudes, precision="highest")
    found = jnp.where(hidden, found, canonical.in_network(known))
    return canonical, TREE.joined(TREE.bones(found)[:, :, :, None], inputs.lengths)[:, :, :, 0]


def _target_numbers(steps: Array) -> Array:
    return jnp.clip(jnp.round(_TARGETS * steps).astype(int), 1, steps - 1)


def _usual_error(seconds: Array) -> Array:
    """Roughly how far a cubic is from real motion, in leg lengths."""
    return 0.002 + 0.3 * seconds**2 / (seconds**2 + 0.7 * seconds + 0.3)
