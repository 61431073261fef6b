"""Measures the sides of a case, each in a process of its own."""

import contextlib
import importlib
import itertools
import math
import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.cli import terminal
from posejax.errors import PosejaxError

Work = tuple[Callable[[], object], int]  # A call, and the steps that it takes.

_TURNS = 4
_REST = 0.1  # Seconds, in which the last side's threads stop spinning.
_held: list[Work] = []  # In a side's own process.


class Timing(NamedTuple):
    """Seconds for the median step and for what the first call took beyond that; peak bytes."""

    median: float
    warm_up: float
    memory: int


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Runs in a new process, so that each side has its own threads and peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def time_calls(run: Callable[[], object], seconds: float, steps: int = 1) -> Timing:
    """Calls `run`, which takes `steps`, once and then for `seconds` but at least three times."""
    times: list[float] = []
    deadline = math.inf
    while len(times) < 4 or time.perf_counter() < deadline:
        started = time.perf_counter()
        run()
        times.append(time.perf_counter() - started)
        deadline = min(deadline, time.perf_counter() + seconds)
    median = statistics.median(times[1:])
    return Timing(median / steps, times[0] - median, peak_memory())


def peak_memory() -> int:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def product_flops(jaxpr: Any) -> float:
    """The floating-point operations in a jaxpr's matrix products, by its costliest branches."""
    from jax.extend.core import jaxprs_in_params

    total = 0.0
    for equation in jaxpr.eqns:
        if equation.primitive.name == "dot_general":
            (summed, _), _ = equation.params["dimension_numbers"]
            depth = math.prod(equation.invars[0].aval.shape[axis] for axis in summed)
            total += 2 * depth * equation.outvars[0].aval.size
        inner = max(map(product_flops, jaxprs_in_params(equation.params)), default=0.0)
        copies = equation.params["mesh"].size if equation.primitive.name == "shard_map" else 1
        total += inner * equation.params.get("length", copies)
    return total


def product_rate(seconds: float) -> float:
    """The float32 operations a second of a large matrix product."""
    import jax

    matrix = jax.random.normal(jax.random.key(0), (2048, 2048))
    square = jax.jit(lambda x: jax.numpy.matmul(x, x, precision="highest"))
    return 2 * 2048**3 / time_calls(lambda: square(matrix).block_until_ready(), seconds).median


def with_posejax(name: str, precision: str, export: Path | None) -> Work:
    """Saves what `with_torch` reads, and the operations in one step, to `export`."""
    import jax
    from jax.interpreters.partial_eval import dce_jaxpr

    from experiments.benchmarks import cases

    terminal.dispatch_inline()
    terminal.keep_freed_memory()
    terminal.use_cores()
    case = getattr(cases, name)(precision)
    if export is not None:
        jaxpr = case.trace().jaxpr
        flops = product_flops(dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[0])
        leaves = jax.tree.leaves_with_path(case.export() | {"flops": flops})
        named = {jax.tree_util.keystr(p, simple=True, separator="/"): v for p, v in leaves}
        np.savez(export, **named)
    return case.run, case.steps


def with_torch(entry: str, compiled: bool, export: Path) -> Work:
    """Checks the loss against posejax's first."""
    import torch

    # Fading gradients become subnormal, which is slow. XLA flushes them too.
    torch.set_flush_denormal(True)
    module, function = entry.split(":")
    build = getattr(importlib.import_module(f"{__package__}.reference.{module}"), function)
    with np.load(export) as saved:
        arrays = {name: torch.from_numpy(array) for name, array in saved.items()}
    reference = build(arrays, torch.compile if compiled else lambda function: function)
    with torch.compiler.set_stance("force_eager"):
        found, expected = reference.check().detach(), arrays["expected"]
    if not torch.allclose(found, expected, rtol=1e-3, atol=1e-4 * float(expected.abs().max())):
        raise PosejaxError(f"{entry} gives {found} in PyTorch, and {expected} in posejax.")
    return reference.run, 1


def in_turns(sides: Sequence[Callable[[], Work]], seconds: float) -> list[Timing]:
    """Times each side in a process of its own, for `seconds` in all.

    They take turns, so that a change in the machine's speed falls on all of them.
    """
    context = multiprocessing.get_context("spawn")
    with contextlib.ExitStack() as stack:
        pools = [stack.enter_context(ProcessPoolExecutor(1, context)) for _ in sides]
        firsts = [p.submit(_prepare, side).result() for p, side in zip(pools, sides, strict=True)]
        turns = [[p.submit(_turn, seconds / _TURNS).result() for p in pools] for _ in range(_TURNS)]
        memory = [pool.submit(peak_memory).result() for pool in pools]
    medians = [statistics.median(itertools.chain(*side)) for side in zip(*turns, strict=True)]
    return [Timing(*side) for side in zip(medians, firsts, memory, strict=True)]


def _prepare(side: Callable[[], Work]) -> float:
    """What the first call takes beyond the second."""
    _held.append(side())
    first, second = _turn(0) + _turn(0)
    return (first - second) * _held[0][1]


def _turn(seconds: float) -> list[float]:
    (run, steps), times = _held[0], list[float]()
    time.sleep(_REST)
    while not times or sum(times) * steps < seconds:
        started = time.perf_counter()
        run()
        times.append((time.perf_counter() - started) / steps)
    return times
