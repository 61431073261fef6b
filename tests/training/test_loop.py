import errno
import json
import os
import signal
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import orbax.checkpoint as ocp
import pytest

from posejax import PosejaxError
from posejax.training import loop
from posejax.training.checkpoints import Checkpoints, Snapshot
from posejax.training.interruption import Interrupted
from posejax.training.optimiser import Optimiser
from tests.training import toy

KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def unbroken():
    return toy.run(None)


def stop_at(call, number=signal.SIGINT):
    return lambda now: now == call and os.kill(os.getpid(), number)


def assert_same(outcome, unbroken):
    assert outcome.weights == unbroken.weights
    assert outcome.curves == unbroken.curves


def test_the_best_weights_are_kept_and_inherited(unbroken):
    assert [record["best_step"] for record in unbroken.stages] == [20, 10]
    assert unbroken.weights["x"] == pytest.approx(30, abs=2)
    assert [step for step, _ in unbroken.curves["second/validation"]] == [5, 10, 15, 20]


def test_a_stage_that_only_does_harm_changes_nothing():
    harmful = toy.stage(validate=lambda weights: weights["x"], first_candidate=0)
    outcome = loop.train([harmful], KEY)
    assert (outcome.weights["x"], outcome.stages[0]["best_step"]) == (0, 0)


@pytest.mark.parametrize(
    ("call", "number"), [(2, signal.SIGINT), (4, signal.SIGTERM), (7, signal.SIGTERM)]
)
def test_a_signalled_run_resumes_exactly(tmp_path, unbroken, call, number):
    with pytest.raises(Interrupted, match="same command"):
        toy.run(tmp_path, stop_at(call, number))
    later = []
    assert_same(toy.run(tmp_path, later.append), unbroken)
    assert len(later) == 8 - call
    assert any(path.stat().st_size > 100 for path in tmp_path.glob("events.out.tfevents.*"))


def test_a_killed_process_resumes_exactly(tmp_path, unbroken):
    process = subprocess.run([sys.executable, toy.__file__, tmp_path, "SIGKILL", "1"], check=False)
    assert process.returncode == -signal.SIGKILL
    assert any((tmp_path / "checkpoints").iterdir())
    assert_same(toy.run(tmp_path), unbroken)


def test_a_damaged_checkpoint_falls_back_to_the_one_before(tmp_path, unbroken, monkeypatch):
    warnings = []
    monkeypatch.setattr(
        "posejax.training.checkpoints.logger.warning", lambda *a: warnings.append(a)
    )
    with pytest.raises(Interrupted):
        toy.run(tmp_path, stop_at(6))
    for path in (tmp_path / "checkpoints" / "2" / "arrays").rglob("*"):
        if path.is_file():
            path.write_bytes(b"damaged")
    assert_same(toy.run(tmp_path), unbroken)
    assert "damaged" in warnings[0][0]


@pytest.mark.parametrize("damage", ["arrays", "progress"])
def test_damage_that_orbax_can_read_falls_back_too(tmp_path, damage, caplog):
    def snapshot(step):  # Random bytes are stored uncompressed.
        return Snapshot(
            step=step, state=[np.random.default_rng(step).integers(0, 256, 400_000, np.uint8)]
        )

    with Checkpoints(tmp_path) as checkpoints:
        checkpoints.save(snapshot(1))
        checkpoints.save(snapshot(2))
    files = [path for path in (tmp_path / "checkpoints/2" / damage).rglob("*") if path.is_file()]
    data = (largest := max(files, key=lambda path: path.stat().st_size)).read_bytes()
    zeroed = data[:100_000] + bytes(64) + data[100_064:]
    largest.write_bytes(zeroed if damage == "arrays" else data.replace(b'"step": 2', b'"step": 3'))
    with Checkpoints(tmp_path) as checkpoints:
        np.testing.assert_array_equal(checkpoints.restore().state, snapshot(1).state)
    assert "does not match its digest" in caplog.text


def test_newer_checkpoints_are_refused(tmp_path):
    loop.train([toy.stage()], KEY, tmp_path)
    path = tmp_path / "checkpoints" / "1" / "progress" / "metadata"
    path.write_text(json.dumps({**json.loads(path.read_text()), "format_version": 99}))
    with pytest.raises(PosejaxError, match="format version 99"):
        loop.train([toy.stage()], KEY, tmp_path)


def test_a_non_finite_loss_stops_the_run():
    diverging = toy.stage(step=lambda state, data, key: (state, {"loss": jnp.log(-data)}))
    with pytest.raises(PosejaxError, match="loss became nan by step 1 of walk"):
        loop.train([diverging], KEY)


def test_a_full_disk_stops_the_run_and_it_resumes_later(tmp_path, unbroken, monkeypatch):
    async def no_space(*arguments, **options):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def fill_disk(call):
        if call == 6:
            monkeypatch.setattr(ocp.PyTreeCheckpointHandler, "async_save", no_space)

    with pytest.raises(PosejaxError, match=r"No space left.*last one is intact"):
        toy.run(tmp_path, fill_disk)
    monkeypatch.undo()
    later = []
    assert_same(toy.run(tmp_path, later.append), unbroken)
    assert len(later) == 4


def test_schedules():
    rate = Optimiser(1.0, "cosine", final_rate=0.0, warmup=0.2).rate(100)
    np.testing.assert_allclose(
        [rate(n) for n in (0, 10, 20, 60, 100)], [0, 0.5, 1, 0.5, 0], atol=1e-6
    )
    assert Optimiser(1.0, "linear", final_rate=0.0).rate(100)(25) == pytest.approx(0.75)
    assert Optimiser(1.0, "exponential", final_rate=0.25).rate(100)(50) == pytest.approx(0.5)


def test_the_average_lags_the_parameters():
    optimiser = Optimiser(1.0, ema_decay=0.9)
    learner = optimiser.init(jnp.zeros(()))
    for _ in range(2):
        learner = optimiser.update(learner, jnp.ones(()), 2)
    assert (learner.params, learner.ema_params) == pytest.approx((-2, -1.9), abs=1e-3)
