"""Finds swapped sides and spikes in a whole recording, from the frames on both sides of them.

`screening` finds what is impossible, as a stream must, without looking ahead. What jumps away and
back again can be told from fast motion even if it is several times smaller. Lengths are in legs.
"""

import numpy as np
from scipy.ndimage import percentile_filter

from posejax.geometry.vectors import length

# A step is a jump if it differs from those round it by this, and by so many times what they do.
_LEAST_JUMP, _UNUSUAL = 0.08, 5.0
_USUAL_SECONDS, _LONGEST_SPIKE_SECONDS, _BESIDE_GAP_SECONDS = 0.3, 1.0, 0.1
# The costs, as accelerations, of a change of sides, and of a second with the sides swapped.
_SWITCH_COST, _SWITCH_SPEEDS, _SWAPPED_COST = 0.15, 2.5, 0.01


def find_swaps(across: np.ndarray, groups: np.ndarray, fps: float) -> np.ndarray:
    """`[T, P]`, the frames in which each of P pairs of joints has left and right swapped.

    A swap reverses the vectors `across` `[T, P, 3]` from right to left. This finds the reversals
    that leave the least acceleration: first of whole `groups` `[G, P]`, then of single pairs.
    """
    swapped = np.zeros(across.shape[:2], bool)
    for members in (groups, np.eye(groups.shape[1], dtype=bool)) if len(across) > 3 else ():
        shares = members / np.maximum(members.sum(axis=1, keepdims=True), 1)
        swapped ^= _reversals(np.where(swapped[..., None], -across, across), shares, fps) @ members
    return swapped


def _reversals(across: np.ndarray, shares: np.ndarray, fps: float) -> np.ndarray:
    """`[T, G]`, by Viterbi's algorithm. A state is a frame's sign, and whether it has changed."""
    signs = np.array([1, -1])[:, None]
    # Mirrored at the ends, so that the first and the last step count twice, as the others do.
    padded = np.pad(across, ((1, 1), (0, 0), (0, 0)), mode="edge")[:, :, None, None]
    bends = length(signs[:, None] * padded[:-2] - 2 * padded[1:-1] + signs * padded[2:])[..., 0]
    # Hands that clap would seem to pass through each other, so a change costs more at speed.
    speeds = np.fmin(length(across[1:] - across[:-1]), length(across[1:] + across[:-1]))[..., 0]
    speeds = np.pad(np.nan_to_num(speeds), ((1, 2), (0, 0)), mode="edge")
    switching = _SWITCH_COST + _SWITCH_SPEEDS * np.maximum(speeds[:-2], speeds[2:])
    costs = np.nan_to_num(bends) + switching[..., None, None] * [0, 1]
    costs = np.einsum("gp,tpab->tgab", shares, costs)  # By the change into a frame, and out of it.
    if (costs.reshape(*costs.shape[:2], 4).argmin(axis=-1) == 0).all():
        return np.zeros(costs.shape[:2], bool)

    best = np.zeros((len(shares), 2, 2)) + np.array([0, np.inf])
    choices, side, change = [], np.array([[0], [1]]), np.array([0, 1])
    for cost in costs[:-1]:
        # By the sign of the next frame, the change into it, and the change into this one.
        options = best[:, side ^ change] + cost.swapaxes(1, 2)[:, None]
        choices.append(options.argmin(axis=-1))
        best = options.min(axis=-1) + side * _SWAPPED_COST / fps
    groups = np.arange(len(shares))
    sign, changed = np.divmod((best + costs[-1, :, None, :, 0]).reshape(-1, 4).argmin(axis=1), 2)
    found = [sign]
    for choice in choices[::-1]:
        sign, changed = sign ^ changed, choice[groups, sign, changed]
        found.append(sign)
    return np.array(found[::-1], bool)


def find_spikes(tracks: np.ndarray, fps: float) -> np.ndarray:
    """`[T, J]`, the frames between a jump of `tracks` `[T, J, C]` and the jump back.

    A jump just before or after a gap, which is NaN, needs no other.
    """
    spikes, missing = np.zeros(tracks.shape[:2], bool), np.isnan(tracks).any(axis=-1)
    if len(tracks) < 6:
        return spikes
    beside = max(1, round(_BESIDE_GAP_SECONDS * fps))
    for joint in range(tracks.shape[1]):
        frames, jumps = _jumps(tracks[:, joint], fps)
        first = 0
        while first < len(frames):
            start = frames[first]
            near = jumps[first : np.searchsorted(frames, start + _LONGEST_SPIKE_SECONDS * fps + 1)]
            offsets = length(np.cumsum(near, axis=0))[:, 0]
            back = np.flatnonzero(offsets < 0.4 * np.maximum.accumulate(offsets))
            if len(back):
                first += back[0]
                spikes[start : frames[first], joint] = True
            elif len(ahead := np.flatnonzero(missing[start : start + beside + 1, joint])):
                spikes[start : start + ahead[0], joint] = True
            elif len(behind := np.flatnonzero(missing[:start, joint][::-1][: beside + 1])):
                spikes[start - behind[0] : start, joint] = True
            first += 1
    return spikes & ~missing


def _jumps(track: np.ndarray, fps: float) -> tuple[np.ndarray, np.ndarray]:
    """The N frames that a `track` `[T, C]` jumps to, and by how much `[N, C]`."""
    steps = np.diff(track, axis=0)
    padded = np.pad(steps, ((3, 3), (0, 0)), constant_values=np.nan)
    excess = np.stack([steps - padded[n : n + len(steps)] for n in (0, 1, 2, 4, 5, 6)])
    sizes = length(excess)[..., 0]
    # From the second nearest of six steps round it: an impact changes those of one side only.
    second = np.argsort(sizes, axis=0)[1], np.arange(len(steps))
    sizes, window = sizes[second], 2 * max(5, round(_USUAL_SECONDS * fps)) + 1
    usual = percentile_filter(np.nan_to_num(sizes), 50, window)
    found = np.flatnonzero(sizes > _LEAST_JUMP * max(1, 30 / fps) + _UNUSUAL * usual)
    return found + 1, excess[second][found]
