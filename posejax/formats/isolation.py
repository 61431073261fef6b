"""Runs the third-party readers in a child process, as a damaged file can crash or hang them."""

import atexit
import contextlib
import json
import os
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

from posejax.errors import PosejaxError
from posejax.formats import limits
from posejax.formats.pickles import load_plain

__all__ = ["parse"]

# An intact file takes a small share of this.
TIMEOUT_SECONDS = 20.0
_SECONDS_PER_BYTE = 3e-6

_lock = threading.Lock()
# The idle child of each process, kept because a folder may have thousands of files.
_idle: dict[int, subprocess.Popen[bytes]] = {}


def parse(kind: str, path: Path) -> dict[str, Any]:
    """The plain data in a `c3d`, `hdf5`, `cdf` or `fbx` file."""
    size = path.stat().st_size
    limits.check_limit(size, limits.MAX_BYTES, "bytes", str(path))
    with _lock:
        child = _idle.pop(os.getpid(), None)
    if child is None or child.poll() is not None:
        child = _start()
    status, content = "damaged", "the parser crashed or did not finish"
    try:
        if answer := _ask(child, kind, path, TIMEOUT_SECONDS + size * _SECONDS_PER_BYTE):
            status, content = load_plain(answer, str(path))
    finally:
        # A failure may have corrupted the child, and ufbx never gives its memory back.
        with _lock:
            is_reusable = status == "content" and kind != "fbx"
            is_kept = is_reusable and _idle.setdefault(os.getpid(), child) is child
        if not is_kept:
            _stop(child)
    if isinstance(content, dict):
        return content
    if status == "error":
        raise PosejaxError(content)
    if status == "missing library":
        raise PosejaxError(
            f"{path} needs a library that is not installed ({content[:100]}). In posejax's folder, "
            'run: pip install ".[formats]"'
        )
    raise PosejaxError(
        f"{path} is damaged, or is no {kind.upper()} file ({content.splitlines()[0][:120]}). "
        "Copy or export it again."
    )


def _start() -> subprocess.Popen[bytes]:
    home = str(Path(__file__).parents[2])
    settings = {"PYTHONPATH": os.pathsep.join([*filter(None, sys.path), home])}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "posejax.formats.third_party"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | settings | {"OPENBLAS_NUM_THREADS": "1"},
    )


def _ask(child: subprocess.Popen[bytes], kind: str, path: Path, seconds: float) -> bytes | None:
    """The child's whole answer, or None if it died or was stopped first."""
    assert child.stdin and child.stdout
    timer = threading.Timer(seconds, child.kill)
    timer.start()
    try:
        child.stdin.write(json.dumps([kind, str(path.resolve())]).encode() + b"\n")
        child.stdin.flush()
        length = int.from_bytes(child.stdout.read(8), "little")
        answer = child.stdout.read(length)
    except OSError:
        return None
    finally:
        timer.cancel()
    return answer if len(answer) == length else None


def _stop(child: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(OSError), child:
        child.kill()


@atexit.register
def _stop_idle() -> None:
    if child := _idle.pop(os.getpid(), None):
        _stop(child)
