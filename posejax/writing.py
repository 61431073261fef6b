"""The atomic writer that every output goes through: a failed write keeps the earlier file."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

from posejax.errors import PosejaxError

# Bytes, text to store as UTF-8, or a function that writes to the open file.
Content = bytes | str | Callable[[BinaryIO], object]


def write_file(path: str | os.PathLike[str], content: Content) -> None:
    """Writes a file whole or not at all, and creates the folders above it.

    A file that is replaced keeps its permissions, and a symbolic link is followed.
    """
    write_files({Path(path): content})


def write_files(contents: Mapping[Path, Content]) -> None:
    """As `write_file`, for files that belong together: none is replaced until all are written."""
    with contextlib.ExitStack() as cleanup:
        written = []
        for path, content in contents.items():
            with _reporting_failure(path):
                if path.exists() and not path.is_file():  # A pipe or device cannot be replaced.
                    with path.open("wb") as file:
                        _fill(file, content)
                    continue
                target = Path(os.path.realpath(path))
                target.parent.mkdir(parents=True, exist_ok=True)
                temporary = target.with_name(f".{uuid.uuid4().hex}.partial")
                with temporary.open("xb") as file:
                    cleanup.callback(temporary.unlink, missing_ok=True)
                    _fill(file, content)
                    file.flush()
                    os.fsync(file.fileno())  # Some file systems report a full disk only now.
                with contextlib.suppress(OSError):  # A new file, or a mount without permissions.
                    shutil.copymode(target, temporary)
                written.append((temporary, target))
        for temporary, target in written:
            with _reporting_failure(target):
                temporary.replace(target)


def _fill(file: BinaryIO, content: Content) -> None:
    if callable(content):
        content(file)
    else:  # A file name that is not valid UTF-8 can reach a title.
        file.write(content.encode("utf-8", "replace") if isinstance(content, str) else content)


@contextlib.contextmanager
def _reporting_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise PosejaxError(
            f"Cannot write {path}: {error.strerror or error}. Check the path, its permissions and "
            "the free space."
        ) from error
