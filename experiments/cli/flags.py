"""Parses the command line with absl, into a `FlagValues` of its own and not the global one."""

import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from absl import flags

from experiments.cli import usage
from experiments.cli.options import FLAGS, MODES, STANDARD_FLAGS, Options
from posejax import __version__
from posejax.errors import PosejaxError, suggest
from posejax.paths import local_path

__all__ = ["MODES", "Options", "parse"]

_OVERRIDE = re.compile(r"--?(?P<no>no)?config\.(?P<field>[^=]*)(=(?P<value>.*))?", re.DOTALL)
_NEEDS_JAX = re.compile(r"--?((no)?jax|helpfull)")


def parse(arguments: Sequence[str], description: str) -> Options:
    """The command's options. As is usual, help exits with 0, and a mistaken command with 2."""
    if not arguments:
        print(usage.overview(description))
        sys.exit(2)
    values = _define_flags()
    try:
        overrides, rest = _split_overrides(_with_flagfiles(values, arguments))
        jax_flags = _define_jax_flags(values) if any(map(_NEEDS_JAX.match, rest)) else []
        _require_values(values, rest)
        _, *folders = values(["posejax", *rest])
    except flags.UnrecognizedFlagError as error:
        hint = suggest(f"--{error.flagname}", (f"--{name}" for name in values))
        _usage_error(f"There is no --{error.flagname}. {hint if 'Did' in hint else 'See --help.'}")
    except PosejaxError:
        raise
    except (flags.Error, ValueError) as error:
        _usage_error(_describe_flag_error(str(error), values))
    _exit_if_help_or_version(values, description)

    ours = [flag.name for group in FLAGS.values() for flag in group]
    given = {name: _convert(name, values[name].value) for name in ours if values[name].present}
    names = frozenset([*given, *["overrides"] * bool(overrides)])
    given["runs"] = given.get("runs", []) + [local_path(folder, "A run") for folder in folders]
    settings = {name: values[name].value for name in jax_flags if values[name].present}
    options = Options(**given, overrides=overrides, jax=settings, given=names)
    if folders and options.mode != "compare":
        _usage_error(f"{folders[0]} belongs to no flag. Quote a path that has spaces.")
    for name in MODES[options.mode].needs:
        if not getattr(options, name):
            _usage_error(f"--mode={options.mode} needs --{name}. See --help.")
    if problem := _hosts_problem(options):
        _usage_error(problem)
    return options


def _define_flags() -> flags.FlagValues:
    values, defaults = flags.FlagValues(), Options()
    values.set_gnu_getopt()  # Flags may follow the folders of --mode=compare.
    for title, group in {**FLAGS, "standard flags": STANDARD_FLAGS}.items():
        for flag in group:
            default = getattr(defaults, flag.name, False)
            if isinstance(default, list | tuple):
                default = ",".join(map(str, default)) or None
            flag.define(
                flag.name, default, help=flag.summary, flag_values=values, module_name=title
            )
    return values


def _define_jax_flags(values: flags.FlagValues) -> list[str]:
    """What `jax.config.config_with_absl` does, but that can be called once only, and is global."""
    import jax

    definers: dict[object, Callable[..., object]] = {
        bool: flags.DEFINE_boolean,
        int: flags.DEFINE_integer,
        float: flags.DEFINE_float,
        str: flags.DEFINE_string,
        "enum": flags.DEFINE_enum,
        "enum_class": flags.DEFINE_enum_class,
    }
    defaults = jax.config.values
    known = {name: entry for name, entry in jax.config.meta.items() if entry[0] in definers}
    for name, (kind, more, keywords) in known.items():
        definers[kind](
            name, defaults[name], *more, **keywords, flag_values=values, module_name="jax"
        )
    return list(known)


def _with_flagfiles(values: flags.FlagValues, arguments: Sequence[str]) -> list[str]:
    for before, argument in zip(["", *arguments], arguments, strict=False):
        name, _, value = argument.partition("=")
        if "flagfile" in (before.lstrip("-"), name.lstrip("-")):
            local_path(value or argument, "--flagfile")
    try:
        return values.read_flags_from_files(arguments)
    except (flags.CantOpenFlagFileError, UnicodeError) as error:
        reason = str(error).rpartition("] ")[2]
        _usage_error(
            f"Cannot read the --flagfile: {reason}. Give a text file with one flag a line."
        )


def _split_overrides(arguments: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """Separates the --config.* flags, as text: their types are known once the config is loaded."""
    overrides, rest, pending = {}, [], list(arguments)
    while pending and pending[0] != "--":
        argument = pending.pop(0)
        if not (match := _OVERRIDE.fullmatch(argument)):
            rest.append(argument)
            continue
        field, value = match["field"], match["value"]
        if match["no"] and value is not None:
            _usage_error(f"--noconfig.{field} takes no value. Write --config.{field}={value}.")
        if any(map(str.isspace, field)):
            _usage_error(f"{argument} is not one flag. Write it as --config.FIELD=VALUE.")
        if match["no"]:
            value = "False"
        elif value is None:
            value = pending.pop(0) if pending and not pending[0].startswith("--") else "True"
        overrides[field] = value
    return overrides, rest + pending


def _require_values(values: flags.FlagValues, arguments: Sequence[str]) -> None:
    """absl would read `--workdir --show` as a folder named `--show`."""
    for argument, following in zip(arguments, [*arguments[1:], "--"], strict=False):
        name = argument.removeprefix("--")
        takes_value = name != argument and name in values and not values[name].boolean
        if takes_value and following.startswith("--"):
            _usage_error(f"{argument} needs a value, as in {argument}=VALUE. See --help.")


def _exit_if_help_or_version(values: flags.FlagValues, description: str) -> None:
    if values.helpfull:
        print(usage.overview(description), values.get_help(), sep="\n")
    elif values.help or values.helpshort:
        print(usage.overview(description))
    elif values.version:
        print(f"posejax {__version__}")
    else:
        return
    sys.exit(0)


def _convert(name: str, value: Any) -> Any:
    """From what absl gives to the type of the field of `Options`."""

    def path(text: str) -> Path:
        return local_path(text, f"--{name}")

    match name:
        case "workdir" | "output" | "data" | "path" | "calibration":
            return path(value)
        case "input":
            return [path(text) for text in value]
        case "runs":
            return [path(text) for text in ",".join(value).split(",")]
        case "joints":
            return tuple(filter(None, map(str.strip, ",".join(value).split(","))))
        case "config":
            path(value)
        case "seeds":
            try:
                return [int(part) for part in value.split(",")]
            except ValueError:
                _usage_error(f"--seeds cannot be {value!r}. It takes a list like 0,1,2.")
    return value


def _hosts_problem(options: Options) -> str | None:
    hosts, host = options.hosts, options.host
    if options.coordinator is None:
        return None if hosts is None and host is None else "--hosts and --host need --coordinator."
    if options.mode != "train":
        return "Only --mode=train runs on several hosts. Leave out --coordinator."
    if options.coordinator == "auto":
        return None
    if not options.coordinator.rpartition(":")[2].isdigit():
        return "--coordinator takes HOST:PORT, or auto."
    if hosts is None or host is None or not 0 <= host < hosts:
        return "--coordinator needs --hosts=N, and --host from 0 to N - 1."
    return None


def _describe_flag_error(message: str, values: flags.FlagValues) -> str:
    """absl's error about a value, without the Python error that it quotes."""
    if not (match := re.match(r"flag --(\w+)=(.*?): ", message)):
        return f"{message}. See --help."
    name, text = match.groups()
    parser = values[name].parser
    if choices := getattr(parser, "enum_values", None):
        return f"--{name} cannot be {text!r}. {suggest(text, choices)}"
    return f"--{name} cannot be {text!r}. It takes {parser.syntactic_help or 'true or false'}."


def _usage_error(problem: str) -> NoReturn:
    print(usage.USAGE, f"posejax: error: {problem}", sep="\n", file=sys.stderr)
    sys.exit(2)
