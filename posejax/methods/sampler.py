"""This project's own stochastic forecaster: many futures in one pass, each with a probability."""

import dataclasses
import functools
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.augmentation import Augmentation
from posejax.data.dataset import Benchmark
from posejax.data.representation import Representation
from posejax.data.windows import MotionBuffer, build_buffer
from posejax.errors import PosejaxError
from posejax.geometry.heading import canonical_axes, fit_heading_weights
from posejax.methods.base import Inputs, Prediction, TrainingData
from posejax.methods.forecaster import Forecaster
from posejax.methods.multi_hypothesis.calibration import calibrated
from posejax.methods.multi_hypothesis.objective import Batch, TargetTimes
from posejax.methods.multi_hypothesis.sampling import Canonical, draw
from posejax.methods.multi_hypothesis.training import MultiHypothesisTraining, TrainingSet
from posejax.models.mixer import feature_filters
from posejax.models.multi_hypothesis import (
    KinematicTree,
    MultiHypothesisNetwork,
    NetworkInputs,
    magnitude,
)
from posejax.registry import Count, Positive, register
from posejax.training.sharding import shard_batch
from posejax.training.stage import Stage, Weights

__all__ = ["FutureSampler"]

_USUAL_HORIZON = 30
_EVEN_TARGETS = 20
_AMPLE_WINDOWS = 100_000
_CALIBRATION_BATCH, _CALIBRATION_BATCHES = 256, 16
_HEADING_WEIGHTS, _UP = "compass", "sky"  # Their keys in saved models.


@register("future_sampler")
@dataclasses.dataclass(frozen=True)
class FutureSampler(Forecaster):
    """A multi-hypothesis network on the joint positions of one skeleton.

    Attributes:
        network: encodes the past, and decodes the futures.
        training: its two stages. The loss's `reserve` is that for 100,000 windows, and grows with
            the fourth root of how many times fewer there are.
        history: the frames it reads.
        horizon: the frames it is trained to predict; 0 for the benchmark's, or else 30.
        augmentation: how the windows are augmented.
    """

    stochastic: ClassVar[bool] = True
    calibrated: ClassVar[bool] = True

    network: MultiHypothesisNetwork = dataclasses.field(default_factory=MultiHypothesisNetwork)
    training: MultiHypothesisTraining = dataclasses.field(default_factory=MultiHypothesisTraining)
    history: Positive = 25
    horizon: Count = 0
    augmentation: Augmentation = dataclasses.field(default_factory=Augmentation)

    @property
    def window(self) -> tuple[int, int]:
        return self.history, self.horizon or _USUAL_HORIZON

    def for_benchmark(self, benchmark: Benchmark) -> "FutureSampler":
        return dataclasses.replace(self, horizon=self.horizon or benchmark.horizon)

    def stages(self, problem: TrainingData) -> list[Stage]:
        if self.history < 3:
            raise PosejaxError(f"The sampler needs a history of 3 frames, not {self.history}.")
        body, buffer = problem.representation, problem.corpus(*self.window)
        targets, kept = self._targets
        frame = problem.start.get("frame") or _frame_of(body, np.asarray(buffer.features))
        tree = _tree_of(body)
        sample = self.augmentation.sampler(body, *self.window, kept=kept, any_heading=True)

        def draw_batch(buffer: MotionBuffer, key: Array, size: int) -> Batch:
            return self._batch(frame, tree, shard_batch(sample(buffer, key, size)))

        windows, initial = len(buffer.windows.onsets), {"frame": frame}
        data = TrainingSet(buffer, windows, draw_batch, targets, tree, initial, problem.validate)
        # The fewer the clips, the more futures are absent from them.
        loss = self.training.loss
        reserve = min(loss.reserve * (_AMPLE_WINDOWS / windows) ** 0.25, max(loss.reserve, 0.4))
        training = dataclasses.replace(
            self.training, loss=dataclasses.replace(loss, reserve=reserve)
        )
        return training.stages(self.network, data)

    def calibrate(self, weights: Weights, held_out: TrainingData) -> Weights:
        (history, horizon), (targets, kept) = self.window, self._targets
        buffer = build_buffer(held_out.tracks, min(history, held_out.context), horizon)
        every = buffer.windows
        batches = min(_CALIBRATION_BATCHES, -(-len(every.onsets) // _CALIBRATION_BATCH))
        picks = np.linspace(0, len(every.onsets) - 1, batches * _CALIBRATION_BATCH).astype(int)
        windows = buffer.features[np.asarray(every.take(picks).frames(history, horizon))[:, kept]]
        batch = jax.jit(functools.partial(self._batch, weights["frame"], _tree_in(weights)))
        return calibrated(self.network, weights, map(batch, np.split(windows, batches)), targets)

    def sample(self, weights: Weights, inputs: Inputs, key: Array, samples: int) -> Prediction:
        frame, tree = weights["frame"], _tree_in(weights)
        canonicalise = functools.partial(self._canonicalise, frame, tree)
        inputs = dataclasses.replace(inputs, past=_points(frame, inputs.past))
        found = draw(self.network, weights, canonicalise, inputs, key, samples, self.window[1])
        futures, centre = jax.tree.map(
            lambda points: (jax.lax.collapse(points, -2) - frame["mean"]) / frame["scale"],
            (found.futures, found.centre),
        )
        return found._replace(futures=futures, centre=centre)

    @functools.cached_property
    def _targets(self) -> tuple[TargetTimes, np.ndarray]:
        """The target times, and the frames of a window that are its history or a target."""
        history, horizon = self.window
        stride = -(-horizon // _EVEN_TARGETS)
        even = np.arange(horizon, stride - 1, -stride)[::-1]
        fine = [frame for frame in (1, 3) if frame < even[0]]
        ahead = np.concatenate([fine, even]).astype(int)
        return TargetTimes(ahead / horizon, len(fine)), np.r_[:history, history - 1 + ahead]

    def _canonicalise(self, frame: dict[str, Any], tree: KinematicTree, past: Array) -> Canonical:
        axes = canonical_axes(frame[_HEADING_WEIGHTS], frame[_UP], past[:, -1])
        filters = feature_filters(self.history, 3, min(7, self.history))
        features = jnp.einsum("ft,btjx->bfjx", filters, past, precision="highest")
        features = jnp.einsum("bfjx,bax->fajb", features, axes, precision="highest") / frame["unit"]
        lengths = magnitude(tree.bones(features[0].swapaxes(0, 1)))
        inputs = NetworkInputs(features, jnp.zeros((0, len(past))), lengths)
        return Canonical(inputs, axes * frame["unit"], jnp.zeros((len(past), 3)))

    def _batch(self, frame: dict[str, Any], tree: KinematicTree, windows: Array) -> Batch:
        past, future = jnp.split(_points(frame, windows), [self.history], axis=1)
        canonical = self._canonicalise(frame, tree, past)
        truth = canonical.in_network(future)
        return Batch(canonical.inputs, truth, jnp.ones(truth.shape[2:]))


def _points(frame: dict[str, Any], features: Any) -> Any:
    """The positions `[..., J, 3]` of the joints that move."""
    return (features * frame["scale"] + frame["mean"]).reshape(*features.shape[:-1], -1, 3)


def _frame_of(body: Representation, features: np.ndarray) -> dict[str, Any]:
    """What takes features to the network's unit, and to its axes where they have the world's."""
    frame = {"mean": body.mean, "scale": body.scale, "unit": body.travel.size}
    points = _points(frame, features[:: 1 + len(features) // 1000])
    heading = fit_heading_weights(points, body.skeleton.up_vector) * body.world_axes
    frame |= {_HEADING_WEIGHTS: heading, _UP: body.skeleton.up_vector}
    return {name: np.asarray(value, np.float32) for name, value in frame.items()}


def _tree_of(body: Representation) -> KinematicTree:
    nodes, parents, pivots = body.sources[::3] // 3, [], []
    for node, joint in enumerate(body.channels[::3] // 3):
        above = body.skeleton.parents[joint]
        while above >= 0 and nodes[above] == node:  # Joints that coincide are one node.
            above = body.skeleton.parents[above]
        parents.append(nodes[above] if above >= 0 else -1)
        pivots.append(body.centre[above] * (above >= 0 > parents[-1]) / body.travel.size)
    return KinematicTree.of(np.array(parents), np.array(pivots), np.zeros(len(parents)))


def _tree_in(weights: Weights) -> KinematicTree:
    return KinematicTree(*(weights["constants"][name] for name in KinematicTree._fields))
