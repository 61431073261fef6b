"""What a forecaster says of many futures, and the limits on what it may be asked."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion

__all__ = ["Region", "Sample", "labels"]

MOST_FRAMES = 1_000_000


class _Judged(NamedTuple):
    motion: Motion
    quality: float | None


class Sample(_Judged):
    """One future. It unpacks as `motion, quality`.

    Attributes:
        motion: the future.
        quality: how real it looks from 0 to 1, or None for a model that cannot tell.
        probability: the chance that, of the futures drawn with it, it is the nearest to the truth;
            or None for a model that cannot tell.
    """

    probability: float | None = None

    def __new__(
        cls, motion: Motion, quality: float | None, probability: float | None = None
    ) -> "Sample":
        sample = super().__new__(cls, motion, quality)
        sample.probability = probability
        return sample


class Region(NamedTuple):
    """With this `probability`, a joint is within its radius of the `centre`.

    `radii` are `[T, J]`, in the motion's unit. It holds for each joint and frame on its own, or
    for all at once if the whole body's region was asked for.
    """

    centre: Motion
    radii: np.ndarray
    probability: float

    def clearance(self, points: ArrayLike) -> np.ndarray:
        """`[T]`, the least distance from the points to the joints' spheres; 0 if one is inside.

        Points are `[3]` or `[N, 3]` if they stay, or `[T, N, 3]` if they move. The distance is NaN
        for a person who has not been seen.
        """
        centres = self.centre.positions()
        try:
            given = np.atleast_2d(np.asarray(points, np.float64))
            fits = given.shape[-1] == 3 and given.shape[:-2] in ((), (len(centres),))
        except (TypeError, ValueError, OverflowError):
            fits = False
        if not fits or not np.isfinite(given).all():
            raise PosejaxError(
                f"Points must be finite, and of shape [3], [N, 3] or [{len(centres)}, N, 3]."
            )
        if self.centre.has_gaps:
            return np.full(len(centres), np.nan)
        if given.ndim == 2:
            distances = scipy.spatial.KDTree(given).query(centres)[0]
        else:
            trees = map(scipy.spatial.KDTree, given)
            distances = np.array([x.query(pose)[0] for x, pose in zip(trees, centres, strict=True)])
        return (distances - self.radii).min(axis=1).clip(0)


def likeliest_first(motions: Sequence[Motion], probabilities: Any, qualities: Any) -> list[Sample]:
    """Both arrays are `[S]`, or None for a model that cannot tell."""
    unknown = [None] * len(motions)
    columns = (unknown if each is None else each.tolist() for each in (qualities, probabilities))
    return sorted(map(Sample, motions, *columns), key=lambda sample: -(sample.probability or 0))


def labels(samples: Sequence[Sample]) -> list[str]:
    """A caption for each sample."""
    captions = []
    for number, sample in enumerate(samples, 1):
        caption = f"sample {number}" if len(samples) > 1 else "prediction"
        if sample.quality is not None:
            caption += f", quality {sample.quality:.2f}"
        if sample.probability is not None and len(samples) > 1:
            caption += f", {sample.probability:.0%}"
        captions.append(caption)
    return captions


def frame_count(seconds: float, fps: float, samples: int = 1) -> int:
    """The frames of one future, unless there would be none or too many."""
    if not seconds > 0 or samples < 1:
        raise PosejaxError("Ask for more than 0 seconds and at least 1 sample.")
    if seconds * fps * samples > MOST_FRAMES:
        raise PosejaxError(
            f"That is over {MOST_FRAMES:,} frames. Ask for fewer seconds or samples."
        )
    return max(1, round(seconds * fps))


def check_region(seconds: float, horizon: float, probability: float) -> None:
    if not horizon:
        raise PosejaxError("This model has no regions. Train one with --config=sampler.")
    if not 0.01 <= probability <= 0.99:
        raise PosejaxError(f"A region's probability must be from 0.01 to 0.99, not {probability}.")
    if seconds > horizon + 1e-6:
        raise PosejaxError(
            f"This model's regions reach {horizon:g} s ahead, not {seconds:g}. Ask for no more."
        )
