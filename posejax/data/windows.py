"""The motion buffer: clips stored once, end to end, and windows read from it under `jit`."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from posejax.compat.names import moved, old_keywords

__all__ = [
    "MotionBuffer",
    "TimedWindows",
    "Windows",
    "build_buffer",
    "every_window",
    "sample_windows",
]

__getattr__ = moved(__name__, Corpus="MotionBuffer", build_corpus="build_buffer")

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


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class MotionBuffer:
    """Clips of any rates, end to end, and the windows to draw from them.

    Attributes:
        features: `[N, ...]`.
        windows: each as often as it is to be drawn.
        first: `[N]`, the first frame of each frame's clip.
        last: likewise. Without it, a clip ends with its last window.
        fps: `[N]`, the rate of each frame's clip, if it is known.
    """

    features: Any
    windows: Windows
    first: Any = None
    last: Any = None
    fps: Any = None

    def pick(self, key: Array, batch: int) -> Windows:
        """Random windows, with replacement."""
        return self.windows.take(jax.random.randint(key, (batch,), 0, len(self.windows.onsets)))

    def clip_ends(self, windows: Windows, horizon: int) -> Array:
        """`[W]`, the last frame of the clip of each of `windows`."""
        if self.last is not None:
            return self.last[windows.floors]
        final = jnp.searchsorted(self.windows.floors, windows.floors, side="right") - 1
        return self.windows.onsets[final] + horizon - 1

    def __iter__(self) -> Iterator[Any]:
        """It was released as the named tuple `(features, windows)`."""
        return iter((self.features, self.windows))

    def _replace(self, **fields: Any) -> "MotionBuffer":
        return dataclasses.replace(self, **fields)


class TimedWindows(NamedTuple):
    """B windows that are read at times in seconds, whatever their clips' rates. Each is `[B, 1]`.

    Attributes:
        now: the last observed frame.
        stride: the step from frame to frame.
        fps: the rate at which those frames are taken to pass.
        seen: how many steps of the past are shown. The oldest stands in for any earlier time.
    """

    now: Array
    stride: Array
    fps: Array
    seen: Array

    @classmethod
    def of(cls, buffer: MotionBuffer, windows: Windows) -> "TimedWindows":
        """The `windows` at the rates that they were recorded at."""
        now = jnp.asarray(windows.onsets)[:, None] - 1
        return cls(now, jnp.ones_like(now), buffer.fps[now], now - windows.floors[:, None])

    def past(self, features: Array, lags: np.ndarray) -> Array:
        """`[B, len(lags), ...]`, interpolated linearly, so that no later frame is read."""
        back = jnp.minimum(lags * self.fps, self.seen)
        newer = jnp.floor(back).astype(int)
        steps = newer, jnp.minimum(newer + 1, self.seen)
        after, before = (features[(self.now - self.stride * n) % len(features)] for n in steps)
        return after + jnp.expand_dims(back - newer, range(2, after.ndim)) * (before - after)

    def future(self, buffer: MotionBuffer, seconds: np.ndarray) -> tuple[Array, Array]:
        """`[B, len(seconds), ...]`, and whether each time was recorded.

        It was not if the clip ends before it, or if it is well short of the next frame.
        """
        ahead, first, last = seconds * self.fps, buffer.first[self.now], buffer.last[self.now]
        values = _read_cubic(buffer.features, self.now, ahead, first, last, self.stride)
        return values, (self.now + self.stride * ahead <= last) & ((ahead > 0.75) | (seconds == 0))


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


def build_buffer(
    tracks: Sequence[np.ndarray], context: int, horizon: int, fps: ArrayLike | None = None
) -> MotionBuffer:
    """Joins clips `[T, ...]`, with `every_window` into them. `fps` is one rate, or one for each."""
    lengths = np.array([len(track) for track in tracks])
    ends = np.cumsum(lengths)
    first, last = np.repeat([ends - lengths, ends - 1], lengths, axis=1).astype(np.int32)
    rates = None if fps is None else np.full(len(tracks), fps, np.float32).repeat(lengths)
    windows = every_window(list(lengths), context, horizon)
    return MotionBuffer(np.concatenate(tracks), windows, first, last, rates)


@old_keywords(corpus="buffer")
def sample_windows(
    buffer: MotionBuffer,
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
    pick_key, reverse_key, tempo_key = jax.random.split(key, 3)
    buffer = jax.tree.map(jnp.asarray, buffer)
    windows = buffer.pick(pick_key, batch)
    frames = windows.frames(history, horizon)
    if reverse:
        # A padded history would come out as a frozen future.
        whole = windows.onsets - history >= windows.floors
        backwards = whole & jax.random.bernoulli(reverse_key, reverse, (batch,))
        frames = jnp.where(backwards[:, None], frames[:, ::-1], frames)
    if kept is not None:
        frames = frames[:, kept]
    if not tempo:
        return buffer.features[frames]

    first, last = windows.floors[:, None], buffer.clip_ends(windows, horizon)[:, None]
    chance, power = jax.random.uniform(tempo_key, (2, batch, 1))
    now = frames[:, history - 1, None]
    offsets = (frames - now) * jnp.exp(tempo * (2 * power - 1))
    fits = (first - now <= offsets[:, -1:]) & (offsets[:, -1:] <= last - now)
    offsets = jnp.where(fits & (chance < _RETIMED), offsets, frames - now)
    return _read_cubic(buffer.features, now, offsets, first, last)


def _read_cubic(
    features: Array, now: Array, offsets: Array, first: Array, last: Array, stride: Array | int = 1
) -> Array:
    """`[B, T, ...]` at `offsets` `[B, T]` strides from `now`, on a Catmull-Rom spline."""
    before = jnp.floor(offsets)
    steps = before.astype(int) + np.arange(-1, 3)[:, None, None]
    share, rest = offsets - before, 1 - (offsets - before)
    inner = [1 + x**2 * (1.5 * x - 2.5) for x in (share, rest)]
    weights = jnp.stack([-share * rest**2 / 2, *inner, -rest * share**2 / 2])
    near = jnp.clip(now + stride * steps, first, last)
    # Left to itself, XLA would work out the frame and the weights again for every channel.
    near, weights = jax.lax.optimization_barrier((near, weights))
    return jnp.einsum("nbt,nbt...->bt...", weights, features[near], precision="highest")
