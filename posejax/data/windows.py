"""Clips stored once, end to end, and windows gathered from them inside a jitted step."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

# Interpolation smooths a capture's jitter, so the other windows keep their own frames.
_RETIMED = 0.6


class Windows(NamedTuple):
    """Windows into clips that are stored end to end.

    Attributes:
        onsets: `[W]`, each window's first future frame.
        floors: `[W]`, the first frame of its clip, which stands in for any earlier history.
    """

    onsets: np.ndarray | Array
    floors: np.ndarray | Array

    def take(self, indices: np.ndarray | Array | slice) -> "Windows":
        return Windows(self.onsets[indices], self.floors[indices])

    def frames(self, history: int, horizon: int) -> Array:
        """The frame numbers `[W, history + horizon]`."""
        numbers = self.onsets[:, None] + jnp.arange(-history, horizon)
        return jnp.maximum(numbers, self.floors[:, None])


class Corpus(NamedTuple):
    """Features `[N, C]` and every window into them."""

    features: ArrayLike
    windows: Windows


def every_window(lengths: Sequence[int], context: int, horizon: int) -> Windows:
    """All windows with `context` frames before them and `horizon` from them on, in one clip."""
    floors = np.cumsum([0, *lengths])[:-1]
    onsets = [
        floor + np.arange(context, n - horizon + 1)
        for floor, n in zip(floors, lengths, strict=True)
    ]
    counts = [len(part) for part in onsets]
    return Windows(
        np.concatenate(onsets).astype(np.int32), np.repeat(floors, counts).astype(np.int32)
    )


def build_corpus(tracks: Sequence[np.ndarray], context: int, horizon: int) -> Corpus:
    """Joins the features `[T, C]` of some clips."""
    return Corpus(np.concatenate(tracks), every_window([len(t) for t in tracks], context, horizon))


def sample_windows(
    corpus: Corpus,
    key: Array,
    batch: int,
    history: int,
    horizon: int,
    reverse: float = 0.0,
    tempo: float = 0.0,
    kept: np.ndarray | None = None,
) -> Array:
    """Random windows `[batch, history + horizon, C]`.

    A share `reverse` is played backwards. With a `tempo`, most are played faster or slower, by a
    factor of up to e to that power. `kept` are the only frames wanted, the history and the last
    frame among them.
    """
    pick_key, reverse_key = jax.random.split(key)
    features, every = jax.tree.map(jnp.asarray, corpus)
    windows = every.take(jax.random.randint(pick_key, (batch,), 0, len(every.onsets)))
    frames = windows.frames(history, horizon)
    if reverse:
        # A padded history would come out as a frozen future.
        whole = windows.onsets - history >= windows.floors
        backwards = whole & jax.random.bernoulli(reverse_key, reverse, (batch,))
        frames = jnp.where(backwards[:, None], frames[:, ::-1], frames)
    if kept is not None:
        frames = frames[:, kept]
    if not tempo:
        return features[frames]

    first = windows.floors[:, None]
    last = every.onsets[jnp.searchsorted(every.floors, first, side="right") - 1] + horizon - 1
    chance, power = jax.random.uniform(jax.random.fold_in(key, 2), (2, batch, 1))
    now = frames[:, history - 1, None]
    offsets = (frames - now) * jnp.exp(tempo * (2 * power - 1))
    fits = (first - now <= offsets[:, -1:]) & (offsets[:, -1:] <= last - now)
    offsets = jnp.where(fits & (chance < _RETIMED), offsets, frames - now)
    before = jnp.floor(offsets)
    near = jnp.clip(now + before.astype(int) + np.arange(-1, 3)[:, None, None], first, last)
    # Left to itself, XLA would work out the frame and the weights again for every channel.
    near, weights = jax.lax.optimization_barrier((near, catmull_rom(offsets - before)))
    return jnp.einsum("nbt,nbtc->btc", weights, features[near], precision="highest")


def catmull_rom(share: Array) -> Array:
    """The weights `[4, ...]` of four even points, for a cubic between the second and third."""
    rest = 1 - share
    inner = [1 + x**2 * (1.5 * x - 2.5) for x in (share, rest)]
    return jnp.stack([-share * rest**2 / 2, *inner, -rest * share**2 / 2])
