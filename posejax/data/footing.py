"""Keeps planted feet in place, without being told which joints are feet.

Positions are `[T, J, 3]` in the world and in body sizes, and `up` `[3]` is a unit vector.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.signal import lfilter
from scipy.special import softmax

__all__ = ["has_footing", "regain_footing"]

# A joint is e times less likely to bear the weight for each of these in its height and its speed.
_HEIGHT = 0.03
_SPEED = 0.08  # A second.
# A foot that outruns this speed plus this share of the body's is in the air, as in a run.
_AIRBORNE = (0.5, 0.4)
_FLOOR_SECONDS = 1.0  # Some joint touches the floor at least this often.
_SETTLING_SECONDS = 0.3


def has_footing(clips: Sequence[tuple[np.ndarray, np.ndarray]], up: np.ndarray, fps: float) -> bool:
    """Whether the root's path is what holds the feet still, in clips of origins and positions.

    It is not on a treadmill, with the root pinned, or for a hand.
    """
    moving, pinned = 0.0, 0.0
    for origin, positions in clips:
        moving += np.linalg.norm(_slip(positions, up, fps), axis=1).sum()
        pinned += np.linalg.norm(_slip(positions - origin[:, None], up, fps), axis=1).sum()
    return bool(moving < 0.75 * pinned)


def regain_footing(
    past: np.ndarray, future: np.ndarray, up: np.ndarray, fps: float, strength: np.ndarray
) -> np.ndarray:
    """The shift `[T, 3]` that stops `future` from sliding, and from leaving the floor of `past`.

    `strength` `[T]`, from 0 to 1, is how much of each frame's fault is mended.
    """
    joined = np.concatenate([past[-1:], future])
    slip = _slip(joined, up, fps)
    pace = np.linalg.norm(_along_floor(np.diff(joined.mean(axis=1), axis=0), up), axis=1)
    limit = _AIRBORNE[0] / fps + _AIRBORNE[1] * pace
    grounded = 1 / (1 + (np.linalg.norm(slip, axis=1) / limit) ** 6)
    back = -np.cumsum((strength * grounded)[:, None] * slip, axis=0)

    lowest = (np.concatenate([past, future]) @ up).min(axis=1)
    span = max(1, round(_FLOOR_SECONDS * fps))
    floor = minimum_filter1d(lowest, span, mode="nearest", origin=(span - 1) // 2)
    keep = np.exp(-1 / (_SETTLING_SECONDS * fps))
    rise = lfilter([1 - keep], [1, -keep], strength * (floor[len(past) :] - floor[len(past) - 1]))
    return back - rise[:, None] * up


def _slip(positions: np.ndarray, up: np.ndarray, fps: float) -> np.ndarray:
    """`[T - 1, 3]`, each step along the floor of the joint that bears the weight: low and slow."""
    steps = _along_floor(np.diff(positions, axis=0), up)
    costs = positions[1:] @ up / _HEIGHT + np.linalg.norm(steps, axis=-1) * fps / _SPEED
    return np.sum(softmax(-costs, axis=1)[..., None] * steps, axis=1)


def _along_floor(steps: np.ndarray, up: np.ndarray) -> np.ndarray:
    return steps - (steps @ up)[..., None] * up
