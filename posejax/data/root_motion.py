"""Root motion: where a sequence of poses takes the body.

The benchmarks remove the root's position and heading, so every method predicts the pose alone.
Two ridge regressions, fitted on the training clips, restore the root motion: one from how the limbs
move to the root's velocity and rate of turn, and one from the pose to its height and tilt. A
trained network, where there is one, builds on them through the first second. After that the root
is corrected so that the planted foot stays still, and its path is low-pass filtered.

All but `fit` takes NumPy arrays and JAX arrays alike. *Rates* `[T, 7]` are the root's
changes from frame to frame, seen along its heading: velocity in body sizes (3), turn and tilt (3).
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.geometry import quaternions
from posejax.geometry.foot_contact import has_planted_feet, height, root_correction, softmin_mean
from posejax.geometry.heading import heading_of
from posejax.geometry.quaternions import multiply, rotate
from posejax.geometry.seam import low_pass
from posejax.geometry.skeleton import Axis, direction
from posejax.geometry.vectors import length, matmul, namespace
from posejax.registry import register

_RECENT_SECONDS = 0.5  # The stretch of history that gives the current velocity.
_INERTIA_SECONDS = 1.0  # How long that velocity outweighs what the predicted limbs say.
_SEAM_SECONDS = 0.12  # How long the very last velocity lingers.
_LEVEL_LAG_SECONDS = 0.4
_CONTACT_SECONDS = (1.0, 1.5)  # Foot contact takes over between these times.
_RIDGE = 1e-2


class Path(NamedTuple):
    """What `body_frame` returns: rotation `[T, 3, 3]`, origin `[T, 3]` and pose `[T, J, 3]`."""

    rotation: np.ndarray
    origin: np.ndarray
    pose: np.ndarray

    def trajectory(self) -> "Trajectory":
        return Trajectory(Rotation.from_matrix(np.array(self.rotation)).as_quat(), *self[1:])


class Trajectory(NamedTuple):
    """A `Path` whose rotations are quaternions `[T, 4]`."""

    turn: Any
    origin: Any
    pose: Any

    def positions(self) -> Any:
        """`[T, J, 3]`, in the world."""
        return self.origin[:, None] + matmul(self.pose, quaternions.as_matrix(self.turn).mT)


class Decomposition(NamedTuple):
    """The root's headings as quaternions `[T, 4]`, tilts `[T, 3]` and rates `[T - 1, 7]`."""

    headings: Any
    tilts: Any
    rates: Any


class TrajectoryNetwork(Protocol):
    """What `posejax.models.root_trajectory` provides."""

    @property
    def reach(self) -> int: ...

    def __call__(self, tilt: Any, seen: Any, before: Any, after: Any, rates: Any) -> Any: ...


@register("travel")
@dataclasses.dataclass(frozen=True, eq=False)
class RootMotion:
    """The fitted regressions.

    Attributes:
        fps: the rate of the poses.
        size: the body's size, which makes the features independent of the unit.
        up: the world's up direction `[3]`.
        upright: the body frame's rotation `[3, 3]` when it stands with heading zero.
        rate_weights: from `_rate_features` to velocity along the floor (3) and turn (1), a frame.
        level_weights: from `_level_features` to height (1) and tilt (3).
        footing: whether the training clips plant their feet, so that forecasts should too.
        steering: the trained network, if there is one.
    """

    fps: float
    size: float
    up: np.ndarray
    upright: np.ndarray
    rate_weights: np.ndarray
    level_weights: np.ndarray
    footing: bool = False
    steering: TrajectoryNetwork | None = None

    @classmethod
    def fit(
        cls, paths: Sequence[Path], fps: float, size: float, up: Axis, any_heading: bool = False
    ) -> "RootMotion":
        """With `any_heading`, the way that poses in the world's axes face does not matter."""
        vertical = direction(up)
        if any_heading:
            # A linear map that is indifferent to a third of a turn is so to every turn.
            turns = Rotation.from_rotvec(np.outer([0, 2, 4], vertical) * np.pi / 3).as_matrix()
            paths = [Path(p.rotation, p.origin @ t, p.pose @ t) for p in paths for t in turns]
        up_in_body = np.concatenate([vertical @ path.rotation for path in paths]).mean(axis=0)
        upright = Rotation.align_vectors(vertical, up_in_body + 1e-9 * vertical)[0].as_matrix()
        blank = cls(fps, size, vertical, upright, np.empty(0), np.empty(0))
        lag = max(1, round(_LEVEL_LAG_SECONDS * fps))
        rate_pairs, level_pairs = [], []
        for path in paths:
            _, tilts, rates = blank.decompose(path.trajectory())
            poses = blank.normalise(path.pose)
            rate_pairs.append((blank._rate_features(poses), blank._on_floor(rates)))
            # Changes of level, because the floor's height differs from one take to the next.
            features = blank._level_features(poses)
            levels = np.c_[path.origin @ vertical / size, tilts]
            level_pairs.append((features[lag:] - features[:-lag], levels[lag:] - levels[:-lag]))
        bodies = [(p.origin / size, p.trajectory().positions() / size) for p in paths]
        planted = has_planted_feet(bodies, vertical, fps)
        return cls(fps, size, vertical, upright, _ridge(rate_pairs), _ridge(level_pairs), planted)

    def extrapolate(
        self, past: Trajectory, poses: Any, follow: bool = True, known: Any = None
    ) -> Trajectory:
        """The root's trajectory through `poses` `[T, J, 3]`, on from the end of `past`.

        With `follow` the body sets off at the velocity it had; without, the poses alone decide.
        If only the last `known` frames of `past` are real, its first ones repeat.
        """
        seen = self.decompose(past)
        before, after = self.normalise(past.pose), self.normalise(poses)
        rates = self.regress(seen.rates, before, after, follow, known)
        if follow and self.steering:
            rates += self.steering(seen.tilts[-1], seen.rates, before, after, rates)
        turn, moved = self.integrate(seen.headings[-1], seen.tilts[-1], rates)
        ahead = Trajectory(
            multiply(turn, self._upright), past.origin[-1] + moved * self.size, poses
        )
        if not follow:
            return ahead
        origin, weight = ahead.origin, self._contact_weight(len(poses))
        if weight.any():
            bodies = past.positions() / self.size, ahead.positions() / self.size
            origin = origin + self.size * root_correction(*bodies, self.up, self.fps, weight)
        # The path has a kink wherever another joint becomes the lowest, or takes the weight.
        kept = max(math.ceil(_CONTACT_SECONDS[0] * self.fps - 1e-6), 3)
        return ahead._replace(origin=low_pass(origin, kept, self.fps))

    @property
    def reach(self) -> int:
        """The poses that `extrapolate` needs, for its start not to depend on its length."""
        return self.steering.reach if self.steering else 1

    def normalise(self, poses: Any) -> Any:
        """Poses `[T, J, 3]` upright, and in body sizes."""
        return matmul(poses, self.upright.T / self.size)

    def decompose(self, path: Trajectory) -> Decomposition:
        xp = namespace(*path)
        attitude = multiply(path.turn, quaternions.inverse(self._upright))
        headings = heading_of(attitude, self.up)
        back = quaternions.inverse(headings)
        tilts = quaternions.as_rotvec(multiply(back, attitude))
        velocity = rotate(back[1:], path.origin[1:] - path.origin[:-1]) / self.size
        turn = height(quaternions.as_rotvec(multiply(back[:-1], headings[1:])), self.up)
        rates = xp.concat([velocity, turn[:, None], tilts[1:] - tilts[:-1]], axis=1)
        return Decomposition(headings, tilts, rates)

    def regress(self, seen: Any, before: Any, after: Any, follow: bool, known: Any) -> Any:
        """The rates of upright poses `after`, which follow those `before` and the rates `seen`."""
        xp = namespace(before, after)
        joined = xp.concat([before[-1:], after])
        moving = joined if follow else xp.concat([after[:1], after])
        rates = matmul(self._rate_features(moving), self.rate_weights)
        if follow and len(seen):
            rates = self._blend_observed(rates, self._on_floor(seen), before, known)
        features = self._level_features(joined)
        levels = matmul(features[1:] - features[:-1], self.level_weights)
        velocity = rates[:, :3] + levels[:, :1] * self.up
        return xp.concat([velocity, rates[:, 3:], levels[:, 1:]], axis=1)

    def integrate(self, heading: Any, tilt: Any, rates: Any) -> tuple[Any, Any]:
        """The upright body's rotations `[T, 4]`, and how far it has moved `[T, 3]`."""
        xp = namespace(rates)
        angles = xp.cumsum(rates[:, 3:], axis=0)
        headings = multiply(heading, quaternions.from_rotvec(angles[:, :1] * self.up))
        turns = multiply(headings, quaternions.from_rotvec(tilt + angles[:, 1:]))
        return turns, xp.cumsum(rotate(headings, rates[:, :3]), axis=0)

    @property
    def _upright(self) -> np.ndarray:
        return Rotation.from_matrix(self.upright).as_quat()

    def _contact_weight(self, frames: int) -> np.ndarray:
        seconds = np.arange(1, frames + 1) / self.fps
        return self.footing * np.interp(seconds, _CONTACT_SECONDS, (0, 1))

    def _on_floor(self, rates: Any) -> Any:
        """`[T, 4]`: the velocity along the floor, and the turn."""
        return rates[:, :4] * np.append(1 - self.up**2, 1)

    def _blend_observed(self, rates: Any, seen: Any, poses: Any, known: Any) -> Any:
        """Blends regressed `rates` `[T, 4]` with the rates `seen` over the history's `poses`.

        Where foot contact corrects the root, the regression's past error is not carried on.
        """
        xp, recent = namespace(rates), min(max(1, round(_RECENT_SECONDS * self.fps)), len(seen))
        # Repeated frames add nothing to the sums.
        steps = recent if known is None else xp.clip(known - 1, 1, recent)
        observed = seen[-recent:].sum(axis=0) / steps
        features = self._rate_features(poses[-recent - 1 :]).sum(axis=0)
        expected = matmul(features, self.rate_weights) / steps
        residual = observed - expected
        seconds = np.arange(1, len(rates) + 1)[:, None] / self.fps
        inertia = np.exp(-seconds / _INERTIA_SECONDS)
        corrected = rates[:, :3] + (1 - self._contact_weight(len(rates))[:, None]) * residual[:3]
        velocity = inertia * observed[:3] + (1 - inertia) * corrected
        # A turn comes to an end, whereas a velocity is kept up.
        blended = xp.concat([velocity, rates[:, 3:] + inertia * residual[3]], axis=1)
        return blended + (seen[-1] - blended[0]) * np.exp(-seconds / _SEAM_SECONDS)

    def _rate_features(self, poses: Any) -> Any:
        """`[T - 1, ...]`. A planted foot moves back as fast as the body moves on."""
        velocity, heights = poses[1:] - poses[:-1], height(poses[1:], self.up)
        features = [softmin_mean(heights / reach, velocity) for reach in (0.01, 0.05)]
        flat = velocity.reshape(len(velocity), 3 * poses.shape[1])
        return namespace(poses).concat([*features, flat, length(velocity)[..., 0]], axis=1)

    def _level_features(self, poses: Any) -> Any:
        """`[T, ...]`. The lowest joint is usually on the floor."""
        lowest = height(poses, self.up).min(axis=1, keepdims=True)
        return namespace(poses).concat([lowest, poses.reshape(len(poses), -1)], axis=1)


def _ridge(pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Weights from features to targets. There is no intercept: a still body stays where it is."""
    features, targets = (np.concatenate(arrays) for arrays in zip(*pairs, strict=True))
    gram = features.T @ features
    penalty = _RIDGE * np.trace(gram) / len(gram) + 1e-12
    return np.linalg.solve(gram + penalty * np.eye(len(gram)), features.T @ targets)
