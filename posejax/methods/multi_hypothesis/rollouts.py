"""Rollouts of a network on its own output, which go on from one training step to the next.

As in WGAIL's Equation 4, the gradient passes through the action only: a past is a constant.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.methods.multi_hypothesis.objective import Batch
from posejax.models.multi_hypothesis import MultiHypothesisNetwork, NetworkInputs

# `(pasts, generate) -> later pasts`, where `generate(times)` gives the paths `[J, 3, T, B]`.
Advance = Callable[[NetworkInputs, Callable[[np.ndarray], Array]], NetworkInputs]
Tree = TypeVar("Tree")

_MEAN_STEPS = 10  # Of a rollout, before it starts again from a real past.


class Rollouts(NamedTuple):
    """R rollouts.

    Attributes:
        origins: the real windows that they began in.
        inputs: their pasts now.
    """

    origins: Batch
    inputs: NetworkInputs

    @classmethod
    def of(cls, batch: Batch, count: int) -> "Rollouts":
        """From the first windows of a batch."""
        origins = jax.tree.map(lambda part: part[..., :count], _bare(batch))
        return cls(origins, origins.inputs)

    def after(self, batch: Batch) -> Batch:
        """A batch, and then their origins."""
        return _joined(_bare(batch), self.origins)

    def inputs_after(self, batch: Batch) -> NetworkInputs:
        """A batch's pasts, and then theirs."""
        return _joined(_bare(batch).inputs, self.inputs)

    def step(
        self,
        network: MultiHypothesisNetwork,
        advance: Advance,
        times: np.ndarray,
        batch: Batch,
        key: Array,
    ) -> tuple[Array, "Rollouts"]:
        """A hypothesis `[J, 3, T, R]` for each, drawn by its probability, and the next rollouts.

        Some of those start again, from the `batch`.
        """
        pick_key, restart_key = jax.random.split(jax.random.fold_in(key, 4))
        encoding = network(self.inputs)
        codes = network.codes()[:, None, jax.random.categorical(pick_key, encoding.logits, axis=0)]

        def generate(times: np.ndarray) -> Array:
            return network.paths(self.inputs, encoding, codes, times)[:, :, :, 0]

        later = self._replace(inputs=jax.lax.stop_gradient(advance(self.inputs, generate)))
        restarts = jax.random.bernoulli(restart_key, 1 / _MEAN_STEPS, codes.shape[-1:])
        fresh = Rollouts.of(batch, len(restarts))
        return generate(times), jax.tree.map(lambda *x: jnp.where(restarts, *x), fresh, later)


def _bare(batch: Batch) -> Batch:
    return batch._replace(inputs=batch.inputs._replace(given=None))


def _joined(first: Tree, second: Tree) -> Tree:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=-1), first, second)
