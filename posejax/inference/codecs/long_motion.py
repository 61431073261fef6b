"""What a forecast of over a second gets: smoothing, replay or a path, and foot locking."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.geometry.seam import low_pass, match_speed
from posejax.geometry.vectors import length, namespace
from posejax.inference.codecs import Codec, Frame, Poses
from posejax.inference.foot_locking import FootLock, turn_joints
from posejax.inference.motion_matching import LEAST_PAST_SECONDS, MEMORY_SECONDS
from posejax.inference.path_following import follow_path
from posejax.inference.replay import continued
from posejax.inference.unseen import without_gaps
from posejax.methods.base import Inputs
from posejax.skeletons import JointMap, merge_doubles, with_tree

LEAST_SECONDS = 1.0  # A forecast of up to this length is the network's alone.

# Foot locking sets in between these times.
_LOCK_SECONDS = (LEAST_SECONDS, 1.5)


class _Past(NamedTuple):
    """A frame: the inner codec's and its result, the past's positions, and what replay needs."""

    inner: Frame
    encoded: Inputs
    positions: Any
    clip: Motion | None = None
    random: Any = None
    path: Any = None
    speed: Any = None


@dataclasses.dataclass(frozen=True, eq=False)
class LongMotionCodec:
    """A `Codec` round another. It replays only on the host, and only from `Inputs.memory`.

    Attributes:
        like: a clip with the user's skeleton and rate.
        whole: the codec for a network that runs on its own output to the end.
        start: for a model that replays, that of the first second.
        kept: the seconds of features that are left as the network gave them.
        keeps_moving: whether it goes on generating motion, whose speed should be the past's.
        follow: the model's `follow_body`, which a path needs.
    """

    like: Motion
    whole: Codec
    start: Codec | None = None
    kept: float = LEAST_SECONDS
    keeps_moving: bool = False
    follow: Any = None

    @property
    def frames(self) -> int:
        return self.whole.frames

    @property
    def history(self) -> int:
        return self.whole.history

    @property
    def memory(self) -> int:
        return max(self.history, round(MEMORY_SECONDS * self.like.fps) if self.start else 0)

    @property
    def traceable(self) -> bool:
        return self.whole.traceable

    @property
    def joint_map(self) -> JointMap | None:
        return (self.start or self.whole).joint_map

    def read(self, clip: Motion) -> Inputs:
        return self.whole.read(clip).replace(memory=without_gaps(clip)[-self.memory :])

    def read_positions(self, positions: np.ndarray, observed: int, person: Motion) -> Inputs:
        recent = positions[-self.history :], min(observed, self.history)
        inputs = self.whole.read_positions(*recent, person)
        if self.traceable and not self.start:
            return inputs
        clip = Motion.from_positions(person.skeleton, person.fps, positions[-observed:])
        return inputs.replace(memory=clip)

    def encode(self, inputs: Inputs, key: Array) -> tuple[Inputs, _Past]:
        clip, positions = inputs.memory, inputs.past
        if isinstance(positions, Motion) and clip is None:
            clip = positions[-self.memory :]
        if clip is not None:
            missing = max(self.history - len(clip), 0)
            positions = np.pad(clip.positions(), ((missing, 0), (0, 0), (0, 0)), mode="edge")
        if inputs.path is not None and not (self.follow and clip):
            raise PosejaxError(
                "This model was trained to forecast only, and cannot follow a path. Use the "
                "shipped model, or one that was trained with today's --config=humanoid."
                if clip
                else "A path needs the clip itself, as `Inputs.memory`."
            )
        replays = clip and (clip.seconds >= LEAST_PAST_SECONDS or inputs.path is not None)
        if not (self.start and self.joint_map and replays):
            encoded, frame = self.whole.encode(inputs, key)
            return encoded, _Past(frame, encoded, positions)
        encoded, frame = self.start.encode(inputs, key)
        random = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        clip = merge_doubles(clip, self.joint_map)
        return encoded, _Past(frame, encoded, None, clip, random, inputs.path, inputs.speed)

    def decode(self, features: Any, frame: _Past) -> Poses:
        if frame.clip:
            future = self._replayed(features, frame)
            return Poses(future.positions(), (future, None))
        # The filter's cutoff suits a person. A hand or a bird may well move faster.
        if self.joint_map and not self.start:
            features = self._refined(features, frame.encoded)
        free = self.whole.decode(features, frame.inner)
        if self._lock is None:
            return Poses(free.positions, (free, None))
        strength = np.interp(np.arange(1, self.frames + 1) / self.like.fps, _LOCK_SECONDS, (0, 1))
        positions, turns = self._lock(frame.positions, free.positions, strength)
        return Poses(positions, (free, turns))

    def decode_radii(self, radii: Any, frame: _Past) -> Any:
        return self.whole.decode_radii(radii, frame.inner)

    def motion(self, clip: Motion, poses: Poses) -> Motion:
        if clip.rotations is None:
            return Motion.from_positions(clip.skeleton, clip.fps, poses.positions)
        free, turns = poses.rotations
        motion = free if isinstance(free, Motion) else self.whole.motion(clip, free)
        if turns is not None and self.joint_map:
            merged = merge_doubles(self.like, self.joint_map)  # The tree that `turns` is for.
            motion = turn_joints(with_tree(motion, merged), turns)
        return with_tree(motion, clip)

    def _replayed(self, features: Any, frame: _Past) -> Motion:
        clip, joint_map, random = frame.clip, self.joint_map, frame.random
        assert self.start and clip and joint_map
        first = self.start.motion(clip, self.start.decode(features, frame.inner))
        if frame.path is None:
            return continued(clip, first, joint_map, self.frames, random)
        follow = functools.partial(self.follow, key=jax.random.key(random.integers(2**31)))
        route = {"path": frame.path, "speed": frame.speed, "follow": follow}
        return follow_path(clip, first, joint_map, self.frames, random, **route)

    def _refined(self, features: Any, encoded: Inputs) -> Any:
        """A policy's noise makes it jitter, and its speed drifts towards the training clips'."""
        past, fps, xp = encoded.past, encoded.fps, namespace(encoded.past, features)
        kept, unscaled = (math.ceil(s * fps - 1e-6) for s in (self.kept, LEAST_SECONDS))
        before = past[np.maximum(np.arange(-3, 0) + len(past), 0)]
        features = low_pass(xp.concat([before, features]), 3 + kept, fps)[3:]
        # With no rotations, nothing would hold the bones' lengths.
        if not self.keeps_moving or self.like.rotations is None:
            return features
        distance = length(xp.diff(past, axis=0)).sum()  # The padding of a short past adds none.
        observed = len(past) if encoded.observed is None else encoded.observed
        speed = distance / xp.maximum(observed - 1, 1)
        return match_speed(features, max(kept, unscaled), speed, fps)

    @functools.cached_property
    def _lock(self) -> FootLock | None:
        return FootLock.of(without_gaps(self.like), self.joint_map) if self.joint_map else None
