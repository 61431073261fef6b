"""The program as a user meets it, on a small folder of BVH files."""

import json
import shutil
import subprocess
import sys

import filelock
import numpy as np
import pytest
from PIL import Image

import posejax
from experiments.cli import base
from experiments.cli.configs import load_config, packaged_configs
from experiments.main import main
from posejax import registry
from tests.training import processes
from tests.walkers import walker, walkers

TINY = [
    "--config=wgail:smoke",
    "--config.method.policy.history=12",
    "--config.method.policy.width=8",
    "--config.method.actions=2",
    # A rate that wrecks the policy, so that the adversarial stage cannot improve on cloning.
    "--config.method.adversarial.policy_optimiser.learning_rate=0.5",
    "--config.method.adversarial.keep_cloned=true",
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clips")
    for number, motion in enumerate(walkers(8, frames=70)):
        posejax.write_motion(
            motion, folder / ("<b>walk" if number < 4 else "run") / f"{number}.bvh"
        )
    posejax.write_motion(motion[:15], folder / "<b>walk" / "short.bvh")
    return folder


@pytest.fixture(scope="module")
def run(folder, tmp_path_factory):
    workdir = tmp_path_factory.mktemp("runs") / "mine"
    assert main([*TINY, f"--config.data.path={folder}", f"--workdir={workdir}"]) == 0
    return workdir


def results_of(workdir):
    return json.loads((workdir / "results.json").read_text())


def refusal(capsys, *arguments):
    assert main(list(map(str, arguments))) == 1
    message = capsys.readouterr().err
    assert "Traceback" not in message
    return message


def test_a_run_folder_holds_what_is_promised(run):
    names = {path.name for path in run.iterdir()}
    assert {"config.json", "results.json", "report.html", "checkpoints", "model"} <= names
    assert any(name.startswith("events.out.tfevents") for name in names)
    results = results_of(run)
    assert results["format_version"] == 1
    assert set(results["metrics"][0]) == {
        "split",
        "metric",
        "protocol",
        "group",
        "frame",
        "ms",
        "value",
    }
    assert results["units"]["mpjpe"] == "file units"
    report = (run / "report.html").read_text()
    assert "&lt;b&gt;walk" in report
    assert "<b>walk" not in report


def test_what_went_wrong_or_unused_is_said(run):
    for text in ("\n".join(results_of(run)["notices"]), (run / "report.html").read_text()):
        assert "wgail stage never improved on bc" in text
        assert "shorter than one window" in text


def test_eval_repeats_the_scores_and_keeps_those_it_replaces(run, tmp_path, capsys):
    copy = shutil.copytree(run, tmp_path / "copy")
    assert main(["--mode=eval", f"--workdir={copy}", "--config.eval.protocols=all,windows8"]) == 0
    assert "mpjpe in file units, all" in capsys.readouterr().out
    again = [row for row in results_of(copy)["metrics"] if row["protocol"] == "all"]
    assert again == results_of(run)["metrics"]
    assert (copy / "results.1.json").read_text() == (run / "results.json").read_text()


def test_long_motion_is_scored_and_compared(run, tmp_path, capsys):
    for number in range(4):
        motion = walker(270, cadence=0.85 + 0.1 * number)  # None that the run was trained on.
        posejax.write_motion(motion, tmp_path / "clips" / f"{number}.bvh")
    copy = shutil.copytree(run, tmp_path / "copy")
    flags = [f"--config.data.path={tmp_path / 'clips'}", "--config.eval.protocols=windows8,long"]
    assert main(["--mode=eval", f"--workdir={copy}", *flags]) == 0
    assert "Long motion" in capsys.readouterr().out
    assert main(["--mode=compare", str(copy), "--protocol=long", f"--workdir={tmp_path}"]) == 0
    assert "npss_10s" in (tmp_path / "compare.md").read_text()


def test_two_hosts_make_one_run_folder_with_the_same_scores(folder, tmp_path):
    address = processes.free_address()
    flags = ["--config=simlpe:smoke", f"--config.data.path={folder}", "--config.eval.frames=2"]
    flags += ["--config.method.cloning.steps=10", "--config.method.cloning.optimiser.epsilon=1e-3"]

    def on_host(host, *more):
        place = [f"--coordinator={address}", "--hosts=2", f"--host={host}"]
        return processes.command, [*flags, *place, f"--workdir={tmp_path / str(host)}", *more]

    assert processes.run(on_host(0), on_host(1, "--config.seed=1")) == [1, 1]
    assert processes.run(on_host(0), on_host(1)) == [0, 0]
    assert [path.name for path in tmp_path.iterdir()] == ["0"]
    assert main([*flags, f"--workdir={tmp_path / 'alone'}"]) == 0
    shared, alone = (results_of(tmp_path / name) for name in ("0", "alone"))
    assert shared["hardware"]["hosts"] == 2
    values = [[row["value"] for row in results["metrics"]] for results in (shared, alone)]
    np.testing.assert_allclose(*values, rtol=1e-4)


def test_another_run_is_never_overwritten(run, folder, tmp_path, capsys):
    before, workdir = (run / "config.json").read_text(), f"--workdir={run}"
    data = f"--config.data.path={folder}"
    assert "config.seed is 0, not 1" in refusal(capsys, *TINY, data, workdir, "--config.seed=1")
    other = shutil.copytree(folder, tmp_path / "other")
    (other / "<b>walk" / "0.bvh").unlink()
    assert "other data" in refusal(capsys, *TINY, f"--config.data.path={other}", workdir)
    with filelock.FileLock(run / ".lock"):
        assert "Another process" in refusal(capsys, *TINY, data, workdir)
    assert (run / "config.json").read_text() == before
    (tmp_path / "results.json").write_text("someone's")
    assert "not this run's" in refusal(
        capsys, "--config=zero_velocity", data, f"--workdir={tmp_path}"
    )


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--config.data.pth=x", "Did you mean data.path"),
        ("--config.steps=5", "method.cloning.steps"),
        ("--config.seed=one", "cannot be 'one'"),
        ("--config.method.cloning.batch=0", "at least 1"),
        ("--config.features=angels", "Did you mean angles"),
        ("--config.precision=bfloat", "Did you mean bfloat16"),
        ("--config.eval.protocols=long", "leave out `long`"),
        ("--config=wgial", "Did you mean wgail"),
        ("--config=wgail:fast", "no preset 'fast'"),
        ("--config.data.path=no/such/place", "no/such/place"),
    ],
)
def test_mistakes_are_explained_and_leave_nothing(folder, tmp_path, capsys, flag, message):
    workdir = tmp_path / "run"
    assert message in refusal(
        capsys, *TINY, f"--config.data.path={folder}", f"--workdir={workdir}", flag
    )
    assert not workdir.exists()


@pytest.mark.parametrize("suffix", ["bvh", "npz", "csv", "gif", "html"])
def test_predicting_from_a_moved_model(run, folder, tmp_path, suffix):
    model, clip = shutil.copytree(run / "model", tmp_path / "moved"), folder / "<b>walk" / "3.bvh"
    output = tmp_path / "out" / f"next.{suffix}"
    flags = [f"--workdir={model}", f"--input={clip}", f"--output={output}", "--seconds=2"]
    assert main(["--mode=predict", *flags]) == 0
    if suffix == "gif":
        with Image.open(output) as image:
            assert image.n_frames > 25
    elif suffix == "html":
        assert "<canvas" in output.read_text()
    else:
        expected = posejax.load(run).predict(posejax.read_motion(clip), seconds=2)
        np.testing.assert_allclose(
            posejax.read_motion(output).positions(), expected.positions(), atol=0.01
        )


def test_prediction_guards(run, folder, tmp_path, capsys):
    clip = shutil.copy(folder / "<b>walk" / "3.bvh", tmp_path / "clip.bvh")
    before, predict = clip.read_bytes(), ["--mode=predict", f"--workdir={run}", f"--input={clip}"]
    assert "never overwritten" in refusal(capsys, *predict, f"--output={tmp_path}/./clip.bvh")
    assert ".gif" in refusal(capsys, *predict, f"--output={tmp_path}/next.mp4")
    assert "clip.bvh: The clip has 5 frames" in refusal(
        capsys, *predict, f"--output={tmp_path}/a.bvh", "--at=0.2"
    )
    assert clip.read_bytes() == before


def test_sampling_writes_reproducible_futures_with_scores(folder, tmp_path, capsys):
    workdir, clip = f"--workdir={tmp_path / 'run'}", f"--input={folder / '<b>walk' / '3.bvh'}"
    assert main(["--config=hpgan:smoke", f"--config.data.path={folder}", workdir]) == 0
    assert {"ade", "fde", "apd", "mmade", "mmfde", "plausible"} <= set(
        results_of(tmp_path / "run")["units"]
    )
    capsys.readouterr()
    for name, seed in [("a", 1), ("b", 1), ("c", 2)]:
        flags = [f"--output={tmp_path / name}.bvh", "--samples=2", f"--seed={seed}"]
        assert main(["--mode=predict", workdir, clip, *flags]) == 0
    assert "sample 2, quality 0." in capsys.readouterr().out
    text = {path.stem: path.read_text() for path in tmp_path.glob("*.bvh")}
    assert text["a_1"] == text["b_1"]
    assert len({text["a_1"], text["a_2"], text["c_1"]}) == 3
    assert main(["--mode=score", workdir, clip]) == 0
    assert "3.bvh: quality 0." in capsys.readouterr().out


@pytest.mark.parametrize("name", packaged_configs())
@pytest.mark.parametrize("preset", ["smoke", "quick", "cpu", "paper"])
def test_every_preset_is_valid(name, preset):
    config = load_config(f"experiments/{name}.py:{preset}", {})
    assert config.data == base.common("").data or config.task == "synthesis"
    assert registry.describe(registry.build(config.to_dict())) == config.to_dict()


def test_help_names_modes_and_configs_without_importing_jax():
    code = """
import sys, experiments.main
try:
    experiments.main.main(["--help"])
finally:
    assert "jax" not in sys.modules
"""
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert all(word in shown.stdout for word in ("predict", "dct_gcn", "smoke"))
