"""Motions to model features and back."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.data.root_motion import Path, RootMotion, Trajectory
from posejax.errors import PosejaxError
from posejax.geometry import body, quaternions
from posejax.geometry.ik import fit_rotations, place_pelvis
from posejax.geometry.motion import Motion
from posejax.geometry.resampling import following
from posejax.geometry.skeleton import Skeleton
from posejax.geometry.unwrapping import nearest_expmap
from posejax.geometry.vectors import namespace
from posejax.registry import register

Features = Literal["angles", "positions"]
Normalisation = Literal["global", "channel", "range", "metres", "millimetres"]

_FITTED_FRAMES = 40_000
_STILL = 1e-4  # In radians, as in the benchmarks, or in body sizes.


@register("representation")
@dataclasses.dataclass(frozen=True, eq=False)
class Representation:
    """Which C numbers describe a pose, and their scale. It is fitted on the training split.

    A *pose* `[J, 3]` holds every joint's exponential map, or its position in the pelvis's frame.
    *Features* `[C]` are the channels of a pose that move, normalised.

    Attributes:
        skeleton: the first training clip's.
        fps: the rate of the features.
        features: joint angles or 3D positions.
        pelvis: the joint whose position and rotation are taken out.
        keep_root_rotation: whether positions keep the world's axes.
        root_channels: whether six more features give the pelvis's change from frame to frame.
        channels: `[C]`, each feature's index in the flattened pose.
        sources: `[3J]`, the feature that gives each channel of a pose, or −1 if it is held still.
        centre: `[J, 3]`, the mean pose.
        mean: `[C]`, subtracted from the channels.
        scale: `[C]`, which then divides them.
        metres: the length of a unit; an estimate where the skeleton has none.
        travel: regresses the root motion from the poses.
        rest_translations: `[J, 3]` of one training frame, to generate from.
        rest_rotations: likewise, or None for data without rotations.
    """

    skeleton: Skeleton
    fps: float
    features: Features
    pelvis: int
    keep_root_rotation: bool
    root_channels: bool
    channels: np.ndarray
    sources: np.ndarray
    centre: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    metres: float
    travel: RootMotion
    rest_translations: np.ndarray
    rest_rotations: np.ndarray | None

    @classmethod
    def fit(
        cls,
        motions: Sequence[Motion],
        features: Features = "angles",
        normalise: Normalisation = "global",
        keep_root_rotation: bool = False,
        root_channels: bool = False,
        any_heading: bool = False,
    ) -> "Representation":
        """Fits to motions on one skeleton at one rate.

        `normalise` is `global` (centred, one scale for all channels, so that distances keep their
        meaning), `channel` (each standardised), `range` (about the centre of gravity, with the
        extremes 2 apart), or `metres` or `millimetres` (uncentred; angles stay in radians).
        `any_heading` is that of `RootMotion.fit`, for positions that keep the world's axes.
        """
        first = motions[0]
        if features == "angles" and first.rotations is None:
            raise PosejaxError(
                "This data has joint positions but no rotations. Use --config.features=positions."
            )
        pelvis = body.find_pelvis(motions)
        size, metres = body.body_size(first, pelvis), body.metres_per_unit(first, pelvis)
        keep = keep_root_rotation and features == "positions"
        paths = [Path(*body.body_frame(part, pelvis, keep)) for part in _excerpts(motions)]
        any_heading &= keep or first.rotations is None
        step = 1 + sum(map(len, motions)) // _FITTED_FRAMES
        if features == "angles":
            poses = np.concatenate([body.body_angles(m[::step], pelvis) for m in motions])
            poses = nearest_expmap(poses.astype(np.float64), _mean_rotations(poses))
            sources = np.where(poses.std(axis=0).ravel() > _STILL, np.arange(poses[0].size), -1)
        else:
            clips = [body.body_frame(motion[::step], pelvis, keep)[2] for motion in motions]
            poses = np.concatenate(clips)
            sources = _position_sources(poses / size)
        channels = np.unique(sources[sources >= 0])
        if not len(channels):
            raise PosejaxError(
                "No joint moves in the training clips, so there is nothing to learn."
            )
        unit = metres if features == "positions" else None
        mean, scale = _statistics(poses.reshape(len(poses), -1)[:, channels], normalise, unit)
        return cls(
            skeleton=first.skeleton,
            fps=first.fps,
            features=features,
            pelvis=pelvis,
            keep_root_rotation=keep,
            root_channels=root_channels,
            channels=channels,
            sources=np.where(sources >= 0, np.searchsorted(channels, sources), -1),
            centre=poses.mean(axis=0),
            mean=mean.astype(np.float32),
            scale=scale.astype(np.float32),
            metres=metres,
            travel=RootMotion.fit(paths, first.fps, size, first.skeleton.up, any_heading),
            rest_translations=first.translations[len(first) // 2],
            rest_rotations=None if first.rotations is None else first.rotations[len(first) // 2],
        )

    @property
    def width(self) -> int:
        """The number of features."""
        return len(self.channels) + 6 * self.root_channels

    @property
    def world_axes(self) -> bool:
        """Whether poses keep the world's axes, so that the root has no rotation."""
        return self.keep_root_rotation or self.rest_rotations is None

    def rest_motion(self) -> Motion:
        """One frame of the body standing as in the training data, to generate from."""
        rotations = None if self.rest_rotations is None else self.rest_rotations[None]
        return Motion(self.skeleton, self.fps, self.rest_translations[None], rotations)

    def path(self, motion: Motion) -> Path:
        return Path(*body.body_frame(motion, self.pelvis, self.keep_root_rotation))

    def poses(self, motion: Motion) -> np.ndarray:
        """`[T, J, 3]`. Of the exponential maps for one rotation, the nearest to the mean pose."""
        if self.features == "angles":
            return nearest_expmap(body.body_angles(motion, self.pelvis), self.centre)
        return self.path(motion).pose

    def encode(self, motion: Motion) -> np.ndarray:
        """Features `[T, C]`."""
        route = self.path(motion).trajectory() if self.root_channels else None
        return self.normalise(self.poses(motion), route).astype(np.float32)

    def normalise(self, poses: Any, route: Trajectory | None) -> Any:
        """Features `[T, C]` from NumPy or JAX `poses`. Only root channels need their `route`."""
        features = (poses.reshape(len(poses), -1)[:, self.channels] - self.mean) / self.scale
        if not self.root_channels:
            return features
        assert route is not None
        # The pelvis's step in body sizes and its turn in radians, in its own frame.
        before = np.maximum(np.arange(len(poses)) - 1, 0)
        back = quaternions.inverse(route.turn[before])
        step = quaternions.rotate(back, route.origin - route.origin[before]) / self.travel.size
        turn = quaternions.as_rotvec(quaternions.multiply(back, route.turn))
        return namespace(poses).concat([features, step, turn], axis=1)

    def decode(self, features: Any, held: Any) -> Any:
        """Poses `[..., J, 3]` from NumPy or JAX features `[..., C]`.

        `held` broadcasts against the result, and supplies the channels that do not move.
        """
        xp = features.__array_namespace__()
        values = features[..., : len(self.channels)] * self.scale + self.mean
        poses = values[..., self.sources].reshape(*features.shape[:-1], -1, 3)
        return xp.where(self.sources.reshape(-1, 3) >= 0, poses, held)

    def continue_motion(self, history: Motion, features: np.ndarray, follow: bool = True) -> Motion:
        """The whole body in the world, going through `features` `[T, C]` after `history`.

        `history` is at `self.fps`. With `follow`, the root sets off at the history's own velocity.
        """
        last, past = history[-1:], self.path(history).trajectory()
        poses = self.decode(np.asarray(features, np.float64), self.poses(last))
        if last.rotations is None:
            origin = self.travel.extrapolate(past, poses, follow).origin
            return Motion.from_positions(last.skeleton, self.fps, poses + origin[:, None])

        if self.features == "positions":
            poses = fit_rotations(last, self.pelvis, poses, self.keep_root_rotation)
        rotations = np.repeat(last.rotations, len(poses), axis=0).astype(np.float64)
        translations = np.repeat(last.translations, len(poses), axis=0).astype(np.float64)
        below = list(last.skeleton.subtree(self.pelvis)[1:])
        rotations[:, below] = poses[:, below]
        own_turn = Rotation.from_rotvec(poses[:, self.pelvis])
        posed = Motion(last.skeleton, self.fps, translations, rotations)
        posed = place_pelvis(posed, self.pelvis, own_turn, np.zeros(3))
        root = self.travel.extrapolate(past, self.path(posed).pose, follow)
        turn = Rotation.from_quat(root.turn) * own_turn
        return following(last, place_pelvis(posed, self.pelvis, turn, root.origin))


def _excerpts(motions: Sequence[Motion]) -> list[Motion]:
    """Unbroken stretches from all over the data, about `_FITTED_FRAMES` frames in all."""
    length = 100
    parts = [(motion, at) for motion in motions for at in range(0, len(motion), length)]
    chosen = parts[:: 1 + len(parts) * length // _FITTED_FRAMES]
    return [motion[at : at + length] for motion, at in chosen]


def _mean_rotations(expmaps: np.ndarray) -> np.ndarray:
    """`[J, 3]` from `[N, J, 3]`."""
    joints = np.array(expmaps, np.float64).swapaxes(0, 1)
    return np.stack([Rotation.from_rotvec(joint).mean().as_rotvec() for joint in joints])


def _position_sources(poses: np.ndarray) -> np.ndarray:
    """For each channel of `[N, J, 3]`, the first channel that equals it, or −1 if it is still."""
    sources = np.full(poses.shape[1:], -1)
    moving = np.flatnonzero(poses.std(axis=0).max(axis=-1) > 10 * _STILL)
    some = poses[:: 1 + len(poses) // 500]
    for joint in moving:
        apart = np.abs(some[:, moving] - some[:, joint, None]).max(axis=(0, 2))
        sources[joint] = 3 * moving[np.argmax(apart < _STILL)] + np.arange(3)
    return sources.ravel()


def _statistics(
    values: np.ndarray, normalise: Normalisation, metres: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and scale `[C]` for channels `[N, C]`. `metres` is None for angles."""
    mean, deviation, ones = values.mean(axis=0), values.std(axis=0), np.ones(values.shape[1])
    overall = np.sqrt(np.mean(deviation**2))
    if normalise == "channel":
        return mean, np.maximum(deviation, 0.01 * overall)
    if normalise == "global":
        return mean, overall * ones
    if normalise == "range":
        centre = mean if metres is None else np.resize(mean.reshape(-1, 3).mean(axis=0), len(mean))
        return centre, np.ptp(values) / 2 * ones
    target = {"metres": 1.0, "millimetres": 0.001}[normalise]
    return 0 * mean, ones if metres is None else target / metres * ones
