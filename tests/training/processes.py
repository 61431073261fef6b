"""Other processes for the tests, and what they run.

They are forked from a server that has imported the code but has not started JAX, so each can
choose its devices without paying for the imports.
"""

import itertools
import json
import multiprocessing
import os
import signal
import socket
import sys

import jax
import numpy as np
import orbax.checkpoint as ocp

from experiments.main import main
from posejax.cores import devices_for, use_cores
from posejax.data.dataset import Benchmark, Clip
from posejax.evaluation.batches import stack_clips
from posejax.evaluation.forecasts import forecast_scorer
from posejax.evaluation.protocols import select
from posejax.training import loop
from posejax.training.interruption import Interrupted
from posejax.training.sharding import device_mesh, shard_batch
from tests.training import methods
from tests.walkers import problem, walker

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload([__name__])


def run(*calls):
    """Runs each `(function, *arguments)` in a process of its own, all at once: their exit codes."""
    started = [_CONTEXT.Process(target=call[0], args=call[1:], daemon=True) for call in calls]
    for process in started:
        process.start()
    for process in started:
        process.join(800)
        process.kill()
    return [process.exitcode for process in started]


def free_address():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{listener.getsockname()[1]}"


def command(arguments):
    """The command line, with any coordinator listening on loopback alone."""
    flags = dict(argument.split("=", 1) for argument in arguments)
    os.environ["JAX_COORDINATOR_BIND_ADDRESS"] = flags["--coordinator"]
    sys.exit(main(arguments))


def share_compiled(folder):
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def scores(weights):
    """DCT-GCN's errors on 23 windows, which no number of devices divides."""
    representation, clips = problem("positions").representation, [Clip("a", "walk", walker(42))]
    method = methods.FORECASTERS["dct_gcn"]
    scorer = forecast_scorer(method, representation, 10, ["mpjpe"])
    windows = select("all", clips, Benchmark(), 10).windows
    return scorer(weights, stack_clips(clips, representation), windows)["mpjpe"]


def store(outcome, path):
    np.savez(path.with_suffix(".npz"), *jax.tree.leaves(outcome.weights))
    path.with_suffix(".json").write_text(json.dumps(outcome.curves))


def gathers_the_batch(stage):
    """If so, each device repeats the others' work, though the result is right."""
    program = loop.Program(stage, jax.random.key(0))
    with jax.set_mesh(device_mesh()):
        step = jax.jit(stage.step).lower(*program.start({}), jax.random.key(0))
    return "all-gather" in step.compile().as_text()


def on_four_devices(folder):
    jax.config.update("jax_num_cpu_devices", 4)
    with jax.set_mesh(device_mesh()):
        assert jax.jit(shard_batch)(np.zeros(8)).addressable_shards[0].data.shape == (2,)
    for name in ("dct_gcn", "mixer"):
        assert not gathers_the_batch(methods.stages_of(name)[0]), name
    outcomes = {name: methods.train(name) for name in (*methods.NAMES, *methods.RECIPES)}
    for name, outcome in outcomes.items():
        store(outcome, folder / name.replace(":", "_"))
    np.save(folder / "scores.npy", scores(outcomes["dct_gcn"].weights))


def on_four_cores(folder):
    """Only a stage with parts gets more than one of them."""
    jax.config.update("jax_num_cpu_devices", -1)
    os.sched_getaffinity = lambda _: range(4)
    use_cores()
    assert [len(devices_for(parts)) for parts in (1, 2, 6, 8)] == [1, 2, 3, 4]
    assert loop.Program(methods.stages_of("mixer")[0], jax.random.key(0))._mesh.size == 2
    store(methods.train("mixer"), folder / "cores")


def on_two_hosts(folder, address, host):
    """Each host has a disk of its own. DCT-GCN is stopped once, through host 1 alone."""
    jax.distributed.initialize(address, 2, host, coordinator_bind_address=address)
    assert (jax.device_count(), jax.local_device_count()) == (2, 1)
    disk, start = folder / f"disk{host}", loop.Program.start

    def start_and_signal(*arguments):
        if host == 1:
            os.kill(os.getpid(), signal.SIGTERM)
        return start(*arguments)

    loop.Program.start = start_and_signal
    try:
        methods.train("dct_gcn", disk / "dct_gcn")
    except Interrupted:
        loop.Program.start = start
        for name in methods.NAMES:
            store(methods.train(name, disk / name), folder / f"{name}_{host}")


def interrupted(name, workdir, cache, signal_number, validation, in_save=False):
    """Signals itself at that validation, or in the middle of the save that follows it."""
    share_compiled(cache)
    if signal_number == signal.SIGKILL:
        loop._SECONDS_BETWEEN_SAVES = 0.0
    calls = itertools.count(1)

    def send(*_):
        os.kill(os.getpid(), signal_number)

    def at_validation():
        if next(calls) == validation:
            if in_save:  # The arrays are on disk by then, and the folder is not yet renamed.
                ocp.PyTreeCheckpointHandler.finalize = send
            else:
                send()

    try:
        methods.train(name, workdir, at_validation)
    except Interrupted as stop:
        sys.exit(128 + stop.signal_number)


def finished(name, workdir, cache):
    share_compiled(cache)
    store(methods.train(name, workdir), workdir / "outcome")
