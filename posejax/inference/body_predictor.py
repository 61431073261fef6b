"""The model that forecasts any human skeleton."""

import dataclasses

from jax import Array

from posejax.geometry.motion import EditedMotion, Motion
from posejax.inference.behaviour import Noise, forecast_change, random_walk
from posejax.inference.codecs import Codec
from posejax.inference.codecs.body import BodyCodec
from posejax.inference.editing import inbetweening, repair, transitions
from posejax.inference.futures import frame_count
from posejax.inference.model import Model
from posejax.inference.provenance import Provenance
from posejax.methods.base import Inputs
from posejax.methods.humanoid.canonical import HORIZON, frames_read
from posejax.methods.humanoid.method import Humanoid
from posejax.registry import register
from posejax.skeletons import BODY
from posejax.training.stage import Weights

__all__ = ["BodyPredictor"]

_REST_RATE = 30.0


@register("body_predictor")
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BodyPredictor(Model):
    """A `Model` on 15 joints, which are retargeted to any rig, as the shipped model is."""

    task = "humanoid"
    replays = True

    method: Humanoid
    weights: Weights
    provenance: Provenance | None = None

    def __repr__(self) -> str:
        return "BodyPredictor(any human skeleton, at any rate)"

    def codec(self, like: Motion, seconds: float, body: str = "") -> Codec:
        return BodyCodec(like, frames_read(like.fps), frame_count(seconds, like.fps), body)

    def inbetween(
        self, before: Motion, after: Motion, seconds: float = 1.0, *, body: str = ""
    ) -> Motion:
        """The `round(seconds * fps)` frames strictly between two clips in one world; up to 3 s."""
        return inbetweening.inbetween(self, before, after, seconds, body)

    def join(
        self, first: Motion, second: Motion, seconds: float | None = None, *, body: str = ""
    ) -> Motion:
        """One clip of two: `second` is moved and turned to fit, where their ends match best.

        The transition lasts `seconds`; by default from 0.25 to 1, by how well they match.
        """
        return transitions.join(self, first, second, seconds, body)

    def loop(
        self, motion: Motion, *, in_place: bool = False, repeats: int = 1, body: str = ""
    ) -> Motion:
        """A cycle, whose last frame leads into its first, played `repeats` times.

        One who travels is then a fixed step further along the floor, and is not turned.
        `in_place` takes that step out.
        """
        return transitions.loop(self, motion, in_place, repeats, body)

    def repair(self, motion: Motion, *, body: str = "") -> EditedMotion:
        """The same frames, with gaps of up to 3 s filled, and spikes and left-right swaps mended.

        A gap is NaN. The result's `changes` lists what was done.
        """
        return repair.repair(self, motion, body)

    def rest_motion(self) -> Motion:
        return Motion(BODY, _REST_RATE, BODY.offsets[None])

    def probe(self, weights: Weights, key: Array, noise: Noise) -> dict[str, Array | None]:
        inputs = Inputs(random_walk(noise, frames_read(10.0), len(BODY), 3), 10, 10.0)
        return {"future": forecast_change(self.method, weights, inputs, key)}

    @property
    def region_seconds(self) -> float:
        return HORIZON
