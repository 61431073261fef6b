"""From a trained branching network to futures in the world: any number, and of any length."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.methods.base import Prediction
from posejax.methods.multi_hypothesis.calibration import radii
from posejax.models.multi_hypothesis import Encoding, MultiHypothesisNetwork, NetworkInputs
from posejax.training.stage import Weights

_COMPARED_AT = np.linspace(0.2, 1, 5)
_VARIATION = 0.25  # Of the code of a branch that is drawn again.
_PACE_STEPS, _PACE_TOLERANCE = 4, 0.12


class View(NamedTuple):
    """Pasts as the network sees them, and the way back.

    Attributes:
        situation: the pasts.
        axes: `[B, 3, 3]`. Its rows are the network's axes in the world, each one of its units long.
        origin: `[B, 3]`, in the world.
    """

    situation: NetworkInputs
    axes: Array
    origin: Array

    def in_world(self, paths: Array) -> Array:
        """`[B, K, T, J, 3]` from `[J, 3, T, K, B]`."""
        turned = jnp.einsum("jatkb,bax->bktjx", paths, self.axes, precision="highest")
        return turned + self.origin[:, None, None, None]

    def in_network(self, future: Array) -> Array:
        """`[J, 3, T, B]` from `[B, T, J, 3]`."""
        inverse = self.axes / jnp.sum(self.axes**2, axis=-1, keepdims=True)
        moved = future - self.origin[:, None, None]
        return jnp.einsum("btjx,bax->jatb", moved, inverse, precision="highest")


# pasts [B, H, J, 3] -> view
Look = Callable[[Array], View]


def draw(
    network: MultiHypothesisNetwork,
    weights: Weights,
    look: Look,
    past: Array,
    *,
    horizon: float,
    frames: int,
    key: Array,
    samples: int,
    levels: tuple[float, ...],
) -> Prediction:
    """The outlook for `past` `[B, H, J, 3]`, with poses as `[J, 3]`.

    `horizon` is the network's, in frames. A longer future is made of the first halves of branches,
    each drawn given those before. The middle of all such futures would stand still, so the centre
    is then the one that starts on the likeliest branch.
    """
    bound, view = network.bind(weights), look(past)
    reading, (pick_key, later_key) = bound(view.situation), jax.random.split(key)
    times = np.arange(1, min(frames, math.ceil(horizon - 1e-6)) + 1) / horizon
    unit = jnp.linalg.norm(view.axes[:, 0], axis=-1)[:, None, None, None]
    regions = unit * radii(weights, bound.log_spread(reading, times), times, levels)
    centre = view.in_world(bound.centre(view.situation, reading, times))[:, 0]
    if frames == len(times) and not samples:
        return Prediction(centre=centre, radii=regions)

    # A rollout's random choices depend on how many there are, so the centre alone is that of one.
    samples, logits = max(samples, 1), reading.logits / weights["calibration"]["temperature"]
    codes, probabilities = _choose(bound, view.situation, reading, logits, pick_key, samples)
    if frames == len(times):
        futures = view.in_world(bound.paths(view.situation, reading, codes, times))
        return Prediction(futures, probabilities, centre, regions)

    leg = times[: math.ceil(horizon / 2)]
    codes = jnp.concatenate([bound.codes()[:, None, logits.argmax(axis=0)], codes], axis=1)
    first = jax.lax.collapse(view.in_world(bound.paths(view.situation, reading, codes, leg)), 0, 2)
    seen, lengths = (
        jnp.repeat(past, samples + 1, axis=0),
        jnp.repeat(view.situation.lengths, samples + 1, axis=-1),
    )
    later = _go_on(
        network,
        weights,
        look,
        seen,
        first,
        lengths,
        leg,
        math.ceil(frames / len(leg)) - 1,
        later_key,
    )
    whole = jnp.concatenate([first, later], axis=1)[:, :frames]
    whole = whole.reshape(len(past), samples + 1, *whole.shape[1:])
    return Prediction(whole[:, 1:], probabilities, whole[:, 0], regions)


def _go_on(
    network: MultiHypothesisNetwork,
    weights: Weights,
    look: Look,
    past: Array,
    first: Array,
    lengths: Array,
    leg: np.ndarray,
    count: int,
    key: Array,
) -> Array:
    """`count` more legs `[B, T, J, 3]`, each at the times `leg`, after `past` and a `first` one.

    Left to their probabilities, branches lead to standing still, which few lead out of. So those
    that move about as much as the observed past did are preferred.
    """
    stride = max(1, min(len(leg) // _PACE_STEPS, past.shape[1] - 1))
    marks = leg[stride - 1 :: stride]
    wanted = _log_pace(past[:, ::-stride][:, : 2 * len(marks) + 1])

    def one_leg(so_far: Array, number: Array) -> tuple[Array, Array]:
        bound, view = network.bind(weights), look(so_far)
        situation = view.situation._replace(lengths=lengths)
        reading, codes = bound(situation), bound.codes()
        every = view.in_world(bound.paths(situation, reading, codes[..., None], np.r_[0, marks]))
        misfit = (_log_pace(every).T - wanted) / _PACE_TOLERANCE
        logits = reading.logits - misfit**2 / 2
        picks = jax.random.categorical(jax.random.fold_in(key, number), logits, axis=0)
        more = view.in_world(bound.paths(situation, reading, codes[:, None, picks], leg))[:, 0]
        return jnp.concatenate([so_far, more], axis=1)[:, len(leg) :], more

    so_far = jnp.concatenate([past, first], axis=1)[:, len(leg) :]
    return jax.lax.collapse(
        jax.lax.scan(one_leg, so_far, jnp.arange(count))[1].swapaxes(0, 1), 1, 3
    )


def _log_pace(poses: Array) -> Array:
    """`[...]` for `[..., T, J, 3]`: how far the joints move about their middle in a step."""
    steps = jnp.diff(poses - poses.mean(axis=-2, keepdims=True), axis=-3)
    return jnp.log(jnp.linalg.norm(steps, axis=-1).mean(axis=(-2, -1)) + 1e-12)


def _choose(
    network: MultiHypothesisNetwork,
    situation: NetworkInputs,
    reading: Encoding,
    logits: Array,
    key: Array,
    samples: int,
) -> tuple[Array, Array]:
    """Codes `[width, S, B]`, and the chance `[B, S]` that each is the nearest of them.

    Branches are drawn by their probabilities, none twice before all have been. One that is left
    out gives its probability to the nearest that is in, and copies of one share theirs.
    """
    order_key, noise_key = jax.random.split(key)
    codes, (count, batch) = network.codes(), logits.shape
    chances = jax.nn.softmax(logits, axis=0)
    if samples == count:
        return jnp.broadcast_to(codes[..., None], (*codes.shape, batch)), chances.T
    order = jnp.argsort(-logits - jax.random.gumbel(order_key, logits.shape), axis=0)
    ranks = np.arange(samples) % count
    picks = order[ranks]
    if samples > count:
        noise = jax.random.normal(noise_key, (len(codes), samples, batch))
        again = (np.arange(samples) >= count)[:, None]
        shares = jnp.take_along_axis(chances, picks, axis=0) / np.bincount(ranks)[ranks, None]
        return codes[:, picks] + _VARIATION * codes.std() * again * noise, shares.T
    if samples == 1:
        return codes[:, picks], jnp.ones((batch, 1))
    every = network.paths(situation, reading, codes[..., None], _COMPARED_AT)
    every = jax.lax.collapse(every, 0, 3).T
    drawn = jnp.take_along_axis(every, picks.T[..., None], axis=1)
    heirs = jnp.sum((every[:, :, None] - drawn[:, None]) ** 2, axis=-1).argmin(axis=-1)
    return codes[:, picks], jnp.sum(chances.T[..., None] * jax.nn.one_hot(heirs, samples), axis=1)
