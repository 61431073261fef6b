"""Motion matching on a person's own clip: which of its stretches to replay, in which order.

A network that runs on its own output compounds its errors, whereas recorded motion has none. So a
long forecast plays the clip, and jumps between moments that look alike, as in a motion graph (Kovar
et al. 2002). Bodies here are `[T, 15, 3]`, with y up and in leg lengths.
"""

import math
from typing import NamedTuple

import numpy as np

from posejax.skeletons.body import LEGS, PELVIS

# Of the cross-fade at a jump, and so of the stretches that are compared: an eighth of the clip.
_FADE_SECONDS = (0.3, 0.6)
_ANALYSIS_RATE = 30.0
_SHORTEST_JUMP_SECONDS = 0.25
_MATCHES = 12  # Jumps that are kept from each moment.
# A jump costs 1 more at this RMS distance, and the cost grows with its cube.
_JUMP_COST, _FAIR_MATCH = 1.0, 0.11
# The cost of playing the network's frames for a second, times how many seconds ahead they are.
_FORECAST_COST = 40.0
# Multiplies the first jump's mismatch, for each second of the forecast that it leaves out.
_EARLY_COST = 100.0
_LOOK_AHEAD_SECONDS = 8.0
_TEMPERATURE = 0.25
# Of so many random sequences, the cheapest that is as lively as the clip is taken.
_CANDIDATES, _CANDIDATE_SECONDS, _LIVELINESS_COST = 16, 5.0, 60.0
# So that they differ in speed, each has one of these costs for a second of stillness.
_BIASES = np.array([0.0, 1.0, 4.0, -1.0])
_STRAIGHT = math.radians(3)  # So much of a jump's turn is taken for noise.
_SAME_PLACE = 0.12  # Windows that are this close as they stand are not aligned.
_FLOOR = np.array([1.0, 0.0, 1.0])


class Segment(NamedTuple):
    """A stretch of the source, turned about the vertical and then moved along the floor.

    Attributes:
        start: the output frame at the middle of the cross-fade into it.
        source: the source's frame there.
        angle: in radians.
        shift: `[3]`.
    """

    start: int
    source: int
    angle: float
    shift: np.ndarray


class _Graph(NamedTuple):
    """Over N moments of the source, each with M jumps.

    Attributes:
        targets: `[N, M]`.
        costs: `[N, M]`, infinite for one that cannot be made.
        playing: `[B, N + 1]`, the cost of playing from the start to each moment, under each bias.
        values: `[B, N, M]`, the discounted cost of the best way on after each jump.
        distance: `[N + 1]`, the sum of the speeds up to each moment, as shares of the clip's.
        discount: a moment's.
        fade: the moments from one jump to the next, at least.
    """

    targets: np.ndarray
    costs: np.ndarray
    playing: np.ndarray
    values: np.ndarray
    distance: np.ndarray
    discount: float
    fade: int


def plan_replay(
    body: np.ndarray, observed: int, fps: float, frames: int, random: np.random.Generator
) -> tuple[list[Segment], int]:
    """The segments of `frames` frames, and the frames of a cross-fade on each side of its middle.

    The first segment goes on from the last observed frame, unmoved.

    Args:
        body: the clip, and then the network's forecast of it.
        observed: how many of those frames are the clip's.
        fps: their rate.
        frames: how many to plan.
        random: chooses among jumps that are about as good.
    """
    stride, since = max(1, round(fps / _ANALYSIS_RATE)), _resting_since(body[:observed], fps)
    fade = np.clip((observed - since) / fps / 8, *_FADE_SECONDS)
    half = stride * max(1, round(fade * fps / 2 / stride))
    # Every moment has half a cross-fade on each side.
    moments = np.arange(since + half, len(body) - half, stride)
    windows = body[moments[:, None] + np.linspace(-half, half, 5).round().astype(int)]
    speeds = _speeds(body)
    liveliness = speeds[moments] / (speeds[since:observed].mean() + 1e-9)
    ahead = np.maximum(moments + half - observed, 0) / fps
    graph = _graph(windows, ahead, liveliness, fps / stride, 2 * half // stride)
    seen, segments = body[:observed], [Segment(0, observed, 0.0, np.zeros(3))]
    pull = _pull_to_start(seen[since:], fps)
    # The first cross-fade begins after the seam.
    first = int(np.searchsorted(moments, observed + half))
    left = np.maximum(len(body) - half - moments[first:], 0) / fps
    jumps = [_first_jump(graph, first, left)]
    while True:
        for leaving, at in jumps:
            jump = moments[leaving], moments[at], windows[leaving], windows[at]
            segments.append(_aligned(segments[-1], *jump, pull, seen[-1, PELVIS]))
        if segments[-1].start >= frames + half:
            break
        length = round(_CANDIDATE_SECONDS * fps / stride)
        drawn = [_draw(graph, at, length, n % len(_BIASES), random) for n in range(_CANDIDATES)]
        jumps = min(drawn, key=lambda found: found[0])[1]
    return [segment for segment in segments if segment.start < frames + half], half


def turn(angles: np.ndarray | float) -> np.ndarray:
    """Rotation matrices `[..., 3, 3]` about y."""
    cosine, sine = np.cos(angles)[..., None, None], np.sin(angles)[..., None, None]
    return np.diag(1 - _FLOOR) + cosine * np.diag(_FLOOR) + sine * np.cross(np.eye(3), [0, 1, 0])


def _graph(
    windows: np.ndarray, ahead: np.ndarray, liveliness: np.ndarray, rate: float, fade: int
) -> _Graph:
    """For N moments at this `rate`, with the `windows` `[N, 5, 15, 3]` around them.

    `ahead` `[N]` is how far each window reaches into the forecast, in seconds.
    """
    count, numbers = len(windows), np.arange(len(windows))
    distances = _distances(windows)
    near = np.abs(numbers[:, None] - numbers) < _SHORTEST_JUMP_SECONDS * rate
    distances[near | (numbers + fade >= count)] = np.inf
    # The best match in each part of the clip, so that all of it can be reached.
    parts = np.array_split(numbers, min(_MATCHES, count))
    targets = np.stack([part[0] + distances[:, part].argmin(axis=1) for part in parts], axis=1)
    costs = _JUMP_COST + (np.take_along_axis(distances, targets, axis=1) / _FAIR_MATCH) ** 3

    to_play = (_FORECAST_COST * ahead + _BIASES[:, None] * (1 - liveliness.clip(0, 2))) / rate
    playing, distance = (
        np.cumsum(np.insert(x, 0, 0, axis=-1), axis=-1) for x in (to_play, liveliness)
    )
    after = np.minimum(targets + fade, count - 1)
    fading = playing[:, after] - playing[:, targets]
    discount = math.exp(-1 / (_LOOK_AHEAD_SECONDS * rate))
    # Value iteration. Looking ahead keeps a jump from leading to where no good jump leads on.
    value = np.zeros((len(_BIASES), count + 1))
    value[:, -1] = np.inf
    for _ in range(round(2 * _LOOK_AHEAD_SECONDS * rate)):
        values = fading + discount**fade * value[:, after]
        value[:, :-1] = np.minimum(to_play + discount * value[:, 1:], (costs + values).min(axis=-1))
    return _Graph(targets, costs, playing, values, distance, discount, fade)


def _distances(windows: np.ndarray) -> np.ndarray:
    """`[N, N]`, the RMS distance between two windows at their best alignment on the floor."""
    points = windows.reshape(len(windows), -1, 3)
    points = points - points.mean(axis=1, keepdims=True) * _FLOOR
    level, heights = points[..., 0] + 1j * points[..., 2], points[..., 1]
    overlap = np.abs(level @ level.conj().T) + heights @ heights.T
    norms = np.diag(overlap)
    return np.sqrt(np.maximum(norms[:, None] + norms - 2 * overlap, 0) / points.shape[1])


def _first_jump(graph: _Graph, first: int, left: np.ndarray) -> tuple[int, int]:
    """The jump out of the forecast, of which `left` seconds remain at each moment from `first`.

    The forecast is the best guess of what comes next, so only a close match takes over early.
    """
    mismatch = graph.costs[first:] - _JUMP_COST
    weight = 1 + _EARLY_COST * left[:, None]
    total = weight * mismatch + graph.values[0, first:]
    row, column = np.unravel_index(total.argmin(), total.shape)
    return first + int(row), int(graph.targets[first + row, column])


def _draw(
    graph: _Graph, at: int, moments: int, bias: int, random: np.random.Generator
) -> tuple[float, list[tuple[int, int]]]:
    """The cost and the random jumps (from, to) of some `moments`, after one that landed `at`."""
    jumps, cost, played, moved = [], 0.0, 0, 0.0
    while played < moments:
        first = at + graph.fade
        noise = _TEMPERATURE * random.gumbel(size=graph.costs[first:].shape)
        later = graph.discount ** np.arange(len(noise))[:, None]
        playing = graph.playing[:, first:-1] - graph.playing[:, first, None]
        jumping = graph.costs[first:] + graph.values[bias, first:]
        total = (
            np.cumsum(later * np.diff(playing[bias], prepend=0)[:, None], axis=0) + later * jumping
        )
        row, column = np.unravel_index((total - noise).argmin(), total.shape)
        leaving = first + int(row)
        cost += graph.costs[leaving, column] + playing[0, row]
        played += leaving - at
        moved += graph.distance[leaving] - graph.distance[at]
        at = int(graph.targets[leaving, column])
        jumps.append((leaving, at))
    liveliness = math.log(moved / played + 1e-3) ** 2
    return cost * moments / played + _LIVELINESS_COST * liveliness, jumps


def _aligned(
    last: Segment,
    leaving: int,
    landing: int,
    old: np.ndarray,
    new: np.ndarray,
    pull: float,
    home: np.ndarray,
) -> Segment:
    """The segment after a jump between two frames, whose windows are `old` and `new`."""
    start = last.start + leaving - last.source
    # Otherwise someone who only sways would creep along the floor, a little with each jump.
    if np.linalg.norm(old - new, axis=-1).mean() < _SAME_PLACE:
        return last._replace(start=start, source=landing)
    old = old @ turn(last.angle).T + last.shift
    ours, theirs = (((x - x.mean(axis=(0, 1))) @ [1, 0, 1j]).ravel() for x in (old, new))
    change = np.angle(np.vdot(ours, theirs) * np.exp(-1j * last.angle))
    angle = last.angle + _shrunk(change, _STRAIGHT)
    if pull:
        angle = _shrunk(np.angle(np.exp(1j * angle)), 2 * pull)
    new = new @ turn(angle).T
    # A foot that is planted in both stretches is put in the same place.
    steps = np.linalg.norm(np.gradient([old, new], axis=1)[:, :, LEGS[:, 2]], axis=-1).max(axis=0)
    weights = np.ones(old.shape[:2])
    weights[:, LEGS[:, 2]] += 60 * np.exp(-((steps / 0.04) ** 2))
    shift = np.average(old - new, axis=(0, 1), weights=np.dstack([weights] * 3)) * _FLOOR
    if pull:
        away = (turn(angle) @ home + shift - home) * _FLOOR
        shift -= away * min(1, pull / (np.linalg.norm(away) + 1e-12))
    return Segment(start, landing, float(angle), shift)


def _pull_to_start(body: np.ndarray, fps: float) -> float:
    """How far each jump moves someone who stays in place back towards it; 0 for one who travels."""
    origins = body[:, PELVIS]
    if np.linalg.norm(np.ptp(origins * _FLOOR, axis=0)) > 0.25 * min(len(body) / fps, 4):
        return 0.0
    # On a treadmill no foot stays still, so none is made to slide.
    steps = np.linalg.norm(np.diff(body[:, LEGS[:, 2]], axis=0) * _FLOOR, axis=-1)
    return 1.0 if np.median(steps.min(axis=1)) * fps > 0.5 else 0.03


def _resting_since(body: np.ndarray, fps: float) -> int:
    """The frame since which the person has sat or lain in one place; 0 if they have not."""
    pelvis = body[:, PELVIS]
    away = np.flatnonzero(np.linalg.norm(pelvis - pelvis[-1], axis=1) > 0.1)
    since = int(away[-1]) + 1 if len(away) else 0
    low = pelvis[:, 1] - body[:, LEGS[:, 2], 1].min(axis=1) < 0.7
    seconds, rises = (len(body) - since) / fps, np.flatnonzero(low[:-1] & ~low[1:])
    # One who got up a moment ago is doing squats, or the like.
    if seconds < 0.25 or not low[-1] or (len(rises) and rises[-1] > len(body) - 4 * fps):
        return 0
    # A short pause in crawling or tumbling is no rest, unless the limbs have stopped too.
    has_just_sat = not len(rises) and low.sum() < 2.5 * fps
    is_still = _speeds(body)[-math.ceil(0.25 * fps) :].mean() * fps < 0.12
    return since if has_just_sat or is_still or seconds >= 2 else 0


def _speeds(body: np.ndarray) -> np.ndarray:
    """`[T]`, the joints' mean step about the pelvis."""
    poses = body - body[:, PELVIS, None]
    return np.linalg.norm(np.gradient(poses, axis=0), axis=-1).mean(axis=-1)


def _shrunk(value: float, amount: float) -> float:
    return math.copysign(max(abs(value) - amount, 0.0), value)
