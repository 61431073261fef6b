"""The humanoid's motion buffer: clips of any rates, in leg lengths, each kind with its share."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy  # Its parts load when they are used, which a forecast never waits for.

from posejax.data.body_augmentation import FINE_RATE
from posejax.data.gaits import steady_gait
from posejax.data.windows import MotionBuffer, Windows, build_buffer
from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.methods.humanoid.canonical import TREE
from posejax.skeletons.orientation import leg_length

_LEAST_PAST, _LEAST_FUTURE = 0.15, 0.35  # In seconds.
_GAIT_RATE, _GAIT_SECONDS = 60.0, 4.0
_LEAST_RATE_OF_A_STRIDE = 9.0
_MOST_WINDOWS = 2**20

_Take = tuple[np.ndarray, float]  # Positions `[T, 15, 3]` in leg lengths, and their rate.


def body_buffer(
    motions: Sequence[Motion],
    random: np.random.Generator,
    *,
    fine: float,
    smoothed: float,
    gaits: float,
) -> MotionBuffer:
    """`motions` are on `BODY`, with y up. The shares are those of a `BodyAugmentation`.

    Within a kind of clip, every second is drawn equally often, whatever its rate.
    """
    takes = [_in_legs(motion) for motion in motions]
    sharp = [take for take in takes if take[1] >= FINE_RATE]
    kinds = (
        [take for take in takes if take[1] < FINE_RATE],
        sharp,
        [_smoothed(take, random) for take in sharp if smoothed],
        _gaits(takes) if gaits else [],
    )
    positions, rates = zip(*(take for kind in kinds for take in kind), strict=True)
    buffer = build_buffer([clip.astype(np.float32) for clip in positions], 1, 1, rates)
    fps, frames = buffer.fps, np.arange(len(buffer.features))
    kind = np.repeat(range(len(kinds)), [sum(len(clip) for clip, _ in some) for some in kinds])
    usable = frames - buffer.first >= _LEAST_PAST * fps
    usable &= buffer.last - frames >= _LEAST_FUTURE * fps
    seconds = np.bincount(kind, usable / fps, minlength=len(kinds))
    if not seconds.any():
        least = _LEAST_PAST + _LEAST_FUTURE
        raise PosejaxError(f"No clip lasts the {least:g} s of a window. Bring longer ones.")

    share = max(fine, seconds[1] / seconds[:2].sum()) if seconds[1] else 0.0
    shares = np.array([1 - share, share * (1 - smoothed), share * smoothed, 0])
    shares = (1 - gaits) * shares + [0, 0, 0, gaits]
    chances = usable / fps * (shares / np.maximum(seconds, 1e-9))[kind]
    now = random.choice(len(fps), min(_MOST_WINDOWS, 16 * len(fps)), p=chances / chances.sum())
    return dataclasses.replace(buffer, windows=Windows(now.astype(np.int32) + 1, buffer.first[now]))


def _in_legs(motion: Motion) -> _Take:
    positions = TREE.sums @ motion.translations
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
