"""Containers of named arrays, with sizes checked before anything is allocated."""

import abc
import contextlib
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from posejax.errors import PosejaxError
from posejax.formats import limits, text
from posejax.formats.pickles import load_plain

_DAMAGE = (
    *(ValueError, TypeError, SyntaxError, EOFError, RuntimeError),
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError),
)
_MAX_AXES = 8


class Fields(abc.ABC):
    """Named arrays, from any container. `name` is how a message refers to it."""

    name: str
    _entries: Mapping[str, Any]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __contains__(self, key: object) -> bool:
        return key in self._entries

    @abc.abstractmethod
    def __getitem__(self, key: str) -> np.ndarray: ...

    @abc.abstractmethod
    def shape(self, key: str) -> tuple[int, ...]:
        """An array's shape, found without reading it."""

    @abc.abstractmethod
    def group(self, key: str) -> "Fields | None":
        """The fields within `key`, if it holds a dict."""

    def place(self, key: str) -> str:
        """How a message refers to an array."""
        return f"{self.name}, array {key[:60]!r}"

    def first(self, *keys: str) -> str | None:
        """The first of `keys` that is present."""
        return next((key for key in keys if key in self), None)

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
        if not all(isinstance(value, str | bytes | int | np.number) for value in values):
            raise PosejaxError(f"{self.place(key)} is not text. Save it again as strings.")
        return [text.decode(value) if isinstance(value, bytes) else str(value) for value in values]

    def _entry(self, key: str) -> Any:
        if key not in self._entries:
            raise PosejaxError(f"{self.name} lacks the array {key!r}. Save it again with one.")
        return self._entries[key]


class NpzFields(Fields):
    """The arrays of an `.npz` file, each read when it is asked for."""

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, str(path)
        with _reporting_damage(path), zipfile.ZipFile(path) as archive:
            self._entries = {
                member.filename.removesuffix(".npy"): member
                for member in archive.infolist()
                if member.filename.endswith(".npy")
            }
        limits.check_limit(len(self._entries), limits.MAX_CLIPS, "arrays", self.name)

    def __getitem__(self, key: str) -> np.ndarray:
        with self._open(key) as file:
            return _read_array(file, self._entries[key].file_size, self.place(key))

    def shape(self, key: str) -> tuple[int, ...]:
        with self._open(key) as file:
            return _read_header(file)[0]

    def group(self, key: str) -> Fields | None:
        return as_fields(self[key], self.name) if self.shape(key) == () else None

    @contextlib.contextmanager
    def _open(self, key: str) -> Iterator[IO[bytes]]:
        with (
            _reporting_damage(self.path),
            zipfile.ZipFile(self.path) as archive,
            archive.open(self._entry(key)) as file,
        ):
            yield file


class DictFields(Fields):
    """The arrays and nested lists of a dict, as from a pickle, JSON or HDF5."""

    def __init__(self, values: Mapping[Any, Any], name: str) -> None:
        self.name = name
        self._entries = {
            text.decode(key) if isinstance(key, bytes) else str(key): value
            for key, value in values.items()
            if isinstance(key, str | bytes | int | np.integer) and value is not None
        }

    def __getitem__(self, key: str) -> np.ndarray:
        # A small pickle can name one list many times over.
        needed = 8 * math.prod(self.shape(key))
        limits.check_limit(needed, limits.MAX_BYTES, "bytes", self.place(key))
        try:
            return np.asarray(self._entries[key])
        except (ValueError, TypeError, OverflowError) as error:
            raise PosejaxError(
                f"{self.place(key)} has rows of different lengths. Save it as one array."
            ) from error

    def shape(self, key: str) -> tuple[int, ...]:
        value, shape = self._entry(key), list[int]()
        while isinstance(value, list | tuple) and value and len(shape) <= _MAX_AXES:
            shape.append(len(value))
            value = value[0]
        return (*shape, *getattr(value, "shape", ()))

    def group(self, key: str) -> Fields | None:
        return as_fields(self._entries[key], self.name)


def as_fields(value: Any, name: str) -> Fields | None:
    """The fields of a dict, which NumPy saves within an array of shape ()."""
    if isinstance(value, np.ndarray) and value.dtype.hasobject and value.size == 1:
        value = value.item()
    return DictFields(value, name) if isinstance(value, dict) else None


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
    with np.errstate(invalid="ignore"):  # Some bit patterns of NaN complain when widened.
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
