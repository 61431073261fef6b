"""The command line's flags and help."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from experiments.cli.configs import packaged_configs
from posejax import __version__


class Mode(NamedTuple):
    entry: str
    needs: tuple[str, ...]
    summary: str


MODES = {
    "train": Mode("commands:train", ("config",), "train or resume, then score and report"),
    "eval": Mode("commands:evaluate", ("workdir",), "score a finished run again"),
    "predict": Mode("inference:predict", ("workdir", "input", "output"), "continue a clip"),
    "score": Mode("inference:score", ("workdir", "input"), "how real clips look (hpgan)"),
    "encode": Mode("inference:encode", ("workdir", "input"), "the codes of clips (cvae_gail)"),
    "generate": Mode("inference:generate", ("workdir", "output"), "motion from a code (cvae_gail)"),
    "table": Mode("commands:table", (), "run what a paper's table needs, and write it"),
    "compare": Mode("commands:compare", ("runs",), "put run folders in one table and plot"),
}

_PRESETS = """presets, as in --config=wgail:smoke:
  smoke               seconds; checks that everything runs
  quick               the default; at most 5 minutes on two cores
  cpu                 the best recipe within 30 minutes on two cores
  paper               the paper's sizes and schedule, for an accelerator

settings:
  --config.data.path=FILE_OR_FOLDER, --config.seed=1, and so on for any field.
  --config=wgail --show lists them all."""


def parse(arguments: Sequence[str], description: str) -> argparse.Namespace:
    """The flags, with every `--config.FIELD=VALUE` gathered in `overrides`."""
    parser = _parser(description)
    overrides, rest = _split_overrides(arguments)
    if not arguments:
        parser.print_help()
        parser.exit(2)
    options = parser.parse_intermixed_args(rest)
    options.overrides = overrides
    options.runs = [Path(run) for runs in options.runs for run in runs.split(",")] + options.folders
    if options.folders and options.mode != "compare":
        parser.error(f"{options.folders[0]} belongs to no flag. Quote a path that has spaces.")
    for name in MODES[options.mode].needs:
        if not getattr(options, name):
            parser.error(f"--mode={options.mode} needs --{name}. See --help.")
    if problem := _hosts_problem(options):
        parser.error(problem)
    return options


def _hosts_problem(options: argparse.Namespace) -> str | None:
    numbers = (options.hosts, options.host)
    if options.coordinator is None:
        return None if numbers == (None, None) else "--hosts and --host need --coordinator."
    if options.mode != "train":
        return "Only --mode=train runs on several hosts. Leave out --coordinator."
    if options.coordinator == "auto":
        return None
    if not options.coordinator.rpartition(":")[2].isdigit():
        return "--coordinator takes HOST:PORT, or auto."
    if None in numbers or not 0 <= options.host < options.hosts:
        return "--coordinator needs --hosts=N, and --host from 0 to N - 1."
    return None


def _split_overrides(arguments: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    overrides, rest, pending = {}, [], list(arguments)
    while pending:
        argument = pending.pop(0)
        if not argument.startswith("--config."):
            rest.append(argument)
            continue
        field, equals, value = argument.removeprefix("--config.").partition("=")
        if not equals:
            value = pending.pop(0) if pending and not pending[0].startswith("--") else "True"
        overrides[field] = value
    return overrides, rest


def _parser(description: str) -> argparse.ArgumentParser:
    def listing(title: str, entries: dict[str, str]) -> str:
        return "\n".join([title, *(f"  {name:<20}{text}" for name, text in entries.items())])

    modes = listing("modes:", {name: mode.summary for name, mode in MODES.items()})
    parser = argparse.ArgumentParser(
        prog="posejax",
        usage="posejax [--mode=MODE] [--config=NAME[:PRESET]] [--workdir=DIR] [flags]",
        description=description,
        epilog="\n\n".join([modes, listing("configs:", packaged_configs()), _PRESETS]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--version", action="version", version=f"posejax {__version__}")
    add("--mode", choices=MODES, default="train", metavar="MODE", help="see below; default train")
    add("--config", metavar="NAME[:PRESET]", help="a config's name or file")
    add("--workdir", type=_path, metavar="DIR", help="the run folder")
    add("--show", action="store_true", help="print the config's fields and stop")

    add = parser.add_argument_group("using a model").add_argument
    add("--input", type=_path, action="append", default=[], metavar="FILE", help="a motion file")
    add("--output", type=_path, metavar="FILE", help=".bvh, .npz, .csv, .gif or .html")
    add("--seconds", type=float, help="how much motion to make; default 1, or 10 to generate")
    add("--samples", type=int, default=1, metavar="N", help="how many futures to draw")
    add("--seed", type=int, metavar="N", help="fixes the random draws")
    add("--at", type=float, metavar="SECONDS", help="predict from here; the rest is the truth")
    add("--fps", type=float, help="the rate of an input that states none")
    add("--unit", choices=("mm", "cm", "m", "in"), help="the unit of an input that states none")
    add("--code", default="", metavar="X,Y", help="the code to generate from")
    add("--blend", type=float, default=0.5, metavar="SHARE", help="of the second input's code")

    add = parser.add_argument_group("training on several hosts").add_argument
    add("--coordinator", metavar="HOST:PORT", help="of host 0; auto on a TPU pod or under Slurm")
    add("--hosts", type=int, metavar="N", help="how many processes take part")
    add("--host", type=int, metavar="K", help="this one's number, from 0")

    add = parser.add_argument_group("tables").add_argument
    add("--table", default="", metavar="NAME", help="leave it out to list the tables")
    add("--preset", default="cpu", help="of the table's runs; default cpu")
    add("--seeds", type=_integers, default=[0], metavar="0,1,2", help="of the table's runs")
    add(
        "--only",
        action="append",
        default=[],
        metavar="TEXT",
        help="only runs with this in the name",
    )
    add("--runs", action="append", default=[], metavar="DIR,DIR", help="the runs to compare")
    add("--protocol", default="", help="the protocol to compare them under")
    parser.add_argument("folders", nargs="*", type=_path, help=argparse.SUPPRESS)
    return parser


def _path(text: str) -> Path:
    # A shell leaves the ~ of --flag=~/file alone.
    return Path(text).expanduser()


def _integers(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list like 0,1,2") from None
