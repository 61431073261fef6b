"""Process-wide settings for the command line. The library itself changes none."""

import logging
import os
import sys
from pathlib import Path

from posejax.errors import PosejaxError

_OURS = ("posejax", "posejax_datasets", "experiments")


class _Handler(logging.Handler):
    """Prints plain lines to the current stderr, above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + record.getMessage(), file=sys.stderr)


_HANDLER = _Handler()


def quieten() -> None:
    """Shows our own log, and nothing from the libraries beneath."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    from absl import logging as absl_logging

    absl_logging.set_verbosity(absl_logging.FATAL)
    logging.getLogger("absl").setLevel(logging.CRITICAL)
    logging.getLogger("jax").setLevel(logging.ERROR)
    for name in _OURS:
        logger = logging.getLogger(name)
        logger.setLevel(logging.INFO)
        logger.addHandler(_HANDLER)
        logger.propagate = False


def start_jax() -> None:
    """Tunes JAX for a CPU, and keeps compiled programs between commands, unless told otherwise."""
    import jax

    dispatch_inline()
    if not jax.config.values["jax_compilation_cache_dir"]:
        cache = Path(os.environ.get("POSEJAX_CACHE") or "~/.cache/posejax").expanduser()
        jax.config.update("jax_compilation_cache_dir", str(cache / "compiled"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def dispatch_inline() -> None:
    """The loop waits for every result anyway, and a CPU is faster without the handover."""
    import jax

    if "JAX_CPU_ENABLE_ASYNC_DISPATCH" not in os.environ:
        jax.config.update("jax_cpu_enable_async_dispatch", False)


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
