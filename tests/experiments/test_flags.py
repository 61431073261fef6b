"""The forms that a command may take: absl's, ml_collections' and those of release 0.2.0."""

import dataclasses
import subprocess
import sys
from pathlib import Path

import jax
import pytest
from absl import flags as absl_flags

import posejax
from experiments.cli import commands
from experiments.cli.flags import MODES, Options, parse
from experiments.cli.options import FLAGS
from experiments.main import main


def read(command):
    return parse(command.split(), "")


def ending(capsys, command):
    """The exit status of a command that runs nothing, and what it printed."""
    with pytest.raises(SystemExit) as caught:
        main(command.split())
    return caught.value.code, capsys.readouterr()


VALUES = [
    ("config", "dir/mine.py:cpu", "dir/mine.py:cpu"),
    ("workdir", "~/run", Path.home() / "run"),
    ("input", "a,b.bvh", [Path("a,b.bvh")]),
    ("output", "a=b.gif", Path("a=b.gif")),
    ("seconds", "2.5", 2.5),
    ("samples", "4", 4),
    ("seed", "-3", -3),
    ("at", "1e1", 10.0),
    ("fps", "30", 30.0),
    ("unit", "cm", "cm"),
    ("up", "-y", "-y"),
    ("joints", "Hips, Left Knee", ("Hips", "Left Knee")),
    ("code", "-0.1,0.3", "-0.1,0.3"),
    ("blend", "0.25", 0.25),
    ("table", "wgail", "wgail"),
    ("preset", "smoke", "smoke"),
    ("seeds", "0,1,2", [0, 1, 2]),
    ("only", "a,b", ["a,b"]),
    ("runs", "a,b", [Path("a"), Path("b")]),
    ("protocol", "long", "long"),
    ("data", "mocap", Path("mocap")),
    ("verbosity", "-1", -1),
]


@pytest.mark.parametrize(("name", "text", "value"), VALUES)
def test_a_flag_sets_its_field_alone_in_either_form(name, text, value):
    expected = Options(mode="table", **{name: value})
    assert parse(["--mode=table", f"--{name}={text}"], "") == expected
    assert parse([f"--{name}", text, "--mode", "table"], "") == expected


def test_the_defaults_are_those_of_the_release():
    options = vars(read("--config=wgail"))
    assert {name: value for name, value in options.items() if value} == {
        "mode": "train",
        "given": {"config"},
        "config": "wgail",
        "samples": 1,
        "blend": 0.5,
        "repeats": 1,
        "preset": "cpu",
        "seeds": [0],
    }
    assert [options[name] for name in ("seed", "seconds", "at", "workdir")] == [None] * 4


def test_every_field_has_a_flag():
    names = {flag.name for group in FLAGS.values() for flag in group}
    fields = {field.name for field in dataclasses.fields(Options)}
    assert fields == names | {"overrides", "jax", "given"}


def test_lists_add_up_and_otherwise_the_last_flag_wins():
    options = read("--config=a --input=x --only=p --show --input y --config=b --only=q --noshow")
    assert (options.input, options.only) == ([Path("x"), Path("y")], ["p", "q"])
    assert (options.config, options.show) == ("b", False)


def test_folders_to_compare_may_stand_among_the_flags():
    options = read("c --runs=a,b --mode=compare d --protocol all -- --e")
    assert options.runs == list(map(Path, ["a", "b", "c", "d", "--e"]))
    assert options.protocol == "all"


def test_hosts():
    options = read("--config=a --coordinator=localhost:1 --hosts=2 --host=0")
    assert (options.coordinator, options.hosts, options.host) == ("localhost:1", 2, 0)
    assert read("--config=a --coordinator=auto").hosts is None


def test_the_forms_of_an_override():
    options = read(
        "--config.a.b=x=y --config.c -1 --config.on --noconfig.off --config=wgail -config.d=(1,2) "
        "--config.empty= --config.last"
    )
    assert options.overrides == {
        "a.b": "x=y",
        "c": "-1",
        "on": "True",
        "off": "False",
        "d": "(1,2)",
        "empty": "",
        "last": "True",
    }


def test_flagfiles_nest_hold_overrides_and_yield_to_later_flags(tmp_path, capsys):
    (tmp_path / "inner").write_text("--config.root_channels\n--config.data.path=my clips\n")
    (tmp_path / "outer").write_text(
        f"# A comment.\n--config=zero_velocity\n\n--flagfile={tmp_path / 'inner'}\n"
        "--config.seed=1\n--config.eval.protocols=('all', 'long')\n--noconfig.eval.exhaustive\n"
    )
    assert main(["--show", "--flagfile", str(tmp_path / "outer"), "--config.seed", "2"]) == 0
    assert {
        "--config.root_channels=True",
        "--config.data.path=my clips",
        "--config.seed=2",
        "--config.eval.protocols=('all', 'long')",
        "--config.eval.exhaustive=False",
    } <= set(capsys.readouterr().out.splitlines())


def test_what_show_prints_is_a_flagfile(tmp_path, capsys):
    assert main(["--config=wgail:smoke", "--show", "--config.seed=7"]) == 0
    (tmp_path / "flags").write_text(shown := capsys.readouterr().out)
    assert main(["--config=wgail", "--show", f"--flagfile={tmp_path / 'flags'}"]) == 0
    assert capsys.readouterr().out == shown


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("--workdr=x", "no --workdr. Did you mean --workdir?"),
        ("--config=a --work=x", "no --work."),
        ("--mode=predcit", "Did you mean predict?"),
        ("--config=a --unit=feet", "Choose from: cm, in, m, mm."),
        ("--config=a --seed=one", "--seed cannot be 'one'. It takes an integer."),
        ("--config=a --at=soon", "--at cannot be 'soon'. It takes a number."),
        ("--config=a --show=maybe", "It takes true or false."),
        ("--config=a --noshow=1", "does not take an argument"),
        ("--mode=table --seeds=0-2", "a list like 0,1,2"),
        ("--config=a --workdir --show", "--workdir needs a value"),
        ("--config=a --workdir", "--workdir needs a value"),
        ("--config=a --noconfig.b=1", "takes no value"),
        ("--config=a --workdir=my runs", "runs belongs to no flag. Quote"),
        ("--flagfile=no/such.flags", "no/such.flags"),
        ("--show", "--mode=train needs --config"),
        ("--mode=eval", "--mode=eval needs --workdir"),
        ("--mode=predict --workdir=a --input=b", "needs --output"),
        ("--mode=compare", "needs --runs"),
        ("--config=a --hosts=2", "need --coordinator"),
        ("--mode=table --coordinator=auto", "Only --mode=train"),
        ("--config=a --coordinator=localhost", "HOST:PORT"),
        ("--config=a --coordinator=localhost:1 --hosts=2 --host=2", "from 0 to N - 1"),
    ],
)
def test_a_mistaken_command_is_explained_with_status_2(capsys, command, message):
    status, printed = ending(capsys, command)
    assert status == 2
    assert message in printed.err
    assert len(printed.err.splitlines()) == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"\x80\xff", "Give a text file"), (b"--config.seed 1\n", "--config.FIELD=VALUE")],
)
def test_a_bad_flagfile_is_explained(tmp_path, capsys, content, message):
    (tmp_path / "flags").write_bytes(content)
    status, printed = ending(capsys, f"--config=wgail --flagfile={tmp_path / 'flags'}")
    assert status == 2
    assert message in printed.err


@pytest.mark.parametrize(
    ("command", "expected"), [("--help", 0), ("-h", 0), ("--helpshort", 0), ("", 2)]
)
def test_help(capsys, command, expected):
    status, printed = ending(capsys, command)
    assert status == expected
    assert all(word in printed.out for word in (*MODES, "--joints", "--flagfile", "dct_gcn"))
    assert "jax_debug_nans" not in printed.out


def test_full_help_and_the_version(capsys):
    status, printed = ending(capsys, "--helpfull")
    assert status == 0
    assert all(word in printed.out for word in ("--[no]jax_debug_nans", "--[no]show", "--undefok"))
    assert ending(capsys, "--version") == (0, (f"posejax {posejax.__version__}\n", ""))


def test_help_imports_nothing_slow():
    command = [sys.executable, "-X", "importtime", "-m", "experiments.main", "--help"]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in report.splitlines()}
    assert "absl.flags" in imported
    assert not imported & {"jax", "ml_collections", "numpy"}


def test_the_flags_of_launch_scripts_are_accepted():
    assert read("--config=a --alsologtostderr --undefok=b --b=1") == Options(config="a")


def test_jax_flags_hold_for_one_command_and_nothing_is_global(monkeypatch):
    seen = []

    def train(options):
        seen.append((jax.config.jax_debug_nans, jax.config.jax_numpy_rank_promotion))

    monkeypatch.setattr(commands, "train", train)
    assert main(["--config=a", "--jax_debug_nans", "--jax_numpy_rank_promotion", "raise"]) == 0
    assert main(["--config=a"]) == 0
    assert seen == [(True, "raise"), (False, "allow")]
    assert not {"workdir", "jax_debug_nans"} & set(absl_flags.FLAGS)
