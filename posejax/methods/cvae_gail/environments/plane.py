"""The two synthetic environments, circles and traffic, with three experts each."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import optax
from jax import Array

from posejax.data.demonstrations import HISTORY, Demonstrations
from posejax.methods.cvae_gail.environments.environment import advance
from posejax.registry import Positive, register


@register("plane")
@dataclasses.dataclass(frozen=True)
class Plane:
    """A point that sets off near the origin, and moves at one speed in the action's direction.

    Attributes:
        step_noise: the standard deviation of the push that each coordinate gets at each step.
        start_noise: that of the start.
        bounds: an episode ends when |x| or |y| reaches these.
    """

    step_noise: float
    start_noise: float
    bounds: tuple[float, float]
    time_limit: Positive
    speed: float = 0.02

    dimensions = 2
    extent = 0.15
    exit_penalty = 0.0

    def reset(self, key: Array, shape: tuple[int, ...]) -> Array:
        """States at rest, `[*shape, HISTORY, 2]`."""
        start = self.start_noise * jax.random.normal(key, (*shape, 1, 2))
        return jnp.repeat(start, HISTORY, axis=-2)

    def effect(self, actions: Array) -> Array:
        return actions / optax.safe_norm(actions, 1e-8, axis=-1, keepdims=True)

    def step(self, key: Array, states: Array, actions: Array) -> Array:
        push = self.step_noise * jax.random.normal(key, actions.shape)
        return advance(states, self.speed * self.effect(actions) + push)

    def outside(self, points: Array) -> Array:
        return jnp.any(jnp.abs(points) >= jnp.array(self.bounds), axis=-1)


@dataclasses.dataclass(frozen=True)
class Scenario:
    """An environment with its experts. `expert(point, mode, speed)` is a direction to move in."""

    env: Plane
    modes: tuple[str, ...]
    expert: Callable[[Array, Array, float], Array]

    @functools.partial(jax.jit, static_argnums=0)
    def demonstrate(self, key: Array, modes: Array) -> Demonstrations:
        """One trajectory by the expert of each of `modes` `[N]`."""
        env, experts = self.env, jax.vmap(self.expert, (0, 0, None))

        def step(states: Array, key: Array) -> tuple[Array, tuple[Array, ...]]:
            running = ~env.outside(states[:, -1])
            actions = env.effect(experts(states[:, -1], modes, env.speed))
            states = jnp.where(running[:, None, None], env.step(key, states, actions), states)
            return states, (states[:, -1], actions, running)

        keys = jax.random.split(key, env.time_limit + 1)
        starts = env.reset(keys[0], modes.shape)
        _, taken = jax.lax.scan(step, starts, keys[1:])
        points, actions, running = taken
        points = jnp.concatenate([starts, points.swapaxes(0, 1)], axis=1)
        return Demonstrations(points, actions.swapaxes(0, 1), running.sum(axis=0))


def _along_circle(point: Array, centre_y: Array, radius: Array | float, speed: float) -> Array:
    """Towards the circle's point one step ahead. It turns left if the centre is above y = 0."""
    turn = jnp.sign(centre_y) * 2 * jnp.arcsin(speed / (2 * radius))
    angle = jnp.arctan2(point[1] - centre_y, point[0]) + turn
    return jnp.array([radius * jnp.cos(angle), centre_y + radius * jnp.sin(angle)]) - point


def _circle_expert(point: Array, mode: Array, speed: float) -> Array:
    centre_y = jnp.array([0.1, 0.4, -0.3])[mode]
    return _along_circle(point, centre_y, jnp.abs(centre_y), speed)


def _traffic_expert(point: Array, mode: Array, speed: float) -> Array:
    side = jnp.array([1.0, -1.0, 0.0])[mode]
    turning = _along_circle(point, 0.5 * side, 0.535, speed)
    leaving = jnp.array([0.6, 0.6 * side]) - point
    off_the_road = jnp.where(jnp.abs(point[1]) < 0.3, turning, leaving)
    return jnp.where((side == 0) | (point[0] <= 0.16), jnp.array([1.0, 0.0]), off_the_road)


SCENARIOS = {
    "circle": Scenario(
        Plane(step_noise=0.0005, start_noise=0.01, bounds=(1.0, 1.0), time_limit=256),
        ("small", "large", "clockwise"),
        _circle_expert,
    ),
    "traffic": Scenario(
        Plane(step_noise=0.001, start_noise=0.008, bounds=(1.0, 0.5), time_limit=80),
        ("left", "right", "forward"),
        _traffic_expert,
    ),
}
