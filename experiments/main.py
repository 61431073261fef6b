"""posejax: train, score and use models of human motion.

posejax --mode=predict --input=clip.bvh --output=next.gif   forecast with the shipped model
posejax --mode=repair --input=takes --output=mended         also inbetween, join and loop
posejax --config=wgail                                      train on the built-in motions
posejax --config=wgail:cpu --config.data.path=FOLDER --workdir=runs/mine
posejax --mode=predict --workdir=runs/mine --input=clip.bvh --output=next.bvh --seconds=2
"""

import importlib
import re
import sys
from collections.abc import Sequence

from experiments.cli import configs, flags, terminal, unused
from posejax.errors import PosejaxError

_XLA_OUT_OF_MEMORY = re.compile("RESOURCE_EXHAUSTED|Out of memory")


def run(options: flags.Options) -> None:
    unused.warn_of_unused_flags(options)
    if options.verbosity is not None or options.jax:
        terminal.show_library_logs(-1 if options.verbosity is None else options.verbosity)
    terminal.configure_jax()
    with terminal.jax_settings(options.jax):
        if options.coordinator:
            terminal.join_hosts(options.coordinator, options.hosts, options.host)
        else:
            terminal.use_cores()
        if options.config and options.mode in ("train", "sweep"):
            if options.overrides:  # A mistaken field is reported before training is imported.
                configs.parsed(configs.load_config(options.config, {}), options.overrides)
        elif options.config:
            configs.load_config(options.config, {})  # It registers a network of the user's own.
        # Imported here, so that --help and a mistyped flag do not wait for JAX.
        module, function = flags.MODES[options.mode].entry.split(":")
        getattr(importlib.import_module(f"experiments.cli.{module}"), function)(options)


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs one command, and returns its exit status."""
    terminal.configure_logging()
    try:
        run(flags.parse(sys.argv[1:] if arguments is None else arguments, __doc__))
    except PosejaxError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except BrokenPipeError:  # A pager or `head` has read enough, which is no error.
        return 1
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        remedy = "Check the path, its permissions and the free space, then run the command again."
        print(f"error: {place}{error.strerror or error}. {remedy}", file=sys.stderr)
        return 1
    except (MemoryError, RuntimeError, ValueError) as error:
        if not isinstance(error, MemoryError) and not _XLA_OUT_OF_MEMORY.search(str(error)):
            raise
        print(
            "error: Ran out of memory. Use a shorter input, fewer --seconds or --samples, or a "
            "smaller batch, network or dataset.",
            file=sys.stderr,
        )
        return 1
    except KeyboardInterrupt as stop:
        print(str(stop) or "Stopped.", file=sys.stderr)
        return 128 + getattr(stop, "signal_number", 2)
    return 0


if __name__ == "__main__":
    sys.exit(main())
