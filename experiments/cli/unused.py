"""Warns of each flag that a command gives and that has no effect on it."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from experiments.cli.configs import packaged_configs
from experiments.cli.options import MODES, READING_FLAGS, Options

logger = logging.getLogger(__name__)

ALWAYS_USED = ("mode", "verbosity")


class _Case(NamedTuple):
    """Flags that a mode uses, but not while `applies` holds. `overrides` is every --config.*."""

    modes: tuple[str, ...]
    flags: tuple[str, ...]
    applies: Callable[[Options], object]
    reason: str


def _is_packaged(options: Options) -> bool:
    location = (options.config or "").partition(":")[0]
    return location in packaged_configs() and not Path(location).is_file()


_CASES = (
    _Case(("train",), ("workdir",), lambda o: o.show, "with --show"),
    _Case(("train",), ("seed",), lambda o: "seed" in o.overrides, "beside --config.seed"),
    _Case(
        tuple(name for name in MODES if name not in ("train", "sweep")),
        ("config",),
        _is_packaged,
        "here: the model comes from --workdir, and --config only imports a network of your own",
    ),
    _Case(("export", "generate"), READING_FLAGS, lambda o: not o.input, "without --input"),
    _Case(("predict",), ("speed",), lambda o: not o.path, "without --path"),
    _Case(
        ("predict", "loop", "repair"),
        ("format",),
        lambda o: not any(path.is_dir() for path in o.input),
        "unless --input is a folder: the name of --output gives the format",
    ),
    _Case(("generate",), ("seed",), lambda o: o.input or o.code, "with --input or --code"),
    _Case(("generate",), ("blend",), lambda o: len(o.input) != 2, "without two inputs"),
    _Case(
        ("table",),
        ("workdir", "preset", "seeds", "only", "row", "overrides"),
        lambda o: not o.table,
        "without --table",
    ),
)


def warn_of_unused_flags(options: Options) -> None:
    """For what the command line alone decides. A mode that learns more calls `warn_unused`."""
    for flag in sorted(options.given - set(ALWAYS_USED)):
        if flag not in MODES[options.mode].uses:
            warn_unused(options, flag, f"with --mode={options.mode}")
            continue
        for case in _CASES:
            if options.mode in case.modes and flag in case.flags and case.applies(options):
                warn_unused(options, flag, case.reason)


def warn_unused(options: Options, flag: str, reason: str) -> None:
    """Says that `flag` has no effect, if it was given. `reason` ends the sentence."""
    if flag in options.given:
        fields = [f"config.{field}" for field in options.overrides]
        for name in fields if flag == "overrides" else [flag]:
            logger.warning("--%s has no effect %s.", name, reason)
