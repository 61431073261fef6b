"""The codecs of a model that belongs to one skeleton, and reads its positions or its angles."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.spatial.transform import Rotation

from posejax.data.representation import Representation
from posejax.data.root_motion import Trajectory
from posejax.errors import PosejaxError
from posejax.geometry import quaternions
from posejax.geometry.body import find_pelvis
from posejax.geometry.ik import RigidBones, apply_changes, fit_motion
from posejax.geometry.motion import Motion
from posejax.geometry.quaternions import IDENTITY, inverse, multiply
from posejax.geometry.resampling import following, frame_stride
from posejax.geometry.root_orientation import RootOrientation
from posejax.geometry.vectors import namespace
from posejax.inference import conforming
from posejax.inference.codecs import Codec, Poses
from posejax.inference.futures import frame_count
from posejax.inference.unseen import without_gaps
from posejax.methods.base import Inputs
from posejax.skeletons import JointMap, find_body

_VELOCITY_FRAMES = 30  # History that is read, if there is that much, for the root's velocity.


def skeleton_codec(
    body: Representation,
    window: tuple[int, int],
    least: int,
    like: Motion,
    seconds: float,
    corrections: str = "",
) -> Codec:
    """The codec for the features of `body`. `_SkeletonCodec` explains the arguments."""
    if corrections:
        raise PosejaxError(
            "This model belongs to one skeleton, so it takes no `body`. Leave it out."
        )
    frame_count(seconds, body.fps)
    kind = PositionCodec if body.features == "positions" else AngleCodec
    return kind(body, window, least, like, frame_count(seconds, like.fps))


@dataclasses.dataclass(frozen=True, eq=False)
class _SkeletonCodec:
    """What the two share.

    Attributes:
        body: the model's skeleton, rate and features.
        window: the frames that its method observes, and the fewest that it predicts.
        least: the fewest real frames of history that it accepts, at its own rate.
        like: a clip with the user's skeleton, unit, axes and rate.
        frames: those to return, at that rate.
    """

    body: Representation
    window: tuple[int, int]
    least: int
    like: Motion
    frames: int

    @property
    def history(self) -> int:
        return conforming.frames_spanned(self._reads, self.like.fps, self.body.fps)

    @property
    def memory(self) -> int:
        return self.history

    @functools.cached_property
    def joint_map(self) -> JointMap | None:
        try:
            return find_body(without_gaps(self.like))
        except PosejaxError:  # A hand, an animal or a robot.
            return None

    def _inputs(self, features: Any, observed: Any) -> Inputs:
        """The method's, from features `[T, C]` of which the last `observed` are real."""
        history, horizon = self.window
        past = features[np.maximum(np.arange(-history, 0) + len(features), 0)]
        observed = None if observed is None else namespace(features).minimum(observed, history)
        return Inputs(past, max(self._ahead, horizon), self.body.fps, observed=observed)

    def _conform(self, clip: Motion) -> Motion:
        return conforming.conform(clip, self.body, self._reads, self.least)

    @functools.cached_property
    def _recent(self) -> Motion:
        """The end of `like`, in the model's terms."""
        return self._conform(self.like)

    @functools.cached_property
    def _root_orientation(self) -> Callable[[Motion], RootOrientation]:
        return functools.lru_cache(256)(lambda person: RootOrientation.of(person, self.body.pelvis))

    @property
    def _reads(self) -> int:
        return max(self.window[0], _VELOCITY_FRAMES)

    @property
    def _ahead(self) -> int:
        """The model's frames that are decoded."""
        needed = math.ceil(self.frames * self.body.fps / self.like.fps - 1e-6)
        return max(needed, self.body.travel.reach)


class AngleCodec(_SkeletonCodec):
    """A `Codec` that runs on the host. A past is a `Motion`, and so are a future's `rotations`."""

    traceable = False

    def read(self, clip: Motion) -> Inputs:
        return Inputs(clip)

    def read_positions(self, positions: np.ndarray, observed: int, person: Motion) -> Inputs:
        """The person's skeleton is posed on the positions. Twists stay as in their clip."""
        least = conforming.frames_spanned(self.least, self.like.fps, self.body.fps)
        positions, pelvis = positions[-max(observed, least) :], self.body.pelvis
        root = self._root_orientation(person).rotations(positions - positions[:, pelvis, None])
        return Inputs(fit_motion(person, positions, pelvis, root))

    def encode(self, inputs: Inputs, key: jax.Array) -> tuple[Inputs, tuple[Motion, Motion]]:
        recent = self._recent if inputs.past is self.like else self._conform(inputs.past)
        return self._inputs(self.body.encode(recent), len(recent)), (inputs.past, recent)

    def decode(self, features: Any, frame: tuple[Motion, Motion]) -> Poses:
        clip, recent = frame
        future = self.body.continue_motion(recent, features[: self._ahead])
        motion = conforming.restore(future, recent, clip, self.frames)
        return Poses(motion.positions(), motion)

    def decode_radii(self, radii: Any, frame: Any) -> Any:
        raise PosejaxError("Regions need positions. Train with --config.features=positions.")

    def motion(self, clip: Motion, poses: Poses) -> Motion:
        return poses.rotations


class _Past(NamedTuple):
    """A `PositionCodec`'s frame.

    Attributes:
        trajectory: at the model's rate, in its unit and axes, and ending at the origin.
        observed: how many of its frames are real, or None for all.
        origin: `[3]`, where it ends in the user's world.
        last: `[J, 3]`, the user's last pose about that.
    """

    trajectory: Trajectory
    observed: Any
    origin: Any
    last: Any


class PositionCodec(_SkeletonCodec):
    """A `Codec`. A future's `rotations` `[T, J, 4]` say how each bone has turned since the past."""

    traceable = True

    def read(self, clip: Motion) -> Inputs:
        """Rotations are resampled before they become positions, which keeps the bones rigid."""
        clip = conforming.recent_frames(clip, self.body.fps, self._reads, self.least)
        if self.body.world_axes:
            return Inputs(clip.positions(), fps=clip.fps, observed=len(clip))
        rotations, positions = clip.world()
        root = Rotation.from_matrix(np.array(rotations[:, self.body.pelvis])).as_quat()
        return Inputs(positions, fps=clip.fps, observed=len(clip), orientation=root)

    def read_positions(self, positions: np.ndarray, observed: int, person: Motion) -> Inputs:
        root = self._estimated_orientation(positions, person)
        return Inputs(positions, observed=observed, orientation=root)

    def encode(self, inputs: Inputs, key: jax.Array) -> tuple[Inputs, _Past]:
        body, xp, observed = self.body, namespace(inputs.past), inputs.observed
        stride = frame_stride(inputs.fps or self.like.fps, body.fps)
        back = np.arange(self._reads)[::-1]
        times = np.maximum(len(inputs.past) - 1 - stride * back, 0)
        origins = inputs.past[:, self._joints[body.pelvis]]
        offsets = inputs.past - origins[:, None]
        with jax.default_matmul_precision("highest"):
            inward = quaternions.as_matrix(self._turn).T / self._unit
            if body.world_axes:
                turns = xp.broadcast_to(IDENTITY, (self._reads, 4))
                poses = _at(offsets[:, self._joints], times) @ inward
            else:
                if (root := inputs.orientation) is None:
                    root = self._estimated_orientation(inputs.past, self.like)
                # The body is posed before it is interpolated, which keeps the pelvis rigid.
                turns = multiply(self._turn, _at(root, times, quaternions.slerp))
                poses = _at(offsets @ quaternions.as_matrix(root), times) / self._unit
            if self._recent.rotations is not None:
                poses = poses * self._below(body.pelvis)
            past = Trajectory(turns, _at(origins - origins[-1], times) @ inward, poses)
        if observed is not None:
            observed = xp.floor((observed - 1) / stride + 1e-4).astype(int) + 1
            real = self._reads - 1 - xp.minimum(back, observed - 1)
            past = Trajectory(*(part[real] for part in past))
        frame = _Past(past, observed, origins[-1], offsets[-1])
        return self._inputs(body.normalise(past.pose, past), observed), frame

    def decode(self, features: Any, frame: _Past) -> Poses:
        pelvis, changes = self.body.pelvis, None
        with jax.default_matmul_precision("highest"):
            poses = self.body.decode(features[: self._ahead], frame.trajectory.pose[-1])
            if self._recent.rotations is None:
                positions = self._with_root_motion(poses, frame)
            else:
                positions, changes = self._with_rigid_bones(poses, frame)
            outward = quaternions.as_matrix(self._turn) * self._unit
            positions = positions[:, np.argsort(self._joints)] @ outward
        if self.like.rotations is None:
            return Poses(positions + frame.origin)
        if changes is None:  # The model knows no rotations, so the user's own bones are fitted.
            pelvis = self._own_pelvis
            root, bones = positions[:, pelvis, None], RigidBones.of(self.like, pelvis)
            fitted, changes = bones.fit(frame.last - frame.last[pelvis], positions - root, True)
            positions = root + fitted
        positions = namespace(positions).where(self._below(pelvis), positions, frame.last)
        return Poses(positions + frame.origin, changes)

    def decode_radii(self, radii: Any, frame: _Past) -> Any:
        # A joint that never moves from the pelvis reads the column of zeros.
        padded = namespace(radii).pad(radii, ((1, 0), (0, 1)))
        columns = (self.body.sources[::3] // 3)[np.argsort(self._joints)]
        return _at(padded[:, columns], self._times(len(radii))) * self._unit

    def motion(self, clip: Motion, poses: Poses) -> Motion:
        if clip.rotations is None:
            return Motion.from_positions(clip.skeleton, clip.fps, poses.positions)
        pelvis = self._own_pelvis if self._recent.rotations is None else self.body.pelvis
        future = apply_changes(clip, pelvis, poses.rotations, poses.positions[:, pelvis])
        return following(clip, future)

    def _with_root_motion(self, poses: Any, frame: _Past) -> Any:
        """World positions at the user's rate, from `poses` at the model's."""
        past = frame.trajectory
        origins = self.body.travel.extrapolate(past, poses, known=frame.observed).origin
        joined = namespace(poses).concat([past.pose[-1:], poses + origins[:, None]])
        return _at(joined, self._times(len(poses)))

    def _with_rigid_bones(self, poses: Any, frame: _Past) -> tuple[Any, Any]:
        """The same with the bones of the last pose, and how they turn in the user's world."""
        body, past, xp = self.body, frame.trajectory, namespace(poses)
        bones, times = RigidBones.of(self._recent, body.pelvis), self._times(len(poses))
        poses, changes = bones.fit(past.pose[-1], poses, body.keep_root_rotation)
        ahead = body.travel.extrapolate(past, poses, known=frame.observed)
        turns, origins, poses = (xp.concat([a[-1:], b]) for a, b in zip(past, ahead, strict=True))
        changes = xp.concat([xp.broadcast_to(IDENTITY, changes[:1].shape), changes])
        if (share := times % 1).any():
            poses, changes = bones.between(past.pose[-1], changes, times.astype(int), share)
        else:
            poses, changes = _at(poses, times), _at(changes, times)
        turns = _at(turns, times, quaternions.slerp)
        now, then = (multiply(inverse(self._turn), turn) for turn in (turns, past.turn[-1]))
        changes = multiply(now[:, None], multiply(changes, inverse(then)))
        return Trajectory(turns, _at(origins, times), poses).positions(), changes

    def _estimated_orientation(self, positions: Any, person: Motion) -> Any:
        if self.body.world_axes:
            return None
        offsets = positions - positions[:, self.body.pelvis, None]
        return self._root_orientation(person).rotations(offsets)

    def _times(self, available: int) -> np.ndarray:
        """The user's frames as fractional frames of the model, whose last observed one is 0."""
        stride = frame_stride(self.like.fps, self.body.fps)
        return np.minimum(np.arange(1, self.frames + 1) / stride, available)

    def _below(self, pelvis: int) -> np.ndarray:
        """`[J, 1]`, for the user's skeleton."""
        skeleton = self.like.skeleton
        return np.isin(np.arange(len(skeleton)), skeleton.subtree(pelvis))[:, None]

    @functools.cached_property
    def _joints(self) -> np.ndarray:
        """Where each of the model's joints is in the user's skeleton."""
        return np.array(conforming.joint_indices(self.like.skeleton, self._recent.skeleton))

    @functools.cached_property
    def _turn(self) -> np.ndarray:
        """The quaternion from the user's axes to the model's."""
        return conforming.turn_between(self.like.skeleton, self._recent.skeleton).as_quat()

    @functools.cached_property
    def _unit(self) -> float:
        """The model's unit in the user's."""
        return conforming.unit_ratio(self.like, self._recent)

    @functools.cached_property
    def _own_pelvis(self) -> int:
        return find_pelvis([self.like])


def _at(
    values: Any,
    times: np.ndarray,
    blend: Callable[..., Any] = lambda start, end, share: start + share * (end - start),
) -> Any:
    """`values` `[T, ...]` at fractional frame numbers."""
    before, after = np.floor(times).astype(int), np.ceil(times).astype(int)
    if (before == after).all():
        return values[before]
    share = (times - before).reshape(-1, *(1,) * (values.ndim - 1))
    return blend(values[before], values[after], share)
