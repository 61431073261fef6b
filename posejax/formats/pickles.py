"""Unpickles arrays and plain containers, and runs nothing that a file names.

Besides Python's own pickles, these are the files of `joblib.dump` and `torch.save`.
"""

import bz2
import collections
import io
import lzma
import math
import operator
import pickle
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits, tensors

# By the bytes that a file starts with. zlib's decompressor reads gzip too.
_DECOMPRESSORS: dict[tuple[bytes, ...], Callable[[], Any]] = {
    (b"\x78", b"\x1f\x8b"): lambda: zlib.decompressobj(32 + zlib.MAX_WBITS),
    (b"BZh",): bz2.BZ2Decompressor,
    (b"\xfd7zXZ", b"\x5d\x00"): lambda: lzma.LZMADecompressor(memlimit=2**27),
}
_ZIP, _LZ4 = b"PK\x03\x04", b"\x04\x22\x4d\x18"
# The first of the five pickles that PyTorch wrote before 1.6, and still writes within a pickle.
_TORCH_MAGIC = 0x1950A86A20F9469CFC6C


def load_plain(data: bytes, name: str) -> Any:
    """What a pickle from Python 2 or 3, joblib or PyTorch holds, if it is all plain data."""
    try:
        budget = _Budget(name, len(data))
        if data.startswith(_ZIP):
            return _load_archive(data, budget)
        return _load_stream(_decompressed(data, name), budget)
    except PosejaxError:
        raise
    except Exception as error:  # A damaged pickle can raise nearly anything.
        raise PosejaxError(f"{name} is cut off, or is not a pickle. Copy it again.") from error


class _Budget:
    """What one file has unpacked so far, over all the pickles within it."""

    def __init__(self, name: str, size: int) -> None:
        self.name, self._bytes, self._instructions = name, 0, 0
        # An instruction takes a byte, so only a compressed file can have more than its size.
        self._most = max(size, limits.MAX_INSTRUCTIONS)

    def add_bytes(self, count: int) -> None:
        self._bytes += max(0, count)
        limits.check_limit(self._bytes, limits.MAX_BYTES, "bytes unpacked", self.name)

    def add_instruction(self) -> None:
        self._instructions += 1
        limits.check_limit(self._instructions, self._most, "pickle instructions", self.name)


def _decompressed(data: bytes, name: str) -> bytes:
    if data.startswith(_LZ4):
        raise PosejaxError(f"{name} is compressed with LZ4. Save it again with compress=3.")
    for starts, create in _DECOMPRESSORS.items():
        if data.startswith(starts):
            data = (decompressor := create()).decompress(data, limits.MAX_BYTES + 1)
            limits.check_limit(len(data), limits.MAX_BYTES, "bytes unpacked, or more,", name)
            if not decompressor.eof:
                raise EOFError
            break
    return data


def _load_stream(data: bytes, budget: _Budget) -> Any:
    """One pickle, or PyTorch's five with the storages after them."""
    file = io.BytesIO(data)
    first = _Unpickler(file, budget).load()
    if not isinstance(first, int) or first != _TORCH_MAGIC:
        return first
    storages: dict[str, tensors.Storage] = {}
    *_, content, order = (_Unpickler(file, budget, storages).load() for _ in range(4))
    if sorted(order) != sorted(storages):
        raise ValueError("a storage has no values")
    for key in order:
        file.read(8)  # The count, which the pickle has given.
        storages[key].fill(file.read(storages[key].nbytes))
    return content


def _load_archive(data: bytes, budget: _Budget) -> Any:
    """PyTorch's zip of a pickle and a member for each storage."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {x.filename.partition("/")[2]: x for x in archive.infolist()}

        def read(key: str, size: int) -> bytes:
            # zipfile bounds the output of no other method.
            if members[key].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError(key)
            with archive.open(members[key]) as file:
                return file.read(size)

        if "byteorder" in members and read("byteorder", 3) == b"big":
            raise PosejaxError(f"{budget.name} is big-endian. Save its arrays as .npz.")
        budget.add_bytes(size := members["data.pkl"].file_size)
        storages: dict[str, tensors.Storage] = {}
        content = _Unpickler(io.BytesIO(read("data.pkl", size)), budget, storages).load()
        for key, storage in storages.items():
            storage.fill(read(f"data/{key}", storage.nbytes))
    return content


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


class _JoblibArray:
    """Stands in a pickle for an array whose values come straight after it in the file."""


def _from_buffer(
    data: Any, kind: _DType, shape: tuple[int, ...], order: Any = "C", axes: Any = None
) -> np.ndarray:
    values = np.frombuffer(data.encode("latin1") if isinstance(data, str) else data, kind.dtype)
    return values.reshape(shape).transpose(axes) if axes else values.reshape(shape, order=order)


def _container(kind: type) -> Callable[..., Any]:
    """Takes a list or tuple alone, as an array would become an object for each of its values."""

    def create(items: Any = ()) -> Any:
        if not isinstance(items, list | tuple):
            raise TypeError(kind)
        return kind(items)

    return create


_STAND_INS: dict[str, Any] = {
    "numpy.ndarray": None,
    "numpy.memmap": None,
    "numpy.dtype": _DType,
    "numpy.core.multiarray._reconstruct": lambda *_: _Array(0),
    "numpy.core.multiarray.scalar": lambda kind, data: _from_buffer(data, kind, ())[()],
    "numpy.core.numeric._frombuffer": _from_buffer,
    "_codecs.encode": lambda text, _: text.encode("latin1"),
    "builtins.bytes": lambda: b"",
    "builtins.set": _container(set),
    "builtins.frozenset": _container(frozenset),
    "builtins.list": None,
    "builtins.dict": None,
    "collections.defaultdict": lambda *_: {},
    "collections.OrderedDict": _container(collections.OrderedDict),
    "joblib.numpy_pickle.NumpyArrayWrapper": _JoblibArray,
    "torch._utils._rebuild_tensor": tensors.rebuild_tensor,
    "torch._utils._rebuild_tensor_v2": tensors.rebuild_tensor,
    "torch._utils._rebuild_parameter": lambda tensor, *_: tensor,
    "torch.Size": _container(tuple),
    "torch.device": lambda *_: None,
    **{f"torch.{name}": code for name, code in tensors.STORAGE_TYPES.items()},
}


class _Instructions:
    """The unpickler's table of what each opcode does, which counts its uses."""

    def __init__(self, budget: _Budget) -> None:
        self._budget = budget

    def __getitem__(self, opcode: int) -> Any:
        self._budget.add_instruction()
        return _REPLACED.get(opcode) or pickle._Unpickler.dispatch[opcode]


# The unpickler written in C allocates whatever a damaged index or length asks for.
class _Unpickler(pickle._Unpickler):
    def __init__(
        self, file: io.BytesIO, budget: _Budget, storages: dict[str, tensors.Storage] | None = None
    ) -> None:
        self._file, self._budget, self._storages = file, budget, storages
        super().__init__(file, encoding="latin1")
        vars(self)["dispatch"] = _Instructions(budget)

    def find_class(self, module: str, name: str) -> Any:
        home = module.replace("numpy._core", "numpy.core").replace("__builtin__", "builtins")
        if (home, name) == ("torch.storage", "_load_from_bytes"):
            return lambda data: _load_stream(data, self._budget)
        if f"{home}.{name}" not in _STAND_INS:
            raise PosejaxError(
                f"{self._budget.name} names {f'{module}.{name}'[:100]}, which could run code. Only "
                "arrays, tensors and plain containers are read: save the data again as those."
            )
        return _STAND_INS[f"{home}.{name}"]

    def persistent_load(self, pid: Any) -> tensors.Storage:
        _, code, key, _, count, *view = pid
        if self._storages is None or any(view):
            raise ValueError("not a storage that the file holds")
        if key not in self._storages:
            self._budget.add_bytes(operator.index(count) * np.dtype(code).itemsize)
            self._storages[key] = tensors.Storage(code, count)
        return self._storages[key]

    def _load_bytearray(self: Any) -> None:
        self.append(self.read(int.from_bytes(self.read(8), "little")))

    def _load_state(self: Any) -> None:
        """Python's own would set attributes on anything, such as the stand-ins."""
        state, target = self.stack.pop(), self.stack[-1]
        if isinstance(target, _JoblibArray):
            self.stack[-1] = self._read_joblib_array(state)
        elif isinstance(target, _DType | _Array):
            target.__setstate__(state)
        elif not isinstance(target, dict):  # A network's weights have notes as attributes.
            raise ValueError(state)

    def _read_joblib_array(self, about: dict[str, Any]) -> Any:
        kind, shape = about["dtype"], tuple(map(operator.index, about["shape"]))
        if kind.dtype.hasobject:
            return _Unpickler(self._file, self._budget).load()
        if about.get("numpy_array_alignment_bytes") is not None:
            self._file.read(self._file.read(1)[0])
        data = self._file.read(math.prod(shape) * kind.dtype.itemsize)
        return _from_buffer(data, kind, shape, about["order"])


_REPLACED = {
    pickle.BYTEARRAY8[0]: _Unpickler._load_bytearray,
    pickle.BUILD[0]: _Unpickler._load_state,
}
