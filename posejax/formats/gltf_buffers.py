"""The JSON and the arrays of a glTF 2.0 file. Nothing is fetched, or read outside its folder."""

import base64
import struct
import urllib.parse
from pathlib import Path
from typing import Any

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits, text

__all__ = ["BINARY_CHUNK", "COMPONENTS", "JSON_CHUNK", "MAGIC", "WIDTHS", "Asset", "item"]

MAGIC, JSON_CHUNK, BINARY_CHUNK = b"glTF", b"JSON", b"BIN\0"
COMPONENTS = {5120: "<i1", 5121: "<u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
WIDTHS = {"SCALAR": 1, "VEC3": 3, "VEC4": 4, "MAT4": 16}


class Asset:
    """A `.glb` or `.gltf` file. What is damaged in `document` raises Python's own errors."""

    def __init__(self, path: Path) -> None:
        self.path = path
        content, self._binary = self._chunks(text.read_bytes(path))
        self.document = text.parse_json(content, str(path), _whole_if_possible)
        self._buffers: dict[int, bytes] = {}
        self._arrays: dict[int, np.ndarray] = {}
        self._bytes = 0
        if not str(self.document["asset"]["version"]).startswith("2"):
            raise PosejaxError(f"{path} is not glTF 2.0. Export it again as that.")

    def array(self, index: int) -> np.ndarray:
        """An accessor's values `[count, width]`, as floats."""
        if index not in self._arrays:
            self._arrays[index] = self._decode(item(self.document["accessors"], index))
        return self._arrays[index]

    def _decode(self, accessor: dict[str, Any]) -> np.ndarray:
        count, width = accessor["count"], WIDTHS[accessor["type"]]
        kind = np.dtype(COMPONENTS[accessor["componentType"]])
        self._bytes += 8 * max(0, int(count)) * width
        limits.check_limit(self._bytes, limits.MAX_BYTES, "bytes", str(self.path))
        values = np.zeros((count, width))
        with np.errstate(invalid="ignore"):
            if "bufferView" in accessor:
                values[:] = self._view(accessor, count, width, kind)
            if sparse := accessor.get("sparse"):
                places, changed = sparse["indices"], sparse["count"]
                rows = self._view(places, changed, 1, np.dtype(COMPONENTS[places["componentType"]]))
                values[rows[:, 0]] = self._view(sparse["values"], changed, width, kind)
        if accessor.get("normalized") and kind.kind != "f":
            return np.maximum(values / np.iinfo(kind).max, -1)
        return values

    def _view(self, user: dict[str, Any], count: int, width: int, kind: np.dtype) -> np.ndarray:
        view = item(self.document["bufferViews"], user["bufferView"])
        if any("meshopt" in extension for extension in view.get("extensions", ())):
            raise PosejaxError(
                f"{self.path} has its animation compressed with meshopt. Export it without."
            )
        start, stride = view.get("byteOffset", 0), view.get("byteStride") or width * kind.itemsize
        if (
            min(start, stride, user.get("byteOffset", 0)) < 0
            or not 0 <= count <= view["byteLength"]
        ):
            raise ValueError("an accessor lies outside its buffer")
        data = memoryview(self._buffer(view["buffer"]))[start : start + view["byteLength"]]
        data = data[user.get("byteOffset", 0) :]
        if (count - 1) * stride + width * kind.itemsize > len(data):
            raise ValueError("an accessor runs past the end of its buffer")
        return np.ndarray((count, width), kind, data, strides=(stride, kind.itemsize))

    def _buffer(self, index: int) -> bytes:
        if index not in self._buffers:
            uri = item(self.document["buffers"], index).get("uri")
            self._buffers[index] = self._binary if uri is None else self._load(uri)
            self._bytes += len(self._buffers[index]) * (uri is not None)
        return self._buffers[index]

    def _load(self, uri: str) -> bytes:
        if uri.startswith("data:"):
            return base64.b64decode(uri.partition(",")[2])
        folder, name = self.path.parent.resolve(), urllib.parse.unquote(uri)
        # The name is checked first, since on Windows even resolving a share contacts its server.
        is_local = ":" not in name and not name.startswith(("/", "\\"))
        if not is_local or not (file := (folder / name).resolve()).is_relative_to(folder):
            raise PosejaxError(
                f"{self.path} keeps its data at {uri[:80]!r}, outside its folder, which is not "
                "followed. Export it as one .glb file."
            )
        if not file.is_file():
            raise PosejaxError(f"{self.path} needs {name[:80]!r} beside it. Copy that file too.")
        return text.read_bytes(file)

    def _chunks(self, data: bytes) -> tuple[bytes, bytes]:
        if not data.startswith(MAGIC):
            return data, b""
        chunks, start = {JSON_CHUNK: b"", BINARY_CHUNK: b""}, 12
        for _ in chunks:
            if start + 8 <= len(data):
                length, kind = struct.unpack_from("<I4s", data, start)
                if start + 8 + length > len(data):
                    raise PosejaxError(f"{self.path} is cut off. Copy it again.")
                if kind in chunks:
                    chunks[kind] = data[start + 8 : start + 8 + length]
                start += 8 + length
        return chunks[JSON_CHUNK], chunks[BINARY_CHUNK]


def item(entries: list[Any], index: int) -> Any:
    """An entry of one of the document's lists, which a negative index must not reach."""
    if index < 0:
        raise IndexError(f"index {index} is negative")
    return entries[index]


def _whole_if_possible(word: str) -> float:
    """glTF lets an index or a count be written as 1.0."""
    value = float(word)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value
