"""What a picture shows: an observed past, and the futures that follow it."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion


class RegionLike(Protocol):
    """With this `probability`, each joint is within its `radii` `[T, J]` of the `centre`."""

    @property
    def centre(self) -> Motion: ...

    @property
    def radii(self) -> np.ndarray: ...

    @property
    def probability(self) -> float: ...


@dataclasses.dataclass(frozen=True)
class Scene:
    """Motions of one skeleton, at one rate, in one world frame.

    Attributes:
        title: shown with the picture.
        history: the observed frames, if there are any. An `EditedMotion` shows which were made.
        predictions: futures that each start after the last frame of the history.
        truth: what really followed, where that is known.
        labels: a name for each prediction, or empty to number them.
        probabilities: one for each prediction, or none. Likelier ones are drawn more strongly.
        region: where the joints will probably be. It may end before the predictions do.
        path: points `[N, 3]` in the world, which are drawn on the floor.
    """

    title: str
    history: Motion | None
    predictions: Sequence[Motion]
    truth: Motion | None = None
    labels: Sequence[str] = ()
    probabilities: Sequence[float] = ()
    region: RegionLike | None = None
    path: ArrayLike | None = None

    def __post_init__(self) -> None:
        if not self.motions:
            raise PosejaxError(f"The scene {self.title!r} is empty. Give it a motion with frames.")
        for name, given in (("labels", self.labels), ("probabilities", self.probabilities)):
            if len(given) not in (0, len(self.predictions)):
                raise PosejaxError(
                    f"The scene {self.title!r} has {len(given)} {name} for "
                    f"{len(self.predictions)} predictions. Give one for each, or none."
                )
        # Probabilities in single precision may round to a little over 1.
        if not all(p is not None and 0 <= p < 1.001 for p in self.probabilities):
            raise PosejaxError(
                f"The scene {self.title!r} has a probability that is no number from 0 to 1. Give "
                "such numbers, or none."
            )
        if self.path is not None:
            points = np.atleast_2d(self.path)
            is_numbers = points.dtype.kind in "fiu" and points.size and np.isfinite(points).all()
            if not is_numbers or points.shape[1:] != (3,):
                raise PosejaxError(f"The path of the scene {self.title!r} needs numbers [N, 3].")
        first, *others = self.motions
        if self.region is not None:
            self._check_radii(self.region)
            others.append(self.region.centre)
        for motion in others:
            same_rate = math.isclose(motion.fps, first.fps, rel_tol=1e-3)
            if not same_rate or motion.skeleton.parents != first.skeleton.parents:
                raise PosejaxError(
                    f"The scene {self.title!r} mixes {first} with {motion}. Give it motions of one "
                    "skeleton at one rate."
                )

    @property
    def motions(self) -> list[Motion]:
        """All that have frames, with the recorded ones first."""
        return [motion for motion in (self.history, self.truth, *self.predictions) if motion]

    @property
    def names(self) -> list[str]:
        """A name for each prediction."""
        count = len(self.predictions)
        numbered = ["prediction"] if count == 1 else [f"sample {n + 1}" for n in range(count)]
        if count > 1 and len(self.probabilities):
            numbered = [f"{n}, {p:.0%}" for n, p in zip(numbered, self.probabilities, strict=True)]
        return list(self.labels) or numbered

    def _check_radii(self, region: RegionLike) -> None:
        radii, shape = np.asarray(region.radii), (len(region.centre), len(region.centre.skeleton))
        if radii.shape != shape or not (np.isfinite(radii) & (radii >= 0)).all():
            raise PosejaxError(
                f"The region of the scene {self.title!r} needs finite radii of 0 or more, of shape "
                f"{shape}. Give it what a model's `region` returns."
            )
