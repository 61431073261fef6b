"""What the command line offers: its modes, its flags, and the values that a mode receives."""

import dataclasses
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from absl import flags


class Mode(NamedTuple):
    """One value of --mode.

    Attributes:
        entry: its `module:function` in this package.
        summary: its line in --help.
        needs: the flags that it must have.
        takes: the others that it reads, with `overrides` for every `--config.FIELD`. Any further
            flag gets a warning.
    """

    entry: str
    summary: str
    needs: tuple[str, ...]
    takes: tuple[str, ...]

    @property
    def uses(self) -> tuple[str, ...]:
        return self.needs + self.takes


READING_FLAGS = ("fps", "unit", "up", "joints", "clip", "person")
# After training, --config imports the file that registers a user's own network.
_MODEL_AND_INPUT = ("config", "workdir", "input", *READING_FLAGS)
_REGION_FLAGS = ("region", "sensor_error", "whole_body", "calibration")

MODES = {
    "train": Mode(
        "commands:train",
        "train or resume, then score and report",
        needs=("config",),
        takes=("workdir", "show", "seed", "overrides", "coordinator", "hosts", "host"),
    ),
    "eval": Mode(
        "commands:evaluate",
        "score a finished run again",
        needs=("workdir",),
        takes=("config", "overrides"),
    ),
    "predict": Mode(
        "inference:predict",
        "continue a clip",
        needs=("input", "output"),
        takes=(
            *_MODEL_AND_INPUT,
            *("seconds", "samples", "seed", "at", "body", "region"),
            *("path", "speed", "with_input", "format"),
        ),
    ),
    "inbetween": Mode(
        "editing:inbetween",
        "make the frames between two clips in one world",
        needs=("input", "output"),
        takes=(*_MODEL_AND_INPUT, "body", "seconds", "with_input"),
    ),
    "join": Mode(
        "editing:join",
        "make one clip of several, each moved and turned to fit",
        needs=("input", "output"),
        takes=(*_MODEL_AND_INPUT, "body", "seconds"),
    ),
    "loop": Mode(
        "editing:loop",
        "make a cycle of a clip",
        needs=("input", "output"),
        takes=(*_MODEL_AND_INPUT, "body", "in_place", "repeats", "format"),
    ),
    "repair": Mode(
        "editing:repair",
        "fill a clip's gaps, and mend its spikes and left-right swaps",
        needs=("input", "output"),
        takes=(*_MODEL_AND_INPUT, "body", "format"),
    ),
    "export": Mode(
        "export:export",
        "write a forecaster as ONNX",
        needs=("output",),
        takes=(*_MODEL_AND_INPUT, "seconds", "body", *_REGION_FLAGS),
    ),
    "stream": Mode(
        "stream:stream",
        "forecast each JSON line of standard input",
        needs=(),
        takes=(*_MODEL_AND_INPUT, "seconds", "body", *_REGION_FLAGS),
    ),
    "score": Mode(
        "inference:score",
        "the discriminator's score of clips (hpgan)",
        needs=("workdir", "input"),
        takes=_MODEL_AND_INPUT,
    ),
    "encode": Mode(
        "inference:encode",
        "the latent codes of clips (cvae_gail)",
        needs=("workdir", "input"),
        takes=_MODEL_AND_INPUT,
    ),
    "generate": Mode(
        "inference:generate",
        "motion from a latent code (cvae_gail)",
        needs=("workdir", "output"),
        takes=(*_MODEL_AND_INPUT, "seconds", "seed", "code", "blend"),
    ),
    "table": Mode(
        "tables:table",
        "run what a paper's table needs, and write it",
        needs=(),
        takes=("table", "workdir", "preset", "seeds", "only", "row", "overrides"),
    ),
    "sweep": Mode(
        "tables:sweep",
        "train a config with several seeds or over a grid, and rank on validation",
        needs=("config",),
        takes=("workdir", "grid", "seeds", "only", "protocol", "metric", "overrides"),
    ),
    "compare": Mode(
        "tables:compare",
        "put run folders in one table and plot",
        needs=("runs",),
        takes=("workdir", "protocol"),
    ),
    "results": Mode(
        "tables:results",
        "train what the manual's results need, and rewrite them",
        needs=(),
        takes=("workdir", "data", "output", "only"),
    ),
}


@dataclasses.dataclass(frozen=True)
class Options:
    """One command: a field for each of `FLAGS`, with its default.

    `overrides` holds every `--config.FIELD=VALUE` as text, and `jax` every `--jax_*` flag.
    `given` names the fields that the command set, even to their defaults.
    """

    mode: str = "train"
    config: str | None = None
    workdir: Path | None = None
    show: bool = False
    verbosity: int | None = None

    input: list[Path] = dataclasses.field(default_factory=list)
    output: Path | None = None
    seconds: float | None = None
    samples: int = 1
    seed: int | None = None
    at: float | None = None
    fps: float | None = None
    unit: str | None = None
    up: str | None = None
    joints: tuple[str, ...] = ()
    clip: str | None = None
    person: int = 0
    body: str = ""
    region: float | None = None
    code: str = ""
    blend: float = 0.5

    coordinator: str | None = None
    hosts: int | None = None
    host: int | None = None

    table: str = ""
    preset: str = "cpu"
    seeds: list[int] = dataclasses.field(default_factory=lambda: [0])
    only: list[str] = dataclasses.field(default_factory=list)
    runs: list[Path] = dataclasses.field(default_factory=list)
    protocol: str = ""
    data: Path | None = None

    overrides: dict[str, str] = dataclasses.field(default_factory=dict)
    jax: dict[str, Any] = dataclasses.field(default_factory=dict)
    given: frozenset[str] = dataclasses.field(default=frozenset(), compare=False)

    # These are last so that the released fields keep their positions.
    sensor_error: float = 0.0
    whole_body: bool = False
    calibration: Path | None = None
    path: Path | None = None
    speed: float | None = None
    with_input: bool = False
    in_place: bool = False
    repeats: int = 1
    format: str = ""
    grid: list[str] = dataclasses.field(default_factory=list)
    metric: str = ""
    row: list[str] = dataclasses.field(default_factory=list)


class Flag(NamedTuple):
    """`usage` is `name=PLACEHOLDER`, or a switch's name. `define` is an absl `DEFINE` function."""

    usage: str
    define: Callable[..., object]
    summary: str

    @property
    def name(self) -> str:
        return self.usage.partition("=")[0]


_TEXT, _TEXTS = flags.DEFINE_string, flags.DEFINE_multi_string
_INTEGER, _NUMBER, _SWITCH = flags.DEFINE_integer, flags.DEFINE_float, flags.DEFINE_boolean


def _one_of(*choices: str) -> Callable[..., object]:
    return partial(flags.DEFINE_enum, enum_values=choices)


FLAGS = {
    "flags": (
        Flag("mode=MODE", _one_of(*MODES), "see below; default train"),
        Flag("config=NAME[:PRESET]", _TEXT, "a config's name or file"),
        Flag("workdir=DIR", _TEXT, "the run folder; without one, predict uses the shipped model"),
        Flag("show", _SWITCH, "print the config's fields and stop"),
        Flag(
            "verbosity=N",
            partial(_INTEGER, short_name="v"),
            "the libraries' logs too: -1 warnings, 0 info, 1 debug",
        ),
    ),
    "using a model": (
        Flag("input=FILE", _TEXTS, "a motion file, or a folder of them"),
        Flag("output=FILE", _TEXT, ".bvh, .glb, .trc, .npz, .csv, .gif or .html; .onnx to export"),
        Flag(
            "format=EXTENSION", _TEXT, "of the files written for a folder; by default the input's"
        ),
        Flag("with_input", _SWITCH, "write the input's frames together with the new ones"),
        Flag(
            "seconds=SECONDS",
            _NUMBER,
            "how much motion to make; default 1, all of a --path, or 10 to generate",
        ),
        Flag("samples=N", _INTEGER, "how many futures to draw"),
        Flag("seed=N", _INTEGER, "any integer; fixes the random draws"),
        Flag("at=SECONDS", _NUMBER, "predict from here; the rest is ground truth"),
        Flag("fps=RATE", _NUMBER, "the rate of an input that states none"),
        Flag(
            "unit=UNIT",
            _one_of("mm", "cm", "m", "in"),
            "mm, cm, m or in, for an input that states none",
        ),
        Flag(
            "up=AXIS",
            _one_of("x", "y", "z", "-x", "-y", "-z"),
            "the input's up axis: x, y, z, -x, -y or -z",
        ),
        Flag("joints=NAME,NAME", _TEXTS, "the input's joints to keep"),
        Flag("clip=NAME", _TEXT, "which of the input's named clips to read"),
        Flag("person=N", _INTEGER, "which of the input's people to read, from 0"),
        Flag("body=JOINT=NAME,...", _TEXT, "corrects the joints that the shipped model finds"),
        Flag(
            "region=PROBABILITY", _NUMBER, "give the region that each joint is this likely to be in"
        ),
        Flag("sensor_error=DISTANCE", _NUMBER, "the tracker's mean error, which widens --region"),
        Flag("whole_body", _SWITCH, "--region holds all joints at all frames at once"),
        Flag("calibration=FILE", _TEXT, "sizes --region; from Model.calibrate"),
        Flag("path=FILE", _TEXT, "points to go along, one a line, in the input's world"),
        Flag("speed=SPEED", _NUMBER, "along --path, in the input's unit a second"),
        Flag("in_place", _SWITCH, "loop without travelling, as on a treadmill"),
        Flag("repeats=N", _INTEGER, "how many cycles of a loop to write"),
        Flag("code=X,Y", _TEXT, "the latent code to generate from"),
        Flag("blend=SHARE", _NUMBER, "the weight of the second input's code"),
    ),
    "training on several hosts": (
        Flag("coordinator=HOST:PORT", _TEXT, "host 0's address; auto on a TPU pod or under Slurm"),
        Flag("hosts=N", _INTEGER, "how many processes take part"),
        Flag("host=K", _INTEGER, "this process's number, from 0"),
    ),
    "tables and results": (
        Flag("table=NAME", _TEXT, "leave it out to list the tables"),
        Flag("preset=PRESET", _TEXT, "the preset of the table's runs; default cpu"),
        Flag("seeds=0,1,2", _TEXT, "the seeds of a table's or a sweep's runs"),
        Flag("row=CONFIG[:PRESET]", _TEXTS, "a config of your own, as a row of the table"),
        Flag("grid=FIELD=A,B", _TEXTS, "a config field's values to sweep; repeat it for more"),
        Flag("metric=NAME", _TEXT, "the metric that ranks a sweep"),
        Flag("only=TEXT", _TEXTS, "only runs with this in the name"),
        Flag("runs=DIR,DIR", _TEXTS, "the runs to compare"),
        Flag("protocol=NAME", _TEXT, "the protocol to compare them under"),
        Flag("data=DIR", _TEXT, "the folder that holds the results' datasets"),
    ),
}

# These are handled while parsing, or change nothing, so `Options` has no field for them.
STANDARD_FLAGS = (
    Flag("help", partial(_SWITCH, short_name="h"), "show the usual flags"),
    Flag("helpshort", _SWITCH, "the same as --help"),
    Flag("helpfull", _SWITCH, "show every flag, JAX's --jax_* among them"),
    Flag("version", _SWITCH, "show the version"),
    Flag("logtostderr", _SWITCH, "accepted from launch scripts; the log always goes to stderr"),
    Flag("alsologtostderr", _SWITCH, "the same as --logtostderr"),
)
