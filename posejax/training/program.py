"""A stage, compiled for the devices."""

import logging
import threading
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from posejax.compat.mirrors import state_as_saved
from posejax.cores import devices_for
from posejax.errors import PosejaxError
from posejax.training.precision import Precision, report_missed_products, with_bfloat16_products
from posejax.training.sharding import device_mesh, everywhere
from posejax.training.stage import Metrics, Stage, State, Weights

logger = logging.getLogger(__name__)


class Program:
    """Runs any number of a stage's steps in one dispatch, with the state donated.

    One compiled program serves every count, so how steps are grouped never changes the result.
    """

    def __init__(self, stage: Stage, key: Array, precision: Precision = "float32") -> None:
        self.stage, self._precision = stage, precision
        self._init_key, self._step_key = jax.random.split(key)
        self._mesh = device_mesh(devices_for(stage.parts))
        step = with_bfloat16_products(stage.step) if precision == "bfloat16" else stage.step
        self._init, self._step = jax.jit(stage.init), jax.jit(step)
        self._advance = jax.jit(
            self._steps, donate_argnames="state", out_shardings=everywhere(self._mesh)
        )
        self._compiling: threading.Thread | None = None

    def start(self, inherited: Weights, leaves: list[Any] | None = None) -> tuple[State, Any]:
        """The state and the data on the devices. The state is new, or made of saved `leaves`."""
        self.wait()
        state, data = self._place(inherited, leaves)
        if self._precision == "bfloat16":
            with jax.set_mesh(self._mesh):
                lowered = self._advance.lower(self._step_key, state, data, 0, 1)
            report_missed_products(self.stage.name, lowered.as_text())
        return state, data

    def advance(self, state: State, data: Any, first: int, count: int) -> tuple[State, Metrics]:
        """The state after `count` steps from step `first`, and their metrics summed."""
        with jax.set_mesh(self._mesh):
            return self._advance(self._step_key, state, data, first, count)

    def compile_ahead(self, stand_in: Weights) -> None:
        """Compiles on a spare core, given weights of the shape that the stage will inherit."""

        def compile_now() -> None:
            try:
                state, data = self._place(stand_in, None)
                with jax.set_mesh(self._mesh):
                    self._advance.lower(self._step_key, state, data, 0, 1).compile()
            except Exception:  # A real fault comes up again when the stage starts.
                logger.debug("Could not compile %s ahead.", self.stage.name, exc_info=True)

        # Hosts must issue their computations in the same order, which threads would not.
        if jax.process_count() == 1:
            self._compiling = threading.Thread(target=compile_now)
            self._compiling.start()

    def wait(self) -> None:
        if self._compiling is not None:
            self._compiling.join()

    def _place(self, inherited: Weights, leaves: list[Any] | None) -> tuple[State, Any]:
        if leaves:
            shapes = jax.eval_shape(self._init, self._init_key, inherited)
            shapes = state_as_saved(shapes, len(leaves))
            if [leaf.shape for leaf in jax.tree.leaves(shapes)] != [leaf.shape for leaf in leaves]:
                raise PosejaxError(
                    f"The checkpoint of {self.stage.name} holds another network. Use a new "
                    "--workdir."
                )
            state = jax.tree.unflatten(jax.tree.structure(shapes), leaves)
        else:
            state = self._init(self._init_key, inherited)
        return jax.device_put((state, self.stage.data(inherited)), everywhere(self._mesh))

    def _steps(
        self, key: Array, state: State, data: Any, first: int, count: int
    ) -> tuple[State, Metrics]:
        def body(number: Array, carry: tuple[State, Metrics]) -> tuple[State, Metrics]:
            state, metrics = self._step(carry[0], data, jax.random.fold_in(key, number))
            return state, {name: total + metrics[name] for name, total in carry[1].items()}

        totals = {name: jnp.zeros(()) for name in jax.eval_shape(self._step, state, data, key)[1]}
        return jax.lax.fori_loop(first, first + count, body, (state, totals))
