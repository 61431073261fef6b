"""`Predictor.predict` for a model of positions, as one JAX function of one person's positions."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.representation import Representation
from posejax.data.root_motion import Trajectory
from posejax.geometry import quaternions
from posejax.geometry.body import find_pelvis
from posejax.geometry.ik import RigidBones
from posejax.geometry.motion import Motion
from posejax.geometry.quaternions import IDENTITY
from posejax.geometry.resampling import frame_stride
from posejax.geometry.root_orientation import RootOrientation
from posejax.geometry.seam import close_seam
from posejax.inference import conforming
from posejax.inference.live import WorldFunction


@dataclasses.dataclass(frozen=True, eq=False)
class Pipeline:
    """The way from a user's positions to the model's features, and from its answer back.

    Attributes:
        data: the model's.
        forecast: from features `[reads, C]` to those that follow, `[T, C]`.
        clip: has the user's skeleton, unit, axes and rate.
        recent: the end of `clip`, conformed to the model.
        reads: the frames of history that count, at the model's rate.
        count: the frames to return, at the user's.
    """

    data: Representation
    forecast: Callable[[Array], Array]
    clip: Motion
    recent: Motion
    reads: int
    count: int

    def world_function(self) -> WorldFunction:
        history = conforming.frames_spanned(self.reads, self.clip.fps, self.data.fps)
        orientation = functools.lru_cache(maxsize=256)(self._orientation)
        compiled, pelvis = jax.jit(jax.vmap(self._ahead)), self._joints[self.data.pelvis]

        def split(positions: Any) -> tuple[Any, ...]:
            origins = positions[:, :, pelvis]
            return origins - origins[:, -1:], positions - origins[:, :, None], origins[:, -1:, None]

        def apply(positions: Array) -> Array:
            origins, offsets, now = split(positions)
            ahead = functools.partial(self._ahead, orientation=orientation(self.clip), known=None)
            return now + jax.vmap(ahead)(origins, offsets)

        def on_host(
            windows: np.ndarray, counts: np.ndarray, people: Sequence[Motion]
        ) -> np.ndarray:
            # Split in float64, even a bone of 0.1 mm keeps its direction.
            origins, offsets, now = split(windows)
            each = RootOrientation(*map(np.stack, zip(*map(orientation, people), strict=True)))
            inputs = origins.astype(np.float32), offsets.astype(np.float32)
            return now + np.asarray(compiled(*inputs, each, counts.astype(np.int32)))

        return WorldFunction(apply, history, on_host)

    def _ahead(
        self, origins: Array, offsets: Array, orientation: RootOrientation, known: Array | None
    ) -> Array:
        """Positions `[count, J, 3]`, measured from the last of the pelvis's `origins` `[H, 3]`.

        `offsets` `[H, J, 3]` lead from those to the joints, and the last `known` frames are real.
        """
        data = self.data
        turn = conforming.turn_between(self.clip.skeleton, self.recent.skeleton).as_matrix()
        ratio = conforming.unit_ratio(self.clip, self.recent)
        if known is not None:
            known = jnp.floor((known - 1) / self._stride + 1e-4).astype(int) + 1
        with jax.default_matmul_precision("highest"):
            inward = turn.T / ratio
            past = self._observe(
                origins @ inward, offsets[:, self._joints] @ inward, orientation, known
            )
        features = data.normalise(past.pose, past)
        future = close_seam(features, self.forecast(features), data.fps)
        with jax.default_matmul_precision("highest"):
            body = self._whole_body(past, data.decode(future, past.pose[-1]), known)
            body = body[:, np.argsort(self._joints)] @ (turn * ratio)
        if self.clip.rotations is None:
            return body
        pelvis = data.pelvis
        if self.recent.rotations is None:
            pelvis = find_pelvis([self.clip])
            last, wanted = offsets[-1] - offsets[-1, pelvis], body - body[:, pelvis, None]
            body = (
                body[:, pelvis, None] + RigidBones.of(self.clip, pelvis).fit(last, wanted, True)[0]
            )
        return jnp.where(self._below(pelvis), body, offsets[-1])

    def _observe(
        self, origins: Array, offsets: Array, orientation: RootOrientation, known: Array | None
    ) -> Trajectory:
        """The last `reads` frames at the model's rate."""
        back = np.arange(self.reads)[::-1]
        times = np.maximum(len(origins) - 1 - self._stride * back, 0)
        origin = _at(origins, times)
        if self.data.world_axes:
            past = Trajectory(jnp.tile(IDENTITY, (self.reads, 1)), origin, _at(offsets, times))
        else:
            # The body is posed before it is interpolated, which keeps the pelvis rigid.
            needed = np.unique([np.floor(times), np.ceil(times)]).astype(int)
            times, offsets = np.interp(times, needed, np.arange(len(needed))), offsets[needed]
            turns = orientation.rotations(offsets)
            poses = offsets @ quaternions.as_matrix(turns)
            past = Trajectory(_at(turns, times, quaternions.slerp), origin, _at(poses, times))
        if self.recent.rotations is not None:
            past = past._replace(pose=past.pose * self._below(self.data.pelvis))
        if known is None:
            return past
        return Trajectory(*(part[self.reads - 1 - jnp.minimum(back, known - 1)] for part in past))

    def _whole_body(self, past: Trajectory, poses: Array, known: Array | None) -> Array:
        """World positions `[count, J, 3]` at the user's rate, from `poses` at the model's."""
        data, last = self.data, past.pose[-1]
        times = np.arange(1, self.count + 1) / self._stride
        poses = poses[: max(math.ceil(times[-1] - 1e-6), data.travel.reach)]
        times = np.minimum(times, len(poses))
        if self.recent.rotations is None:
            origins = data.travel.extrapolate(past, poses, known=known).origin
            return _at(jnp.concatenate([last[None], poses + origins[:, None]]), times)

        rig = RigidBones.of(self.recent, data.pelvis)
        poses, changes = rig.fit(last, poses, data.keep_root_rotation)
        ahead = data.travel.extrapolate(past, poses, known=known)
        turns, origins, poses = (
            jnp.concatenate([a[-1:], b]) for a, b in zip(past, ahead, strict=True)
        )
        if (share := times % 1).any():
            changes = jnp.concatenate([jnp.broadcast_to(IDENTITY, changes[:1].shape), changes])
            poses = rig.between(last, changes, times.astype(int), share)
        else:
            poses = poses[times.astype(int)]
        return Trajectory(
            _at(turns, times, quaternions.slerp), _at(origins, times), poses
        ).positions()

    def _orientation(self, clip: Motion) -> RootOrientation:
        """One person's, in the model's unit."""
        if self.recent.rotations is None:
            return RootOrientation(*np.zeros((3, 0), np.float32))
        found = RootOrientation.of(clip, self.data.pelvis)
        lengths = found.lengths / conforming.unit_ratio(self.clip, self.recent)
        return RootOrientation(
            *(part.astype(np.float32) for part in found._replace(lengths=lengths))
        )

    def _below(self, pelvis: int) -> np.ndarray:
        """`[J, 1]`, for the user's skeleton."""
        skeleton = self.clip.skeleton
        return np.isin(np.arange(len(skeleton)), skeleton.subtree(pelvis))[:, None]

    @property
    def _joints(self) -> np.ndarray:
        return np.array(conforming.joint_indices(self.clip.skeleton, self.recent.skeleton))

    @property
    def _stride(self) -> float:
        return frame_stride(self.clip.fps, self.data.fps)


def _at(
    values: Array,
    times: np.ndarray,
    blend: Callable[..., Array] = lambda start, end, share: start + share * (end - start),
) -> Array:
    """`values` `[T, ...]` at fractional frame numbers."""
    before, after = np.floor(times).astype(int), np.ceil(times).astype(int)
    if (before == after).all():
        return values[before]
    share = (times - before).reshape(-1, *(1,) * (values.ndim - 1))
    return blend(values[before], values[after], share)
