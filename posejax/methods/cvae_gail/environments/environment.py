"""What the environments share: a point that moves, and remembers where it has just been.

A state is the last `HISTORY` points, `[..., HISTORY, D]`, oldest first. An action is `[..., D]`, in
units of the environment's `speed`. Every function takes any leading axes.
"""

from typing import Protocol

import jax.numpy as jnp
from jax import Array

from posejax.data.demonstrations import HISTORY


class Environment(Protocol):
    @property
    def dimensions(self) -> int: ...

    @property
    def speed(self) -> float:
        """How far an action of unit size moves the point."""

    @property
    def extent(self) -> float:
        """The typical size of a coordinate."""

    @property
    def time_limit(self) -> int:
        """The steps after which a training episode is cut short."""

    @property
    def exit_penalty(self) -> float:
        """What an episode loses by going `outside`."""

    def effect(self, actions: Array) -> Array:
        """The part of each action that the environment obeys."""

    def step(self, key: Array, states: Array, actions: Array) -> Array:
        """The next states."""

    def outside(self, points: Array) -> Array:
        """Whether each point ends its episode."""


def advance(states: Array, displacements: Array) -> Array:
    """Moves the newest point, and forgets the oldest."""
    newest = states[..., -1:, :] + displacements[..., None, :]
    return jnp.concatenate([states[..., 1:, :], newest], axis=-2)


def observe(env: Environment, states: Array, velocities: bool) -> Array:
    """A network's input `[..., HISTORY * D]`.

    With `velocities` it is the newest point and then the steps that led to it, each of about unit
    size. That says no more than the points do, but spares a network their tiny differences.
    """
    if velocities:
        steps = jnp.diff(states, axis=-2) / env.speed
        states = jnp.concatenate([states[..., -1:, :] / env.extent, steps], axis=-2)
    return states.reshape(*states.shape[:-2], HISTORY * env.dimensions)
