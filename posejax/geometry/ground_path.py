"""Paths along the floor: their rounding, and the timing of someone who goes along one and stops.

Lengths are in leg lengths. A point is the complex number z + ix, so that a turn about y is a
product.
"""

import cmath
import math

import numpy as np
from scipy import optimize

from posejax.geometry.smoothing import differences, limiter

TO_COMPLEX = np.array([1j, 0, 1])

_SPACING = 0.05
_LOOK_AHEAD = 0.3
_SHARPEST = 0.6  # The radius that is steered, as a share of that to which corners are rounded.


def to_points(places: np.ndarray) -> np.ndarray:
    """`[..., 3]` at a height of 0."""
    return np.stack([places.imag, np.zeros(places.shape), places.real], axis=-1)


def distances(path: np.ndarray) -> np.ndarray:
    """`[N]`, along a path `[N]` to each of its points."""
    return np.r_[0, np.cumsum(np.abs(np.diff(path)))]


def along(path: np.ndarray, travelled: np.ndarray) -> np.ndarray:
    """The points at these distances."""
    return np.interp(travelled, distances(path), path)


def directions(path: np.ndarray, travelled: np.ndarray) -> np.ndarray:
    """The path's angles at these distances, with no jump of a whole turn."""
    reached = distances(path)
    return np.interp(
        travelled, (reached[1:] + reached[:-1]) / 2, np.unwrap(np.angle(np.diff(path)))
    )


def rounded(path: np.ndarray, direction: float, radius: float, first_radius: float) -> np.ndarray:
    """A smooth curve from a path's first point to its last, which starts in this `direction`.

    Corners are cut to about `radius`, and gentler turns are kept. Pure pursuit (Coulter 1992) then
    steers along the result, which rounds a sharp start and a reversal too. Its least radius grows
    from `first_radius`.
    """
    total = distances(path)[-1]
    even = along(path, np.linspace(0, total, math.ceil(total / _SPACING) + 2))
    if total > 2 * radius:
        points, spacing = to_points(even)[:, None], total / (len(even) - 1)
        rows = differences(np.arange(2, len(even)), 2, 1, len(even))
        smooth = limiter(points, rows, spacing**2 / radius, 1, 0, round(radius / spacing / 3))
        if smooth:
            cut = smooth(points[:, 0]) @ TO_COMPLEX
            cut += (path[-1] - cut[-1]) * np.linspace(0, 1, len(cut)) ** (1 + total)
            total = distances(cut)[-1]
            even = along(cut, np.linspace(0, total, math.ceil(total / _SPACING) + 2))
    return _pursuit(even.tolist(), direction, _SHARPEST * radius, first_radius)


def _pursuit(path: list[complex], direction: float, radius: float, least: float) -> np.ndarray:
    curve, progress, last = [path[0]], 0.0, len(path) - 1
    while True:
        here = curve[-1]
        # It never stalls, even where the path comes back along itself.
        nearest = int(progress := min(progress + 0.25, last))
        while nearest < last and abs(path[nearest + 1] - here) <= abs(path[nearest] - here):
            progress = nearest = nearest + 1
        reach = _LOOK_AHEAD + 2 * math.sqrt(radius) * abs(path[nearest] - here)
        ahead = min(nearest + round(reach / _SPACING), last)
        aim = (path[ahead] - here) * cmath.exp(-1j * direction)
        if ahead == last and abs(aim) < 1.5 * _SPACING:
            return np.array([*curve, path[-1]])
        sharpest = 1 / min(radius, least + 0.3 * _SPACING * len(curve))
        if ahead == last:  # Otherwise it would circle round an end that is too near.
            sharpest = max(sharpest, 2 / abs(aim))
        chord = min(abs(aim), 2 * radius)  # Or it would come back to the path in a wide arc.
        curvature = 2 * aim.imag / abs(aim) / chord if aim.real > 0 else math.inf
        change = math.copysign(min(abs(curvature), sharpest), aim.imag + 1e-6) * _SPACING
        curve.append(here + _SPACING * cmath.exp(1j * (direction + change / 2)))
        direction += change


def ease(progress: np.ndarray) -> np.ndarray:
    """From 0 to 1 along half a cosine."""
    return np.sin(np.clip(progress, 0, 1) * np.pi / 2) ** 2


def timing(
    total: float, first_speed: float, speed: float, starting: float, stopping: float
) -> np.ndarray:
    """The distance at each frame from 0, until the `total` is reached at rest.

    Speeds are a frame's. It takes `starting` frames to get to `speed`, and `stopping` to stop.
    """

    def travelled(end: float) -> np.ndarray:
        times = np.arange(math.ceil(end)) + 0.5
        speeds = first_speed + (speed - first_speed) * ease(times / starting)
        return np.r_[0, np.cumsum(speeds * ease((end - times) / min(stopping, end)))]

    longest = total / speed + starting + stopping + 1
    return travelled(optimize.brentq(lambda end: travelled(end)[-1] - total - 1e-9, 0.1, longest))
