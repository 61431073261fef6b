"""Which windows are scored. docs/protocols.md explains the rules and where they come from."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from posejax.data.dataset import Benchmark, Clip
from posejax.data.windows import Windows, every_window
from posejax.errors import PosejaxError, suggest

logger = logging.getLogger(__name__)

OF_WHOLE_CLIPS = ("quality", "inbetween")  # These choose their own excerpts.
PROTOCOLS = ("windows8", "windows256", "all", "every5", "dlow", "long", "world", *OF_WHOLE_CLIPS)
PAPER_FRAMES = (2, 4, 8, 10, 14, 25)  # The horizons that papers print.

_SEED = 1234567890
_DRAWS = {"windows8": 8, "windows256": 256, "long": 32, "world": 64}


class Selection(NamedTuple):
    """Windows into clips stored end to end, and each one's group `[W]`.

    A mean weighs all groups alike or, if `pooled`, all windows.
    """

    windows: Windows
    groups: np.ndarray
    pooled: bool = False

    def take(self, indices: np.ndarray) -> "Selection":
        return Selection(self.windows.take(indices), self.groups[indices], self.pooled)

    def members(self) -> dict[str, np.ndarray]:
        """The indices of each group's windows."""
        return {str(name): np.flatnonzero(self.groups == name) for name in np.unique(self.groups)}

    def shares(self) -> np.ndarray:
        """The weight of each of `members` in a mean."""
        sizes = np.array([len(m) if self.pooled else 1 for m in self.members().values()])
        return sizes / sizes.sum()

    def thin(self, total: int) -> "Selection":
        """About `total` evenly spaced windows, shared equally among the groups."""
        members = self.members().values()
        share = max(1, total // len(members))
        picks = [m[np.linspace(0, len(m) - 1, min(share, len(m))).astype(int)] for m in members]
        return self.take(np.concatenate(picks))


def select(protocol: str, clips: Sequence[Clip], benchmark: Benchmark, horizon: int) -> Selection:
    """The windows of a protocol that have `horizon` future frames."""
    if protocol not in PROTOCOLS:
        raise PosejaxError(f"There is no protocol {protocol!r}. {suggest(protocol, PROTOCOLS)}")
    if protocol in OF_WHOLE_CLIPS:
        raise PosejaxError(
            f"The protocol `{protocol}` has no windows. Give it to posejax.evaluate."
        )
    lengths = np.array([len(clip.motion) for clip in clips])
    floors, names = np.cumsum(lengths) - lengths, np.array([clip.group for clip in clips])
    # The original code of `dlow` stops one window short of a clip's end.
    windows = every_window(list(lengths), benchmark.context, horizon + (protocol == "dlow"))
    if not len(windows.onsets):
        longest = clips[int(lengths.argmax())]
        remedy = "leave out `long`" if protocol == "long" else "lower --config.eval.frames"
        raise PosejaxError(
            f"No held-out clip has the {benchmark.context} + {horizon} frames of one window; the "
            f"longest, {longest.name}, has {lengths.max()}. Bring longer clips, or {remedy}."
        )
    every = Selection(windows, names[np.searchsorted(floors, windows.floors, side="right") - 1])
    if (count := _DRAWS.get(protocol)) is None:
        step = {"all": 1, "every5": 5, "dlow": benchmark.context}[protocol]
        starts = windows.onsets - windows.floors - benchmark.context
        return every._replace(pooled=protocol == "dlow").take(np.flatnonzero(starts % step == 0))

    chosen = []
    for group, members in every.members().items():
        random = np.random.RandomState(_SEED)
        own = np.flatnonzero(names == group)
        ranges = [_start_range(benchmark, length, horizon) for length in lengths[own]]
        if benchmark.draws != "uniform" and all(low < high for low, high in ranges):
            # One draw at a time, from each trial in turn, as the original code makes them.
            turns = np.arange(count) % len(own)
            starts = np.array([random.randint(*ranges[turn]) for turn in turns])
            onsets = floors[own[turns]] + starts + benchmark.context
            chosen.append(np.searchsorted(windows.onsets, onsets))
        else:
            if benchmark.draws != "uniform":
                logger.warning(
                    "%s is too short for the benchmark's draws; using uniform ones.", group
                )
            chosen.append(members[random.randint(0, len(members), count)])
    return every.take(np.concatenate(chosen))


def _start_range(benchmark: Benchmark, length: int, horizon: int) -> tuple[int, int]:
    """The bounds of a window's first history frame. Only a very long horizon narrows them."""
    low, margin = (16, 150) if benchmark.draws == "h36m" else (0, 75)
    return low, length - max(margin, benchmark.context + horizon)
