"""Each flag acts, or a warning says that it does not."""

import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import posejax
from experiments import main as program
from experiments.cli import commands, inference, terminal
from experiments.cli.flags import MODES, parse
from experiments.cli.options import FLAGS
from experiments.cli.unused import ALWAYS_USED, warn_of_unused_flags
from experiments.main import main

STORED = Path(__file__).parents[1] / "fixtures" / "version2"
NAMES = [flag.name for group in FLAGS.values() for flag in group if flag.name not in ALWAYS_USED]
VALUES = {"config": "mine.py", "unit": "m", "up": "y", "coordinator": "auto"}
# What a mode must be given for all its flags to apply.
CONTEXT = {"export": ["--input=a"], "generate": ["--input=a", "--input=b"], "table": ["--table=a"]}
CONTEXT |= {"predict": ["--input=.", "--path=a"], "loop": ["--input=."], "repair": ["--input=."]}


def argument(name):
    return "--config.a=1" if name == "overrides" else f"--{name}={VALUES.get(name, 1)}"


def warned_of(capsys):
    return set(re.findall(r"warning: --([\w.]+) has no effect", capsys.readouterr().err))


def warnings_for(capsys, arguments):
    terminal.configure_logging()
    warn_of_unused_flags(parse(arguments, ""))
    return warned_of(capsys)


def source_reached_from(function, seen):
    """The source of a function, and of those in the command line's modules that it names."""
    seen.add(function)
    source, scope = inspect.getsource(function), function.__globals__
    for owner, name in re.findall(r"(?:(\w+)\.)?(\w+)\(", source):
        called = getattr(scope.get(owner), name, None) if owner else scope.get(name)
        is_ours = inspect.isfunction(called) and called.__module__.startswith("experiments.cli")
        if is_ours and called not in seen and not called.__module__.endswith("unused"):
            source += source_reached_from(called, seen)
    return source


@pytest.mark.parametrize("mode", MODES)
def test_a_mode_reads_every_flag_that_it_lists(mode):
    module, name = MODES[mode].entry.split(":")
    entry = getattr(importlib.import_module(f"experiments.cli.{module}"), name)
    source = source_reached_from(entry, set()) + inspect.getsource(program.run)
    assert set(MODES[mode].uses) <= set(re.findall(r"options\.(\w+)", source))


def test_every_flag_is_used_by_some_mode():
    assert {name for mode in MODES.values() for name in mode.uses} == {*NAMES, "overrides"}


@pytest.mark.parametrize("mode", MODES)
def test_every_other_flag_gets_a_warning(capsys, mode):
    base = [f"--mode={mode}", *map(argument, MODES[mode].needs), *CONTEXT.get(mode, [])]
    assert not warnings_for(capsys, base)
    for name in [*NAMES, "overrides"]:
        if name in ("coordinator", "hosts", "host"):  # Refused where they do not apply.
            continue
        found = warnings_for(capsys, [*base, argument(name)])
        if name not in MODES[mode].uses:
            assert found == {"config.a" if name == "overrides" else name}
        elif mode != "generate":
            assert not found, name


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("--config=a --seeds=0,1", "seeds"),
        ("--config=a --seed=1 --config.seed=2", "seed"),
        ("--config=a --show --workdir=b", "workdir"),
        ("--mode=export --output=a --at=1 --table=b --seed=0", "at table seed"),
        ("--mode=export --output=a --person=1", "person"),
        ("--mode=table --table=a --config=mine.py", "config"),
        ("--mode=table --seeds=1 --config.a=1", "seeds config.a"),
        ("--mode=predict --input=a --output=b --config=wgail:cpu", "config"),
        ("--mode=predict --input=a --output=b --speed=1 --format=bvh", "speed format"),
        ("--mode=generate --workdir=a --output=b --seed=1", ""),
        ("--mode=generate --workdir=a --output=b --seed=1 --code=0,0 --fps=9", "seed fps"),
        ("--mode=generate --workdir=a --output=b --input=c --blend=0.5", "blend"),
        ("--mode=generate --workdir=a --output=b --input=c --input=d --blend=0.5", ""),
    ],
)
def test_flags_that_depend_on_other_flags(capsys, command, expected):
    assert warnings_for(capsys, command.split()) == set(expected.split())


def predict(tmp_path, run, *flags):
    places = [f"--workdir={STORED / run}", f"--input={STORED / 'input.npz'}"]
    assert main(["--mode=predict", *places, f"--output={tmp_path / 'next.npz'}", *flags]) == 0
    return posejax.read_motion(tmp_path / "next.npz").positions()


@pytest.mark.parametrize(("run", "acts"), [("hpgan", True), ("mixer", False), ("cvae_gail", False)])
def test_a_seed_acts_or_gets_a_warning(tmp_path, capsys, run, acts):
    plain = predict(tmp_path, run)
    assert not warned_of(capsys)
    assert np.array_equal(predict(tmp_path, run, "--seed=5"), plain) != acts
    assert warned_of(capsys) == (set() if acts else {"seed"})


def test_the_seed_draws_the_code_of_a_synthesizer_with_no_encoder(tmp_path, monkeypatch, capsys):
    model = posejax.load(STORED / "cvae_gail")
    model = dataclasses.replace(model, agent=dataclasses.replace(model.agent, encoder=None))
    monkeypatch.setattr(inference, "load", lambda folder: model)
    first, second = (predict(tmp_path, "cvae_gail", f"--seed={seed}") for seed in (1, 2))
    assert not np.array_equal(first, second) and not warned_of(capsys)


def test_a_rate_or_unit_that_the_file_overrules_gets_a_warning(tmp_path, capsys):
    posejax.write_motion(posejax.example_motion()[:2], clip := tmp_path / "clip.trc")
    command = ["--mode=predict", f"--input={clip}", f"--output={tmp_path / 'next.npz'}"]
    for flags, expected in (("--fps=25 --unit=mm", set()), ("--fps=30 --unit=m", {"fps", "unit"})):
        assert main([*command, *flags.split()]) == 1  # Too short, which spares a forecast.
        assert warned_of(capsys) == expected


@pytest.mark.parametrize("library", [np, jnp])
def test_running_out_of_memory_gives_one_line(monkeypatch, capsys, library):
    def train(options):
        np.asarray(library.ones((2**25, 2**25)))  # More than any address space.

    monkeypatch.setattr(commands, "train", train)
    assert main(["--config=a"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: Ran out of memory.")


def test_other_failures_are_not_taken_for_a_lack_of_memory(monkeypatch):
    monkeypatch.setattr(commands, "train", lambda options: int("one"))
    with pytest.raises(ValueError, match="invalid literal"):
        main(["--config=a"])
