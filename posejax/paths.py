"""Paths that users give. The libraries beneath would take a URL to the network, so none passes."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from posejax.errors import PosejaxError

__all__ = ["library_folder", "local_path"]

# One slash is enough, since `Path` drops the second. One letter is a Windows drive.
_URL = re.compile(r"(\w+::)*[A-Za-z][A-Za-z0-9+.-]+:[/\\]")
# Orbax and TFDS spell gs://x as /gs/x, and so read a folder of that name as a bucket.
_BUCKET_ROOTS = [("/", scheme) for scheme in ("gs", "s3", "az", "hf")]


def local_path(value: str | os.PathLike[str], what: str) -> Path:
    """`value` with any `~` expanded. A URL is refused, in a message that calls it `what`."""
    text = os.fspath(value)
    if _URL.match(text):
        raise PosejaxError(
            f"{what} is the URL {text}, and posejax reads and writes only local files. Mount the "
            "bucket (with gcsfuse or s3fs, say) or download the files, and give the folder."
        )
    try:
        return Path(text).expanduser()
    except RuntimeError:  # No such user, so the ~ is part of a name, as it is to a shell.
        return Path(text)


def library_folder(value: str | os.PathLike[str], what: str) -> Path:
    """A `local_path` to hand to Orbax, TFDS or tensorboardX.

    It is absolute, because tensorboardX takes a relative folder named `gs` or `s3` for a bucket.
    """
    folder = local_path(value, what).resolve()
    if folder.parts[:2] in _BUCKET_ROOTS:
        raise PosejaxError(
            f"{what} is {folder}, and the storage libraries take all under /{folder.parts[1]} for "
            "a cloud address. Mount the bucket elsewhere, such as under /mnt, and give that folder."
        )
    return folder


def require_not_input(output: Path, inputs: Iterable[Path]) -> None:
    """Refuses an output that is one of the `inputs` under any name, such as a link to it."""
    # Resolved first, since `new/../in.bvh` does not exist while `new` does not.
    target = Path(os.path.realpath(output))
    if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
        raise PosejaxError(f"{output} is the input, and is never overwritten. Change --output.")
