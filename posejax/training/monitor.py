"""Where metrics go: the progress bar, TensorBoard and the report's curves."""

import contextlib
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Self

from tensorboardX import SummaryWriter
from tqdm.auto import tqdm

# "stage/metric" -> [[step, value], ...]
Curves = dict[str, list[list[float]]]


class Monitor:
    """Averages the steps' metrics between log points, and appends them to `curves`."""

    def __init__(self, curves: Curves, workdir: Path | None, silent: bool = False) -> None:
        self._curves, self._silent = curves, silent
        self._writer = None if workdir is None or silent else SummaryWriter(str(workdir))
        self._totals: defaultdict[str, float] = defaultdict(float)
        self._count = 0
        self._shown: dict[str, str] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._writer is not None:
            self._writer.close()

    @contextlib.contextmanager
    def stage(self, name: str, done: int, steps: int) -> Iterator[None]:
        """Shows a progress bar. In a log file it is redrawn only now and then."""
        self._name, self._shown = name, {}
        live = sys.stderr.isatty() or "ipykernel" in sys.modules
        with tqdm(
            desc=name,
            total=steps,
            initial=done,
            unit="step",
            miniters=1,
            mininterval=0.2 if live else 20,
            maxinterval=60,
            dynamic_ncols=True,
            disable=steps == 0 or self._silent,
        ) as self._bar:
            yield

    def add(self, totals: Mapping[str, float], steps: int) -> None:
        """Takes the metrics summed over some more steps."""
        for name, total in totals.items():
            self._totals[name] += total
        self._count += steps
        self._bar.set_postfix(self._shown, refresh=False)
        self._bar.update(steps)

    def flush(self, step: int) -> None:
        """Logs the means since the last flush."""
        means = {name: total / self._count for name, total in self._totals.items()}
        self.log(self._name, step, means)
        self._totals.clear()
        self._count = 0

    def log(self, stage: str, step: int, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            self._curves.setdefault(f"{stage}/{name}", []).append([step, value])
            if len(self._shown) < 3 or name in self._shown or name == "validation":
                self._shown[name] = f"{value:.4g}"
            if self._writer is not None:
                self._writer.add_scalar(f"{stage}/{name}", value, step)
