"""Four simulated devices give one device's weights, batch statistics and scores.

The number of devices is fixed when JAX starts, so this file also runs as a program.
"""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from posejax.data.dataset import Benchmark, Clip
from posejax.evaluation.forecasts import forecast_scorer
from posejax.evaluation.protocols import select
from posejax.evaluation.recording import record
from posejax.methods.cloning import Cloning, Supervised
from posejax.models.gcn import DctGcn
from posejax.training import loop
from posejax.training.interruption import Interrupted
from posejax.training.optimiser import Optimiser
from posejax.training.sharding import device_mesh, shard_batch
from tests.training.test_loop import stop_at
from tests.walkers import problem, walker

# Adam turns the rounding noise in a bias before batch normalisation into full-size steps, so a
# small rate keeps that bias, which has no effect on the output, from drifting apart.
METHOD = Supervised(DctGcn(width=8, blocks=0), Cloning(6, 8, Optimiser(1e-5), validations=2))


def trained(workdir=None, validate=None):
    task = problem("positions")
    stages = METHOD.stages(type(task)(task.tracks, task.representation, 10, validate))
    weights = loop.train(stages, jax.random.key(0), workdir).weights
    clips = [Clip("a", "walk", walker(42))]  # 23 windows, which 4 devices do not divide.
    scorer = forecast_scorer(METHOD.forecast, task.representation, 10, 10, ["mpjpe"])
    windows = select("all", clips, Benchmark(), 10).windows
    errors = scorer(weights, record(clips, task.representation), windows)["mpjpe"]
    return [errors, *jax.tree.leaves(weights)]


@pytest.fixture(scope="module")
def on_one_device():
    return trained()


def test_four_devices_equal_one(tmp_path, on_one_device):
    environment = {"JAX_NUM_CPU_DEVICES": "4", "PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, __file__, tmp_path / "four.npz"]
    subprocess.run(command, env=os.environ | environment, check=True)
    with np.load(tmp_path / "four.npz") as four:
        for ours, theirs in zip(on_one_device, four.values(), strict=True):
            np.testing.assert_allclose(theirs, ours, rtol=1e-3, atol=2e-4)


def test_batch_statistics_resume_exactly(tmp_path, on_one_device):
    def interrupt(weights):
        stop_at(1, 15)(1)
        return 1.0

    with pytest.raises(Interrupted, match="step 3"):
        trained(tmp_path, interrupt)
    for ours, theirs in zip(on_one_device, trained(tmp_path, lambda weights: 0.0), strict=True):
        np.testing.assert_array_equal(theirs, ours)


if __name__ == "__main__":
    with jax.set_mesh(device_mesh()):
        assert jax.jit(shard_batch)(np.zeros(8)).addressable_shards[0].data.shape == (2,)
    np.savez(sys.argv[1], *trained())
