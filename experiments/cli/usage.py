"""The text of --help."""

from collections.abc import Mapping

from experiments.cli.configs import packaged_configs
from experiments.cli.options import FLAGS, MODES

USAGE = "usage: posejax [--mode=MODE] [--config=NAME[:PRESET]] [--workdir=DIR] [flags]"

_PRESETS = {
    "smoke": "seconds; checks that everything runs",
    "quick": "the default; at most 5 minutes on two cores",
    "cpu": "the best recipe within 30 minutes on two cores",
    "paper": "the paper's sizes and schedule, for an accelerator",
}
_SETTINGS = """settings:
  --config.data.path=FILE_OR_FOLDER, --config.seed=1, and so on for any field.
  --config=wgail --show lists them all.
  --flagfile=FILE reads flags from a file, one a line.
  --helpfull lists every flag, JAX's --jax_* among them. --version shows the version."""


def overview(description: str) -> str:
    """The usual flags, the modes, the packaged configs and their presets."""
    groups = {
        title: {f"--{flag.usage}": flag.summary for flag in group} for title, group in FLAGS.items()
    }
    sections = [
        *(_listing(title, entries, width=25) for title, entries in groups.items()),
        _listing("modes", {name: mode.summary for name, mode in MODES.items()}),
        _listing("configs", packaged_configs()),
        _listing("presets, as in --config=wgail:smoke", _PRESETS),
    ]
    return "\n\n".join([USAGE, description.strip(), *sections, _SETTINGS])


def _listing(title: str, entries: Mapping[str, str], width: int = 20) -> str:
    return "\n".join([f"{title}:", *(f"  {name:<{width}}{text}" for name, text in entries.items())])
