"""Zip and tar archives, unpacked so that nothing lands outside the chosen folder."""

import functools
import lzma
import os
import re
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO

from posejax.errors import PosejaxError

# Motion files shrink to about a fifth of their size, and a skeleton standing still to a hundredth.
MAX_EXPANSION = 1000
ALWAYS_ALLOWED_BYTES = 2**28
MAX_MEMBERS = 1_000_000

_SUFFIX = re.compile(r"\.(zip|tar|tgz|tbz2?|txz|tar\.(gz|bz2|xz))$", re.IGNORECASE)
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, EOFError, zlib.error, lzma.LZMAError)

Member = tuple[str, int, Callable[[], IO[bytes] | None]]


def is_archive(path: Path) -> bool:
    return _SUFFIX.search(path.name) is not None


def stem(archive: Path) -> str:
    return _SUFFIX.sub("", archive.name)


def unpack(
    archive: Path, folder: Path, wanted: Callable[[PurePosixPath], bool]
) -> list[PurePosixPath]:
    """Writes the `wanted` files of `archive` under `folder`, and returns the others' names."""
    skipped = []
    room = max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * archive.stat().st_size)
    members = _zip_members(archive) if zipfile.is_zipfile(archive) else _tar_members(archive)
    try:
        for count, (name, size, open_member) in enumerate(members, start=1):
            path = _inside(name, archive)
            room -= size
            if room < 0 or count > MAX_MEMBERS:
                raise PosejaxError(
                    f"{archive} has over {MAX_MEMBERS:,} files or expands over {MAX_EXPANSION:,} "
                    f"times, as of {name}. If you trust it, unpack it and give the folder."
                )
            if not wanted(path):
                skipped.append(path)
            elif stream := open_member():
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                with stream, (folder / path).open("wb") as target:
                    shutil.copyfileobj(stream, target)
    except _DAMAGE as error:
        raise PosejaxError(
            f"{archive} is cut off or is not a zip or tar archive. Copy or download it again."
        ) from error
    except (OSError, RuntimeError) as error:  # A full disk, a password, an unknown compression.
        raise PosejaxError(
            f"Could not unpack {archive}: {error}. Unpack it yourself and give the folder."
        ) from error
    return skipped


def _inside(name: str, archive: Path) -> PurePosixPath:
    path = PurePosixPath(name.replace("\\", "/"))
    if path.is_absolute() or PureWindowsPath(name).drive or ".." in path.parts:
        raise PosejaxError(
            f"{archive} holds {name!r}, which leaves the archive's folder. "
            "Pack the motion files again, with paths inside one folder."
        )
    return path


def _zip_members(archive: Path) -> Iterator[Member]:
    with zipfile.ZipFile(archive) as file:
        for member in file.infolist():
            if not member.is_dir():
                yield member.filename, member.file_size, functools.partial(file.open, member)


def _tar_members(archive: Path) -> Iterator[Member]:
    """Links are never made: one that stays inside the archive gives a copy of its target."""
    with tarfile.open(archive) as file:
        for member in file:
            size = member.size
            if member.issym() or member.islnk():
                size = _link_size(file, member, archive)
            if not (member.isdir() or member.isdev()):
                yield member.name, size, functools.partial(file.extractfile, member)


def _link_size(file: tarfile.TarFile, link: tarfile.TarInfo, archive: Path) -> int:
    try:
        stream = file.extractfile(link)
    except (KeyError, RecursionError):
        raise PosejaxError(
            f"{archive} holds {link.name!r}, a link that leaves the archive's folder for "
            f"{link.linkname!r}. Pack the files themselves, as `tar --dereference` does."
        ) from None
    return stream.seek(0, os.SEEK_END) if stream else 0
