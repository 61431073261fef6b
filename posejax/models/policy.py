"""Forecasting as progressive prediction (Wang et al. 2019, section 3).

A state is every frame so far, an action is the next `stride` frames, and taking an action appends
it to the state. Any network that maps a past to its next frames is a policy in this sense.
"""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from posejax.data.layout import Layout
from posejax.registry import Positive


class Policy(nn.Module):
    """The base of all forecasting networks. A subclass need only define `__call__`.

    Attributes:
        history: the frames observed, t.
        stride: the frames in one action, m.
    """

    history: Positive = 50
    stride: Positive = 25

    def __call__(self, past: Array, train: bool = False) -> Array:
        """The action `[B, stride, C]` for `past` `[B, history, C]`.

        A network that also reconstructs the past returns those frames first, and is trained on
        them too.
        """
        raise NotImplementedError

    def initialise(self, past: Array, layout: Layout) -> None:
        """Creates the variables. Most networks learn all they need from the shape of `past`."""
        self(past)

    def imitate(self, windows: Array, train: bool = False) -> Array:
        """The action at each of the expert's K states, for `windows` `[B, history + K·stride, C]`.

        The result lines up with the end of the windows.
        """
        starts = range(0, windows.shape[1] - self.history, self.stride)
        if len(starts) == 1:
            return self(windows[:, : self.history], train)
        states = jnp.stack([windows[:, at : at + self.history] for at in starts], axis=1)
        actions = self(jax.lax.collapse(states, 0, 2), train)[:, -self.stride :]
        return actions.reshape(len(windows), -1, windows.shape[-1])

    def rollout(
        self, past: Array, actions: int, train: bool = False, through_states: bool = False
    ) -> Array:
        """`actions` actions in a row, each from the last one's state: `[B, actions·stride, C]`.

        States are constants to the gradient, as in Equation 4, unless `through_states`.
        """

        def act(policy: Policy, state: Array, _: Any) -> tuple[Array, Array]:
            action = policy(state, train)[:, -self.stride :]
            seen = action if through_states else jax.lax.stop_gradient(action)
            return jnp.concatenate([state, seen], axis=1)[:, -self.history :], action

        if actions == 1:
            return act(self, past, None)[1]
        changing = ["batch_stats"] if self.is_mutable_collection("batch_stats") else []
        _, taken = nn.scan(
            act,
            variable_broadcast=nn.DenyList(changing),
            variable_carry=changing,
            split_rngs={"params": False, "dropout": True},
            length=actions,
            out_axes=1,
        )(self, past, None)
        return jax.lax.collapse(taken, 1, 3)
