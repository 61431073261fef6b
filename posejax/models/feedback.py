"""A scan whose carry passes through one large matrix at every step, with fast derivatives.

Differentiating `lax.scan` adds an outer product to that matrix's gradient at every step, which is
bound by memory. Here the gradient is one product after the scan. The backward pass is such a scan
too, so a gradient penalty's second derivative is as fast as the first.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from posejax.models.products import einsum, matmul

State = tuple[Any, ...]  # It starts with an array [B, H].
Body = Callable[[State, Any, Array], tuple[State, Any]]


@functools.partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def scan(body: Body, reverse: bool, kernel: Array, first: State, inputs: Any) -> tuple[State, Any]:
    """`lax.scan` of `body(state, input, state[0] @ kernel)`, which must close over no tracer."""

    def step(state: State, x: Any) -> tuple[State, Any]:
        return body(state, x, matmul(state[0], kernel))

    return jax.lax.scan(step, first, inputs, reverse=reverse)


def _forward(body: Body, reverse: bool, kernel: Array, first: State, inputs: Any) -> Any:
    def recording(state: State, x: Any, feedback: Array) -> tuple[State, Any]:
        after, output = body(state, x, feedback)
        return after, (output, state, feedback)

    last, (outputs, states, feedbacks) = scan(recording, reverse, kernel, first, inputs)
    return (last, outputs), (kernel, states, inputs, feedbacks)


def _backward(body: Body, reverse: bool, saved: Any, cotangents: Any) -> tuple[Array, State, Any]:
    (kernel, states, inputs, feedbacks), (d_last, d_outputs) = saved, cotangents

    def back(later: State, step: Any, through_kernel: Array) -> tuple[State, Any]:
        *primals, d_output = step
        d_after = (later[1] + through_kernel, *later[2:])
        d_state, d_input, d_feedback = jax.vjp(body, *primals)[1]((d_after, d_output))
        return (d_feedback, *d_state), (d_input, d_feedback)

    start, steps = (jnp.zeros_like(feedbacks[0]), *d_last), (states, inputs, feedbacks, d_outputs)
    (d_feedback, d_lead, *d_rest), (d_inputs, d_feedbacks) = scan(
        back, not reverse, kernel.T, start, steps
    )
    d_kernel = einsum("tbh,tbg->hg", states[0], d_feedbacks)
    return d_kernel, (d_lead + matmul(d_feedback, kernel.T), *d_rest), d_inputs


scan.defvjp(_forward, _backward)
