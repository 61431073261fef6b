"""Takes a person along a path: their own gait is replayed, and its root is warped onto the path.

The network makes what the clip does not hold: setting off, stopping, and all of the way if the clip
has no gait. On the floor, lengths are in leg lengths, and points are complex numbers about the last
observed pelvis, as in `ground_path`.
"""

import dataclasses
import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from posejax.errors import PosejaxError
from posejax.geometry import ground_path
from posejax.geometry.ground_path import TO_COMPLEX, ease, to_points
from posejax.geometry.motion import Motion, concatenate
from posejax.geometry.resampling import following
from posejax.geometry.seam import bridge_frames, bridge_seam
from posejax.geometry.smoothing import smootherstep
from posejax.inference.foot_locking import planted_steps
from posejax.inference.futures import MOST_FRAMES
from posejax.inference.gait import STRIDE_SECONDS, Gait, facing, find_gait, smoothed
from posejax.inference.jerk_limit import limit_jerk
from posejax.inference.motion_matching import LEAST_PAST_SECONDS, MEMORY_SECONDS, turn
from posejax.inference.replay import Unlocked, lock_feet, moved, moving_joints, replay, retimed
from posejax.inference.unseen import without_gaps
from posejax.skeletons import JointMap, as_motion, find_body
from posejax.skeletons.body import PELVIS
from posejax.skeletons.orientation import leg_length
from posejax.skeletons.retargeting import Retargeter

__all__ = ["seconds_along"]

# From a past `[T, 15, 3]`, a ground track `[F, 3]` and their rate, to the body `[F, 15, 3]`.
Follow = Callable[[np.ndarray, np.ndarray, float], np.ndarray]

_WALKING_SPEED, _SPEEDS = 1.3, (0.02, 15.0)
_SPEED_RATIOS = (0.5, 1.7)  # A gait is replayed at these shares of its own pace.
_TEMPO_POWER = 0.6  # The tempo is the ratio to this power, and the stride's length makes the rest.
_STARTING_SECONDS, _SETTLING_SECONDS, _WARP_SECONDS = 1.2, 1.5, 0.3
_LATERAL_ACCELERATION, _RADII, _STANDING_RADIUS = 3.0, (0.5, 1.6), 0.2
_FIRST_STEP_ANGLE = math.radians(60)  # Someone who stands can set off so far to one side.
_HEADING_LAG_SECONDS = 0.2  # The body faces along its last step, and not along the tangent.
_LARGEST_SWAY, _ARRIVAL = 0.06, 0.3  # The sway ends over the last of the way.


class _Route(NamedTuple):
    """Where the pelvis is to be, and when.

    Attributes:
        curve: `[N]`, the rounded path.
        travelled: `[T]`, the distance along it in each frame, until the person has stopped.
        speed: a second.
        gait: the clip's, if it can be replayed at that speed.
        replayed: the frames in which it is. The network makes the others.
    """

    curve: np.ndarray
    travelled: np.ndarray
    speed: float
    gait: Gait | None
    replayed: range


def seconds_along(
    motion: Motion, path: ArrayLike, speed: float | None = None, body: str = ""
) -> float:
    """How long a forecast with this `path` and `speed` takes to come to rest at its end."""
    clip = without_gaps(motion)[-round(MEMORY_SECONDS * motion.fps) :]
    route = _Person.of(clip, find_body(clip, body)).route(path, speed, None)
    return len(route.travelled) / clip.fps + _SETTLING_SECONDS


def follow_path(
    clip: Motion,
    forecast: Motion,
    joint_map: JointMap,
    frames: int,
    random: np.random.Generator,
    *,
    path: ArrayLike,
    speed: float | None,
    follow: Follow,
) -> Motion:
    """`frames` frames along the world points `path`, after a `clip` with this `forecast`."""
    person = _Person.of(clip, joint_map)
    route, parts = person.route(path, speed, frames), []

    def so_far() -> Motion:
        return concatenate([clip, *(part.motion for part in parts)])

    start, stop = route.replayed.start, min(route.replayed.stop, frames)
    if start < stop:
        if start:
            motion, steps = person.rollout(clip, route, start + len(forecast), follow)
            parts.append(Unlocked(motion[:start], steps[:start]))
            forecast = motion[start:]
        parts.append(person.warped_replay(so_far(), forecast, route, stop - start, random))
    if (done := stop if start < stop else 0) < frames:
        parts.append(person.rollout(so_far(), route, frames - done, follow))
    future = Unlocked(so_far()[len(clip) :], np.concatenate([part.steps for part in parts]))
    future = lock_feet(clip, future, joint_map)
    if route.gait is None or route.replayed.start:
        # The clip's jerk may be that of standing, so the limit comes from the going too.
        return limit_jerk(clip, future, joint_map, faster=True)
    return limit_jerk(clip, future, joint_map, faster=route.speed > 1.4 * route.gait.pace)


@dataclasses.dataclass(frozen=True, eq=False)
class _Person:
    """A clip, its leg's length, and its pelvis's last position in the world."""

    clip: Motion
    joint_map: JointMap
    leg: float
    origin: np.ndarray

    @classmethod
    def of(cls, clip: Motion, joint_map: JointMap) -> "_Person":
        body = joint_map.body(clip.positions())
        return cls(clip, joint_map, leg_length(body), body[-1, PELVIS])

    def local(self, points: np.ndarray) -> np.ndarray:
        """World points `[..., 3]` about the origin, with y up and in leg lengths."""
        return (points - self.origin) @ self.joint_map.axes.T / self.leg

    def body(self, motion: Motion) -> np.ndarray:
        return self.local(self.joint_map.body(motion.positions()))

    def route(self, path: ArrayLike, speed: Any, frames: int | None) -> _Route:
        """Of a long path, only as much as so many `frames` can reach."""
        body, fps = self.body(self.clip), self.clip.fps
        points = np.r_[0, self.local(_checked_points(path)) @ TO_COMPLEX]
        speed = None if speed is None else _checked_speed(speed, self.leg)
        gait = find_gait(body, fps, speed) if len(body) > 1 else None
        back = max(min(round(0.5 * fps), len(body) - 1), 1)
        velocity = -(body[-back - 1 :][0, PELVIS] @ TO_COMPLEX) * fps / back
        speed = speed or (gait.pace if gait else _WALKING_SPEED)
        now, front = abs(velocity), np.angle(facing(body)[-1]) + (gait.angle if gait else 0)

        reached = ground_path.distances(points)
        reach = max(speed, now) * ((frames or MOST_FRAMES) / fps + 6) + 10
        if reached[-1] > reach and frames is None:
            raise PosejaxError("The path would take hours. Is it in the clip's own unit?")
        points = np.r_[points[reached < reach], ground_path.along(points, np.array([reach]))]
        radius = float(np.clip(max(speed, now) ** 2 / _LATERAL_ACCELERATION, *_RADII))
        if now > 0.5:
            # Someone who cannot stop in time goes past the end, and comes back.
            if reached[-1] < (braking := 0.35 * now):
                points = np.insert(points, 1, 2 * braking * velocity / now)
            curve = ground_path.rounded(points, np.angle(velocity), radius, radius)
        else:
            first = np.angle(ground_path.along(points, np.array(0.3)) * np.exp(-1j * front))
            if reached[-1] > 0.6:
                first = np.clip(first, -_FIRST_STEP_ANGLE, _FIRST_STEP_ANGLE)
            curve = ground_path.rounded(points, front + first, radius, _STANDING_RADIUS)

        starting, stopping = _STARTING_SECONDS * fps, (1 + 0.15 * speed) * fps
        total = min(ground_path.distances(curve)[-1], speed * ((frames or np.inf) / fps + 9) + now)
        travelled = ground_path.timing(total, now / fps, speed / fps, starting, stopping)[1:]
        (least, most), is_long = _SPEED_RATIOS, self.clip.seconds >= LEAST_PAST_SECONDS
        if not (gait and least <= speed / gait.pace <= most and is_long):
            return _Route(curve, travelled, speed, None, range(0))
        is_going = abs(velocity + gait.belt) > least * gait.pace
        start = 0 if is_going else round(0.7 * starting)
        return _Route(curve, travelled, speed, gait, range(start, len(travelled) - round(stopping)))

    def rollout(self, past: Motion, route: _Route, frames: int, follow: Follow) -> Unlocked:
        """The network's frames after `past`. Once it has come to rest, the pose is held."""
        fps, done = past.fps, len(past) - len(self.clip)
        settled = len(route.travelled) - done + math.ceil(_SETTLING_SECONDS * fps)
        # The network looks a second ahead along the track.
        count = min(max(frames, bridge_frames(fps)) + round(fps), settled)
        travelled = route.travelled[np.minimum(done + np.arange(count), len(route.travelled) - 1)]
        track, body = ground_path.along(route.curve, travelled), self.body(past)
        body = bridge_seam(body, follow(body, to_points(track), fps), fps)
        world = self.leg * body + self.origin @ self.joint_map.axes.T
        seen = past[-math.ceil(fps) :].positions()
        positions = Retargeter.of(self.clip, self.joint_map).from_body(seen, world)
        steps = np.diff(positions, axis=0, prepend=seen[-1:])
        future = Unlocked(as_motion(past, positions), planted_steps(steps, self.leg, fps))
        future = self._warped(past, future, route, travelled)
        if count < settled:
            return Unlocked(future.motion[:frames], future.steps[:frames])
        slowing = _SETTLING_SECONDS * fps
        tempo = 1 - ease((np.arange(frames) - settled + slowing) / slowing)
        return retimed(past, future, tempo)

    def warped_replay(
        self, past: Motion, forecast: Motion, route: _Route, frames: int, random: Any
    ) -> Unlocked:
        """The clip's gait after `past`, at the route's speed and along its curve."""
        assert route.gait is not None
        gait, fps, done = route.gait, past.fps, len(past) - len(self.clip)
        made = np.full(done + len(forecast), 10.0 if done else gait.costs[-1])
        # Filters reach beyond the last frame, and the tempo varies a little.
        count, tempo = frames + round(fps), (route.speed / gait.pace) ** _TEMPO_POWER
        count_at_most = math.ceil(count * 1.25 * max(tempo, 1)) + 2
        future = replay(
            past, forecast, self.joint_map, count_at_most, random, np.r_[gait.costs, made]
        )
        velocities = np.gradient(self._centre(past, future.motion, 1)[1]) * fps + gait.belt

        numbers = np.minimum(done + np.arange(count), route.replayed.stop - 1)
        speeds = np.diff(route.travelled, prepend=0)[numbers] * fps
        # A treadmill's belt slows down as the person speeds up.
        stopped = ease((np.arange(count) + 1) / (_STARTING_SECONDS * fps))
        tempos, time = np.ones(count), 0.0
        for frame, speed in enumerate(speeds + (1 - stopped) * abs(gait.belt)):
            wanted = (speed / (abs(velocities[int(time)]) + 1e-6)) ** _TEMPO_POWER
            tempos[frame] = min(max(wanted, 0.5), 1.25 * max(tempo, 1))
            time += tempos[frame]
        tempos = 1 + (smoothed(tempos, 0.1 * fps) - 1) * ease(np.arange(count) / (0.5 * fps))
        motion, steps = retimed(past, future, tempos)
        belt = to_points(gait.belt * stopped * tempos / fps) @ self.joint_map.axes * self.leg
        travelled = route.travelled[done] + np.cumsum(speeds / fps) - speeds[0] / fps
        lagging = travelled - speeds * _HEADING_LAG_SECONDS
        headings = smoothed(ground_path.directions(route.curve, lagging), 0.12 * fps)
        own = np.angle(np.interp(np.cumsum(tempos) - 1, np.arange(len(velocities)), velocities))
        angles = np.unwrap(np.angle(np.exp(1j * (headings - own))))
        future = Unlocked(motion, steps + belt[:, None])
        motion, steps = self._warped(past, future, route, travelled, angles, tempo)
        return Unlocked(motion[:frames], steps[:frames])

    def _centre(self, past: Motion, future: Motion, tempo: float) -> tuple[np.ndarray, np.ndarray]:
        """The pelvis's ground track in the `future`, and the same without the sway of its steps."""
        recent = concatenate([past[-math.ceil(2 * past.fps) :], future])
        pelvis = self.body(recent)[:, PELVIS] @ TO_COMPLEX
        deviation = STRIDE_SECONDS * past.fps / tempo
        centre = smoothed(pelvis, deviation)
        centre += smoothed(pelvis - centre, deviation)  # One pass would cut every corner.
        return pelvis[-len(future) :], centre[-len(future) :]

    def _warped(
        self,
        past: Motion,
        future: Unlocked,
        route: _Route,
        travelled: np.ndarray,
        angles: Any = 0.0,
        tempo: float = 1.0,
    ) -> Unlocked:
        """The future, turned by `angles` about its pelvis, which sways round the route's curve."""
        track = ground_path.along(route.curve, travelled)
        headings = ground_path.directions(route.curve, travelled)
        pelvis, centre = self._centre(past, future.motion, tempo)
        sway = (pelvis - centre) * np.exp(1j * (angles - headings))
        sway = sway.real + 1j * _LARGEST_SWAY * np.tanh(sway.imag / _LARGEST_SWAY)
        sway *= ease((route.travelled[-1] - travelled) / _ARRIVAL)
        share = smootherstep(np.arange(1, len(track) + 1) / (_WARP_SECONDS * past.fps))
        placed = pelvis + share * (track + sway * np.exp(1j * headings) - pelvis)
        axes = self.joint_map.axes
        turns = axes.T @ turn(share * angles) @ axes
        old, new = (self.origin + self.leg * to_points(each) @ axes for each in (pelvis, placed))
        moving = moving_joints(concatenate([self.clip, future.motion]), 1e-4 * self.leg)
        motion = moved(future.motion, moving, turns, new - (turns @ old[..., None])[..., 0])
        return Unlocked(following(past, motion), future.steps @ turns.mT)


def _checked_points(path: ArrayLike) -> np.ndarray:
    advice = "Give points [N, 3] in the clip's own world, or one point [3]."
    try:
        points = np.atleast_2d(np.asarray(path, np.float64))
    except (TypeError, ValueError) as error:
        raise PosejaxError(f"The path is not an array of numbers. {advice}") from error
    if points.shape[1:] != (3,) or not len(points):
        raise PosejaxError(f"The path has shape {list(np.shape(path))}. {advice}")
    if len(wrong := np.flatnonzero(~np.isfinite(points).all(axis=1))):
        raise PosejaxError(
            f"Point {wrong[0] + 1} of the path is not three finite numbers. {advice}"
        )
    return points


def _checked_speed(speed: Any, leg: float) -> float:
    """In leg lengths a second."""
    least, most = (each * leg for each in _SPEEDS)
    if not (isinstance(speed, Real) and least <= float(speed) <= most):
        raise PosejaxError(
            f"The speed must be from {least:.3g} to {most:.3g}, not {speed}. It is in the clip's "
            f"unit a second, in which a walk is about {_WALKING_SPEED * leg:.3g}."
        )
    return float(speed) / leg
