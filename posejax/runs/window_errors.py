"""errors.npz: the error of each window that a run's results.json sums up."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from posejax.data.windows import Windows
from posejax.errors import PosejaxError
from posejax.evaluation.paired import WindowErrors
from posejax.evaluation.protocols import Selection
from posejax.inference.saving import DamagedError
from posejax.writing import write_file

FILE = "errors.npz"
FORMAT_VERSION = 1

_SELECTION = ("onsets", "floors", "groups", "pooled", "span")


def write(workdir: Path, protocols: Mapping[str, WindowErrors]) -> None:
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION}
    for protocol, ((windows, groups, pooled), span, errors) in protocols.items():
        for name, value in zip(_SELECTION, (*windows, groups, pooled, span), strict=True):
            arrays[f"{protocol}/{name}"] = np.asarray(value)
        for metric, values in errors.items():
            arrays[f"{protocol}/errors/{metric}"] = np.asarray(values, np.float32)
    write_file(workdir / FILE, lambda file: np.savez(file, **arrays))


def read(workdir: Path, protocol: str) -> WindowErrors | None:
    """None if the run has no such file, or the protocol keeps no windows."""
    path, prefix = workdir / FILE, f"{protocol}/errors/"
    if not path.exists():
        return None
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            if (version := int(arrays["format_version"])) > FORMAT_VERSION:
                raise PosejaxError(
                    f"{path} has format version {version}, and this posejax reads up to version "
                    f"{FORMAT_VERSION}. Upgrade posejax to open it."
                )
            errors = {n.removeprefix(prefix): arrays[n] for n in arrays if n.startswith(prefix)}
            if not errors:
                return None
            onsets, floors, groups, pooled, span = (arrays[f"{protocol}/{n}"] for n in _SELECTION)
    except PosejaxError:
        raise
    except Exception as error:  # zipfile and NumPy have no one error type for a damaged file.
        raise DamagedError(f"{path} is damaged. Write it again with --mode=eval.") from error
    return WindowErrors(Selection(Windows(onsets, floors), groups, bool(pooled)), int(span), errors)
