"""Motion matching on a person's own clip: which of its stretches to replay, in which order.

A network that runs on its own output compounds its errors, whereas recorded motion has none. So a
long forecast plays the clip, and jumps between moments that look alike, as in a motion graph (Kovar
et al. 2002). Bodies here are `[T, 15, 3]`, with y up and in leg lengths.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from posejax.skeletons.body import LEGS, PELVIS

MEMORY_SECONDS, LEAST_PAST_SECONDS = 30.0, 0.5  # The most and the least that is replayed.

# Of the cross-fade at a jump, and so of the stretches that are compared: an eighth of the clip.
_FADE_SECONDS = (0.3, 0.6)
_ANALYSIS_RATE, _DECISION_RATE = 30.0, 10.0  # Of the moments to jump to, and of those to jump from.
_SHORTEST_JUMP_SECONDS = 0.25
# A jump costs 1 more at this RMS distance, and the cost grows with its cube.
_JUMP_COST, _FAIR_MATCH = 1.0, 0.11
# The cost of playing the network's frames for a second, times how many seconds ahead they are.
_FORECAST_COST = 40.0
# Multiplies the first jump's mismatch, for each second of the forecast that it leaves out.
_EARLY_COST = 100.0
# Each second of the source has a random cost of up to this much, which is drawn again this often.
_RANDOM_COST, _RANDOM_SECONDS = 1.0, 3.0
# The statistics are running means over this long. One that is a tolerance off costs this a second.
_STATISTICS_SECONDS, _STATISTICS_COST, _RECOVERY_SECONDS = 5.0, 2.0, 2.0
# The rows of `ways` `[8, N]`, the cheapest way to each moment: its cost, the cost of a second with
# its statistics, the moment that it has just jumped from, and the means of its statistics.
_COST, _PENALTY, _ORIGIN, _MEANS = 0, 1, 2, slice(3, None)
_PLAYED, _FORECAST = -1, -2  # Origins: there was no jump, or the first one.
_STRAIGHT = math.radians(3)  # So much of a jump's turn is taken for noise.
_SAME_PLACE = 0.12  # Windows that are this close as they stand, or whose feet are, are not aligned.
_FLOOR, _ABOUT_Y = np.array([1.0, 0.0, 1.0]), np.cross(np.eye(3), [0, 1, 0])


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


def plan_replay(
    body: np.ndarray,
    observed: int,
    fps: float,
    frames: int,
    random: np.random.Generator,
    costs: np.ndarray | None = None,
) -> tuple[list[Segment], int]:
    """The segments of `frames` frames, and the frames of a cross-fade on each side of its middle.

    The first segment goes on from the last observed frame, unmoved.

    Args:
        body: the clip, and then the network's forecast of it.
        observed: how many of those frames are the clip's.
        fps: their rate.
        frames: how many to plan.
        random: chooses among plans that are about as good.
        costs: `[T]`, of playing each frame for a second. The plan then has the statistics of the
            cheap frames.
    """
    rest = resting_since(body[:observed], fps) if costs is None else None
    since, is_free = rest or 0, rest is None and costs is None
    costs = np.zeros(len(body)) if costs is None else costs
    stride = max(1, round(fps / _ANALYSIS_RATE))
    fade = np.clip((observed - since) / fps / 8, *_FADE_SECONDS)
    half = stride * max(1, round(fade * fps / 2 / stride))
    # Every moment has half a cross-fade on each side.
    moments = np.arange(since + half, len(body) - half, stride)
    windows = body[moments[:, None] + np.linspace(-half, half, 5).round().astype(int)]
    typical = since + np.flatnonzero(costs[since:observed] <= costs[since:observed].min() + 2)
    statistics = _statistics(body, typical, fps)
    jumps = _cheapest_jumps(
        _distances(windows),
        costs[moments] + _FORECAST_COST * np.maximum(moments + half - observed, 0) / fps,
        statistics[moments],
        statistics[typical].mean(axis=0),
        first=int(np.searchsorted(moments, observed + half)),  # A cross-fade begins after the seam.
        count=math.ceil(frames / stride),
        fade=2 * half // stride,
        rate=fps / stride,
        early_cost=_EARLY_COST if is_free else 0.0,
        random=random,
    )
    segments = [Segment(0, observed, 0.0, np.zeros(3))]
    pull = _pull_to_start(body[since:observed], fps)
    for leaving, landing in jumps:
        jump = moments[leaving], moments[landing], windows[leaving], windows[landing]
        segment = _aligned(segments[-1], *jump, pull, body[observed - 1, PELVIS])
        segments.append(segment if rest is None else segment._replace(angle=0.0, shift=np.zeros(3)))
    return [segment for segment in segments if segment.start < frames + half], half


def turn(angles: np.ndarray | float) -> np.ndarray:
    """Rotation matrices `[..., 3, 3]` about y."""
    cosine, sine = np.cos(angles)[..., None, None], np.sin(angles)[..., None, None]
    return np.diag(1 - _FLOOR) + cosine * np.diag(_FLOOR) + sine * _ABOUT_Y


def _cheapest_jumps(
    distances: np.ndarray,
    playing: np.ndarray,
    statistics: np.ndarray,
    start: np.ndarray,
    *,
    first: int,
    count: int,
    fade: int,
    rate: float,
    early_cost: float,
    random: np.random.Generator,
) -> list[tuple[int, int]]:
    """The jumps (from, to) among N moments of the cheapest way to play `count` more.

    It is the Viterbi algorithm, in which the cheapest way to each moment carries the running means
    of its own statistics. So no jump leads to a dead end, and a poor one is made only where the
    motion would otherwise stop resembling the clip.

    Args:
        distances: `[N, N]`, between the moments.
        playing: `[N]`, the cost of a second of each.
        statistics: `[N, 5]`, those of each.
        start: `[5]`, their means so far.
        first: the moment of the forecast to begin at.
        count: the moments to plan.
        fade: the moments from one jump to the next, at least.
        rate: moments a second.
        early_cost: as `_EARLY_COST`. With none, the forecast costs as much as when it is replayed.
        random: draws costs that make plans differ.
    """
    size, step = len(playing), max(1, round(rate / _DECISION_RATE))
    numbers, span = np.arange(size), math.ceil(fade / step)
    mismatch = ((distances / _FAIR_MATCH) ** 3).astype(np.float32)
    mismatch[np.abs(numbers[:, None] - numbers) < _SHORTEST_JUMP_SECONDS * rate] = np.inf
    # The forecast is the best guess of what comes next, so only a close match takes over early.
    exits = np.arange(first, size, step)
    opening = mismatch[exits] * (1 + early_cost * (exits[-1] - exits)[:, None] / rate)
    if not early_cost:
        opening += np.cumsum(playing[exits])[:, None] * step / rate
    summed = np.cumsum(statistics, axis=0).T
    averages = {n: (summed[:, n:] - summed[:, :-n]) / n for n in (step, span * step)}

    def advanced(ways: np.ndarray, n: int) -> np.ndarray:
        """The ways, after n more moments."""
        before, result = ways[:, :-n], fresh.copy()
        share = 1 - math.exp(-n / rate / _STATISTICS_SECONDS)
        means = before[_MEANS] + share * (averages[n] - before[_MEANS])
        penalties = _STATISTICS_COST * np.square(np.maximum(means, 0)).sum(axis=0)
        # A mean is slow to recover, so a way's cost includes that of its recovery.
        costs = n / rate * penalties + _RECOVERY_SECONDS * (penalties - before[_PENALTY])
        result[_COST, n:] = before[_COST] + costs + played[n:] - played[:-n]
        result[_PENALTY, n:], result[_ORIGIN, n:] = penalties, before[_ORIGIN]
        result[_MEANS, n:] = means
        return result

    fresh = np.repeat(np.r_[np.inf, 0, _FORECAST, np.minimum(start, 0)][:, None], size, axis=1)
    ways, origins, fading = fresh.copy(), [], deque([fresh] * (span - 1))
    for number in range(max(math.ceil(count / step), len(exits)) + span):
        if not number % round(_RANDOM_SECONDS * rate / step):
            noise = _RANDOM_COST * random.uniform(-0.5, 0.5, size)[(numbers / rate).astype(int)]
            played = np.cumsum(playing + noise) / rate
        sources = (mismatch + ways[_COST].astype(np.float32)).argmin(axis=1)
        jumped = ways[:, sources]
        jumped[_COST] += _JUMP_COST + mismatch[numbers, sources]
        jumped[_ORIGIN], ways[_ORIGIN] = sources, _PLAYED
        if number < len(exits):
            jumped = _cheaper(jumped, np.vstack([opening[number], fresh[1:]]))
        fading.append(advanced(jumped, span * step))
        ways = _cheaper(advanced(ways, step), fading.popleft())
        origins.append(ways[_ORIGIN].astype(np.int16))

    jumps, at, number = [], int(ways[_COST].argmin()), len(origins)
    while True:
        if (origin := int(origins[number - 1][at])) == _PLAYED:
            at, number = at - step, number - 1
            continue
        number -= span
        jumps.append((int(exits[number]) if origin == _FORECAST else origin, at - span * step))
        if origin == _FORECAST:
            return jumps[::-1]
        at = origin


def _cheaper(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where(second[_COST] < first[_COST], second, first)


def _statistics(body: np.ndarray, typical: np.ndarray, fps: float) -> np.ndarray:
    """`[T, 5]`, whose means over a stretch are at most 0 if it resembles the `typical` frames.

    They are above 0, in tolerances, where it is too slow, too fast, slides too often, reaches the
    floor too seldom, or is too often below it.
    """
    speeds, slides = _speeds(body, fps), slower_ankle(body, fps)
    speeds = (speeds + 0.005) / (speeds[typical].mean() + 0.005)
    heights = body[:, LEGS[:, 2], 1].min(axis=1)
    heights = heights - np.quantile(heights[typical], 0.1)
    excesses = [
        (0.92 - speeds) / 0.15,
        (speeds - 1.1) / 0.2,
        (0.55 - (slides < 1.3 * np.median(slides[typical]) + 0.02)) / 0.1,
        (0.16 - (heights < 0.035)) / 0.08,
        ((heights < -0.035) - 0.05) / 0.08,
    ]
    return np.stack(excesses, axis=1)


def _distances(windows: np.ndarray) -> np.ndarray:
    """`[N, N]`, the RMS distance between two windows at their best alignment on the floor."""
    points = windows.reshape(len(windows), -1, 3)
    points = points - points.mean(axis=1, keepdims=True) * _FLOOR
    level, heights = points[..., 0] + 1j * points[..., 2], points[..., 1]
    overlap = np.abs(level @ level.conj().T) + heights @ heights.T
    norms = np.diag(overlap)
    return np.sqrt(np.maximum(norms[:, None] + norms - 2 * overlap, 0) / points.shape[1])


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
    apart = np.linalg.norm(old - new, axis=-1)
    if min(apart.mean(), apart[:, LEGS[:, 2]].mean()) < _SAME_PLACE:
        return last._replace(start=start, source=landing)
    old = old @ turn(last.angle).T + last.shift
    ours, theirs = (((x - x.mean(axis=(0, 1))) @ [1, 0, 1j]).ravel() for x in (old, new))
    change = np.angle(np.vdot(ours, theirs) * np.exp(-1j * last.angle))
    angle = last.angle + _shrunk(change, _STRAIGHT)
    if pull:
        angle = _shrunk(np.angle(np.exp(1j * angle)), 2 * pull)
    new = new @ turn(angle).T
    # A foot that is planted in both stretches is put in the same place.
    steps = np.gradient([old[:, LEGS[:, 2]], new[:, LEGS[:, 2]]], axis=1)
    weights = np.ones(old.shape[:2])
    weights[:, LEGS[:, 2]] += 60 * np.exp(-((np.linalg.norm(steps, axis=-1).max(0) / 0.04) ** 2))
    shift = np.average(old - new, axis=(0, 1), weights=np.dstack([weights] * 3)) * _FLOOR
    if pull:
        away = (turn(angle) @ home + shift - home) * _FLOOR
        shift -= away * min(1, pull / (np.linalg.norm(away) + 1e-12))
    return Segment(start, landing, float(angle), shift)


def _pull_to_start(body: np.ndarray, fps: float) -> float:
    """How far each jump moves someone who stays in place back towards it; 0 for one who travels."""
    if not stays_in_place(body, fps):
        return 0.0
    # On a treadmill no foot stays still, so none is made to slide.
    return 1.0 if np.median(slower_ankle(body, fps)) > 0.5 else 0.03


def stays_in_place(body: np.ndarray, fps: float) -> bool:
    extent = np.linalg.norm(body[:, PELVIS, ::2] - body[:, PELVIS, ::2].mean(axis=0), axis=1).max()
    return bool(extent < 0.125 * min(len(body) / fps, 4))


def resting_since(body: np.ndarray, fps: float) -> int | None:
    """The frame since which the person has sat or lain in one place, if they have."""
    pelvis = body[:, PELVIS]
    away = np.flatnonzero(np.linalg.norm(pelvis - pelvis[-1], axis=1) > 0.1)
    since = int(away[-1]) + 1 if len(away) else 0
    heights = pelvis[:, 1] - body[:, LEGS[:, 2], 1].min(axis=1)
    upright, seconds = np.flatnonzero(heights > 0.8), (len(body) - since) / fps
    last_up = upright[-1] if len(upright) else 0
    # One who got up a moment ago is doing squats, or the like.
    got_up = (heights[max(len(body) - round(4 * fps), 0) : last_up] < 0.7).any()
    if seconds < 0.25 or heights[-1] > 0.72 or got_up:
        return None
    # A short pause in crawling or tumbling is no rest, unless the limbs have stopped too.
    has_just_sat = len(body) - last_up < 2.5 * fps
    is_still = _speeds(body, fps)[-math.ceil(0.25 * fps) :].mean() < 0.12
    return since if has_just_sat or is_still or seconds >= 2 else None


def _speeds(body: np.ndarray, fps: float) -> np.ndarray:
    """`[T]`, the joints' mean speed about the pelvis."""
    return np.linalg.norm(_velocities(body - body[:, PELVIS, None], fps), axis=-1).mean(axis=-1)


def slower_ankle(body: np.ndarray, fps: float) -> np.ndarray:
    """`[T]`, its speed along the floor."""
    return np.linalg.norm(_velocities(body[:, LEGS[:, 2], ::2], fps), axis=-1).min(axis=1)


def _velocities(points: np.ndarray, fps: float) -> np.ndarray:
    """Over a frame at the rate of analysis, so that a high rate's noise does not count."""
    lag = max(1, min(round(fps / _ANALYSIS_RATE), len(points) - 1))
    steps = (points[lag:] - points[:-lag]) * fps / lag
    return np.concatenate([steps[:lag], steps])[: len(points)]


def _shrunk(value: float, amount: float) -> float:
    return math.copysign(max(abs(value) - amount, 0.0), value)
