"""Samples a trained multi-hypothesis network: any number of futures, of any length."""

import math
from collections.abc import Callable
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.methods.base import Inputs, Prediction
from posejax.methods.multi_hypothesis.calibration import radii
from posejax.models.multi_hypothesis import Encoding, MultiHypothesisNetwork, NetworkInputs
from posejax.training.stage import Weights

_COMPARED_AT = np.linspace(0.2, 1, 5)
_VARIATION = 0.25  # Of the code of a hypothesis that is drawn again.
_SPEED_STEPS, _SPEED_TOLERANCE = 4, 0.12


class Canonical(NamedTuple):
    """Pasts in a canonical place, heading and size, and the transform between that and the world.

    Attributes:
        inputs: the pasts.
        axes: `[B, 3, 3]`. Its rows are the network's axes in the world, each one of its units long.
        origin: `[B, 3]`, in the world.
    """

    inputs: NetworkInputs
    axes: Array
    origin: Array

    @property
    def unit(self) -> Array:
        """`[B, 1, 1, 1]`, the length in the world of the network's unit."""
        return jnp.linalg.norm(self.axes[:, 0], axis=-1)[:, None, None, None]

    def in_world(self, paths: Array) -> Array:
        """`[B, K, T, J, 3]` from `[J, 3, T, K, B]`."""
        chex.assert_shape(paths, (None, 3, None, None, len(self.axes)))
        turned = jnp.einsum("jatkb,bax->bktjx", paths, self.axes, precision="highest")
        return turned + self.origin[:, None, None, None]

    def in_network(self, future: Array) -> Array:
        """`[J, 3, T, B]` from `[B, T, J, 3]`."""
        chex.assert_shape(future, (len(self.axes), None, None, 3))
        inverse = self.axes / jnp.sum(self.axes**2, axis=-1, keepdims=True)
        moved = future - self.origin[:, None, None]
        return jnp.einsum("btjx,bax->jatb", moved, inverse, precision="highest")


# Of pasts [B, H, J, 3].
Canonicalise = Callable[[Array], Canonical]


def draw(
    network: MultiHypothesisNetwork,
    weights: Weights,
    canonicalise: Canonicalise,
    inputs: Inputs,
    key: Array,
    samples: int,
    horizon: float,
    canonical: Canonical | None = None,
) -> Prediction:
    """`Method.sample` for pasts `[B, H, J, 3]`. `horizon` is the network's, in frames.

    A longer future is an autoregressive rollout, in segments of half the horizon. The mean of all
    such futures would stand still, so the centre is then the one that starts on the likeliest
    hypothesis. `canonical` is the first past, if more is known of it than `canonicalise` says.
    """
    past, frames, levels = inputs.past, inputs.frames, inputs.levels
    chex.assert_shape(past, (None, None, None, 3))
    bound, canonical = network.bind(weights), canonical or canonicalise(past)
    encoding, (pick_key, later_key) = bound(canonical.inputs), jax.random.split(key)
    times = np.arange(1, min(frames, math.ceil(horizon - 1e-6)) + 1) / horizon
    regions = canonical.unit * radii(weights, bound.log_spread(encoding, times), times, levels)
    centre = canonical.in_world(bound.centre(canonical.inputs, encoding, times))[:, 0]
    if frames == len(times) and not samples:
        return Prediction(centre=centre, radii=regions)

    # A rollout's random choices depend on how many there are, so the centre alone is that of one.
    samples, logits = max(samples, 1), encoding.logits / weights["calibration"]["temperature"]
    codes, probabilities = _choose(bound, canonical.inputs, encoding, logits, pick_key, samples)
    if frames == len(times):
        futures = canonical.in_world(bound.paths(canonical.inputs, encoding, codes, times))
        return Prediction(futures, probabilities, centre, regions)

    segment = times[: math.ceil(horizon / 2)]
    codes = jnp.concatenate([bound.codes()[:, None, logits.argmax(axis=0)], codes], axis=1)
    first = jax.lax.collapse(
        canonical.in_world(bound.paths(canonical.inputs, encoding, codes, segment)), 0, 2
    )
    seen = jnp.repeat(past, samples + 1, axis=0)
    lengths = jnp.repeat(canonical.inputs.lengths, samples + 1, axis=-1)
    count = math.ceil(frames / len(segment)) - 1
    later = _roll_out(
        network, weights, canonicalise, seen, first, lengths, segment, count, later_key
    )
    whole = jnp.concatenate([first, later], axis=1)[:, :frames]
    whole = whole.reshape(len(past), samples + 1, *whole.shape[1:])
    return Prediction(whole[:, 1:], probabilities, whole[:, 0], regions)


def _roll_out(
    network: MultiHypothesisNetwork,
    weights: Weights,
    canonicalise: Canonicalise,
    past: Array,
    first: Array,
    lengths: Array,
    segment: np.ndarray,
    count: int,
    key: Array,
) -> Array:
    """`count` more segments, at the times `segment`, after `past` and the `first` `[B, T, J, 3]`.

    Drawn by their probabilities alone, hypotheses end in standing still, which few lead out of. So
    those with about the speed of the observed past are preferred.
    """
    stride = max(1, min(len(segment) // _SPEED_STEPS, past.shape[1] - 1))
    probes = segment[stride - 1 :: stride]
    wanted = _log_speed(past[:, ::-stride][:, : 2 * len(probes) + 1])

    def one_segment(so_far: Array, number: Array) -> tuple[Array, Array]:
        bound, canonical = network.bind(weights), canonicalise(so_far)
        inputs = canonical.inputs._replace(lengths=lengths)
        encoding, codes = bound(inputs), bound.codes()
        every = canonical.in_world(
            bound.paths(inputs, encoding, codes[..., None], np.r_[0, probes])
        )
        misfit = (_log_speed(every).T - wanted) / _SPEED_TOLERANCE
        logits = encoding.logits - misfit**2 / 2
        picks = jax.random.categorical(jax.random.fold_in(key, number), logits, axis=0)
        chosen = bound.paths(inputs, encoding, codes[:, None, picks], segment)
        more = canonical.in_world(chosen)[:, 0]
        return jnp.concatenate([so_far, more], axis=1)[:, len(segment) :], more

    so_far = jnp.concatenate([past, first], axis=1)[:, len(segment) :]
    return jax.lax.collapse(
        jax.lax.scan(one_segment, so_far, jnp.arange(count))[1].swapaxes(0, 1), 1, 3
    )


def _log_speed(poses: Array) -> Array:
    """`[...]` for `[..., T, J, 3]`: how far the joints move about their middle in a step."""
    steps = jnp.diff(poses - poses.mean(axis=-2, keepdims=True), axis=-3)
    return jnp.log(jnp.linalg.norm(steps, axis=-1).mean(axis=(-2, -1)) + 1e-12)


def _choose(
    network: MultiHypothesisNetwork,
    inputs: NetworkInputs,
    encoding: Encoding,
    logits: Array,
    key: Array,
    samples: int,
) -> tuple[Array, Array]:
    """Codes `[width, S, B]`, and the chance `[B, S]` that each is the nearest of them.

    Hypotheses are drawn by their probabilities, none twice before all have been. One that is left
    out gives its probability to the nearest that is in, and copies of one share theirs.
    """
    order_key, noise_key = jax.random.split(key)
    codes, (count, batch) = network.codes(), logits.shape
    probabilities = jax.nn.softmax(logits, axis=0)
    chex.assert_shape(codes, (None, count))
    if samples == count:
        return jnp.broadcast_to(codes[..., None], (*codes.shape, batch)), probabilities.T
    order = jnp.argsort(-logits - jax.random.gumbel(order_key, logits.shape), axis=0)
    ranks = np.arange(samples) % count
    picks = order[ranks]
    if samples > count:
        noise = jax.random.normal(noise_key, (len(codes), samples, batch))
        again = (np.arange(samples) >= count)[:, None]
        shares = jnp.take_along_axis(probabilities, picks, axis=0) / np.bincount(ranks)[ranks, None]
        return codes[:, picks] + _VARIATION * codes.std() * again * noise, shares.T
    if samples == 1:
        return codes[:, picks], jnp.ones((batch, 1))
    every = network.paths(inputs, encoding, codes[..., None], _COMPARED_AT)
    every = jax.lax.collapse(every, 0, 3).T
    drawn = jnp.take_along_axis(every, picks.T[..., None], axis=1)
    nearest = jnp.sum((every[:, :, None] - drawn[:, None]) ** 2, axis=-1).argmin(axis=-1)
    shares = probabilities.T[..., None] * jax.nn.one_hot(nearest, samples)
    return codes[:, picks], shares.sum(axis=1)
