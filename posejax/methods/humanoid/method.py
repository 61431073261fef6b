"""The humanoid: its training, and its futures in the world."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.compat.names import old_keywords, warn
from posejax.data.dataset import Clip
from posejax.geometry.foot_contact import root_correction
from posejax.geometry.motion import Motion
from posejax.geometry.vectors import length
from posejax.methods.base import Inputs, Method, Prediction, TrainingData
from posejax.methods.forecaster import Outlook
from posejax.methods.humanoid.augmentation import PLAIN, BodyAugmentation
from posejax.methods.humanoid.canonical import HORIZON, TARGETS, TREE, advance, canonicalise_frames
from posejax.methods.humanoid.conditioning import with_memory, with_path
from posejax.methods.humanoid.inbetweening import Inbetweening, inbetween_loss
from posejax.methods.multi_hypothesis.calibration import calibrated, radii
from posejax.methods.multi_hypothesis.objective import Batch, centre_errors
from posejax.methods.multi_hypothesis.sampling import Canonical, draw
from posejax.methods.multi_hypothesis.training import (
    AuxiliaryTask,
    MultiHypothesisTraining,
    TrainingSet,
)
from posejax.models.multi_hypothesis import MultiHypothesisNetwork
from posejax.registry import register
from posejax.skeletons.body import BODY, mirrored
from posejax.training.stage import Stage, Weights

__all__ = ["Humanoid"]

_HELD_OUT_BATCH, _HELD_OUT_BATCHES = 256, 16
_WINDOWS_A_SECOND = 30  # What counts as one pass over the clips.
# A close match makes the network too sure of fast motion, so radii grow by this share of the
# distance that a joint is forecast to move. It was chosen on CMU's validation subjects.
_RELATIVE_ERROR = 0.13


@register("humanoid")
@dataclasses.dataclass(frozen=True)
class Humanoid(Method):
    """A multi-hypothesis network on world positions of `BODY`, with y up, at any rate and size.

    Attributes:
        network: encodes the past, and decodes the futures.
        training: its two stages.
        variety: how its windows are drawn and augmented.
        inbetweening: how a `conditioned` network also learns to fill gaps.
    """

    stochastic: ClassVar[bool] = True
    calibrated: ClassVar[bool] = True

    network: MultiHypothesisNetwork = dataclasses.field(
        default_factory=lambda: MultiHypothesisNetwork(denoises=True)
    )
    training: MultiHypothesisTraining = dataclasses.field(default_factory=MultiHypothesisTraining)
    variety: BodyAugmentation = dataclasses.field(default_factory=BodyAugmentation)
    inbetweening: Inbetweening = dataclasses.field(default_factory=Inbetweening)

    @property
    def remembers(self) -> bool:
        """Whether it was trained with `Inputs.recalled`."""
        return self.network.conditioned and self.variety.remembered > 0

    @old_keywords(motions="data")
    def stages(
        self,
        data: TrainingData | Sequence[Motion],
        held_out: Sequence[Motion] = (),
        start: Weights | None = None,
    ) -> list[Stage]:
        """The clips of `data` are on `BODY`. The other arguments are deprecated."""
        data = _training_data(data, held_out, start)
        motions, variety, task = [clip.motion for clip in data.clips], self.variety, None
        batches = held_out_batches(data.held_out, self.remembers)
        if self.network.conditioned:
            # An input that is never given still gets its layers, so that a later run can use them.
            shares = {name: max(getattr(variety, name), 1e-9) for name in ("remembered", "steered")}
            variety = dataclasses.replace(variety, **shares)
            gaps = functools.partial(variety.draw_gaps, batch=self.inbetweening.batch)
            task = AuxiliaryTask("inbetween", self.inbetweening.weight, gaps, inbetween_loss)
        else:
            variety = dataclasses.replace(variety, remembered=0.0, steered=0.0)

        @jax.jit
        def error(weights: Weights, batch: Batch) -> Array:
            bound = self.network.bind(weights)
            errors = centre_errors(bound, bound(batch.inputs), batch, TARGETS)
            return jnp.mean(errors * batch.known) / batch.known.mean()

        training_set = TrainingSet(
            buffer=variety.prepare(motions),
            windows=math.ceil(_WINDOWS_A_SECOND * sum(motion.seconds for motion in motions)),
            draw=variety.draw,
            targets=TARGETS,
            tree=TREE,
            initial=data.start,
            validate=lambda weights: float(np.mean([error(weights, x) for x in batches])),
            auxiliary=task,
            advance=advance,
        )
        return self.training.stages(self.network, training_set)

    def calibrate(self, weights: Weights, held_out: TrainingData | Sequence[Motion]) -> Weights:
        batches = held_out_batches(_training_data(held_out).clips, self.remembers)
        return calibrated(self.network, weights, batches, TARGETS)

    def sample(self, weights: Weights, inputs: Inputs, key: Array, samples: int) -> Prediction:
        """Poses are `[15, 3]`, and the past has `frames_read(inputs.fps)` of them.

        Within the horizon, the centre is the mean of those of the past and of its mirror image.
        """
        if inputs.frames > math.ceil(HORIZON * inputs.fps - 1e-6):
            return self._draw(weights, inputs, key, samples)
        found = self._draw(weights, inputs, key, samples) if samples else Prediction()
        bound, canonical = self.network.bind(weights), _canonicalise(_with_mirror_images(inputs))
        encoding, count = bound(canonical.inputs), len(inputs.past)
        times = np.arange(1, inputs.frames + 1) / inputs.fps / HORIZON
        centres = canonical.in_world(bound.centre(canonical.inputs, encoding, times))[:, 0]
        centre = (centres[:count] + mirrored(centres[count:])) / 2
        spread = bound.log_spread(encoding, times)[..., :count]
        regions = canonical.unit[:count] * radii(weights, spread, times, inputs.levels)
        if self.remembers:
            moves = length(centre - inputs.past[:, -1:])[:, None, ..., 0]
            regions = jnp.sqrt(regions**2 + (_RELATIVE_ERROR * moves) ** 2)
        return found._replace(centre=centre, radii=regions)

    def central(self, weights: Weights, past: Array, fps: float, frames: int, key: Array) -> Array:
        """Deprecated: the centre of `sample`."""
        warn("Humanoid.central", "Humanoid.sample")
        return self.sample(weights, Inputs(past, frames, fps), key, 0).centre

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
        """Deprecated: `sample`, with a centre that is not averaged with its mirror image's."""
        warn("Humanoid.outlook", "Humanoid.sample")
        return Outlook(*self._draw(weights, Inputs(past, frames, fps, levels), key, samples)[:4])

    def _draw(self, weights: Weights, inputs: Inputs, key: Array, samples: int) -> Prediction:
        past, frames, fps = inputs.past, inputs.frames, inputs.fps
        canonicalise = functools.partial(canonicalise_frames, fps=fps)
        horizon, first = HORIZON * fps, _canonicalise(inputs)
        found = draw(self.network, weights, canonicalise, inputs, key, samples, horizon, first)
        if frames <= math.ceil(HORIZON * fps - 1e-6):
            return found
        # The network sees no floor, so over many seconds a body would sink or rise.
        strength = np.interp(np.arange(frames) / fps, (HORIZON, HORIZON + 0.5), (0, 1))

        def on_floor(past: Array, future: Array) -> Array:
            lift = root_correction(past, future, BODY.up_vector, fps, strength)
            return future + lift[:, None] * BODY.up_vector

        return found._replace(
            futures=jax.vmap(jax.vmap(on_floor, (None, 0)))(past, found.futures),
            centre=jax.vmap(on_floor)(past, found.centre),
        )


def _canonicalise(inputs: Inputs) -> Canonical:
    """The pasts, with whatever else is known of them."""
    canonical = canonicalise_frames(inputs.past, inputs.fps)
    if inputs.recalled is not None:
        canonical = with_memory(canonical, inputs.recalled)
    return canonical if inputs.track is None else with_path(canonical, inputs.track)


def _with_mirror_images(inputs: Inputs) -> Inputs:
    """A batch of twice the size."""
    flips = {"past": mirrored, "recalled": mirrored, "track": lambda x: x * np.array([-1, 1, 1])}
    given = {name: value for name in flips if (value := getattr(inputs, name)) is not None}
    return inputs.replace(**{n: jnp.concatenate([x, flips[n](x)]) for n, x in given.items()})


def _training_data(
    data: TrainingData | Sequence[Motion],
    held_out: Sequence[Motion] = (),
    start: Weights | None = None,
) -> TrainingData:
    """`data` itself, or what the arguments of 0.3.0 stand for."""
    if isinstance(data, TrainingData):
        return data
    warn("Giving a Humanoid lists of motions", "a TrainingData")
    clips, others = ([Clip("", "", motion) for motion in some] for some in (data, held_out))
    return TrainingData.without_features(clips=clips, held_out=others, start=start or {})


_draw_batch = jax.jit(BodyAugmentation.draw, static_argnums=(0, 3))


def held_out_batches(clips: Sequence[Clip], remembers: bool = False) -> list[Batch]:
    """Always the same windows of some clips, as they were recorded."""
    plain = dataclasses.replace(PLAIN, remembered=float(remembers))
    data = jax.device_put(plain.prepare([clip.motion for clip in clips]))
    batches = min(_HELD_OUT_BATCHES, math.ceil(len(data.buffer.features) / _HELD_OUT_BATCH))
    return [_draw_batch(plain, data, jax.random.key(n), _HELD_OUT_BATCH) for n in range(batches)]
