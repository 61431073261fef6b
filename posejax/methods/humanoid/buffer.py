"""Clips of any rates, laid out once on the host so that a step can draw windows from them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy  # Its parts load when they are used, which a forecast never waits for.

from posejax.data.gaits import steady_gait
from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.methods.humanoid.canonical import LINKAGE, TRUNK, TWINS
from posejax.skeletons.body import ARMS, BODY, HEAD, LEGS, NECK, PELVIS
from posejax.skeletons.orientation import leg_length

FINE_RATE = 24.0  # From here on, a clip shows how a movement is starting or stopping.
NOISE_FRAMES = 4096

_LEAST_PAST, _LEAST_FUTURE = 0.15, 0.35  # In seconds.
_GAIT_RATE, _GAIT_SECONDS = 60.0, 4.0
_LEAST_RATE_OF_A_STRIDE = 9.0
_PICKS, _SHAPES = 2**20, 512

_Take = tuple[np.ndarray, float]  # Positions `[T, 15, 3]` in leg lengths, and their rate.


class Reel(NamedTuple):
    """Clips end to end, in leg lengths, and what their windows are varied with.

    Attributes:
        positions: `[N, 15, 3]`.
        first: `[N]`, the first frame of each frame's clip.
        last: likewise.
        fps: `[N]`.
        picks: last observed frames, each as often as it is to be drawn.
        shapes: `[S, 15, 15]`, which turn a body into others.
        noise: `[3, frames, 15, 3]`: jitter of positions, jitter of bones, and a slow error.
    """

    positions: Any
    first: Any
    last: Any
    fps: Any
    picks: Any
    shapes: Any
    noise: Any


def make_reel(
    motions: Sequence[Motion], *, fine: float, smoothed: float, gaits: float, build: float
) -> Reel:
    """`motions` are on `BODY`, with y up. The settings are a `BodyAugmentation`'s."""
    random, takes = np.random.default_rng(0), [_in_legs(motion) for motion in motions]
    sharp = [take for take in takes if take[1] >= FINE_RATE]
    kinds = (
        [take for take in takes if take[1] < FINE_RATE],
        sharp,
        [_smoothed(take, random) for take in sharp if smoothed],
        _gaits(takes) if gaits else [],
    )
    positions, rates = zip(*(take for kind in kinds for take in kind), strict=True)
    counts = np.array([len(clip) for clip in positions])
    ends = np.cumsum(counts)
    first, last = np.repeat([ends - counts, ends - 1], counts, axis=1).astype(np.int32)
    fps, frames = np.repeat(rates, counts).astype(np.float32), np.arange(ends[-1])
    kind = np.arange(len(kinds)).repeat(list(map(len, kinds))).repeat(counts)
    usable = (frames - first >= _LEAST_PAST * fps) & (last - frames >= _LEAST_FUTURE * fps)
    seconds = np.bincount(kind, usable / fps, minlength=len(kinds))
    if not seconds.any():
        least = _LEAST_PAST + _LEAST_FUTURE
        raise PosejaxError(f"No clip lasts the {least:g} s of a window. Bring longer ones.")

    share = max(fine, seconds[1] / seconds[:2].sum()) if seconds[1] else 0.0
    shares = np.array([1 - share, share * (1 - smoothed), share * smoothed, 0])
    shares = (1 - gaits) * shares + [0, 0, 0, gaits]
    chances = usable / fps * (shares / np.maximum(seconds, 1e-9))[kind]
    picks = random.choice(len(fps), min(_PICKS, 16 * len(fps)), p=chances / chances.sum())
    joined, shapes = np.concatenate(positions, dtype=np.float32), _shapes(build, random)
    return Reel(joined, first, last, fps, picks.astype(np.int32), shapes, _noise(random))


def _in_legs(motion: Motion) -> _Take:
    positions = LINKAGE.sums @ motion.translations
    return (positions - positions[:, :1].mean(axis=0)) / leg_length(positions), motion.fps


def _smoothed(take: _Take, random: np.random.Generator) -> _Take:
    positions, fps = take
    sections = scipy.signal.butter(2, min(random.uniform(5, 12), 0.4 * fps), fs=fps, output="sos")
    padding = min(12, len(positions) - 1)
    return scipy.signal.sosfiltfilt(sections, positions, axis=0, padlen=padding), fps


def _gaits(takes: Sequence[_Take]) -> list[_Take]:
    usable = [take for take in takes if take[1] > _LEAST_RATE_OF_A_STRIDE]
    found = [steady_gait(*take, _GAIT_RATE, _GAIT_SECONDS) for take in usable]
    return [(gait, _GAIT_RATE) for gait in found if gait is not None]


def _shapes(build: float, random: np.random.Generator) -> np.ndarray:
    """Rigs agree on where a knee is, but not on the pelvis, the neck or the head."""
    symmetric = np.minimum(TWINS, range(len(BODY)))
    changes = random.uniform(-1, 1, (_SHAPES, len(BODY)))[:, symmetric]
    factors = 1 + build * changes * np.where(TRUNK, 1, 1 / 3)
    factors[:, PELVIS], factors[:, HEAD] = 1, factors[:, HEAD] ** 2
    moves = np.repeat(np.eye(len(BODY))[None], _SHAPES, axis=0)
    for joint, pair in ((PELVIS, LEGS[:, 0]), (NECK, ARMS[:, 0])):
        towards = random.uniform(-0.3, 1.5, _SHAPES).clip(max=1) * (build > 0)
        moves[:, joint, joint], moves[:, joint, pair] = 1 - towards, towards[:, None] / 2
    return (moves @ LINKAGE.sums @ (factors[..., None] * LINKAGE.differences)).astype(np.float32)


def _noise(random: np.random.Generator) -> np.ndarray:
    """At about unit scale. Its tails are heavy, as a pose estimator now and then loses a joint."""
    shape = (3, NOISE_FRAMES, len(BODY))
    white = random.normal(size=(*shape, 3)) / np.sqrt(random.gamma(2, 0.5, (*shape, 1))) / 1.4
    slow = scipy.signal.lfilter([0.35], [1, -0.93], white[2], axis=0)
    return np.stack([white[0], LINKAGE.sums @ white[1] / 2, slow]).astype(np.float32)
