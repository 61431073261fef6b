"""Canonicalises a body's past: the network's inputs, at any rate, size, place and heading."""

import math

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


def _feature_filters() -> np.ndarray:
    """The last pose and velocity, six accelerations, and the steps of the coarse past."""
    points = np.eye(len(LAGS), dtype=np.float32)
    coarse = points[np.round(60 * LAGS) % 5 == 0]
    recent = [points[-1:], np.diff(points[-2:], axis=0), np.diff(points[-8:], 2, axis=0)]
    return np.concatenate([*recent, np.diff(coarse, axis=0)])


def frames_read(fps: float) -> int:
    return math.ceil(LAGS[0] * fps - 1e-6) + 1


def canonicalise_frames(past: Array, fps: float) -> Canonical:
    """For `[B, frames_read(fps), 15, 3]`, with y up. Repeats of the first frame are padding."""
    count = past.shape[1]
    places = count - 1 - LAGS * fps
    blend = np.maximum(1 - np.abs(places[:, None] - np.arange(count)), 0).astype(np.float32)
    # Taking the pelvis out first keeps the weights' rounding from scaling with the distance.
    origin = past[:, -1, BODY.root]
    points = jnp.einsum("nt,btjx->bnjx", blend, past - origin[:, None, None], precision="highest")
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
