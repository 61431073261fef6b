"""The built wheel, in a new environment outside the checkout that borrows only our dependencies."""

import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = {"posejax": "posejax", "datasets": "posejax_datasets", "experiments": "experiments"}


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def test_the_wheel_is_whole_trains_and_forecasts(tmp_path):
    source, pip = tmp_path / "source", (sys.executable, "-m", "pip")
    for folder in FOLDERS:
        junk = shutil.ignore_patterns("__pycache__", "notebooks", ".*")
        shutil.copytree(ROOT / folder, source / folder, ignore=junk)
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    expected = {
        f"{package}/{path.relative_to(source / folder).as_posix()}"
        for folder, package in FOLDERS.items()
        for path in (source / folder).rglob("*.*")
    }
    run(*pip, "wheel", "--no-deps", "--no-build-isolation", "--no-index", source, cwd=tmp_path)
    shutil.rmtree(source)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info" not in name} == expected

    venv.create(tmp_path / "env")
    python = tmp_path / "env" / "bin" / "python"
    run(*pip, "--python", python, "install", "--no-deps", "--no-index", wheel, cwd=tmp_path)
    (packages,) = (tmp_path / "env").glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    (packages / "datasets.py").write_text("raise ImportError('This name is for Hugging Face.')")

    cloning_alone = "--config.method.adversarial.steps=0"
    shown = run(python.with_name("posejax"), "--config=wgail:smoke", cloning_alone, cwd=tmp_path)
    assert "Zero-velocity" in shown
    assert not [word for word in ("absl", "tensorflow", "WARNING") if word in shown]
    clip = ROOT / "tests" / "fixtures" / "version2" / "input.npz"
    predict = ("--mode=predict", f"--input={clip}", "--output=next.gif")
    assert "Wrote next.gif" in run(python.with_name("posejax"), *predict, cwd=tmp_path)
    flags = ("--config=experiments/wgail.py:smoke", "--show")
    assert "--config.seed=0" in run(python, "-m", "experiments.main", *flags, cwd=tmp_path)
