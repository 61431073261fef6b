"""Where a sequence of poses takes the body.

The benchmarks remove the root's position and heading, so every method predicts the pose alone.
Two ridge regressions, fitted on the training clips, put the path back: one from how the limbs
move to the root's velocity and rate of turn, and one from the pose to its height and tilt. After
the first second the feet have the last word: a planted one stays where it is.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import softmax

from posejax.data.footing import has_footing, regain_footing
from posejax.geometry.skeleton import Axis
from posejax.registry import register

_RECENT_SECONDS = 0.5  # The stretch of history that counts as the current pace.
_INERTIA_SECONDS = 1.0  # How long that pace outweighs what the predicted limbs say.
_SEAM_SECONDS = 0.12  # How long the very last velocity lingers.
_LEVEL_LAG_SECONDS = 0.4
_FOOTING_SECONDS = (1.0, 1.5)  # Between these times the feet take over from the observed pace.
_RIDGE = 1e-2


class Path(NamedTuple):
    """What `body_frame` returns: rotation `[T, 3, 3]`, origin `[T, 3]` and pose `[T, J, 3]`."""

    rotation: np.ndarray
    origin: np.ndarray
    pose: np.ndarray


@register("travel")
@dataclasses.dataclass(frozen=True, eq=False)
class Travel:
    """The fitted regressions.

    Attributes:
        fps: the rate of the poses.
        size: the body's size, which makes the cues independent of the unit.
        up: the world's up direction `[3]`.
        upright: the body frame's rotation `[3, 3]` when it stands with heading zero.
        rate_weights: from `_rate_cues` to velocity along the floor (3) and turn (1), a frame.
        level_weights: from `_level_cues` to height (1) and tilt (3).
        footing: whether the training clips plant their feet, so that forecasts should too.
    """

    fps: float
    size: float
    up: np.ndarray
    upright: np.ndarray
    rate_weights: np.ndarray
    level_weights: np.ndarray
    footing: bool = False

    @classmethod
    def fit(cls, paths: Sequence[Path], fps: float, size: float, up: Axis) -> "Travel":
        sky = np.eye(3)["xyz".index(up)]
        sky_in_body = np.concatenate([sky @ path.rotation for path in paths]).mean(axis=0)
        upright = Rotation.align_vectors(sky, sky_in_body + 1e-9 * sky)[0].as_matrix()
        blank = cls(fps, size, sky, upright, np.empty(0), np.empty(0))
        lag = max(1, round(_LEVEL_LAG_SECONDS * fps))
        rate_pairs, level_pairs = [], []
        for path in paths:
            _, rates, levels = blank._measure(path)
            rate_pairs.append((blank._rate_cues(path.pose), rates))
            # Changes of level, because the floor's height differs from one take to the next.
            cues = blank._level_cues(path.pose)
            level_pairs.append((cues[lag:] - cues[:-lag], levels[lag:] - levels[:-lag]))
        footing = has_footing([(p.origin / size, _in_world(p) / size) for p in paths], sky, fps)
        return cls(fps, size, sky, upright, _ridge(rate_pairs), _ridge(level_pairs), footing)

    def extend(self, past: Path, poses: np.ndarray, follow: bool = True) -> Path:
        """The path through `poses` `[T, J, 3]`, on from the end of `past`.

        With `follow` the body sets off at the pace it had; without, the poses alone decide.
        """
        heading, past_rates, past_levels = self._measure(past)
        joined = np.concatenate([past.pose[-1:] if follow else poses[:1], poses])
        rates = self._rate_cues(joined) @ self.rate_weights
        seconds = np.arange(1, len(poses) + 1) / self.fps
        grip = self.footing * np.interp(seconds, _FOOTING_SECONDS, (0, 1))
        if follow and len(past_rates):
            rates = self._carry_pace(rates, past_rates, past.pose, grip)
        cues = self._level_cues(np.concatenate([past.pose[-1:], poses]))
        levels = past_levels[-1] + (cues[1:] - cues[0]) @ self.level_weights

        turns = self._turn(heading[-1] + np.cumsum(rates[:, 3]))
        origin = past.origin[-1] + np.cumsum(turns.apply(rates[:, :3]), axis=0) * self.size
        origin += (levels[:, :1] - past_levels[-1, 0]) * self.size * self.up
        rotation = (turns * Rotation.from_rotvec(levels[:, 1:])).as_matrix() @ self.upright
        if follow and grip.any():
            seen, ahead = (_in_world(p) / self.size for p in (past, Path(rotation, origin, poses)))
            origin += self.size * regain_footing(seen, ahead, self.up, self.fps, grip)
        return Path(rotation, origin, poses)

    def _carry_pace(
        self, rates: np.ndarray, seen: np.ndarray, poses: np.ndarray, grip: np.ndarray
    ) -> np.ndarray:
        """Blends regressed `rates` `[T, 4]` with the rates `seen` over the history's `poses`.

        As far as the feet have a `grip` `[T]`, the regression's past error is not carried on.
        """
        recent = max(1, round(_RECENT_SECONDS * self.fps))
        surprise = (seen - self._rate_cues(poses) @ self.rate_weights)[-recent:].mean(axis=0)
        seconds = np.arange(1, len(rates) + 1)[:, None] / self.fps
        inertia = np.exp(-seconds / _INERTIA_SECONDS)
        pace = seen[-recent:, :3].mean(axis=0)
        corrected = rates[:, :3] + (1 - grip[:, None]) * surprise[:3]
        velocity = inertia * pace + (1 - inertia) * corrected
        # A turn comes to an end, where a pace is kept up.
        blended = np.hstack([velocity, rates[:, 3:] + inertia * surprise[3]])
        return blended + (seen[-1] - blended[0]) * np.exp(-seconds / _SEAM_SECONDS)

    def _measure(self, path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The heading `[T]`, the rates `[T - 1, 4]` and the levels `[T, 4]`."""
        attitude = Rotation.from_matrix(path.rotation @ self.upright.T)
        quaternion = attitude.as_quat()
        heading = np.unwrap(2 * np.arctan2(quaternion[:, :3] @ self.up, quaternion[:, 3]))
        back = self._turn(-heading)
        height = path.origin @ self.up / self.size
        ground = path.origin / self.size - height[:, None] * self.up
        velocity = back.apply(np.diff(ground, axis=0, prepend=ground[:1]))[1:]
        rates = np.column_stack([velocity, np.diff(heading)])
        return heading, rates, np.column_stack([height, (back * attitude).as_rotvec()])

    def _turn(self, heading: np.ndarray) -> Rotation:
        return Rotation.from_rotvec(heading[:, None] * self.up)

    def _rate_cues(self, poses: np.ndarray) -> np.ndarray:
        """`[T - 1, ...]`. A planted foot moves back as fast as the body moves on."""
        poses = poses @ self.upright.T / self.size
        velocity = np.diff(poses, axis=0)
        depth = -poses[1:] @ self.up
        lowest = [softmax(depth / reach, axis=1)[..., None] for reach in (0.01, 0.05)]
        cues = [(weight * velocity).sum(axis=1) for weight in lowest]
        flat = velocity.reshape(len(velocity), 3 * poses.shape[1])
        return np.hstack([*cues, flat, np.linalg.norm(velocity, axis=-1)])

    def _level_cues(self, poses: np.ndarray) -> np.ndarray:
        """`[T, ...]`. The lowest joint is usually on the floor."""
        poses = poses @ self.upright.T / self.size
        return np.column_stack([(poses @ self.up).min(axis=1), poses.reshape(len(poses), -1)])


def _in_world(path: Path) -> np.ndarray:
    return path.origin[:, None] + path.pose @ path.rotation.swapaxes(1, 2)


def _ridge(pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Weights from cues to targets. There is no intercept: a still body stays where it is."""
    cues, targets = (np.concatenate(arrays) for arrays in zip(*pairs, strict=True))
    gram = cues.T @ cues
    penalty = _RIDGE * np.trace(gram) / len(gram) + 1e-12
    return np.linalg.solve(gram + penalty * np.eye(len(gram)), cues.T @ targets)
