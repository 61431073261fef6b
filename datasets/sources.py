"""Where a dataset's files lie, and which cache entry belongs to them."""

import contextlib
import functools
import logging
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import filelock

from posejax.data.dataset import digest
from posejax.errors import PosejaxError
from posejax.paths import library_folder

from . import archives, listing

# Raise this whenever the same files would be prepared differently by all builders. For one alone,
# raise its `VERSION`.
FORMAT_VERSION = "1.2.0"

logger = logging.getLogger(__name__)


def cache_folder() -> Path:
    return library_folder(os.environ.get("POSEJAX_CACHE") or "~/.cache/posejax", "POSEJAX_CACHE")


def stamp(file: Path) -> tuple[str, int, int, int]:
    """What changes when a file does. The change time catches copies that keep their date."""
    status = file.stat()
    return str(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Source:
    """A file, a folder, an archive or a folder of archives; or nothing, for generated motion.

    Attributes:
        path: what the user named.
        entry: the cache folder of this place in its present state.
        unread: the files in formats that are not read; with those of archives, after `files`.
    """

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self.path = Path(path).expanduser() if path else None
        datasets = cache_folder() / "datasets"
        place = self.path.resolve() if self.path else None
        try:
            self._contents, unread = (
                listing.contents(self.path, datasets) if self.path else ([], [])
            )
            state = [stamp(file.resolve()) for file in self._contents]
        except OSError as error:
            raise PosejaxError(
                f"Cannot read {error.filename}: {error.strerror}. Repair it or move it away."
            ) from error
        names = [file.relative_to(self.path or "").parts for file in self._contents + unread]
        self.unread = {PurePosixPath(*name) for name in names[len(self._contents) :]}
        home = datasets / digest(str(place))
        self.entry = home / digest(FORMAT_VERSION, names, state)
        self._lock = filelock.FileLock(home.with_suffix(".lock"))
        self._unpacked = home / "unpacked"

    def __str__(self) -> str:
        return str(self.path or "the built-in motions")

    @contextlib.contextmanager
    def reserved(self) -> Iterator[None]:
        """Keeps other processes out of the entry. `files` is valid inside. Calls may nest."""
        if self._lock.is_locked:
            yield
            return
        self._acquire()
        try:
            # Older states of the source, which are named by digests, and a killed process's work.
            for leftover in set(self.entry.parent.iterdir()) - {self.entry}:
                if leftover == self._unpacked or re.fullmatch("[0-9a-f]{16}", leftover.name):
                    shutil.rmtree(leftover, ignore_errors=True)
            yield
        finally:
            vars(self).pop("files", None)
            shutil.rmtree(self._unpacked, ignore_errors=True)
            self._lock.release()

    @functools.cached_property
    def files(self) -> dict[PurePosixPath, Path]:
        """The files that may hold motion, by their path inside the source."""
        if not self.path:
            return {}
        root = self.path if self.path.is_dir() else self.path.parent
        files = {_inside(root, file): file for file in self._contents if file not in self._archives}
        for archive, folder in self._archives.items():
            logger.info("Unpacking %s", archive)
            folder.mkdir(parents=True, exist_ok=True)
            skipped = archives.unpack(archive, folder, listing.may_hold_motion)
            self.unread |= {
                archive.name / path for path in skipped if not listing.is_auxiliary(path)
            }
        if self._archives:
            unpacked = listing.walk(self._unpacked, cache_folder())
            files |= {_inside(self._unpacked, file): file for file in unpacked}
        return files

    def restore_names(self, message: str) -> str:
        """`message` with each unpacked file named by its archive."""
        for archive, folder in self._archives.items():
            message = message.replace(f"{folder}{os.sep}", f"{archive}{os.sep}")
        return message

    @functools.cached_property
    def _archives(self) -> dict[Path, Path]:
        """Where each archive is unpacked."""
        found = [file for file in self._contents if archives.is_archive(file)]
        if len(self._contents) == 1:
            return dict.fromkeys(found, self._unpacked)
        return {
            file: self._unpacked / file.relative_to(self.path or "").with_name(archives.stem(file))
            for file in found
        }

    def _acquire(self) -> None:
        try:
            self.entry.parent.parent.mkdir(parents=True, exist_ok=True)
            try:
                self._lock.acquire(timeout=2)
            except filelock.Timeout:
                logger.info("Waiting for another process that is preparing %s", self)
                self._lock.acquire()
            self.entry.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            self._lock.release()
            raise cache_error(error) from error


def cache_error(error: Exception) -> PosejaxError:
    return PosejaxError(
        f"Could not write to the cache {cache_folder()}: {error}. "
        "Make room there, or set POSEJAX_CACHE to another folder."
    )


def _inside(root: Path, file: Path) -> PurePosixPath:
    return PurePosixPath(file.relative_to(root).as_posix())
