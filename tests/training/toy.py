"""A two-stage toy run. As a program it signals itself at a validation: WORKDIR SIGNAL CALL."""

import itertools
import os
import signal
import sys
from pathlib import Path

import jax
import jax.numpy as jnp

from posejax.training import loop
from posejax.training.stage import Stage


def stage(name="walk", **changes):
    """A random walk that drifts upwards by one a step."""

    def step(state, data, key):
        moved = state["x"] + data + 0.1 * jax.random.normal(key)
        return {"x": moved}, {"x": moved}

    settings = {
        "steps": 20,
        "init": lambda key, inherited: inherited or {"x": jnp.zeros(())},
        "step": step,
        "weights": lambda state: state,
        "data": lambda inherited: jnp.ones(()),
        "validations": 4,
    }
    return Stage(name=name, **settings | changes)


def run(workdir, at_validation=lambda number: None):
    calls = itertools.count(1)

    def validate(weights):
        at_validation(next(calls))
        return abs(weights["x"] - 29)

    stages = [stage("first", validate=validate), stage("second", validate=validate)]
    return loop.train(stages, jax.random.key(0), workdir)


if __name__ == "__main__":
    loop._SECONDS_BETWEEN_SAVES = 0.0 if sys.argv[2] == "SIGKILL" else 60.0

    def send(number):
        if number == int(sys.argv[3]):
            os.kill(os.getpid(), getattr(signal, sys.argv[2]))

    run(Path(sys.argv[1]), send)
