"""The humanoid: its training, and its futures in the world."""

import dataclasses
import math
from collections.abc import Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.footing import regain_footing
from posejax.geometry.motion import Motion
from posejax.methods.branching.calibration import calibrated
from posejax.methods.branching.drawing import draw
from posejax.methods.branching.losses import Lesson
from posejax.methods.branching.training import Branching, Course
from posejax.methods.forecaster import Outlook
from posejax.methods.humanoid.lessons import PLAIN, Variety
from posejax.methods.humanoid.seeing import HORIZON, LINKAGE, MARKS, mirrored, view_of_frames
from posejax.models.branching import BranchingNetwork, magnitude
from posejax.registry import register
from posejax.skeletons.body import BODY
from posejax.training.stage import Stage, Weights

__all__ = ["Humanoid"]

_HELD_OUT_BATCH, _HELD_OUT_BATCHES = 256, 16
_WINDOWS_A_SECOND = 30  # What counts as one pass over the clips.


@register("humanoid")
@dataclasses.dataclass(frozen=True)
class Humanoid:
    """A branching network on the world positions of `BODY`, with y up, at any rate and size.

    Attributes:
        network: reads the past, and writes the futures.
        training: its two stages.
        variety: how its windows are drawn and varied.
    """

    stochastic: ClassVar[bool] = True

    network: BranchingNetwork = dataclasses.field(
        default_factory=lambda: BranchingNetwork(denoises=True)
    )
    training: Branching = dataclasses.field(default_factory=Branching)
    variety: Variety = dataclasses.field(default_factory=Variety)

    def stages(
        self, motions: Sequence[Motion], held_out: Sequence[Motion], start: Weights | None = None
    ) -> list[Stage]:
        """`start` are the weights of a model with the same network, to go on from."""
        lessons = held_out_lessons(held_out)

        @jax.jit
        def error(weights: Weights, lesson: Lesson) -> Array:
            bound, situation = self.network.bind(weights), lesson.situation
            centre = bound.centre(situation, bound(situation), MARKS.times)[:, :, :, 0]
            return jnp.mean(magnitude(centre - lesson.truth) * lesson.known) / lesson.known.mean()

        course = Course(
            data=self.variety.reel(motions),
            windows=math.ceil(_WINDOWS_A_SECOND * sum(motion.seconds for motion in motions)),
            draw=self.variety.draw,
            marks=MARKS,
            linkage=LINKAGE,
            known=start or {},
            validate=lambda weights: float(np.mean([error(weights, x) for x in lessons])),
        )
        return self.training.stages(self.network, course)

    def calibrate(self, weights: Weights, held_out: Sequence[Motion]) -> Weights:
        return calibrated(self.network, weights, held_out_lessons(held_out), MARKS)

    def central(self, weights: Weights, past: Array, fps: float, frames: int, key: Array) -> Array:
        """The future `[B, frames, 15, 3]` of `past` `[B, frames_read(fps), 15, 3]`.

        Within the horizon, it is the mean of the centres of the past and of its mirror image.
        """
        if frames > math.ceil(HORIZON * fps - 1e-6):
            return self.outlook(weights, past, fps, frames, key).centre
        bound = self.network.bind(weights)
        view = view_of_frames(jnp.concatenate([past, mirrored(past)]), fps)
        times = np.arange(1, frames + 1) / fps / HORIZON
        centres = view.in_world(bound.centre(view.situation, bound(view.situation), times))[:, 0]
        plain, other = jnp.split(centres, 2)
        return (plain + mirrored(other)) / 2

    def outlook(
        self,
        weights: Weights,
        past: Array,
        fps: float,
        frames: int,
        key: Array,
        samples: int = 1,
        levels: tuple[float, ...] = (),
    ) -> Outlook:
        """As a `Forecaster`'s, with poses as `[15, 3]` and regions in the world."""
        found = draw(
            self.network,
            weights,
            lambda points: view_of_frames(points, fps),
            past,
            horizon=HORIZON * fps,
            frames=frames,
            key=key,
            samples=samples,
            levels=levels,
        )
        if frames <= math.ceil(HORIZON * fps - 1e-6):
            return found
        # The network sees no floor, so over many seconds a body would sink or rise.
        strength = np.interp(np.arange(frames) / fps, (HORIZON, HORIZON + 0.5), (0, 1))

        def level(past: Array, future: Array) -> Array:
            return (
                future
                + regain_footing(past, future, BODY.up_vector, fps, strength)[:, None]
                * BODY.up_vector
            )

        return found._replace(
            futures=jax.vmap(jax.vmap(level, (None, 0)))(past, found.futures),
            centre=jax.vmap(level)(past, found.centre),
        )


_draw_plainly = jax.jit(PLAIN.draw, static_argnums=2)


def held_out_lessons(motions: Sequence[Motion]) -> list[Lesson]:
    """Always the same windows of some clips, as they were recorded."""
    reel = jax.device_put(PLAIN.reel(motions))
    batches = min(_HELD_OUT_BATCHES, math.ceil(len(reel.positions) / _HELD_OUT_BATCH))
    return [_draw_plainly(reel, jax.random.key(n), _HELD_OUT_BATCH) for n in range(batches)]
