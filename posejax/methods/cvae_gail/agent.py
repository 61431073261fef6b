"""The policy and the encoder in their environment: all that a trained model needs."""

import dataclasses
import functools
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array

from posejax.data.demonstrations import HISTORY, Demonstrations
from posejax.methods.cvae_gail.environments.environment import Environment, observe
from posejax.models.latent import Gaussian, GaussianPolicy, GruEncoder, MlpEncoder
from posejax.registry import Positive, register
from posejax.training.stage import Weights


@register("latent_agent")
@dataclasses.dataclass(frozen=True)
class Agent:
    """Pure functions of `weights`, which hold `policy` and, if there is one, `encoder`.

    Attributes:
        encoder: None for BC and GAIL.
        code_size: the dimensions of z.
        window: the state-action pairs in a sub-trajectory.
        velocities: see `observe`.
    """

    env: Environment
    policy: GaussianPolicy
    encoder: MlpEncoder | GruEncoder | None
    code_size: Positive = 2
    window: Positive = 4
    velocities: bool = False

    def init(self, key: Array) -> Weights:
        policy_key, encoder_key = jax.random.split(key)
        actions = jnp.zeros((self.window, self.env.dimensions))
        observations = self.observe(jnp.zeros((self.window, HISTORY, self.env.dimensions)))
        codes = jnp.zeros((self.window, self.code_size))
        weights = {"policy": self.policy.init(policy_key, observations, codes, actions)}
        if self.encoder is not None:
            weights["encoder"] = self.encoder.init(
                encoder_key, observations, actions, self.code_size
            )
        return weights

    def observe(self, states: Array) -> Array:
        return observe(self.env, states, self.velocities)

    def act(self, weights: Weights, states: Array, codes: Array) -> Gaussian:
        """π(a | s, z) for states `[..., HISTORY, D]`, and codes that broadcast to `[..., Z]`."""
        codes = jnp.broadcast_to(codes, (*states.shape[:-2], self.code_size))
        velocities = (states[..., -1, :] - states[..., -2, :]) / self.env.speed
        observations = self.observe(states)
        return cast(Gaussian, self.policy.apply(weights["policy"], observations, codes, velocities))

    def encode(self, weights: Weights, states: Array, actions: Array) -> Gaussian:
        """q(z | ζ) for states `[..., W, HISTORY, D]` and actions; the prior, with no encoder."""
        if self.encoder is None:
            zeros = jnp.zeros((*actions.shape[:-2], self.code_size))
            return Gaussian(zeros, zeros)
        observations, effects = self.observe(states), self.env.effect(actions)
        return cast(
            Gaussian, self.encoder.apply(weights["encoder"], observations, effects, self.code_size)
        )

    @functools.partial(jax.jit, static_argnums=0)
    def draw_codes(self, weights: Weights, key: Array, data: Demonstrations, which: Array) -> Array:
        """A code `[B, Z]` for each of trajectories `which`, from one of its sub-trajectories."""
        window_key, code_key = jax.random.split(key)
        windows = data.draw_windows(window_key, which, self.window)
        return self.encode(weights, *windows).sample(code_key)

    @functools.partial(jax.jit, static_argnums=0)
    def mean_codes(self, weights: Weights, data: Demonstrations) -> Array:
        """Each trajectory's code `[N, Z]`: the mean over all of its sub-trajectories."""
        firsts = jnp.arange(data.actions.shape[1] - self.window + 1)

        def mean_code(which: Array) -> Array:
            windows = data.pairs(which, firsts[:, None] + jnp.arange(self.window))
            real = firsts + self.window <= data.lengths[which]
            return jnp.mean(self.encode(weights, *windows).mean, axis=0, where=real[:, None])

        return jax.lax.map(mean_code, jnp.arange(len(data.lengths)))

    @functools.partial(jax.jit, static_argnums=(0, 5))
    def generate(
        self, weights: Weights, key: Array, starts: Array, codes: Array, steps: int
    ) -> Array:
        """The points `[B, steps, D]` that follow states `starts`, under the policy's mean action.

        A trajectory that goes outside its environment stays where it did so.
        """

        def step(carry: tuple[Array, Array], key: Array) -> tuple[tuple[Array, Array], Array]:
            states, ended = carry
            moved = self.env.step(key, states, self.act(weights, states, codes).mean)
            states = jnp.where(ended[:, None, None], states, moved)
            return (states, self.env.outside(states[:, -1])), states[:, -1]

        running = (starts, jnp.zeros(len(starts), bool))
        return jax.lax.scan(step, running, jax.random.split(key, steps))[1].swapaxes(0, 1)
