"""PyTorch's storages and tensors as NumPy arrays, without PyTorch."""

import math
import operator
from typing import Any

import numpy as np

from posejax.formats import limits

# The type of the values in a file. A bfloat16 is the upper half of a float32.
STORAGE_TYPES = {
    "DoubleStorage": "<f8",
    "FloatStorage": "<f4",
    "HalfStorage": "<f2",
    "BFloat16Storage": "<u2",
    "LongStorage": "<i8",
    "IntStorage": "<i4",
    "ShortStorage": "<i2",
    "CharStorage": "i1",
    "ByteStorage": "u1",
    "BoolStorage": "?",
}


class Storage:
    """The values that tensors are views of. A file gives them after the tensors."""

    def __init__(self, code: str, count: int) -> None:
        if code not in STORAGE_TYPES.values():
            raise ValueError(code)
        self._stored = np.dtype(code)
        self.nbytes = count * self._stored.itemsize
        self.values = np.zeros(count, "<f4" if code == "<u2" else code)

    def fill(self, data: bytes) -> None:
        values = np.frombuffer(data, self._stored).reshape(self.values.shape)
        is_bfloat = self._stored != self.values.dtype
        self.values[:] = (values.astype("<u4") << 16).view("<f4") if is_bfloat else values


def rebuild_tensor(storage: Storage, offset: int, shape: Any, strides: Any, *_: Any) -> np.ndarray:
    """A view that lies within its storage. Offset and strides count values."""
    values, size = storage.values, storage.values.itemsize
    shape, strides = ([operator.index(x) for x in each] for each in (shape, strides))
    count = math.prod(shape)
    last = offset + sum((length - 1) * step for length, step in zip(shape, strides, strict=True))
    # With a stride of 0, a tensor repeats its values.
    if min([offset, *shape, *strides]) < 0 or count > max(len(values), limits.MAX_JOINT_FRAMES):
        raise ValueError(shape)
    if not count:
        return np.zeros(shape, values.dtype)
    if last >= len(values):
        raise ValueError(shape)
    return np.ndarray(shape, values.dtype, values, offset * size, [size * x for x in strides])
