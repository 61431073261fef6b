"""Process-wide settings for the command line. The library itself changes none."""

import contextlib
import ctypes
import logging
import os
import platform
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from absl import logging as absl_logging
from absl.logging import converter

from posejax.errors import PosejaxError
from posejax.paths import local_path

_OURS = ("posejax", "posejax_datasets", "experiments")
_LIBRARIES = {"absl": logging.CRITICAL, "jax": logging.ERROR}
# Where JAX says that it cannot use a GPU or TPU, and falls back to the CPU.
_JAX_BACKENDS = "jax._src.xla_bridge"
_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4  # From glibc's malloc.h.


class _Handler(logging.Handler):
    """Prints plain lines to the current stderr, above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        cause = f": {record.exc_info[1]}" if record.exc_info else ""
        tqdm.write(prefix + record.getMessage() + cause, file=sys.stderr)


_HANDLER = _Handler()


def configure_logging() -> None:
    """Shows our own log and JAX's warnings about devices, and nothing else from the libraries."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    absl_logging.set_verbosity(absl_logging.FATAL)
    levels = {**_LIBRARIES, _JAX_BACKENDS: logging.WARNING, **dict.fromkeys(_OURS, logging.INFO)}
    for name, level in levels.items():
        logging.getLogger(name).setLevel(level)
    for name in (*_LIBRARIES, *_OURS):
        logging.getLogger(name).addHandler(_HANDLER)
        logging.getLogger(name).propagate = False


def show_library_logs(verbosity: int) -> None:
    """Shows the libraries' logs, on absl's scale: -1 is warnings, 0 information, 1 debugging."""
    absl_logging.set_verbosity(verbosity)
    for name in (*_LIBRARIES, _JAX_BACKENDS):
        logging.getLogger(name).setLevel(converter.absl_to_standard(verbosity))


def configure_jax() -> None:
    """Tunes JAX for a CPU, and keeps compiled programs between commands, unless told otherwise."""
    import jax

    cache = local_path(os.environ.get("POSEJAX_CACHE") or "~/.cache/posejax", "POSEJAX_CACHE")
    logging.getLogger("jax").handlers = [_HANDLER]  # JAX 0.7 adds its own, which would log twice.
    dispatch_inline()
    if not jax.config.values["jax_compilation_cache_dir"]:
        jax.config.update("jax_compilation_cache_dir", str(cache / "compiled"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


@contextlib.contextmanager
def jax_settings(settings: Mapping[str, Any]) -> Iterator[None]:
    """Applies the --jax_* flags for the length of one command."""
    import jax

    def restore(name: str, value: Any) -> None:
        with contextlib.suppress(RuntimeError):  # The devices are fixed once they are in use.
            jax.config.update(name, value)

    with contextlib.ExitStack() as undo:
        for name, value in settings.items():
            undo.callback(restore, name, jax.config.values[name])
            try:
                jax.config.update(name, value)
            except (ValueError, RuntimeError) as error:
                raise PosejaxError(f"JAX refuses --{name}={value}: {error}") from error
        yield


def dispatch_inline() -> None:
    """Turns off asynchronous dispatch, which only costs time when every result is awaited."""
    import jax

    if "JAX_CPU_ENABLE_ASYNC_DISPATCH" not in os.environ:
        jax.config.update("jax_cpu_enable_async_dispatch", False)


def keep_freed_memory() -> None:
    """Has glibc keep up to 2 GB for reuse, unless the user has tuned it.

    On a CPU, XLA takes a step's scratch memory anew in every dispatch. If that came from the
    system each time, a large network would spend much of its time on page faults.
    """
    tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    if platform.libc_ver()[0] == "glibc" and not tuned:
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)


def use_cores() -> None:
    from posejax import cores

    cores.use_cores()


def join_hosts(coordinator: str, hosts: int | None, host: int | None) -> None:
    """Makes every host's devices part of this run. Only the first host goes on logging."""
    import jax

    try:
        jax.distributed.initialize(None if coordinator == "auto" else coordinator, hosts, host)
    except (ValueError, RuntimeError) as error:
        raise PosejaxError(
            f"Cannot join the hosts at --coordinator={coordinator}: {error} Give every host the "
            "same --coordinator=HOST:PORT and --hosts, and its own --host."
        ) from error
    if jax.process_index():
        _HANDLER.setLevel(logging.ERROR)
