"""Bytes, lines and numbers, however a file was saved."""

import codecs
import contextlib
import functools
import json
import logging
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits

logger = logging.getLogger(__name__)

# A line's number, counted from 1, and its text.
Line = tuple[int, str]

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TYPOGRAPHY = {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u2212": "-"}
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="backslashreplace")
    for byte in range(128, 256)
}
# Rigs from MikuMikuDance come in these, and show it by kana or by the words for left and right.
_EAST_ASIAN = {"cp932": re.compile("[\u3041-\u30fa左右]"), "gbk": re.compile("[左右]")}
# A spreadsheet's #N/A or #DIV/0! starts like a comment, but stands for a value.
COMMENT = re.compile(r"//|#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])")


def read_bytes(path: Path) -> bytes:
    """A whole file, unless it is past the limit."""
    limits.check_limit(path.stat().st_size, limits.MAX_BYTES, "bytes", str(path))
    return path.read_bytes()


def read_start(path: Path) -> bytes:
    """Enough of a file to tell what it is."""
    with path.open("rb") as file:
        return file.read(2**16)


def decode(data: bytes) -> str:
    """Text with `\\n` line ends, from UTF-8, UTF-16, UTF-32 or, failing those, a code page."""
    if encoding := _wide_encoding(data):
        text = data.decode(encoding, errors="replace")
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = _from_code_page(data)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
        for typeset, plain in _TYPOGRAPHY.items():
            text = text.replace(typeset, plain)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x00\x1a")


def content_lines(data: bytes) -> list[Line]:
    """The stripped lines that are neither blank nor comments."""
    lines = enumerate(map(str.strip, decode(data).split("\n")), start=1)
    return [(number, line) for number, line in lines if line and not COMMENT.match(line)]


def parse_json(data: bytes, name: str, parse_float: Callable[[str], Any] | None = None) -> Any:
    """What a JSON text holds."""
    try:
        return json.loads(decode(data), parse_float=parse_float)
    except (ValueError, RecursionError) as error:
        raise PosejaxError(
            f"{name} is cut off, or is not JSON ({str(error)[:100]}). Copy it again."
        ) from error


@contextlib.contextmanager
def reporting_damage(name: str, kind: str) -> Iterator[None]:
    """Turns the errors of reading JSON that lacks a key, or has another type, into ours."""
    try:
        yield
    except PosejaxError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise PosejaxError(
            f"{name} is damaged, or is no {kind} file ({cause[:100]}). Export it again."
        ) from error


def parse_number(word: str, place: str) -> float:
    """A finite number, with a decimal point or comma."""
    try:
        value = float(word.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise PosejaxError(
            f"{place}: {word[:40]!r} is not a finite number. Correct it or export the file again."
        )
    return value


def parse_count(word: str, limit: int, what: str, place: str) -> int:
    """A whole number of `what`, from 0 to `limit`."""
    value = parse_number(word, place)
    if value < 0 or not value.is_integer():
        raise PosejaxError(f"{place}: {word[:40]!r} is not a number of {what}. Correct it.")
    limits.check_limit(int(value), limit, what, place)
    return int(value)


def parse_rows(
    lines: Sequence[Line], width: int, name: str, delimiter: str | None = None
) -> np.ndarray:
    """`[len(lines), width]` finite numbers, or an error that names the first bad line."""
    try:
        rows = np.loadtxt((x or "?" for _, x in lines), delimiter=delimiter, ndmin=2, comments=None)
        if rows.shape[1] == width and np.isfinite(rows).all():
            return rows
    except ValueError:
        pass
    # The slow way takes decimal commas too, and knows where it stopped.
    return np.array([_parse_row(line, width, name, delimiter) for line in lines])


def warn_of_frame_count(declared: int, found: int, name: str) -> None:
    """Says so where a header's count of frames is not what follows it."""
    if declared != found:
        logger.warning("%s declares %d frames but holds %d, which are used.", name, declared, found)


@functools.cache
def warn_once(message: str) -> None:
    """For what holds of every file in a format, of which a folder may have thousands."""
    logger.warning(message)


def distinct(names: Iterable[str]) -> tuple[str, ...]:
    """The names, with `_2`, `_3` and so on after any that repeat."""
    taken: dict[str, None] = {}
    uses: dict[str, int] = {}
    for name in names:
        candidate = name
        while candidate in taken:
            uses[name] = uses.get(name, 1) + 1
            candidate = f"{name}_{uses[name]}"
        taken[candidate] = None
    return tuple(taken)


def quote_names(names: list[str], most: int = 4) -> str:
    """The first few names, for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(name[:40]) for name in names[:most]) + more


def missing_rate(name: str, other_remedy: str = "") -> PosejaxError:
    """The error to raise where neither the file nor the user gives a frame rate."""
    return PosejaxError(
        f"{name} does not give its frame rate. State it: --config.data.fps=30 to train, "
        f"--fps=30 to predict, or fps=30 in Python. {other_remedy}".strip()
    )


def wrong_width(found: int, expected: int, place: str) -> PosejaxError:
    """The error for a row with too few or too many values."""
    return PosejaxError(
        f"{place}: {found} values where {expected} are expected. The row is "
        f"{'cut off' if found < expected else 'too long'}: correct it, or copy the file again."
    )


def split_row(line: Line, width: int, name: str, delimiter: str | None = None) -> list[str]:
    """The `width` words of a line."""
    words = line[1].rstrip(delimiter).split(delimiter)
    if len(words) != width:
        raise wrong_width(len(words), width, f"{name}, line {line[0]}")
    return words


def _parse_row(line: Line, width: int, name: str, delimiter: str | None) -> np.ndarray:
    words, place = split_row(line, width, name, delimiter), f"{name}, line {line[0]}"
    return np.array([parse_number(word.strip('" '), place) for word in words])


def _from_code_page(data: bytes) -> str:
    for encoding, telling in _EAST_ASIAN.items():
        with contextlib.suppress(UnicodeDecodeError):
            if telling.search(text := data.decode(encoding)):
                return text
    # Only names can differ between code pages: keywords and numbers are ASCII in all.
    warn_once(
        "Text that is not UTF-8 is read as Windows-1252. If joint names look wrong, "
        "save the file as UTF-8."
    )
    return data.decode("utf-8", errors="surrogateescape").translate(_WINDOWS_1252)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    start = data[:64]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return None
