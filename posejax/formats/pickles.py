"""Unpickles NumPy arrays and plain containers, and runs nothing that a file names."""

import collections
import io
import math
import pickle
from typing import Any, ClassVar

import numpy as np

from posejax.errors import PosejaxError


def load_plain(data: bytes, name: str) -> Any:
    """What a pickle from Python 2 or 3 holds, if it is all plain data."""
    try:
        return _Unpickler(data, name).load()
    except PosejaxError:
        raise
    except Exception as error:  # A damaged pickle can raise nearly anything.
        raise PosejaxError(f"{name} is cut off, or is not a pickle. Copy it again.") from error


class _DType:
    """Takes only a type code and a byte order, since NumPy trusts the rest of a pickled dtype."""

    def __init__(self, code: str, *_: Any) -> None:
        self.dtype = np.dtype(str(code))
        if self.dtype.kind not in "biufSUO":
            raise ValueError(code)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.dtype = self.dtype.newbyteorder(state[1])


class _Array(np.ndarray):
    """An array that is never larger than the data that came with it."""

    def __setstate__(self, state: Any) -> None:
        shape, kind, fortran, data = state[-4:]
        item_size = 1 if kind.dtype.hasobject else kind.dtype.itemsize
        if len(data) != math.prod(map(int, shape)) * item_size:
            raise ValueError(shape)
        super().__setstate__((1, shape, kind.dtype, fortran, data))


def _from_buffer(data: Any, kind: _DType, shape: tuple[int, ...], order: Any = "C") -> np.ndarray:
    raw = data.encode("latin1") if isinstance(data, str) else data
    return np.frombuffer(raw, kind.dtype).reshape(shape, order=order)


_STAND_INS: dict[str, Any] = {
    "numpy.ndarray": None,
    "numpy.dtype": _DType,
    "numpy.core.multiarray._reconstruct": lambda *_: _Array(0),
    "numpy.core.multiarray.scalar": lambda kind, data: _from_buffer(data, kind, ())[()],
    "numpy.core.numeric._frombuffer": _from_buffer,
    "_codecs.encode": lambda text, _: text.encode("latin1"),
    "builtins.bytes": lambda: b"",
    "builtins.set": set,
    "builtins.frozenset": frozenset,
    "builtins.list": None,
    "builtins.dict": None,
    "collections.defaultdict": lambda *_: {},
    "collections.OrderedDict": collections.OrderedDict,
}


# The unpickler written in C allocates whatever a damaged index or length asks for.
class _Unpickler(pickle._Unpickler):
    dispatch: ClassVar[dict[int, Any]] = dict(pickle._Unpickler.dispatch)

    def __init__(self, data: bytes, name: str) -> None:
        self._file, self._name = io.BytesIO(data), name
        super().__init__(self._file, encoding="latin1")

    def find_class(self, module: str, name: str) -> Any:
        home = module.replace("numpy._core", "numpy.core").replace("__builtin__", "builtins")
        if f"{home}.{name}" not in _STAND_INS:
            raise PosejaxError(
                f"{self._name} names {module}.{name}, which could run code. Only NumPy arrays and "
                "plain containers are read: save the data again as those."
            )
        return _STAND_INS[f"{home}.{name}"]

    def _load_bytearray(self: Any) -> None:
        self.append(self.read(int.from_bytes(self.read(8), "little")))

    dispatch[pickle.BYTEARRAY8[0]] = _load_bytearray
