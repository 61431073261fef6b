"""What a picture shows: an observed past, and the futures that follow it."""

import dataclasses
import math
from collections.abc import Sequence

from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion


@dataclasses.dataclass(frozen=True)
class Scene:
    """Motions of one skeleton, at one rate, in one world frame.

    Attributes:
        title: shown with the picture.
        history: the observed frames, if there are any.
        predictions: futures that each start after the last frame of the history.
        truth: what really followed, where that is known.
        labels: a name for each prediction, or empty to number them.
    """

    title: str
    history: Motion | None
    predictions: Sequence[Motion]
    truth: Motion | None = None
    labels: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not self.motions:
            raise PosejaxError(f"The scene {self.title!r} is empty. Give it a motion with frames.")
        if self.labels and len(self.labels) != len(self.predictions):
            raise PosejaxError(
                f"The scene {self.title!r} has {len(self.labels)} labels for "
                f"{len(self.predictions)} predictions. Give one for each, or none."
            )
        first, *others = self.motions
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
        return list(self.labels) or numbered
