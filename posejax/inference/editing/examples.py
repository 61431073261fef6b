"""Two estimates of a gap that take the clips round it as examples, mixed with the network's.

Every stretch of those clips is a gap whose filling is known. A linear filter that is fitted to them
learns how smooth and how noisy the capture is. The nearest of them show how the person moves.
Bodies are `[T, 15, 3]`, with y up.
"""

import numpy as np

from posejax.inference.motion_matching import turn
from posejax.skeletons.body import BODY, PELVIS, mirrored
from posejax.skeletons.orientation import leg_length

# In frames at this rate, before and after a gap: what the filter reads, and what is compared.
_RATE, _FILTER_LAGS, _MATCH_LAGS = 30.0, np.array([0, 1, 2, 3, 5]), np.array([0, 1, 4, 8])
_LEAST_EXAMPLES, _MOST_FITTED, _MATCHES = 8, 100, 6
_PROBES = np.array([0.25, 0.5, 0.75])  # Where joints that are seen in a gap are compared too.
# The filter's share of the mix, by the gap's seconds; and the distance at which the matches have
# half, as a share of the motion round the gap. Both were chosen on validation subjects.
_SECONDS, _FILTER_SHARES, _FAIR_MATCH = (0.17, 0.5, 1.0, 2.0), (0.65, 0.4, 0.15, 0.0), 0.6
_POSE_WEIGHT = 0.3  # Of a difference that is the same at both ends, or changes evenly.


def with_examples(
    guess: np.ndarray, past: np.ndarray, future: np.ndarray, hidden: np.ndarray, fps: float
) -> np.ndarray:
    """The network's `guess` of a gap, improved. Joints that are not `hidden` `[15]` are true."""
    frames, origin, stride = len(guess), past[-1, PELVIS], max(1, round(fps / _RATE))
    # Offsets are from the last frame before a gap.
    read, compared = (_offsets(lags, frames, fps) for lags in (_FILTER_LAGS, _MATCH_LAGS))
    inside, reach, now = np.arange(1, frames + 1), -compared[0], len(past) - 1
    whole, guess = np.concatenate([past, guess, future]) - origin, guess - origin
    starts = np.concatenate(
        [
            np.arange(reach, len(past) - compared[-1], stride),
            np.arange(len(past) + frames + reach, len(whole) - compared[-1], stride),
        ]
    )
    if len(starts) < _LEAST_EXAMPLES or min(len(past), len(future)) <= reach:
        return guess + origin
    weights = _fit_filter(whole, starts[:: -(-len(starts) // _MOST_FITTED)], read, inside)
    filtered = np.tensordot(weights, whole[now + read], 1)
    match, distance = _nearest(whole, starts, now, compared, hidden, np.r_[read, inside])
    # The filter carries over how the ends differ from the match's.
    matched = filtered + match[len(read) :] - np.tensordot(weights, match[: len(read)], 1)
    mix = guess + np.interp(frames / fps, _SECONDS, _FILTER_SHARES) * (filtered - guess)
    mix += (matched - mix) / (1 + (distance / _FAIR_MATCH) ** 2)
    return _attached(mix, guess, hidden) + origin


def _offsets(lags: np.ndarray, frames: int, fps: float) -> np.ndarray:
    lags = np.unique(np.ceil(lags * fps / _RATE - 0.01).astype(int))
    return np.r_[-lags[::-1], frames + 1 + lags]


def _bends(ends: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """`[K + N, K + N]`: takes from the frames at these offsets the straight line across the gap."""
    offsets = np.r_[ends, inside]
    return np.eye(len(offsets)) - np.pad(_line(offsets, ends), ((0, 0), (0, len(inside))))


def _line(offsets: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """`[N, K]`: the straight line across a gap at N `offsets`, from its K frames at the `ends`."""
    middle = len(ends) // 2
    progress, picks = offsets[:, None] / ends[middle], np.eye(len(ends))
    return (1 - progress) * picks[middle - 1] + progress * picks[middle]


def _fit_filter(
    body: np.ndarray, starts: np.ndarray, read: np.ndarray, inside: np.ndarray
) -> np.ndarray:
    """`[N, K]`, from the frames that are `read` to those `inside` a gap, for any joint and axis.

    It is a ridge regression of what the straight line misses, the same forwards and backwards.
    """
    offsets, bends = np.r_[read, inside], _bends(read, inside)
    tracks = np.tensordot(body[starts[:, None] + offsets], bends, (1, 1))
    # Otherwise a few fast joints would decide it.
    sizes = np.linalg.norm(tracks[..., : len(read)], axis=(2, 3), keepdims=True)
    floor = 0.3 * sizes.mean() + 1e-6 * leg_length(body[:1])
    tracks = (tracks / np.sqrt(sizes + floor)).reshape(-1, len(offsets))
    given, wanted = np.split(tracks, [len(read)], axis=1)
    gram, moments = given.T @ given, given.T @ wanted
    gram, moments = gram + gram[::-1, ::-1], moments + moments[::-1, ::-1]
    ridge = 1e-7 * np.trace(gram) + 1e-6 * floor
    found = np.linalg.solve(gram + ridge * np.eye(len(read)), moments)
    return _line(inside, read) + found.T @ bends[: len(read), : len(read)]


def _nearest(
    body: np.ndarray,
    starts: np.ndarray,
    now: int,
    compared: np.ndarray,
    hidden: np.ndarray,
    wanted: np.ndarray,
) -> tuple[np.ndarray, float]:
    """The mean of the stretches most like the gap at `now`, at `wanted` offsets; and its distance.

    Each stretch, or its mirror image, is turned about the vertical to fit.
    """
    body, starts = np.concatenate([body, mirrored(body)]), np.r_[starts, starts + len(body)]
    count = len(compared)
    probes = np.rint(_PROBES * compared[count // 2]).astype(int)[: 0 if hidden.all() else None]
    points = body[np.r_[compared, probes][:, None] + np.append(starts, now)]
    bent = np.tensordot(_bends(compared, probes), points, 1)
    bent[count:, :, hidden] = 0
    poses = points[:count] - points[:count].mean(axis=0).mean(axis=1, keepdims=True)
    moments, sizes = np.zeros((len(starts), 3, 3)), np.zeros(len(starts) + 1)
    for keys, weight in ((bent, 1.0), (poses, _POSE_WEIGHT)):
        moments += weight * np.tensordot(keys[:, :-1], keys[:, -1], ((0, 2), (0, 1)))
        sizes += weight * np.einsum("ksjx,ksjx->s", keys, keys)
    (xx, _, xz), (_, yy, _), (zx, _, zz) = np.moveaxis(moments, 0, -1)
    level = xx + zz + 1j * (zx - xz)
    # The floor keeps rounding from choosing among exact repeats.
    distances = sizes[:-1] + (1 + 1e-5) * sizes[-1] - 2 * (np.abs(level) + yy)
    *best, next_best = np.argsort(distances)[: _MATCHES + 1]
    # Less the best that is left out, so that the mean does not jump as one match replaces another.
    weights = 1 / distances[best] - (1 - 1e-6) / distances[next_best]
    weights /= weights.sum()
    turns = turn(np.angle(level[best])).swapaxes(1, 2)[:, None]
    match = np.tensordot(weights, body[starts[best, None] + wanted] @ turns, 1)
    motion = (bent[:, -1] ** 2).sum() + 1e-9 * sizes[-1]
    return match, float(weights @ distances[best] / motion)


def _attached(estimate: np.ndarray, known: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """The `known` joints, with the estimate of the `hidden` ones moved to start from them."""
    moves = (known - estimate) * ~hidden[:, None]
    for joint in np.flatnonzero(hidden[1:]) + 1:
        moves[:, joint] = moves[:, BODY.parents[joint]]
    return estimate + moves
