"""Runs a function's matrix products on bfloat16 inputs, with float32 sums and results."""

from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend import core

Precision = Literal["float32", "bfloat16"]


def with_bfloat16_products(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, but for the products in it that name no precision of their own.

    JAX's own setting for this does nothing on a CPU, so the traced program is rewritten.
    """

    def rewritten(*arguments: Any) -> Any:
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        leaves = core.jaxpr_as_fun(_rewrite(program))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), leaves)

    return rewritten


def _rewrite(value: Any) -> Any:
    if isinstance(value, core.ClosedJaxpr):
        return value.replace(jaxpr=_rewrite(value.jaxpr))
    if isinstance(value, core.Jaxpr):
        return value.replace(eqns=[_equation(equation) for equation in value.eqns])
    return tuple(map(_rewrite, value)) if type(value) is tuple else value


def _equation(equation: Any) -> Any:
    params, operands = equation.params, [variable.aval for variable in equation.invars]
    is_product = equation.primitive is jax.lax.dot_general_p and params["precision"] is None
    if not (is_product and all(operand.dtype == jnp.float32 for operand in operands)):
        return equation.replace(params={name: _rewrite(value) for name, value in params.items()})

    axes = params["dimension_numbers"]
    call = {"call_jaxpr": jax.make_jaxpr(_product, static_argnums=2)(*operands, axes)}
    return equation.replace(primitive=core.primitives.closed_call_p, params=call)


def _product(left: Array, right: Array, axes: Any) -> Array:
    (left_sums, right_sums), (left_batch, right_batch) = axes
    batch, sums = tuple(range(len(left_batch))), tuple(range(left.ndim - len(left_sums), left.ndim))
    left = jnp.moveaxis(left, (*left_batch, *left_sums), (*batch, *sums))
    # On a CPU, XLA has no bfloat16 kernel for a transposed left side, so keep it from making one,
    # whether from the inputs or from a transpose of the result.
    left, right = jax.lax.optimization_barrier(
        (left.astype(jnp.bfloat16), right.astype(jnp.bfloat16))
    )
    axes = (sums, right_sums), (batch, right_batch)
    result = jax.lax.dot_general(left, right, axes, preferred_element_type=jnp.float32)
    return jax.lax.optimization_barrier(result)
