"""Canonicalises a body's past: the network's inputs, at any rate, size, place and heading."""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.body_augmentation import TRUNK
from posejax.geometry.heading import canonical_axes
from posejax.methods.multi_hypothesis.objective import TargetTimes
from posejax.methods.multi_hypothesis.sampling import Canonical
from posejax.models.multi_hypothesis import KinematicTree, NetworkInputs, magnitude
from posejax.skeletons.body import BODY, HEADING_WEIGHTS, LEGS

HORIZON = 1.0  # In seconds.
# The past is read this many seconds back, oldest first, and never from later frames.
LAGS = np.r_[90, 75, 60:5:-5, 7:-1:-1] / 60
TARGETS = TargetTimes(np.r_[0, 1 / 50, 1 / 24, np.arange(1, 13) / 12], fine=3)

# The pelvis is free, the trunk gives a little, and limbs are rigid.
_SLACK = 0.15 * TRUNK
_SLACK[BODY.root] = 1e6
TREE = KinematicTree.of(np.array(BODY.parents), np.zeros((len(BODY), 3)), _SLACK)

_FINEST_RATE = 75.0
_ROLLOUT_RATE, _ROLLOUT_FRAMES = 30.0, 15


def _feature_filters() -> np.ndarray:
    """The last pose and velocity, six accelerations, and the steps of the coarse past."""
    points = np.eye(len(LAGS), dtype=np.float32)
    coarse = points[np.round(60 * LAGS) % 5 == 0]
    recent = [points[-1:], np.diff(points[-2:], axis=0), np.diff(points[-8:], 2, axis=0)]
    return np.concatenate([*recent, np.diff(coarse, axis=0)])


def frames_read(fps: float) -> int:
    return math.ceil(LAGS[0] * fps - 1e-6) + 1


def at_lags(past: Array, fps: float, lags: np.ndarray = LAGS) -> Array:
    """`[B, len(lags), 15, 3]`, on straight lines between the frames `[B, T, 15, 3]`."""
    places = past.shape[1] - 1 - lags * fps
    blend = np.maximum(1 - np.abs(places[:, None] - np.arange(past.shape[1])), 0).astype(np.float32)
    return jnp.einsum("nt,btjx->bnjx", blend, past, precision="highest")


def canonicalise_frames(past: Array, fps: float) -> Canonical:
    """For `[B, frames_read(fps), 15, 3]`, with y up. Repeats of the first frame are padding."""
    # Taking the pelvis out first keeps the weights' rounding from scaling with the distance.
    count, origin = past.shape[1], past[:, -1, BODY.root]
    points = at_lags(past - origin[:, None, None], fps)
    moved = jnp.abs(past - past[:, :1]).max(axis=(2, 3)) > 0
    seen = jnp.max(moved * np.arange(count, 0, -1, dtype=np.float32), axis=1) / fps
    return canonicalise(points, jnp.full(len(past), fps), seen)._replace(origin=origin)


def canonicalise(points: Array, fps: Array, seen: Array) -> Canonical:
    """For `[B, len(LAGS), 15, 3]`, from clips of these rates `[B]` with `seen` `[B]` seconds."""
    origin = points[:, -1, BODY.root]
    points = points - origin[:, None, None]
    # Bones are measured over half a second, in case the joints are noisy.
    recent = points[:, np.flatnonzero(LAGS <= 0.5)].transpose(2, 3, 1, 0)
    lengths = magnitude(TREE.bones(recent)).mean(axis=1)
    leg = lengths[LEGS[:, 1:].ravel()].sum(axis=0) / 2
    axes = canonical_axes(HEADING_WEIGHTS, BODY.up_vector, points[:, -1] / leg[:, None, None])
    features = jnp.einsum("fn,bnjx->bfjx", _feature_filters(), points, precision="highest")
    features = jnp.einsum("bfjx,bax->fajb", features, axes, precision="highest") / leg
    conditions = [jnp.log(jnp.minimum(fps, _FINEST_RATE) / 30), jnp.log(seen.clip(0.1, LAGS[0]))]
    lengths = jnp.where(_SLACK[:, None] > 1, 1, lengths / leg)
    return Canonical(
        NetworkInputs(features, jnp.stack(conditions), lengths), axes * leg[:, None, None], origin
    )


def past_points(inputs: NetworkInputs, lags: np.ndarray = LAGS) -> Array:
    """`[len(lags), 3, 15, B]`: the positions that the features were made from, at some `LAGS`."""
    rows = np.abs(LAGS - lags[:, None]).argmin(axis=1)
    inverse = np.linalg.pinv(_feature_filters().astype(np.float64))[rows].round(6)
    return jnp.tensordot(inverse.astype(np.float32), inputs.features, 1, precision="highest")


def advance(inputs: NetworkInputs, generate: Callable[[np.ndarray], Array]) -> NetworkInputs:
    """The pasts half a second later, if they go on as `generate(times)` `[15, 3, T, B]` does."""
    seconds, batch = _ROLLOUT_FRAMES / _ROLLOUT_RATE, inputs.features.shape[-1]
    new = generate(np.arange(1, _ROLLOUT_FRAMES + 1) / _ROLLOUT_RATE / HORIZON)
    old = past_points(inputs, LAGS[seconds - 1e-6 < LAGS] - seconds).transpose(3, 0, 2, 1)
    frames = jnp.concatenate([old[:, -1:], new.transpose(3, 2, 0, 1)], axis=1)
    recent = at_lags(frames, _ROLLOUT_RATE, LAGS[seconds - 1e-6 > LAGS])
    seen = jnp.exp(inputs.conditions[1]) + seconds
    later = canonicalise(jnp.concatenate([old, recent], 1), jnp.full(batch, _ROLLOUT_RATE), seen)
    return later.inputs._replace(lengths=inputs.lengths)
