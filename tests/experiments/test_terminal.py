"""What the log says about devices, tested without any but the CPU."""

import logging
import os
import platform
import subprocess
import sys
from types import SimpleNamespace

import jax
import pytest

from experiments.cli import commands
from experiments.main import main
from posejax.training.devices import describe_devices

# JAX looks for hardware once in a process, and then warns in its own words.
WITH_AN_IDLE_GPU = """
import logging, jax
from jax._src import xla_bridge
from experiments.cli import terminal
from posejax.training import loop

xla_bridge.hardware_utils.has_visible_nvidia_gpu = lambda: True
terminal.configure_logging()
terminal.configure_jax()
logging.getLogger("jax._src.compiler").warning("Noise.")
logging.getLogger("absl").warning("Noise.")
loop.train([], jax.random.key(0))
"""


@pytest.mark.skipif(
    sys.platform != "linux" or jax.default_backend() != "cpu", reason="needs Linux, and no GPU"
)
def test_a_fall_back_to_the_cpu_is_shown_and_other_noise_is_not():
    environment = {name: value for name, value in os.environ.items() if name != "JAX_PLATFORMS"}
    command = [sys.executable, "-c", WITH_AN_IDLE_GPU]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    warning, device = done.stderr.splitlines()
    assert warning.startswith("warning: An NVIDIA GPU may be present")
    assert warning.endswith("Falling back to cpu.")
    assert device == "Running on the CPU."


def test_verbosity_shows_the_libraries_for_one_command(monkeypatch, capsys):
    def train(options):
        for name in ("absl", "jax._src.compiler"):
            logging.getLogger(name).warning("From %s.", name)

    monkeypatch.setattr(commands, "train", train)
    assert main(["--config=a", "-v", "0"]) == 0
    assert capsys.readouterr().err == "warning: From absl.\nwarning: From jax._src.compiler.\n"
    assert main(["--config=a"]) == 0
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("platform", "kind", "count", "hosts", "expected"),
    [
        ("cpu", "cpu", 4, 1, "4 CPU devices"),
        ("gpu", "Tesla T4", 1, 1, "1 GPU (Tesla T4)"),
        ("tpu", "TPU v4", 8, 2, "8 TPUs (TPU v4) on 2 hosts"),
    ],
)
def test_devices_are_named(monkeypatch, platform, kind, count, hosts, expected):
    device = SimpleNamespace(platform=platform, device_kind=kind)
    monkeypatch.setattr(jax, "devices", lambda: [device] * count)
    monkeypatch.setattr(jax, "process_count", lambda: hosts)
    assert describe_devices() == expected


REFILLING = """
import resource
from experiments.cli import terminal

terminal.keep_freed_memory()
for _ in range(2):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    b"x" * 2**27
    print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
@pytest.mark.parametrize("tuning", [{}, {"MALLOC_ARENA_MAX": "2"}])
def test_freed_memory_is_used_again_unless_the_user_has_tuned_the_allocator(tuning):
    command = [sys.executable, "-c", REFILLING]
    done = subprocess.run(command, env=tuning, capture_output=True, text=True, check=True)
    first, second = map(int, done.stdout.split())
    assert (second < first / 10) == (not tuning)
