"""Which way is up, for files that do not say."""

import dataclasses
import re
from typing import Any

import numpy as np

from posejax.formats.text import warn_once
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import AXES

_TOP = re.compile("head|neck|nose", re.IGNORECASE)
_BOTTOM = re.compile("foot|ankle|toe", re.IGNORECASE)


def restate(motion: Motion, **fields: Any) -> Motion:
    """The same numbers, with some of the skeleton's fields replaced."""
    return dataclasses.replace(motion, skeleton=dataclasses.replace(motion.skeleton, **fields))


def with_inferred_up(motion: Motion) -> Motion:
    """The motion, with `up` the axis along which its body stands."""
    positions = motion[:: max(1, len(motion) // 64)].positions()
    # A reference joint that stays at the origin is no part of the body.
    moves = np.ptp(positions, axis=0).max(axis=-1) > 1e-9 * np.ptp(positions)
    body = positions[:, moves] if moves.mean() > 0.75 else positions
    extent = np.ptp(body, axis=1).mean(axis=0)
    top, bottom = (
        [joint for joint, name in enumerate(motion.skeleton.names) if pattern.search(name)]
        for pattern in (_TOP, _BOTTOM)
    )
    stature = extent
    if top and bottom:
        stature = positions[:, top].mean(axis=(0, 1)) - positions[:, bottom].mean(axis=(0, 1))
    axis = int(np.abs(stature).argmax())
    # Someone lying down is long in another axis, but rests on the floor at zero in the right one.
    on_floor = np.abs(body.min(axis=1)).mean(axis=0) < 0.05 * extent.max()
    if not on_floor[axis] and on_floor[1:].any() and len(motion.skeleton) > 1:
        flattest = int(extent.argmin())
        axis = flattest if flattest and on_floor[flattest] else axis
    if stature[axis] < -0.5 * extent.max():
        warn_once(
            f"The head is below the feet along {AXES[axis]}, as in a camera's axes. Negate that "
            "axis and one other to see the body upright."
        )
    return restate(motion, up=AXES[axis] if extent.any() else "y")
