"""What a user may say about a source besides where it lies."""

import dataclasses
import math
from collections.abc import Iterable
from pathlib import Path

from posejax.compat.names import moved
from posejax.data.dataset import Benchmark, digest
from posejax.errors import PosejaxError, require_choice, suggest
from posejax.geometry.skeleton import AXES, METRES_PER_UNIT

from .sources import stamp

MAX_RATE = 1000


@dataclasses.dataclass(frozen=True)
class ReadingOptions:
    """Zero and empty mean the dataset's own.

    Attributes:
        fps: the rate of files that state none.
        rate: the rate to which clips are resampled.
        unit: the files' unit of length.
        up: the files' vertical axis.
        body_model: the SMPL file that gives AMASS its bone lengths.
        groups: the only actions or subfolders to keep.
        skeleton: the forecasting papers' `smpl_skeleton.npz`, for AMASS and 3DPW.
        joints: the only joints to keep.
    """

    fps: float = 0.0
    rate: float = 0.0
    unit: str = ""
    up: str = ""
    body_model: str = ""
    groups: tuple[str, ...] = ()
    skeleton: str = ""
    joints: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, rate in (("fps", self.fps), ("rate", self.rate)):
            if not (math.isfinite(rate) and 0 <= rate <= MAX_RATE):
                raise PosejaxError(
                    f"data.{name} must be between 0 and {MAX_RATE} frames a second, not {rate}."
                )
        for name, choices in (("unit", tuple(METRES_PER_UNIT)), ("up", tuple(AXES))):
            if value := getattr(self, name):
                require_choice(f"data.{name}", value, choices)
        if self.body_model and not Path(self.body_model).expanduser().exists():
            raise PosejaxError(f"The body model {self.body_model} does not exist. Check the path.")
        if self.skeleton and not Path(self.skeleton).expanduser().is_file():
            raise PosejaxError(f"The skeleton {self.skeleton} is not a file. Check the path.")
        if self.skeleton and self.body_model:
            raise PosejaxError("data.skeleton and data.body_model both set the bones. Give one.")

    def key(self) -> str:
        """A name that is equal for options that prepare the same clips."""
        path = Path(self.body_model).expanduser().resolve()
        model = self.body_model and [stamp(file) for file in [path, *sorted(path.rglob("*.npz"))]]
        rates = float(self.fps), float(self.rate)
        skeleton = self.skeleton and stamp(Path(self.skeleton).expanduser().resolve())
        groups = sorted({*self.groups})
        return digest(rates, self.unit, self.up, model, groups, skeleton, self.joints)

    def benchmark(
        self, standard: Benchmark, rate: float, *notes: str
    ) -> tuple[Benchmark, list[str]]:
        """The papers' benchmark and `notes` on it, unless the clips leave the papers' `rate`."""
        if self.rate in (0, rate):
            return standard, list(notes)
        return Benchmark(), [f"The papers' windows exist at {rate:g} Hz only, and are not used."]

    def select(self, available: Iterable[str]) -> set[str]:
        """The groups to keep of those `available`."""
        available = set(available)
        for group in self.groups:
            if group not in available:
                raise PosejaxError(f"The data has no group {group!r}. {suggest(group, available)}")
        return set(self.groups) or available


__getattr__ = moved(__name__, Options="ReadingOptions")
