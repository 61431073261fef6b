"""The network that sets a body's path through its first second, for NumPy and JAX alike.

It adds to the rates that `Travel` regresses, and starts at nothing, so that with little data the
path is the linear one. All that it reads is seen from the body: neither heading nor place matters.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from posejax.geometry import quaternions
from posejax.geometry.quaternions import length, namespace
from posejax.registry import register

PAST = 25  # Frames.
OUTPUTS = 8  # Curves for each of the 7 rates.

_FADE_SECONDS = 0.2  # How long the last correction lingers.
_STIRRING = 0.05  # Cues of this usual size get half their correction.


@register("steering")
@dataclasses.dataclass(frozen=True, eq=False)
class Steering:
    """A small gated MLP with a linear path beside it. Poses are upright and in body sizes.

    Attributes:
        fps: the rate of the poses.
        up: the world's up direction `[3]`.
        template: where poses keep the world's axes, a pose `[J, 3]` that they are turned to face
            like; otherwise None.
        centre: the mean pose `[3J]`.
        components: `[3J, K]`, the main ways in which poses differ.
        spread: `[F]`, the usual size of each cue.
        gains: `[7]`, that of the regressions' error in each rate.
        params: the layers' arrays.
    """

    fps: float
    up: np.ndarray
    template: np.ndarray | None
    centre: np.ndarray
    components: np.ndarray
    spread: np.ndarray
    gains: np.ndarray
    params: Mapping[str, Any]

    @property
    def reach(self) -> int:
        """The forecast frames that it reads and steers through."""
        return max(2, round(self.fps))

    def cues(self, tilt: Any, seen: Any, before: Any, after: Any, rates: Any) -> tuple[Any, Any]:
        """The network's input `[F]`, and the turn `[7, 7]` of rates into the body's axes.

        Args:
            tilt: `[3]`, the last observed.
            seen: the observed rates `[T - 1, 7]`.
            before: the observed poses `[T, J, 3]`.
            after: the forecast poses.
            rates: those that the regressions give them.
        """
        xp, ahead = namespace(before, after), np.minimum(np.arange(self.reach), len(after) - 1)
        # A short past is taken to have stood still before it began.
        seen = xp.concat([np.zeros((PAST, 7)), seen])[1 - PAST :]
        poses = xp.concat([before[np.maximum(np.arange(-PAST, 0) + len(before), 0)], after[ahead]])
        axes: Any = np.eye(7)
        if self.template is not None:
            turn = facing(poses[PAST - 1], self.template, self.up)
            poses, axes = poses @ turn.T, np.eye(7, 3) @ turn.T @ np.eye(3, 7)
        poses = (poses.reshape(len(poses), -1) - self.centre) @ self.components
        pose_filters, rate_filters = _filters(self.reach)
        changes = pose_filters @ poses, rate_filters @ xp.concat([seen, rates[ahead]]) @ axes
        parts = [poses[PAST - 1], tilt, *(part.reshape(-1) for part in changes)]
        return xp.concat(parts) / self.spread, axes

    def corrections(self, params: Mapping[str, Any], cues: Any, frames: int) -> Any:
        """What to add to the rates, `[..., frames, 7]` in the body's axes, for cues `[..., F]`."""
        xp, changes = namespace(cues), cues[..., self.components.shape[1] + 3 :]
        hidden = (cues / xp.sqrt(1 + abs(cues))) @ params["input"] + params["bias"]
        scaled = hidden / length(hidden) * hidden.shape[-1] ** 0.5
        gate = scaled @ params["gate"]
        hidden += (gate * (1 + xp.tanh(gate)) / 2 * (scaled @ params["value"])) @ params["mix"]
        # A body that does not stir stays where it is.
        stir = abs(changes).mean(axis=-1, keepdims=True)
        bent = hidden * (1 + xp.tanh(hidden)) / 2 @ params["output"] * stir / (stir + _STIRRING)
        amounts = (bent + changes @ params["skip"]).reshape(*cues.shape[:-1], OUTPUTS, 7)
        return self._curves(frames) @ amounts * (0.2 * self.gains)

    def _curves(self, frames: int) -> np.ndarray:
        """`[frames, OUTPUTS]`: cosines that are finer early on, and fade after the `reach`."""
        times = (np.arange(frames)[:, None] + 0.5) / self.reach
        fade = np.exp(-np.maximum(times - 1, 0) / _FADE_SECONDS)
        return fade * np.cos(np.pi * np.arange(OUTPUTS) * np.minimum(times, 1) ** 0.6)


def facing(pose: Any, template: np.ndarray, up: np.ndarray) -> Any:
    """The turn `[3, 3]` about `up` that takes `pose` `[J, 3]` nearest to `template`."""
    level, quarter = np.eye(3) - np.outer(up, up), np.cross(up, np.eye(3)).T
    parts = namespace(pose).stack([(pose * (template @ m)).sum() for m in (level, quarter)])
    cosine, sine = parts / quaternions.length(parts)
    return np.outer(up, up) + cosine * level + sine * quarter


def _filters(reach: int) -> tuple[np.ndarray, np.ndarray]:
    """From past and forecast frames end to end: changes of the pose, and summaries of the rates."""
    frames, now = np.eye(PAST + reach), PAST - 1
    later = [now + max(1, round(share * reach)) for share in (0.04, 0.12, 0.25, 0.45, 0.7, 1)]
    marks = np.diff(frames[[now - 12, now - 5, now - 2, now - 1, now, *later]], axis=0)
    edges = np.unique([0, now - 16, now - 10, now - 6, now - 4, *range(now - 3, now + 1), *later])
    means = np.diff(np.tri(now + reach + 1, now + reach, -1)[edges], axis=0)
    means /= means.sum(axis=1, keepdims=True)
    last = np.eye(now + reach)[now - 1 : now]
    return marks, np.concatenate([last, np.diff(means, axis=0)])
