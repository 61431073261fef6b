"""NumPy's `.npy` and `.npz` containers, with sizes checked before anything is allocated."""

import contextlib
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from posejax.errors import PosejaxError
from posejax.formats import limits, text
from posejax.formats.pickles import load_plain

_DAMAGE = (ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, tokenize.TokenError)


class Archive:
    """The arrays of an `.npz` file, each read when it is asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with _reporting_damage(path), zipfile.ZipFile(path) as archive:
            self._members = {
                member.filename.removesuffix(".npy"): member
                for member in archive.infolist()
                if member.filename.endswith(".npy")
            }

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __getitem__(self, key: str) -> np.ndarray:
        with self._open(key) as file:
            return _read_array(file, self._members[key].file_size, self.place(key))

    def place(self, key: str) -> str:
        """How a message refers to an array."""
        return f"{self.path}, array {key!r}"

    def first(self, *keys: str) -> str | None:
        """The first of `keys` that is present."""
        return next((key for key in keys if key in self._members), None)

    def shape(self, key: str) -> tuple[int, ...]:
        with self._open(key) as file:
            return _read_header(file)[0]

    def numbers(self, key: str) -> np.ndarray:
        """An array of finite numbers."""
        return finite_numbers(self[key], self.place(key))

    def number(self, key: str) -> float:
        values = self.numbers(key)
        if values.size != 1:
            raise PosejaxError(f"{self.place(key)} must be one number. Save the file again.")
        return values.item()

    def positive(self, key: str) -> float:
        if (value := self.number(key)) <= 0:
            raise PosejaxError(f"{self.place(key)} must be positive, not {value:g}. Correct it.")
        return value

    def strings(self, key: str) -> list[str]:
        values = self[key].ravel()
        limits.check_limit(len(values), limits.MAX_JOINTS, "names", self.place(key))
        return [text.decode(value) if isinstance(value, bytes) else str(value) for value in values]

    @contextlib.contextmanager
    def _open(self, key: str) -> Iterator[IO[bytes]]:
        if key not in self._members:
            raise PosejaxError(f"{self.path} lacks the array {key!r}. Save it again with one.")
        with (
            _reporting_damage(self.path),
            zipfile.ZipFile(self.path) as archive,
            archive.open(self._members[key]) as file,
        ):
            yield file


def read_npy(path: Path) -> np.ndarray:
    """The array of an `.npy` file."""
    with _reporting_damage(path), path.open("rb") as file:
        return _read_array(file, path.stat().st_size, str(path))


def npy_shape(path: Path) -> tuple[int, ...]:
    """The shape that an `.npy` file declares."""
    with _reporting_damage(path), path.open("rb") as file:
        return _read_header(file)[0]


def as_numbers(values: Any, place: str) -> np.ndarray:
    """An array of real numbers, as float64."""
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "iuf":
        raise PosejaxError(f"{place} is not an array of numbers. Save it again as floats.")
    return np.array(values, np.float64)


def finite_numbers(values: Any, place: str) -> np.ndarray:
    """An array of real numbers, as float64, none of which is NaN or infinite."""
    numbers = as_numbers(values, place)
    if not (finite := np.isfinite(np.atleast_1d(numbers))).all():
        row = np.argwhere(~finite)[0, 0] + 1
        raise PosejaxError(f"{place}: row {row} holds NaN or infinity. Correct it or cut it out.")
    return numbers


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if npy.read_magic(file) == (1, 0):
        return npy.read_array_header_1_0(file)
    return npy.read_array_header_2_0(file)


def _read_array(file: IO[bytes], size: int, place: str) -> np.ndarray:
    shape, fortran, dtype = _read_header(file)
    # Whatever its type on disk, a number ends as 8 bytes in memory.
    needed = math.prod(shape) * max(dtype.itemsize, 8)
    limits.check_limit(max(size, needed), limits.MAX_BYTES, "bytes", place)
    data = file.read(size)
    if not dtype.hasobject:
        return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C")
    if not isinstance(array := load_plain(data, place), np.ndarray):
        raise ValueError(place)
    return array


@contextlib.contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except PosejaxError:
        raise
    except _DAMAGE as error:
        raise PosejaxError(f"{path} is cut off, or is not a NumPy file. Copy it again.") from error
