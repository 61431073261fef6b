"""One folder of a remote archive, fetched once into the cache."""

import http.client
import logging
import shutil
import urllib.request
from collections.abc import Callable
from pathlib import Path, PurePosixPath

import filelock
from tqdm import tqdm

from posejax.errors import PosejaxError

from . import archives
from .sources import cache_error, cache_folder, digest

TIMEOUT_SECONDS = 60

logger = logging.getLogger(__name__)


def fetch(url: str, wanted: Callable[[PurePosixPath], bool]) -> Path:
    """A folder with the `wanted` files of the archive at `url`. It appears whole or not at all."""
    folder = cache_folder() / "downloads" / digest(url)
    partial = folder.with_suffix(".partial")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(folder.with_suffix(".lock")):
            if not folder.exists():
                shutil.rmtree(partial, ignore_errors=True)
                partial.mkdir()
                try:
                    _download_and_unpack(url, partial, wanted).rename(folder)
                finally:
                    shutil.rmtree(partial, ignore_errors=True)
    except OSError as error:
        raise cache_error(error) from error
    return folder


def _download_and_unpack(url: str, scratch: Path, wanted: Callable[[PurePosixPath], bool]) -> Path:
    archive, folder = scratch / "archive", scratch / "files"
    logger.info("Downloading %s", url)
    try:
        with urllib.request.urlopen(url, timeout=TIMEOUT_SECONDS) as response:
            total = int(response.headers.get("Content-Length", 0)) or None
            bar = tqdm.wrapattr(response, "read", total, leave=False, disable=None)
            with bar as stream, archive.open("wb") as file:
                shutil.copyfileobj(stream, file)
        archives.unpack(archive, folder, wanted)
        if not folder.exists():
            raise PosejaxError("it holds none of the dataset's files")
    except (OSError, ValueError, http.client.HTTPException) as error:
        reason = str(error).replace(str(archive), "the file").rstrip(".")
        raise PosejaxError(
            f"Could not download {url}: {reason}. "
            "Run the command again, or fetch the archive yourself and give it as the data path."
        ) from error
    return folder
