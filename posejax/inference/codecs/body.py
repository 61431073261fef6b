"""The codec of any human skeleton: it is retargeted to the 15 joints of `BODY`, and back."""

import dataclasses
import functools
import logging
import math
from typing import Any

import numpy as np
from jax import Array

from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.geometry.seam import bridge_frames, bridge_seam
from posejax.geometry.vectors import matmul
from posejax.inference.codecs import Poses
from posejax.inference.floor import recent_positions, true_up
from posejax.inference.regions import path_lengths
from posejax.inference.unseen import without_gaps
from posejax.methods.base import Inputs
from posejax.methods.humanoid.memory import memory_frames, recall
from posejax.skeletons import BODY, JointMap, as_motion, find_body
from posejax.skeletons.retargeting import Retargeter
from posejax.skeletons.stick_figure import sample_frames

logger = logging.getLogger(__name__)

_LEAST_SECONDS, _LEAST_RATE, _GREATEST_RATE = 0.1, 4.0, 2000.0


@dataclasses.dataclass(frozen=True, eq=False)
class BodyCodec:
    """A `Codec`. Its frame is the past about the pelvis's last position, and that position.

    Attributes:
        like: a clip with the user's skeleton and rate.
        history: the frames to read.
        frames: those to return.
        corrections: of the joints that are found, as in `"left_wrist=LHand"`.
        remembers: whether the model takes `Inputs.recalled`.
    """

    like: Motion
    history: int
    frames: int
    corrections: str = ""
    remembers: bool = False
    traceable = True

    def __post_init__(self) -> None:
        if not _LEAST_RATE <= self.like.fps <= _GREATEST_RATE:
            raise PosejaxError(
                f"The clip is at {self.like.fps:g} Hz, and the model takes {_LEAST_RATE:g} to "
                f"{_GREATEST_RATE:g} Hz. If that is not its rate, give the right one with --fps."
            )

    @property
    def memory(self) -> int:
        return self.history

    @property
    def joint_map(self) -> JointMap:
        return self._retargeter.joint_map

    def read(self, clip: Motion) -> Inputs:
        if len(clip) < (least := 1 + math.ceil(_LEAST_SECONDS * clip.fps - 1e-6)):
            raise PosejaxError(
                f"The clip has {len(clip)} frames, and the model needs {least} at "
                f"{clip.fps:g} Hz. Give a longer clip."
            )
        frames = memory_frames(clip.fps) if self.remembers else self.history
        known = without_gaps(clip)[-frames:].positions()
        past = known[-self.history :]
        if not np.isfinite(past).all():
            raise PosejaxError("The clip's last frames are not all numbers. Cut it before them.")
        inputs = Inputs(np.pad(past, ((self.history - len(past), 0), (0, 0), (0, 0)), mode="edge"))
        if not self.remembers:
            return inputs
        start = 1 + np.flatnonzero(~np.isfinite(known).all(axis=(1, 2))).max(initial=-1)
        return inputs.replace(recalled=recall(self.to_body(known[start:]), clip.fps))

    def to_body(self, positions: Any) -> Any:
        """`[T, 15, 3]` with y up, from `[T, J, 3]`."""
        return self._retargeter.to_body(positions)

    def read_positions(self, positions: np.ndarray, observed: int, person: Motion) -> Inputs:
        return Inputs(positions)

    def encode(self, inputs: Inputs, key: Array) -> tuple[Inputs, tuple[Any, Any]]:
        origin = matmul(self.joint_map.weights[BODY.root], inputs.past[-1])
        past = inputs.past - origin
        frames = max(self.frames, bridge_frames(self.like.fps))
        body = Inputs(self.to_body(past), frames, self.like.fps, recalled=inputs.recalled)
        return body, (past, origin)

    def decode(self, features: Any, frame: tuple[Any, Any]) -> Poses:
        past, origin = frame
        body = bridge_seam(self.to_body(past[-2:]), features, self.like.fps)[: self.frames]
        return Poses(self._retargeter.from_body(past, body) + origin)

    def decode_radii(self, radii: Any, frame: tuple[Any, Any]) -> Any:
        """A joint that the model does not predict has the radius of the nearest that it does."""
        return radii[: self.frames, self._nearest]

    def motion(self, clip: Motion, poses: Poses) -> Motion:
        return as_motion(clip, poses.positions, self.joint_map)

    @functools.cached_property
    def _nearest(self) -> np.ndarray:
        """`[J]`, along the bones: a finger goes with its wrist, even where it rests on the hip."""
        like = sample_frames(without_gaps(self.like))
        paths = path_lengths(like.positions(), like.skeleton.parents)
        return (paths @ np.abs(self.joint_map.weights).T).argmin(axis=1)

    @functools.cached_property
    def _retargeter(self) -> Retargeter:
        like = without_gaps(self.like)
        joint_map = find_body(like, self.corrections)
        _log_once(str(joint_map))
        up = true_up(*recent_positions(like), joint_map)
        return Retargeter.of(like, dataclasses.replace(joint_map, up=up))


@functools.lru_cache(maxsize=1)
def _log_once(mapping: str) -> None:
    logger.info("Body: %s", mapping)
