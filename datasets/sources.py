"""Where a dataset's files lie, and which cache entry belongs to them."""

import contextlib
import functools
import logging
import os
import shutil
from collections.abc import Iterator
from pathlib import Path, PurePath, PurePosixPath

import filelock

from posejax.data.dataset import digest
from posejax.errors import PosejaxError
from posejax.formats.files import READ_SUFFIXES, is_motion_file

from . import archives

# Raise this whenever the same files would be prepared differently.
FORMAT_VERSION = "1.1.0"

# An AMC file needs its skeleton, and Human3.6M has builders for its CDF and HDF5 files.
SUFFIXES = tuple(sorted({*READ_SUFFIXES, ".asf", ".cdf", ".h5"}))

logger = logging.getLogger(__name__)


def cache_folder() -> Path:
    return Path(os.environ.get("POSEJAX_CACHE") or "~/.cache/posejax").expanduser().absolute()


def stamp(file: Path) -> tuple[str, int, int, int]:
    """What changes when a file does. The change time catches copies that keep their date."""
    status = file.stat()
    return str(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Source:
    """A file, a folder, an archive or a folder of archives; or nothing, for generated motion.

    Attributes:
        path: what the user named.
        entry: the cache folder of this place in its present state.
    """

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self.path = Path(path).expanduser() if path else None
        place = self.path.resolve() if self.path else None
        try:
            self._contents = _contents(self.path) if self.path else []
            state = [stamp(file.resolve()) for file in self._contents]
        except OSError as error:
            raise PosejaxError(
                f"Cannot read {error.filename}: {error.strerror}. Repair it or move it away."
            ) from error
        names = [file.relative_to(self.path or "").parts for file in self._contents]
        home = cache_folder() / "datasets" / digest(str(place))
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
            # What else lies here is an older state of the source, or a killed process's work.
            for leftover in set(self.entry.parent.iterdir()) - {self.entry}:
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
        if not self._archives:
            root, files = (self.path if self.path.is_dir() else self.path.parent), self._contents
        else:
            for archive, folder in self._archives.items():
                logger.info("Unpacking %s", archive)
                folder.mkdir(parents=True, exist_ok=True)
                archives.unpack(archive, folder, may_hold_motion)
            root, files = self._unpacked, list(_walk(self._unpacked))
        return {PurePosixPath(file.relative_to(root).as_posix()): file for file in files}

    def restore_names(self, message: str) -> str:
        """`message` with each unpacked file named by its archive."""
        for archive, folder in self._archives.items():
            message = message.replace(f"{folder}{os.sep}", f"{archive}{os.sep}")
        return message

    @functools.cached_property
    def _archives(self) -> dict[Path, Path]:
        """Where each archive is unpacked."""
        found = [file for file in self._contents if archives.is_archive(file)]
        if len(found) == 1:
            return {found[0]: self._unpacked}
        return {archive: self._unpacked / archives.stem(archive) for archive in found}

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


def may_hold_motion(path: PurePath) -> bool:
    return path.suffix.lower() in SUFFIXES and not any(map(_is_hidden, path.parts))


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def _contents(path: Path) -> list[Path]:
    """The files on disk that the dataset depends on."""
    if not path.exists():
        raise PosejaxError(
            f"{path} does not exist. Give a motion file, a folder or an archive as the data path."
        )
    if not path.is_dir():
        # An AMC file is read together with the skeleton beside it.
        beside = sorted(path.parent.glob("*.[aA][sS][fF]")) if path.suffix.lower() == ".amc" else []
        return [path, *beside]
    files = list(_walk(path))
    if any(is_motion_file(file) for file in files):
        return files
    packed = [file for file in sorted(path.iterdir()) if archives.is_archive(file)]
    return [file for file in packed if not _is_hidden(file.name)] or files


def _walk(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Follows links, but not in circles, and stays out of run folders and the cache."""
    real = folder.resolve()
    is_run = (folder / "config.json").exists() and any(
        (folder / name).exists() for name in ("checkpoints", "model", "results.json")
    )
    is_cache = real == (cache_folder() / "datasets").resolve()
    if above and (real in above or is_run or is_cache):
        return
    for path in sorted(folder.iterdir()):
        if path.is_dir():
            if not _is_hidden(path.name):
                yield from _walk(path, above | {real})
        elif may_hold_motion(PurePath(path.name)):
            yield path
