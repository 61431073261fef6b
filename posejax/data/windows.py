"""Clips stored once, end to end, and windows gathered from them inside a jitted step."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike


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
    corpus: Corpus, key: Array, batch: int, history: int, horizon: int, reverse: float = 0.0
) -> Array:
    """Random windows `[batch, history + horizon, C]`, a share `reverse` played backwards."""
    pick_key, reverse_key = jax.random.split(key)
    every = jax.tree.map(jnp.asarray, corpus.windows)
    windows = every.take(jax.random.randint(pick_key, (batch,), 0, len(every.onsets)))
    frames = windows.frames(history, horizon)
    if reverse:
        # A padded history would come out as a frozen future.
        whole = windows.onsets - history >= windows.floors
        backwards = whole & jax.random.bernoulli(reverse_key, reverse, (batch,))
        frames = jnp.where(backwards[:, None], frames[:, ::-1], frames)
    return jnp.asarray(corpus.features)[frames]
