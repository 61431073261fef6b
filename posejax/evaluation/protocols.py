"""Which windows are scored. docs/protocols.md explains the rules and where they come from."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from posejax.data.dataset import Benchmark, Clip
from posejax.data.windows import Windows, every_window
from posejax.errors import PosejaxError, suggest

logger = logging.getLogger(__name__)

PROTOCOLS = {"windows8": 8, "windows256": 256, "all": None, "long": 32}
PAPER_FRAMES = (2, 4, 8, 10, 14, 25)  # The horizons that papers print.

_SEED = 1234567890


class Selection(NamedTuple):
    """Windows into clips stored end to end, and each one's group `[W]`."""

    windows: Windows
    groups: np.ndarray

    def take(self, indices: np.ndarray) -> "Selection":
        return Selection(self.windows.take(indices), self.groups[indices])

    def members(self) -> dict[str, np.ndarray]:
        """The indices of each group's windows."""
        return {str(name): np.flatnonzero(self.groups == name) for name in np.unique(self.groups)}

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
    lengths = np.array([len(clip.motion) for clip in clips])
    floors, names = np.cumsum(lengths) - lengths, np.array([clip.group for clip in clips])
    windows = every_window(list(lengths), benchmark.context, horizon)
    if not len(windows.onsets):
        longest = clips[int(lengths.argmax())]
        remedy = "leave out `long`" if protocol == "long" else "lower --config.eval.frames"
        raise PosejaxError(
            f"No held-out clip has the {benchmark.context} + {horizon} frames of one window; the "
            f"longest, {longest.name}, has {lengths.max()}. Bring longer clips, or {remedy}."
        )
    every = Selection(windows, names[np.searchsorted(floors, windows.floors, side="right") - 1])
    if (count := PROTOCOLS[protocol]) is None:
        return every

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
