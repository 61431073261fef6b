"""Which of the files under a path a dataset is made of."""

import re
from collections.abc import Iterator
from pathlib import Path, PurePath

from posejax.errors import PosejaxError
from posejax.formats.files import READ_SUFFIXES, is_motion_file

from . import archives
from .layout import word_in

# An AMC file needs its skeleton.
SUFFIXES = tuple(sorted({*READ_SUFFIXES, ".asf"}))

# Documents, settings, code, pictures, sound and video.
_NEVER_MOTION = re.compile(
    r"\.(|md|rst|txt|pdf|docx?|rtf|html?|tex|bib|log|ini|cfg|toml|ya?ml|flags|lock|db|url|asf"
    r"|py|pyc|ipynb|sh|bat|m|png|jpe?g|gif|svg|bmp|tiff?|webp|wav|mp3|mp4|mov|avi|mkv|webm)?"
)
_DOCUMENTATION = re.compile(r"readme|licen[cs]e|copying|notice|changelog|citation", re.IGNORECASE)


def may_hold_motion(path: PurePath) -> bool:
    return path.suffix.lower() in SUFFIXES and not _is_hidden(path)


def is_auxiliary(path: PurePath) -> bool:
    """Whether a file that is not read as motion needs no mention."""
    never_motion = _NEVER_MOTION.fullmatch(path.suffix.lower()) or _DOCUMENTATION.match(path.name)
    return bool(never_motion) or _is_hidden(path)


def contents(path: Path, cache: Path) -> tuple[list[Path], list[Path]]:
    """The files and archives to read, and the files in other formats that are passed over."""
    if not path.exists():
        raise PosejaxError(
            f"{path} does not exist. Give a motion file, a folder or an archive as the data path."
        )
    if not path.is_dir():
        # An AMC file is read together with the skeleton beside it.
        beside = sorted(path.parent.glob("*.[aA][sS][fF]")) if path.suffix.lower() == ".amc" else []
        return [path, *beside], []
    everything = list(walk(path, cache))
    loose = [file for file in everything if may_hold_motion(PurePath(file.name))]
    packed = [file for file in everything if archives.is_archive(file)]
    # An archive beside a folder of its own name has been unpacked already.
    unextracted = [file for file in packed if not file.with_name(archives.stem(file)).is_dir()]
    words = {file: word for file in unextracted if (word := word_in(archives.stem(file)))}
    # On its own, strength_training.zip is no split.
    splits = [file for file, word in words.items() if not word.rest or len(words) > 1]
    if any(is_motion_file(file) for file in loose):
        wanted = [*loose, *splits]
    else:
        wanted = sorted({*splits, *(file for file in packed if file.parent == path)}) or loose
    others = {*everything} - {*wanted, *loose, *packed} | {*unextracted} - {*wanted}
    return wanted, sorted(file for file in others if not is_auxiliary(PurePath(file.name)))


def walk(folder: Path, cache: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Follows links, but not in circles, and stays out of run folders and the cache."""
    real = folder.resolve()
    is_run = (folder / "config.json").exists() and any(
        (folder / name).exists() for name in ("checkpoints", "model", "results.json")
    )
    if above and (real in above or is_run or real == cache.resolve()):
        return
    for path in sorted(folder.iterdir()):
        if _is_hidden(PurePath(path.name)):
            continue
        if path.is_dir():
            yield from walk(path, cache, above | {real})
        else:
            yield path


def _is_hidden(path: PurePath) -> bool:
    return any(name.startswith(".") or name == "__MACOSX" for name in path.parts)
