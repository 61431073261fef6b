"""Lines and frames of a long text file that are read only when they are asked for."""

import dataclasses
from array import array
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import overload

import numpy as np

from posejax.formats import limits, text
from posejax.formats.text import Line
from posejax.geometry.motion import Motion


@dataclasses.dataclass(frozen=True)
class LazyMotion:
    """A clip on disk. As with a `Motion`, a slice gives the motion of those frames."""

    frames: int
    fps: float
    read: Callable[[slice], Motion]

    def __len__(self) -> int:
        return self.frames

    def __getitem__(self, frames: slice) -> Motion:
        return self.read(frames)


class IndexedLines(Sequence[Line]):
    """A file's `text.content_lines`, from each one's line number and byte offset `[N, 2]`."""

    def __init__(self, path: Path, index: np.ndarray) -> None:
        self._path, self._index = path, index

    def __len__(self) -> int:
        return len(self._index)

    def __iter__(self) -> Iterator[Line]:
        with self._path.open("rb") as file:
            for number, offset in self._index:
                file.seek(offset)
                yield int(number), text.decode(file.readline()).strip()

    @overload
    def __getitem__(self, which: int) -> Line: ...
    @overload
    def __getitem__(self, which: slice) -> "IndexedLines": ...
    def __getitem__(self, which: int | slice) -> "Line | IndexedLines":
        if isinstance(which, slice):
            return IndexedLines(self._path, self._index[which])
        (line,) = IndexedLines(self._path, self._index[[which]])
        return line


def index_lines(path: Path) -> Sequence[Line]:
    """`text.content_lines` of a file, at 16 bytes of memory a line.

    Text whose lines do not end at the byte `\\n` (UTF-16, or a bare `\\r`) is read whole. So is
    text in a code page, which one line is too little to tell.
    """
    limits.check_limit(path.stat().st_size, limits.MAX_BYTES, "bytes", str(path))
    index, offset = array("q"), 0
    with path.open("rb") as file:
        for number, line in enumerate(file, start=1):
            content = line.strip()
            is_utf8 = content.isascii() or "\ufffd" not in content.decode(errors="replace")
            if b"\r" in content or b"\0" in content.rstrip(b"\0") or not is_utf8:
                return text.content_lines(text.read_bytes(path))
            if content[:2].lstrip(b"-")[:1].isdigit() or text.content_lines(content):
                index.extend((number, offset))
            offset += len(line)
    return IndexedLines(path, np.array(index, np.int64).reshape(-1, 2))
