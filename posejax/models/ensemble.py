"""The mean of several copies of any policy."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from posejax.data.layout import Layout
from posejax.models.policy import Policy
from posejax.registry import Positive, register


@register("ensemble")
class Ensemble(Policy):
    """Averages copies of a policy. In training, each predicts its own share of the batch.

    Attributes:
        member: the policy, whose history and stride are the ensemble's.
        size: how many copies, each with weights of its own.
    """

    # As class variables these two are no longer fields, so a config sets them in one place.
    history: ClassVar = property(lambda self: self.member.history)  # type: ignore[misc]
    stride: ClassVar = property(lambda self: self.member.stride)  # type: ignore[misc]
    member: Policy  # type: ignore[misc]
    size: Positive = 4

    def setup(self) -> None:
        # These names are the keys of saved weights.
        self.members = [self.member.copy(name=f"team_{n}") for n in range(self.size)]

    def initialise(self, past: Array, layout: Layout) -> None:
        for member in self.members:
            member.initialise(past, layout)

    def __call__(self, past: Array, train: bool = False) -> Array:
        if not train:
            return jnp.mean(jnp.stack([member(past) for member in self.members]), axis=0)
        # Members train independently, so that their errors stay uncorrelated. Each takes every
        # n-th window, and so has some from every device.
        whole = jnp.pad(past, ((0, -len(past) % self.size), (0, 0), (0, 0)), mode="edge")
        shares = whole.reshape(-1, self.size, *past.shape[1:])
        actions = [member(shares[:, n], train) for n, member in enumerate(self.members)]
        return jax.lax.collapse(jnp.stack(actions, axis=1), 0, 2)[: len(past)]
