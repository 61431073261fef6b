"""A humanoid's in-betweens and its rollouts along a path, on the host.

Bodies are NumPy positions `[T, 15, 3]` with y up, in any unit and at any rate.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.errors import PosejaxError
from posejax.methods.base import Inputs
from posejax.methods.humanoid.canonical import frames_read
from posejax.methods.humanoid.conditioning import TRACK_TIMES
from posejax.methods.humanoid.inbetweening import LONGEST_GAP, inbetween
from posejax.methods.humanoid.memory import recall
from posejax.methods.humanoid.method import Humanoid
from posejax.skeletons.body import BODY, LEGS, PELVIS
from posejax.training.stage import Weights

_SEGMENT_SECONDS = 1 / 3  # The network runs again this often along a path.
_TEMPERATURE = 0.5


def inbetween_body(
    model: Any,
    before: np.ndarray,
    after: np.ndarray,
    frames: int,
    fps: float,
    known: np.ndarray | None = None,
) -> np.ndarray:
    """The `frames` strictly between two bodies, for up to `LONGEST_GAP` seconds.

    `known` `[frames, 15, 3]` has NaN for hidden joints. Those with none are returned as they are.
    """
    weights = _weights(model)
    origin, read = before[-1, PELVIS], frames_read(fps)
    sides = [_padded(side[-read:] - origin, read) for side in (before, after[::-1])]
    # Every gap is padded to the longest, so that all share one compilation.
    given = np.zeros((max(frames, math.ceil(LONGEST_GAP * fps)), len(BODY), 3))
    hidden = np.ones(len(BODY), bool) if known is None else np.isnan(known).any(axis=(0, 2))
    if known is not None:
        given[:frames, ~hidden] = known[:, ~hidden] - origin
    counts = np.array([len(before), len(after), frames])
    found = _inbetween(model.method, weights, np.stack(sides), counts, given, hidden, fps)
    return np.where(hidden[:, None], np.asarray(found), given)[:frames] + origin


def follow_body(
    model: Any, past: np.ndarray, track: np.ndarray, fps: float, key: Array
) -> np.ndarray:
    """The network's rollout from `past`, with its pelvis near the ground `track` `[frames, 3]`."""
    weights = _weights(model, model.method.variety.steered > 0)
    read, segment = frames_read(fps), math.ceil(_SEGMENT_SECONDS * fps)
    body, track = np.asarray(past, np.float64), np.concatenate([past[-1:, PELVIS], track])
    floor = past[-read:, LEGS[:, 2], 1].min()
    for done in range(0, len(track) - 1, segment):
        origin, numbers = body[-1, PELVIS], done + TRACK_TIMES * fps
        ahead = np.stack([np.interp(numbers, range(len(track)), axis) for axis in track.T], axis=1)
        # In training a track starts at the pelvis, so a lag is made up within the second.
        ahead -= (1 - TRACK_TIMES[:, None]) * (ahead[0] - origin)
        window = _padded(body[-read:] - origin, read)
        recalled = recall(body, fps) if model.method.remembers else None
        inputs = Inputs(window, segment, fps, recalled=recalled, track=ahead - origin)
        more = origin + np.asarray(_follow(model.method, weights, inputs, key, done))
        # The network sees no floor, so over many seconds a body would sink or rise.
        lowest = np.concatenate([body[-segment:], more])[:, LEGS[:, 2], 1].min()
        more[..., 1] += 0.5 * (floor - lowest) * np.linspace(0, 1, segment + 1)[1:, None]
        body = np.concatenate([body, more])
    return body[len(past) :][: len(track) - 1]


@functools.partial(jax.jit, static_argnums=(0, 6))
def _inbetween(method: Humanoid, weights: Weights, *arguments: Any) -> Array:
    return inbetween(method.network.bind(weights), *arguments)


@functools.partial(jax.jit, static_argnums=0)
def _follow(method: Humanoid, weights: Weights, inputs: Inputs, key: Array, done: int) -> Array:
    """A likely hypothesis, and not the centre: the mean of a left and a right step is a slide."""
    key = jax.random.fold_in(key, done)
    found = method.sample(
        weights, jax.tree.map(lambda x: x[None], inputs), key, method.network.branches
    )
    logits = jnp.log(found.probabilities[0]) / _TEMPERATURE
    return found.futures[0, jax.random.categorical(key, logits)]


def _padded(body: np.ndarray, frames: int) -> np.ndarray:
    return np.pad(body, ((frames - len(body), 0), (0, 0), (0, 0)), mode="edge")


def _weights(model: Any, trained: bool = True) -> Weights:
    if not (trained and model.method.network.conditioned):
        raise PosejaxError(
            "This model was trained to forecast only. Use the shipped model, or one that was "
            "trained with today's --config=humanoid."
        )
    return model._device_weights
