"""Smooths generated motion where it jerks more than the clip that it continues, and only there."""

import math

import numpy as np
from scipy import sparse

from posejax.geometry.channels import from_channels, to_channels
from posejax.geometry.motion import Motion, concatenate
from posejax.geometry.resampling import frame_stride
from posejax.geometry.smoothing import differences, limiter
from posejax.skeletons import JointMap
from posejax.skeletons.orientation import leg_length

_RATE = 30.0  # At higher rates, a third difference is mostly the sensor's noise.
_LIMIT = 1.25  # Times the clip's 99% quantile.
_LEAST_JERK = 1e-4  # In leg lengths, for a clip that is quite still.
_SMOOTHING_SECONDS = 0.015


def limit_jerk(clip: Motion, future: Motion, joint_map: JointMap, faster: bool = False) -> Motion:
    """The `future`, whose whole rig is filtered wherever its body's jerk is over the limit.

    If it is meant to be `faster` than the clip, the limit is no less than its own usual jerk.
    """
    stride, seen = frame_stride(clip.fps, _RATE), joint_map.body(clip.positions())
    ends = np.arange(len(clip) - 1, 3 * stride - 1e-6, -stride)
    if not len(ends):
        return future
    usual = _quantile(differences(ends, 3, stride, len(clip)), seen, 0.99)
    limit = _LIMIT * max(usual, _LEAST_JERK * leg_length(seen))

    kept, step = math.ceil(3 * stride - 1e-6), min(stride, 1)
    body = np.concatenate([seen[-kept:], joint_map.body(future.positions())])
    rows = differences(np.arange(kept - 1 + step, len(body) - 1 + 1e-6, step), 3, stride, len(body))
    if faster:
        limit = max(limit, _LIMIT * _quantile(rows, body, 0.95))
    spread = math.ceil(2 * stride / step)
    smooth = limiter(body, rows, limit, kept, _SMOOTHING_SECONDS * clip.fps, spread)
    if smooth is None:
        return future
    return from_channels(clip, smooth(to_channels(concatenate([clip[-kept:], future])))[kept:])


def _quantile(rows: sparse.csr_array, body: np.ndarray, share: float) -> float:
    """Of the joints' mean jerk."""
    jerks = (rows @ body.reshape(len(body), -1)).reshape(-1, *body.shape[1:])
    return float(np.quantile(np.linalg.norm(jerks, axis=-1).mean(axis=1), share))
