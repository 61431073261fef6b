"""What every method is given, and what it provides."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self, cast

from flax import struct
from jax import Array
from numpy import ndarray

from posejax.compat.arguments import old_augmentation_arguments
from posejax.data.augmentation import Augmentation, Sampler
from posejax.data.dataset import Benchmark, Clip
from posejax.data.representation import Representation
from posejax.data.windows import MotionBuffer, build_buffer
from posejax.errors import PosejaxError
from posejax.training.sharding import shard_batch
from posejax.training.stage import Stage, Weights

__all__ = ["Inputs", "Method", "Prediction", "TrainingData"]

_PLAIN = Augmentation()


@dataclasses.dataclass(frozen=True)
class TrainingData:
    """A split of a dataset, as a method learns from it.

    Attributes:
        tracks: each clip's features `[T, C]`.
        representation: what the features mean.
        context: the fewest real frames that a window's history may have.
        validate: the method's error with some weights, on the validation split.
        clips: those that the features were made from.
        held_out: the clips of the validation split.
        start: the weights to go on from, if there are any.
    """

    tracks: Sequence[ndarray]
    representation: Representation
    context: int
    validate: Callable[[Weights], float] | None = None
    _: dataclasses.KW_ONLY
    clips: Sequence[Clip] = ()
    held_out: Sequence[Clip] = ()
    start: Weights = dataclasses.field(default_factory=dict)

    @classmethod
    def without_features(cls, **fields: Any) -> Self:
        """For a method that belongs to no one skeleton, and so has no representation."""
        return cls((), cast(Representation, None), 0, **fields)

    def validation(self) -> "TrainingData":
        """The held-out clips, in the same features."""
        body = self.representation
        tracks = [body.encode(clip.motion) for clip in self.held_out] if body else ()
        return TrainingData(tracks, body, self.context, clips=self.held_out)

    def corpus(self, history: int, horizon: int) -> MotionBuffer:
        context = min(history, self.context)
        fps = self.representation.fps if self.representation else None
        buffer = build_buffer(self.tracks, context, horizon, fps)
        if not len(buffer.windows.onsets):
            raise PosejaxError(
                f"No training clip has the {context} + {horizon} frames of one window; the longest "
                f"has {max(map(len, self.tracks))} at {self.representation.fps:g} Hz. Bring longer "
                "clips, or raise --config.data.rate."
            )
        return buffer

    @old_augmentation_arguments(Augmentation)
    def sampler(self, history: int, horizon: int, augmentation: Augmentation = _PLAIN) -> Sampler:
        """`(buffer, key, batch) -> windows`, augmented and split over the devices."""
        sample = augmentation.sampler(self.representation, history, horizon)
        return lambda buffer, key, batch: shard_batch(sample(buffer, key, batch))


class Inputs(struct.PyTreeNode):
    """The pasts of B people, with whatever else is known, and what is asked about them.

    A codec takes one person's, with no first axis, from the user's world to a method's features.

    Attributes:
        past: `[B, H, ...]`, world positions or features. A short one repeats its first frame.
        frames: how many to predict.
        fps: the rate of both.
        levels: the probabilities for which to give regions.
        observed: `[B]`, how many of the past's frames are real; None for all.
        orientation: `[B, H, 4]`, the root's quaternions, where more than positions are known.
        memory: on the host, a `Motion` that ends as `past` does, and may begin long before.
        code: `[B, Z]`, the style to go on in, for a method that has latent codes.
        path: on the host, world points `[N, 3]` for the pelvis to follow; their height is ignored.
        speed: on the host, how fast to go along `path`, in the motion's unit a second.
        recalled: `[B, 16, 15, 3]`, what `humanoid.memory.recall` found in the person's own past.
        track: `[B, 13, 3]`, where the pelvis is to be now and at each twelfth of the next second.
    """

    past: Any
    frames: int = struct.field(pytree_node=False, default=0)
    fps: float = struct.field(pytree_node=False, default=0.0)
    levels: tuple[float, ...] = struct.field(pytree_node=False, default=())
    observed: Any = None
    orientation: Any = None
    memory: Any = None
    code: Any = None
    path: Any = None
    speed: float | None = None
    recalled: Any = None
    track: Any = None


class Prediction(NamedTuple):
    """What follows B pasts, as poses like those of the `Inputs`. What is not known is None.

    Attributes:
        futures: `[B, S, T, ...]`, the samples.
        probabilities: `[B, S]`, the chance that each is the nearest of them to the truth.
        centre: `[B, T, ...]`, the one future to act on: that with the least expected error.
        radii: `[B, L, T, J]`, in the skeleton's unit. For each of L levels, a joint is that likely
            to be within its radius of the centre. They end with the trained horizon.
        scores: any other figures, each with a first axis of B.
    """

    futures: Any = None
    probabilities: Any = None
    centre: Any = None
    radii: Any = None
    scores: Mapping[str, Any] | None = None


class Method:
    """A registered, frozen dataclass of settings that says how to train, and how to predict.

    Attributes:
        stochastic: whether one past gives many futures.
        calibrated: whether they have probabilities, and a centre with regions.
    """

    stochastic: ClassVar[bool] = False
    calibrated: ClassVar[bool] = False

    def for_benchmark(self, benchmark: Benchmark) -> Self:
        """The method with the settings filled in that it leaves to the dataset."""
        return self

    def stages(self, problem: TrainingData) -> list[Stage]:
        """All that trains it, in order."""
        return []

    def calibrate(self, weights: Weights, held_out: TrainingData) -> Weights:
        """The trained weights, with whatever is fitted last, on the validation split."""
        return weights

    def sample(self, weights: Weights, inputs: Inputs, key: Array, samples: int) -> Prediction:
        """`samples` futures, or with none the centre alone. It is pure, and runs under `jit`.

        With `inputs.levels` there are always a centre and radii. A deterministic method gives one
        future, however many are asked for.
        """
        raise NotImplementedError
