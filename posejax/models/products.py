"""The networks' matrix products, which take bfloat16 inputs within `bfloat16_products`."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from posejax.cores import devices_for

# JAX's name for bfloat16 inputs with float32 sums. Its setting holds the choice, since traces are
# cached by it. A CPU ignores it, so the products here also cast their inputs.
_BFLOAT16 = "BF16_BF16_F32"

Labels = tuple[Any, ...]  # One for each axis, as in `einsum`.


@contextlib.contextmanager
def bfloat16_products() -> Iterator[None]:
    """Rounds the inputs of the products traced within, and of those in their derivatives.

    It reaches this module's functions and Flax's dense layers, with the cells that are made of
    them. Sums and results stay float32, and a product that names its precision keeps it.
    """
    with jax.default_matmul_precision(_BFLOAT16), nn.intercept_methods(_round_dense_layers):
        yield


def matmul(left: ArrayLike, right: ArrayLike) -> Array:
    """`left @ right`, for matrices or stacks of them."""
    if not _is_rounding():
        return jnp.matmul(left, right)
    left, right = jnp.asarray(left), jnp.asarray(right)
    if left.ndim > 2 and right.ndim > 2:
        stack = jnp.broadcast_shapes(left.shape[:-2], right.shape[:-2])
        left, right = (jnp.broadcast_to(x, stack + x.shape[-2:]) for x in (left, right))
    first, second = (*range(left.ndim - 2), "i", "k"), (*range(right.ndim - 2), "k", "j")
    first, second = first[-left.ndim :], second[: right.ndim]
    own = [label for label in "ij" if label in first + second]
    return _rounded((first, second, (*range(max(left.ndim, right.ndim) - 2), *own)), left, right)


def einsum(subscripts: str, left: ArrayLike, right: ArrayLike) -> Array:
    """`jnp.einsum` for a product such as `"tbh,tbg->hg"`: each letter is in two or three terms."""
    if not _is_rounding():
        return jnp.einsum(subscripts, left, right)
    first, second, result = map(tuple, subscripts.replace("->", ",").split(","))
    return _rounded((first, second, result), jnp.asarray(left), jnp.asarray(right))


def over_first(matrix: Array, values: Array, exact: bool = False) -> Array:
    """`matrix` `[M, K]` times `values` `[K, ...]`. If `exact`, it is never rounded."""
    if _may_flatten():
        product: Any = functools.partial(jnp.matmul, precision="highest") if exact else matmul
        flat = product(matrix, values.reshape(len(values), -1))
        return flat.reshape(len(matrix), *values.shape[1:])
    return _dot_general(matrix, values, (((1,), (0,)), ((), ())), "highest" if exact else None)


def over_last(values: Array, matrix: Array) -> Array:
    """`values` `[..., K]` times `matrix` `[K, N]`."""
    if _may_flatten():
        return matmul(values.reshape(-1, len(matrix)), matrix).reshape(*values.shape[:-1], -1)
    return matmul(values, matrix)


def _may_flatten() -> bool:
    """A flat product's gradients need no transposes, which saves a CPU a quarter of its time.

    But a batch that is merged into the axis before it can no longer be split over devices.
    """
    return len(devices_for()) == 1 or bool(jax.sharding.get_abstract_mesh().manual_axes)


def _is_rounding() -> bool:
    return jax.config.jax_default_matmul_precision == _BFLOAT16  # type: ignore[attr-defined]


def _round_dense_layers(call: Callable[..., Any], args: Any, kwargs: Any, context: Any) -> Any:
    layer = context.module
    if isinstance(layer, nn.Dense | nn.DenseGeneral) and layer.dot_general is None:
        object.__setattr__(layer, "dot_general", _dot_general)  # A bound module is frozen.
    return call(*args, **kwargs)


def _dot_general(
    left: Array, right: Array, axes: Any, precision: Any = None, **options: Any
) -> Array:
    if precision is not None or not _is_rounding() or jnp.result_type(left, right) != jnp.float32:
        return jax.lax.dot_general(left, right, axes, precision, **options)
    (left_sums, right_sums), (left_batch, right_batch) = axes
    shared = dict(zip((*right_sums, *right_batch), (*left_sums, *left_batch), strict=True))
    first = tuple(range(left.ndim))
    second = tuple(shared.get(axis, left.ndim + axis) for axis in range(right.ndim))
    free = [label for label in first + second if label not in shared.values()]
    return _rounded((first, second, (*left_batch, *free)), left, right)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _rounded(labels: tuple[Labels, Labels, Labels], left: Array, right: Array) -> Array:
    """The product of bfloat16 copies. `labels` name the axes of both sides and of the result."""
    first, second, result = labels
    batch = [label for label in first if label in second and label in result]
    sums = [label for label in first if label not in result]
    rows = [label for label in first if label not in second]
    columns = [label for label in second if label not in first]

    def places(wanted: Any, among: Any) -> tuple[int, ...]:
        return tuple(among.index(label) for label in wanted)

    # On a CPU, XLA has no bfloat16 kernel for a transposed left side, so keep it from making one,
    # whether from the inputs or from a transpose of the result.
    order = batch + rows + sums
    left = left.transpose(places(order, first))
    if len(rows) > 1:  # JAX 0.7 then has none for a transposed right side either.
        upright = (*batch, *sums, *columns)
        right, second = right.transpose(places(upright, second)), upright
    short = jax.lax.optimization_barrier((left.astype(jnp.bfloat16), right.astype(jnp.bfloat16)))
    axes: Any = tuple((places(part, order), places(part, second)) for part in (sums, batch))
    product = jax.lax.dot_general(short[0], short[1], axes, "default", jnp.float32)
    return jax.lax.optimization_barrier(product).transpose(places(result, batch + rows + columns))


def _forward(labels: Any, left: Array, right: Array) -> tuple[Array, tuple[Array, Array]]:
    return _rounded(labels, left, right), (left, right)


def _backward(labels: Any, inputs: tuple[Array, Array], cotangent: Array) -> tuple[Array, Array]:
    (first, second, result), (left, right) = labels, inputs
    return (
        _rounded((result, second, first), cotangent, right).astype(left.dtype),
        _rounded((first, result, second), left, cotangent).astype(right.dtype),
    )


_rounded.defvjp(_forward, _backward)
