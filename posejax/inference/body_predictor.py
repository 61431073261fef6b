"""A trained humanoid, which forecasts any human skeleton."""

import dataclasses
import functools
import logging
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.inference.futures import Region, Sample, check_region, check_request, likeliest_first
from posejax.inference.live import Stream, WorldFunction
from posejax.inference.provenance import Provenance
from posejax.methods.humanoid.canonical import HORIZON, frames_read
from posejax.methods.humanoid.method import Humanoid
from posejax.registry import register
from posejax.seeds import random_key
from posejax.skeletons import BODY, as_motion, find_body
from posejax.skeletons.retargeting import Retargeter
from posejax.training.stage import Weights

__all__ = ["BodyPredictor"]

logger = logging.getLogger(__name__)

_LEAST_SECONDS, _LEAST_RATE, _GREATEST_RATE = 0.1, 4.0, 2000.0
_REST_RATE = 30.0


class _Question(NamedTuple):
    """A clip with no gaps, and its last positions `[H, J, 3]` about an `origin` in the world."""

    motion: Motion
    retargeter: Retargeter
    past: np.ndarray
    origin: np.ndarray
    frames: int

    @property
    def body(self) -> np.ndarray:
        return self.retargeter.to_body(self.past)[None].astype(np.float32)

    def answer(self, future: Any) -> Motion:
        """The motion that goes with the body's `future` `[T, 15, 3]`."""
        positions = self.retargeter.from_body(
            self.past, np.asarray(future, np.float64)[: self.frames]
        )
        if not np.isfinite(positions).all():
            raise PosejaxError("The forecast diverges. Check the clip, or ask for fewer seconds.")
        return as_motion(self.motion, positions + self.origin)


@register("body_predictor")
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BodyPredictor:
    """What `posejax.load("humanoid")` returns. It has the methods of a `Predictor`.

    Each takes `body`, which corrects the joints that are found, as in `"left_wrist=LHand"`.

    Attributes:
        method: the method's settings.
        weights: its trained arrays.
        provenance: what it was trained on, if that was recorded.
    """

    method: Humanoid
    weights: Weights
    provenance: Provenance | None = None

    def __repr__(self) -> str:
        return "BodyPredictor(any human skeleton, at any rate)"

    @property
    def region_seconds(self) -> float:
        """How far ahead its regions reach."""
        return HORIZON

    def predict(
        self, motion: Motion, seconds: float = 1.0, *, seed: int = 0, body: str = ""
    ) -> Motion:
        """The `seconds` that follow `motion`, on its skeleton, at its rate and in its world.

        Up to a second it is the central future. A longer one is drawn, and depends on `seed`.
        """
        question = _question(motion, seconds, 1, body)
        return question.answer(self._centre(question, seed))

    def sample(
        self,
        motion: Motion,
        seconds: float = 1.0,
        *,
        samples: int = 1,
        seed: int = 0,
        body: str = "",
    ) -> list[Sample]:
        """`samples` different futures, the likeliest first. The same seed gives the same ones."""
        question = _question(motion, seconds, samples, body)
        outlook = self._look(question, seed, samples, ())
        return likeliest_first(list(map(question.answer, outlook.futures)), outlook.probabilities)

    def region(
        self, motion: Motion, seconds: float = 1.0, *, probability: float = 0.9, body: str = ""
    ) -> Region:
        """How far each joint may be from the central future, in the world.

        A joint that the model does not predict has the radius of the nearest that it does.
        """
        check_region(seconds, HORIZON, probability)
        question = _question(motion, seconds, 1, body)
        radii, last = self._look(question, 0, 1, (probability,)).radii[0], question.past[-1]
        apart = np.linalg.norm(last[:, None] - question.retargeter.joint_map.body(last), axis=-1)
        centre = question.answer(self._centre(question, 0))
        return Region(centre, radii[:, apart.argmin(axis=1)], probability)

    def world_function(
        self, history: Motion, seconds: float = 1.0, *, body: str = ""
    ) -> WorldFunction:
        """`predict` as a pure function of positions, for the skeleton and rate of `history`."""
        retargeter, frames = _retargeter(history, body), _frames(history, seconds, 1)

        def apply(past: Array) -> Array:
            future = self.method.central(
                weights, retargeter.to_body(past), history.fps, frames, jax.random.key(0)
            )
            return retargeter.from_body(past, future)

        weights = jax.tree.map(jnp.asarray, self.weights)
        return WorldFunction(apply, frames_read(history.fps))

    def stream(
        self, history: Motion | Sequence[Motion], seconds: float = 1.0, *, body: str = ""
    ) -> Stream:
        """A forecast for each frame that follows `history`, or each of several people's."""
        return Stream(self.world_function(Stream.example(history), seconds, body=body), history)

    def rest_motion(self) -> Motion:
        """One frame of the model's own 15 joints, in metres and with y up."""
        return Motion(BODY, _REST_RATE, BODY.offsets[None])

    @functools.cached_property
    def _central(self) -> Callable[..., Array]:
        return jax.jit(self.method.central, static_argnums=(2, 3))

    @functools.cached_property
    def _outlook(self) -> Callable[..., Any]:
        return jax.jit(self.method.outlook, static_argnums=(2, 3, 5, 6))

    def _centre(self, question: _Question, seed: int) -> Array:
        where = (question.body, question.motion.fps, question.frames)
        return self._central(self.weights, *where, random_key(seed))[0]

    def _look(self, question: _Question, seed: int, samples: int, levels: tuple[float, ...]) -> Any:
        where = (question.body, question.motion.fps, question.frames)
        outlook = self._outlook(self.weights, *where, random_key(seed), samples, levels)
        return jax.tree.map(lambda part: np.asarray(part)[0], outlook)


def _frames(motion: Motion, seconds: float, samples: int) -> int:
    if not _LEAST_RATE <= motion.fps <= _GREATEST_RATE:
        raise PosejaxError(
            f"The clip is at {motion.fps:g} Hz, and the model takes {_LEAST_RATE:g} to "
            f"{_GREATEST_RATE:g} Hz. If that is not its rate, give the right one with --fps."
        )
    check_request(seconds * motion.fps, samples)
    return max(1, round(seconds * motion.fps))


def _retargeter(motion: Motion, corrections: str) -> Retargeter:
    joint_map = find_body(motion, corrections)
    _log_once(str(joint_map))
    return Retargeter.of(motion, joint_map)


@functools.lru_cache(maxsize=1)
def _log_once(mapping: str) -> None:
    logger.info("Body: %s", mapping)


def _question(motion: Motion, seconds: float, samples: int, corrections: str) -> _Question:
    frames, least = (
        _frames(motion, seconds, samples),
        1 + np.ceil(_LEAST_SECONDS * motion.fps - 1e-6),
    )
    if len(motion) < least:
        raise PosejaxError(
            f"The clip has {len(motion)} frames, and the model needs {least:.0f} at "
            f"{motion.fps:g} Hz. Give a longer clip."
        )
    motion, count = Stream.example(motion), frames_read(motion.fps)
    past = motion[-count:].positions()
    if not np.isfinite(past).all():
        raise PosejaxError("The clip's last frames are not all numbers. Cut it before them.")
    retargeter = _retargeter(motion, corrections)
    origin = retargeter.joint_map.body(past[-1])[BODY.root]
    past = np.pad(past - origin, ((count - len(past), 0), (0, 0), (0, 0)), mode="edge")
    return _Question(motion, retargeter, past, origin, frames)
