"""Foot contact: corrects the root so that a planted foot stays still, whichever joints are feet.

Positions are `[T, J, 3]` in the world and in body sizes, and `up` `[3]` is a unit vector.
They may be NumPy's or JAX's.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from posejax.geometry.vectors import length, matmul, namespace

__all__ = ["has_planted_feet", "root_correction"]

# A joint is e times less likely to bear the weight for each of these in its height and its speed.
_HEIGHT = 0.03
_SPEED = 0.08  # A second.
_SPEED_LEFT = 0.03  # The same, for the speed that is left once the root has been corrected.
# A foot that outruns this speed plus this share of the body's is in the air, as in a run.
_AIRBORNE = (0.5, 0.4)
_FLOOR_SECONDS = 1.0  # Some joint touches the floor at least this often.
_SETTLING_SECONDS = 0.3


def has_planted_feet(
    clips: Sequence[tuple[np.ndarray, np.ndarray]], up: np.ndarray, fps: float
) -> bool:
    """Whether the root's motion is what keeps the feet still, in clips of origins and positions.

    It is not on a treadmill, with the root pinned, or for a hand.
    """
    moving, pinned = 0.0, 0.0
    for origin, positions in clips:
        moving += np.linalg.norm(_slip(positions, up, fps), axis=1).sum()
        pinned += np.linalg.norm(_slip(positions - origin[:, None], up, fps), axis=1).sum()
    return bool(moving < 0.75 * pinned)


def root_correction(
    past: Any, future: Any, up: np.ndarray, fps: float, strength: np.ndarray
) -> Any:
    """The shift `[T, 3]` that stops `future` from sliding, and from leaving the floor of `past`.

    `strength` `[T]`, from 0 to 1, is how much of each frame's slide is corrected.
    """
    xp = namespace(past, future)
    joined = xp.concat([past[-1:], future])
    # A wrong speed of the root makes every joint fast, so the planted one is looked for twice.
    slip = _slip(joined, up, fps, _SPEED_LEFT, _slip(joined, up, fps)[:, None])
    speed = length(_along_floor(xp.diff(joined.mean(axis=1), axis=0), up))
    limit = _AIRBORNE[0] / fps + _AIRBORNE[1] * speed
    grounded = 1 / (1 + (length(slip) / limit) ** 6)
    back = -xp.cumsum(strength[:, None] * grounded * slip, axis=0)

    lowest = height(xp.concat([past, future]), up).min(axis=1)
    floor = _trailing_minimum(lowest, max(1, round(_FLOOR_SECONDS * fps)))
    keep = np.exp(-1 / (_SETTLING_SECONDS * fps))
    change = strength * (floor[len(past) :] - floor[len(past) - 1])
    rise = linear_recurrence(np.full(len(future), keep), (1 - keep) * change)
    return back - rise[:, None] * up


def height(vectors: Any, up: np.ndarray) -> Any:
    """`[...]` from `[..., 3]`."""
    return matmul(vectors, up)


def softmin_mean(costs: Any, vectors: Any) -> Any:
    """The mean `[T, 3]` of `vectors` `[T, J, 3]`, weighted by the softmax of minus `costs`."""
    weights = namespace(costs).exp(costs.min(axis=1, keepdims=True) - costs)
    return (weights[..., None] * vectors).sum(axis=1) / weights.sum(axis=1, keepdims=True)


def _slip(positions: Any, up: np.ndarray, fps: float, speed: float = _SPEED, known: Any = 0) -> Any:
    """`[T - 1, 3]`, each step along the floor of the joint that bears the weight: low and slow.

    Speeds are measured less the `known` slip `[T - 1, 1, 3]`.
    """
    steps = _along_floor(positions[1:] - positions[:-1], up)
    costs = height(positions[1:], up) / _HEIGHT + length(steps - known)[..., 0] * fps / speed
    return softmin_mean(costs, steps)


def _along_floor(steps: Any, up: np.ndarray) -> Any:
    return steps - height(steps, up)[..., None] * up


# These two are parallel scans: each pass doubles the window, so neither loops over frames.


def _trailing_minimum(values: Any, span: int) -> Any:
    frames, reach = np.arange(len(values)), 1
    while lag := min(reach, span - reach):
        values = namespace(values).minimum(values, values[np.maximum(frames - lag, 0)])
        reach += lag
    return values


def linear_recurrence(kept: Any, added: Any) -> Any:
    """`x[t] = kept[t] · x[t − 1] + added[t]` along the first axis, from 0."""
    frames, lag = np.arange(len(added)), 1
    while lag < len(added):
        earlier, inside = (
            np.maximum(frames - lag, 0),
            (frames >= lag).reshape(-1, *[1] * (added.ndim - 1)),
        )
        added, kept = added + kept * inside * added[earlier], kept * kept[earlier]
        lag *= 2
    return added
