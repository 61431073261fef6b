"""Paths that users give. The libraries beneath would take a URL to the network, so none passes."""

import os
import re
from pathlib import Path

from posejax.errors import PosejaxError

__all__ = ["local_path"]

# One slash is enough, since `Path` drops the second. One letter is a Windows drive.
_URL = re.compile(r"(\w+::)*[A-Za-z][A-Za-z0-9+.-]+:[/\\]")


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
