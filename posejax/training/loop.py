"""The one training loop. It alone knows about devices, checkpoints, logs and validation."""

import dataclasses
import logging
import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import Array

from posejax.errors import PosejaxError
from posejax.paths import library_folder
from posejax.training import hosts
from posejax.training.checkpoints import Checkpoints, Probe, Snapshot
from posejax.training.devices import describe_devices
from posejax.training.interruption import StopRequest, raise_if_signalled
from posejax.training.monitor import Curves, Monitor
from posejax.training.precision import Precision
from posejax.training.program import Program
from posejax.training.stage import Stage, State, Weights

logger = logging.getLogger(__name__)

_CURVE_POINTS = 100
_SECONDS_A_DISPATCH = 1.0
_SECONDS_BETWEEN_SAVES = 30.0


@dataclasses.dataclass(frozen=True)
class Outcome:
    """The chosen weights, the logged curves, and a record of each stage.

    A record holds the stage's `name`, `steps` and `seconds` and, if it was validated, its
    `best_step` and `best_score`. A `best_step` of 0 means that it never beat what it inherited.
    """

    weights: Weights
    curves: Curves
    stages: list[dict[str, Any]]


def train(
    stages: Sequence[Stage],
    key: Array,
    workdir: Path | None = None,
    precision: Precision = "float32",
    probe: Probe | None = None,
) -> Outcome:
    """Runs the stages in turn.

    With a `workdir` it writes checkpoints and TensorBoard events there, and resumes from them to
    the same weights as an unbroken run. Under `jax.distributed`, every process makes this call.
    `precision` is that of the inputs of the steps' matrix products. A `probe` keeps a run from
    resuming with a network whose code has changed.
    """
    if workdir is not None:
        workdir = library_folder(workdir, "The workdir")
    logger.info("Running on %s.", describe_devices())
    with Checkpoints(workdir, probe) as checkpoints, StopRequest(workdir is not None) as stop:
        run = checkpoints.restore()
        if not run.state:
            checkpoints.check_code(run, run.inherited)
        with Monitor(run.curves, workdir, silent=not hosts.is_leader()) as monitor:
            programs = [
                Program(s, jax.random.fold_in(key, n), precision) for n, s in enumerate(stages)
            ]
            while run.stage < len(stages):
                _run_stage(programs[run.stage :], run, checkpoints, monitor, stop)
    return Outcome(run.inherited, run.curves, run.records)


def _run_stage(
    programs: Sequence[Program],
    run: Snapshot,
    checkpoints: Checkpoints,
    monitor: Monitor,
    stop: StopRequest,
) -> None:
    """Takes `run` through the first of the remaining `programs`."""
    clock, program, stage = _Clock(), programs[0], programs[0].stage
    state, data = program.start(run.inherited, run.state)
    if run.state:
        checkpoints.check_code(run, stage.weights(state))
    for following in programs[1:2]:
        following.compile_ahead(jax.tree.map(np.array, stage.weights(state)))
    if run.step == 0:
        run.records[run.stage :] = [{"name": stage.name, "steps": stage.steps, "seconds": 0.0}]
        if stage.first_candidate == 0:
            _validate(stage, state, run, monitor)
    else:
        logger.info("Resuming %s at step %d of %d.", stage.name, run.step, stage.steps)
    record = run.records[-1]
    validations = _evenly_spaced(stage.steps, stage.validations)
    log_steps = sorted(validations | _evenly_spaced(stage.steps, _CURVE_POINTS))

    with monitor.stage(stage.name, run.step, stage.steps):
        stride = 1
        while run.step < stage.steps:
            next_log = next(step for step in log_steps if step > run.step)
            count, started = min(stride, next_log - run.step), time.monotonic()
            state, totals = program.advance(state, data, run.step, count)
            monitor.add(_finite(totals, stage, run.step + count), count)
            affordable = int(count * _SECONDS_A_DISPATCH / (time.monotonic() - started + 1e-4))
            run.step += count
            if run.step == next_log:
                monitor.flush(run.step)
            if run.step in validations:
                _validate(stage, state, run, monitor)
            record["seconds"] += clock.lap()
            stride, due, signal = hosts.largest(
                max(1, affordable), checkpoints.age() > _SECONDS_BETWEEN_SAVES, stop.signal_number
            )
            if (due or signal) and run.step < stage.steps:
                snapshot = dataclasses.replace(run, state=jax.tree.leaves(state))
                checkpoints.save(snapshot, stage.weights(state))
                raise_if_signalled(signal, f"step {run.step} of {stage.name}")

    run.inherited = run.best if "best_step" in record else jax.device_get(stage.weights(state))
    run.stage, run.step, run.state, run.best = run.stage + 1, 0, [], {}
    checkpoints.save(run)
    raise_if_signalled(hosts.largest(stop.signal_number)[0], f"the end of {stage.name}")


def _validate(stage: Stage, state: State, run: Snapshot, monitor: Monitor) -> None:
    if (validate := stage.validate) is None:
        return
    weights, record = jax.device_get(stage.weights(state)), run.records[-1]
    score = hosts.from_leader(lambda: float(validate(weights)))
    _finite({"validation score": score}, stage, run.step)
    monitor.log(stage.name, run.step, {"validation": score})
    if run.step >= stage.first_candidate and score < record.get("best_score", math.inf):
        record.update(best_step=run.step, best_score=score)
        run.best = weights


def _finite(metrics: dict[str, Any], stage: Stage, step: int) -> dict[str, float]:
    values = {name: float(value) for name, value in jax.device_get(metrics).items()}
    for name, value in values.items():
        if not math.isfinite(value):
            raise PosejaxError(
                f"Training diverged: {name} became {value} by step {step} of {stage.name}. Earlier "
                "checkpoints are intact. Try a lower learning rate, in a new --workdir."
            )
    return values


def _evenly_spaced(steps: int, count: int) -> set[int]:
    """Up to `count` evenly spaced steps, the last among them."""
    return {math.ceil(steps * n / count) for n in range(1, count + 1)}


class _Clock:
    def __init__(self) -> None:
        self._last = time.monotonic()

    def lap(self) -> float:
        before, self._last = self._last, time.monotonic()
        return self._last - before
