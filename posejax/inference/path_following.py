"""Takes a person along a path: their own gait is replayed, and its root is warped onto the path.

A clip with no gait gets a built-in one, and the network makes the stop. On the floor, lengths are
in leg lengths, and points are complex numbers about the last observed pelvis, as in `ground_path`.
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
from posejax.geometry.channels import from_channels, to_channels
from posejax.geometry.ground_path import TO_COMPLEX, ease, to_points
from posejax.geometry.motion import Motion, concatenate
from posejax.geometry.resampling import following
from posejax.geometry.seam import bridge_frames, bridge_seam
from posejax.geometry.smoothing import smootherstep
from posejax.inference.built_in_gaits import built_in_gait
from posejax.inference.foot_locking import planted_steps
from posejax.inference.futures import MOST_FRAMES
from posejax.inference.gait import STRIDE_SECONDS, Gait, facing, find_gait, smoothed
from posejax.inference.jerk_limit import limit_jerk
from posejax.inference.motion_matching import LEAST_PAST_SECONDS, MEMORY_SECONDS, turn
from posejax.inference.replay import Unlocked, lock_feet, moved, moving_joints, replay, retimed
from posejax.inference.unseen import without_gaps
from posejax.skeletons import JointMap, as_motion, find_body
from posejax.skeletons.body import LEGS, PELVIS
from posejax.skeletons.orientation import leg_length
from posejax.skeletons.retargeting import Retargeter

__all__ = ["seconds_along"]

# From a past `[T, 15, 3]`, a ground track `[F, 3]` and their rate, to the body `[F, 15, 3]`.
Follow = Callable[[np.ndarray, np.ndarray, float], np.ndarray]

_WALKING_SPEED, _SPEEDS = 1.3, (0.02, 15.0)
_SPEED_RATIOS = (0.5, 1.7)  # A gait is replayed at these shares of its own pace.
_STARTING_SECONDS, _SETTLING_SECONDS, _WARP_SECONDS = 1.0, 1.5, 0.3
_LATERAL_ACCELERATION, _RADII, _STANDING_RADIUS = 3.0, (0.5, 1.6), 0.2
_FIRST_STEP_ANGLE = math.radians(60)  # Someone who stands can set off so far to one side.
# The body faces along its last step, and not along the tangent.
_HEADING_LAG_SECONDS, _LARGEST_LAG = 0.25, math.radians(18)
_LARGEST_SWAY, _ARRIVAL = 0.06, 0.3  # The sway ends over the last of the way.


class _Route(NamedTuple):
    """Where the pelvis is to be, and when.

    Attributes:
        curve: `[N]`, the rounded path.
        travelled: `[T]`, the distance along it in each frame, until the person has stopped.
        speed: a second.
        gait: the clip's, if it can be replayed at that speed.
        is_going: whether the clip ends in that gait.
        stopping: the frame at which the person begins to stop.
    """

    curve: np.ndarray
    travelled: np.ndarray
    speed: float
    gait: Gait | None
    is_going: bool
    stopping: int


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
    if going := min(route.stopping, frames):
        go = person.going_on if route.is_going else person.setting_off
        parts.append(go(forecast, route, going, random))
    if going < frames:
        past = concatenate([clip, *(part.motion for part in parts)])
        parts.append(person.stopping(past, route, frames - going, follow))
    motions, steps = zip(*parts, strict=True)
    future = lock_feet(clip, Unlocked(concatenate(motions), np.concatenate(steps)), joint_map)
    is_like_clip = route.gait and route.is_going and route.speed < 1.4 * route.gait.pace
    return limit_jerk(clip, future, joint_map, faster=not is_like_clip)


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
        (least, most), is_long = _SPEED_RATIOS, self.clip.seconds >= LEAST_PAST_SECONDS
        if not (gait and least <= speed / gait.pace <= most and is_long):
            gait = None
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
        is_going = gait is not None and abs(velocity + gait.belt) > least * gait.pace
        stop = max(len(travelled) - round(stopping), 0)
        return _Route(curve, travelled, speed, gait, is_going, stop)

    def going_on(self, forecast: Motion, route: _Route, frames: int, random: Any) -> Unlocked:
        """The gait that the clip ends in, along the route."""
        assert route.gait
        future = self._replayed(self.clip, forecast, route.gait, route.speed, frames, random)
        return self._along(self.clip, future, route.gait, route, frames, _STARTING_SECONDS)

    def setting_off(self, forecast: Motion, route: _Route, frames: int, random: Any) -> Unlocked:
        """A gait along the route. It takes over from the `forecast` as the speed grows."""
        clip, fps, gait, source = self.clip, self.clip.fps, route.gait, (self.clip, forecast)
        if gait is None:
            example = built_in_gait(clip, self.joint_map, route.speed)
            source = example[: -len(forecast)], example[-len(forecast) :]
            gait = find_gait(self.body(source[0]), fps)
            assert gait
        # It is entered once the replay has found it, where the feet pass each other.
        entries = np.arange(round(1.5 * fps), round(2.3 * fps))
        motion, steps = self._replayed(*source, gait, route.speed, frames + entries[-1], random)
        ankles = self.body(motion.take(entries))[:, LEGS[:, 2]] @ TO_COMPLEX
        entry = entries[np.abs(ankles[:, 0] - ankles[:, 1]).argmin()]
        steps = steps if route.gait else planted_steps(steps, self.leg, fps)
        future = Unlocked(motion[entry:], steps[entry:])
        motion, steps = self._along(motion[:entry], future, gait, route, frames, 0.0)

        count = min(len(forecast), frames)
        travelled = route.travelled[:count]
        turning = _headings(route, travelled, fps)
        first = self._unlocked(clip, forecast[:count])
        first = self._warped(clip, first, route, travelled, turning - turning[0])
        share = ease(np.arange(1, count + 1) / (_STARTING_SECONDS * fps))[:, None]
        channels = to_channels(concatenate([first.motion[:1], motion]))[1:]
        channels[:count] += (1 - share) * (to_channels(first.motion) - channels[:count])
        steps[:count] += (1 - share[..., None]) * (first.steps - steps[:count])
        return Unlocked(from_channels(clip, channels), steps)

    def stopping(self, past: Motion, route: _Route, frames: int, follow: Follow) -> Unlocked:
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
        future = self._unlocked(past, as_motion(past, positions))
        future = self._warped(past, future, route, travelled)
        if count < settled:
            return Unlocked(future.motion[:frames], future.steps[:frames])
        slowing = _SETTLING_SECONDS * fps
        tempo = 1 - ease((np.arange(frames) - settled + slowing) / slowing)
        return retimed(past, future, tempo)

    def _unlocked(self, past: Motion, future: Motion) -> Unlocked:
        """Of frames that the network made."""
        steps = np.diff(future.positions(), axis=0, prepend=past[-1:].positions())
        return Unlocked(future, planted_steps(steps, self.leg, past.fps))

    def _replayed(
        self, clip: Motion, forecast: Motion, gait: Gait, speed: float, frames: int, random: Any
    ) -> Unlocked:
        """Enough of a `clip`'s gait for so many frames at this speed, and a second more."""
        count = math.ceil((frames + round(clip.fps)) * _fastest_tempo(speed / gait.pace)) + 2
        costs = np.pad(gait.costs, (0, len(forecast)), mode="edge")
        return replay(clip, forecast, self.joint_map, count, random, costs)

    def _along(
        self, past: Motion, future: Unlocked, gait: Gait, route: _Route, frames: int, onset: float
    ) -> Unlocked:
        """A replay at the route's speed and on its curve.

        With an `onset`, it goes on from `past`, and takes so many seconds to reach that speed.
        """
        fps, ratio = past.fps, route.speed / gait.pace
        velocities = np.gradient(self._centre(past, future.motion, 1)[1]) * fps + gait.belt
        # Filters reach beyond the last frame.
        count = frames + round(fps)
        strides = np.diff(route.travelled, prepend=0)[np.minimum(range(count), route.stopping - 1)]
        begun = ease(np.arange(1, count + 1) / (onset * fps)) if onset else np.ones(count)
        # A treadmill's belt slows down as the person speeds up.
        speeds = strides * fps + (1 - begun) * abs(gait.belt) if onset else begun * route.speed
        tempos, time = np.ones(count), 0.0
        for frame, speed in enumerate(speeds):
            wanted = _tempo(speed / (abs(velocities[int(time)]) + 1e-6))
            tempos[frame] = min(max(wanted, _tempo(ratio) / 2), _fastest_tempo(ratio))
            time += tempos[frame]
        tempos = 1 + (smoothed(tempos, 0.1 * fps) - 1) * np.minimum(2 * begun, 1)
        motion, steps = retimed(past, future, tempos)
        belt = to_points(gait.belt * begun * tempos / fps) @ self.joint_map.axes * self.leg
        own = np.angle(np.interp(np.cumsum(tempos) - 1, np.arange(len(velocities)), velocities))
        travelled = np.cumsum(strides)
        angles = np.unwrap(np.angle(np.exp(1j * (_headings(route, travelled, fps) - own))))
        steps = planted_steps(steps + belt[:, None], self.leg, fps) if gait.belt else steps
        future = Unlocked(motion, steps)
        motion, steps = self._warped(past, future, route, travelled, angles, _tempo(ratio), onset)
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
        onset: float = _WARP_SECONDS,
    ) -> Unlocked:
        """The future, turned by `angles` about its pelvis, which sways round the route's curve."""
        track = ground_path.along(route.curve, travelled)
        headings = ground_path.directions(route.curve, travelled)
        pelvis, centre = self._centre(past, future.motion, tempo)
        sway = (pelvis - centre) * np.exp(1j * (angles - headings))
        sway = sway.real + 1j * _LARGEST_SWAY * np.tanh(sway.imag / _LARGEST_SWAY)
        sway *= ease((route.travelled[-1] - travelled) / _ARRIVAL)
        share = smootherstep(
            np.arange(1, len(track) + 1) / (min(onset, _WARP_SECONDS) * past.fps + 1e-9)
        )
        placed = pelvis + share * (track + sway * np.exp(1j * headings) - pelvis)
        axes = self.joint_map.axes
        turns = axes.T @ turn(share * angles) @ axes
        old, new = (self.origin + self.leg * to_points(each) @ axes for each in (pelvis, placed))
        moving = moving_joints(concatenate([self.clip, future.motion]), 1e-4 * self.leg)
        motion = moved(future.motion, moving, turns, new - (turns @ old[..., None])[..., 0])
        return Unlocked(following(past, motion), future.steps @ turns.mT)


def _tempo(ratio: float) -> float:
    """For this multiple of a gait's pace. The stride, up to a limit, makes the rest."""
    return max(ratio**0.6, ratio / 1.25)


def _fastest_tempo(ratio: float) -> float:
    return 1.25 * max(_tempo(ratio), 1)


def _headings(route: _Route, travelled: np.ndarray, fps: float) -> np.ndarray:
    lagging = travelled - np.diff(travelled, prepend=0) * fps * _HEADING_LAG_SECONDS
    now, before = (ground_path.directions(route.curve, each) for each in (travelled, lagging))
    return smoothed(now + np.clip(before - now, -_LARGEST_LAG, _LARGEST_LAG), 0.12 * fps)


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
