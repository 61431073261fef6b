"""JAX's primitives in ONNX. A tensor's axis n is axis n + 1 there, after the batch's."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from onnx import helper

from posejax.inference.onnx_graph import Graph, Rule, Tensor, unsupported

Params = Mapping[str, Any]

_ELEMENTWISE = {
    "abs": "Abs", "add": "Add", "add_any": "Add", "and": "And", "ceil": "Ceil", "cos": "Cos",
    "div": "Div", "eq": "Equal", "erf": "Erf", "exp": "Exp", "floor": "Floor",
    "ge": "GreaterOrEqual", "gt": "Greater", "le": "LessOrEqual", "log": "Log",
    "logistic": "Sigmoid", "lt": "Less", "max": "Max", "min": "Min", "mul": "Mul", "neg": "Neg",
    "not": "Not", "or": "Or", "pow": "Pow", "sign": "Sign", "sin": "Sin", "sqrt": "Sqrt",
    "sub": "Sub", "tanh": "Tanh", "acos": "Acos", "asin": "Asin", "atan": "Atan",
}  # fmt: skip
_REDUCTIONS = {"reduce_sum": "ReduceSum", "reduce_max": "ReduceMax", "reduce_min": "ReduceMin"}


def _aligned(graph: Graph, inputs: list[Any], result: Any) -> list[Any]:
    """JAX lets a scalar meet any shape, but with the batch axis it is a scalar no more."""
    return [
        graph.reshape(x, x.shape or (1,) * len(result.shape)) if isinstance(x, Tensor) else x
        for x in inputs
    ]


def _formula(write: Any) -> Rule:
    """An elementwise rule from `write(node, *inputs)`."""
    return lambda graph, inputs, result, _: write(graph.node, *_aligned(graph, inputs, result))


def _plain(kind: str) -> Rule:
    return _formula(lambda node, *inputs: node(kind, *inputs))


def _atan2(node: Any, y: Any, x: Any) -> str:
    zero, half_turn = np.float32(0), np.float32(np.pi)
    divisor = node("Where", node("Equal", x, zero), np.float32(1e-30), x)
    beyond = node("Where", node("Less", y, zero), -half_turn, half_turn)
    correction = node("Where", node("Less", x, zero), beyond, zero)
    return node("Add", node("Atan", node("Div", y, divisor)), correction)


def _select(graph: Graph, inputs: list[Any], result: Any, params: Params) -> str:
    which, *cases = _aligned(graph, inputs, result)
    if which.dtype != bool or result.dtype == bool:
        raise unsupported("select_n of this type")
    return graph.node("Where", which, cases[1], cases[0])


def _power(graph: Graph, inputs: list[Any], result: Any, params: Params) -> str:
    if params["y"] == 2:
        return graph.node("Mul", *inputs, *inputs)
    return graph.node("Pow", *inputs, np.asarray(params["y"], result.dtype))


def _cast(graph: Graph, inputs: list[Any], result: Any, params: Params) -> Any:
    if inputs[0].dtype == result.dtype:
        return inputs[0]
    return graph.node("Cast", *inputs, to=helper.np_dtype_to_tensor_dtype(result.dtype))


def _reduce(kind: str, graph: Graph, inputs: list[Any], result: Any, params: Params) -> Any:
    axes = [axis + 1 for axis in params["axes"]]
    return graph.node(kind, *inputs, axes, keepdims=0) if axes else inputs[0]


def _extreme(kind: str, graph: Graph, inputs: list[Any], result: Any, params: Params) -> str:
    found = graph.node(kind, *inputs, axis=params["axes"][0] + 1, keepdims=0)
    return graph.node("Cast", found, to=helper.np_dtype_to_tensor_dtype(result.dtype))


def _cumsum(graph: Graph, inputs: list[Any], result: Any, params: Params) -> str:
    axis = np.int64(params["axis"] + 1)
    return graph.node("CumSum", *inputs, axis, reverse=int(params["reverse"]))


def _reshape(graph: Graph, inputs: list[Any], result: Any, params: Params) -> Tensor:
    order = params.get("dimensions") if "new_sizes" in params else None
    return graph.reshape(graph.transpose(inputs[0], order) if order else inputs[0], result.shape)


def _broadcast(graph: Graph, inputs: list[Any], result: Any, params: Params) -> Any:
    sizes = dict(zip(params["broadcast_dimensions"], inputs[0].shape, strict=True))
    lifted = graph.reshape(inputs[0], [sizes.get(n, 1) for n in range(len(result.shape))])
    return (
        lifted if lifted.shape == result.shape else graph.node("Expand", lifted, [1, *result.shape])
    )


def _concatenate(graph: Graph, inputs: list[Any], result: Any, params: Params) -> str:
    parts = [graph.batched(part) for part in inputs if 0 not in part.shape]
    return graph.node("Concat", *parts, axis=params["dimension"] + 1)


def _stack(graph: Graph, inputs: list[Any], result: Any, params: Params) -> str:
    axis = params["axis"]
    parts = [graph.reshape(x, (*x.shape[:axis], 1, *x.shape[axis:])) for x in inputs]
    return _concatenate(graph, parts, result, {"dimension": axis})


def _slice(graph: Graph, inputs: list[Any], result: Any, params: Params) -> str:
    axes = [*range(1, len(result.shape) + 1)]
    steps = [*(params["strides"] or [1] * len(axes))]
    bounds = [*params["start_indices"]], [*params["limit_indices"]]
    return graph.node("Slice", *inputs, *bounds, axes, steps)


def _split(graph: Graph, inputs: list[Any], result: Any, params: Params) -> list[str]:
    ends, axis = np.cumsum([0, *params["sizes"]]), [params["axis"] + 1]
    return [
        graph.node("Slice", *inputs, [ends[n]], [ends[n + 1]], axis) for n in range(len(ends) - 1)
    ]


def _unstack(graph: Graph, inputs: list[Any], result: Any, params: Params) -> list[str]:
    numbers = np.arange(inputs[0].shape[params["axis"]], dtype=np.int64)
    return [graph.node("Gather", *inputs, number, axis=params["axis"] + 1) for number in numbers]


def _places(value: Any, start: int = 0) -> np.ndarray:
    return start + np.arange(math.prod(value.shape), dtype=np.int32).reshape(value.shape)


def _moving(primitive: Any, sources: int = 1) -> Rule:
    """A rule for a primitive that only moves the elements of its first `sources` inputs.

    Applied to the elements' numbers, it shows where each one goes.
    """

    def rule(graph: Graph, inputs: list[Any], result: Any, params: Params) -> Tensor:
        if any(isinstance(index, Tensor) for index in inputs[sources:]):
            raise unsupported(f"{primitive.name} at places that depend on the motion")
        starts = np.cumsum([0, *(math.prod(x.shape) for x in inputs[:sources])])
        numbers = [_places(x, int(at)) for x, at in zip(inputs[:sources], starts, strict=False)]
        settings = {**params, "fill_value": -1} if "fill_value" in params else params
        places = np.asarray(primitive.bind(*numbers, *inputs[sources:], **settings))
        if (places < 0).any():
            raise unsupported("gather beyond an array's end")
        whole = inputs[0]
        if sources > 1:
            flat = [
                graph.batched(graph.reshape(x, (math.prod(x.shape),))) for x in inputs[:sources]
            ]
            whole = Tensor(graph.node("Concat", *flat, axis=1), (int(starts[-1]),), result.dtype)
        return graph.pick(whole, places)

    return rule


def _dot(graph: Graph, inputs: list[Any], result: Any, params: Params) -> Tensor:
    sums, batches = params["dimension_numbers"]
    stack = [inputs[0].shape[axis] for axis in batches[0]]
    sides, free_sizes = [], []
    for side, value in enumerate(inputs):
        free = [n for n in range(len(value.shape)) if n not in (*sums[side], *batches[side])]
        groups = (sums[side], free) if side else (free, sums[side])
        sizes = [math.prod(value.shape[axis] for axis in group) for group in groups]
        ordered = graph.transpose(value, [*batches[side], *groups[0], *groups[1]])
        sides.append(graph.reshape(ordered, [*stack, *sizes]))
        free_sizes.append(sizes[side])
    product = Tensor(graph.node("MatMul", *sides), (*stack, *free_sizes), result.dtype)
    return graph.reshape(product, result.shape)


_ONE = np.float32(1)

RULES: dict[str, Rule] = {
    **{name: _plain(kind) for name, kind in _ELEMENTWISE.items()},
    **{name: functools.partial(_reduce, kind) for name, kind in _REDUCTIONS.items()},
    **dict.fromkeys(("reshape", "squeeze", "stop_gradient", "copy", "copy_p"), _reshape),
    "argmax": functools.partial(_extreme, "ArgMax"),
    "argmin": functools.partial(_extreme, "ArgMin"),
    "atan2": _formula(_atan2),
    "broadcast_in_dim": _broadcast,
    "clamp": _formula(lambda node, low, x, high: node("Min", node("Max", x, low), high)),
    "concatenate": _concatenate,
    "convert_element_type": _cast,
    "cumsum": _cumsum,
    "dot_general": _dot,
    "dynamic_slice": _moving(jax.lax.dynamic_slice_p),
    "dynamic_update_slice": _moving(jax.lax.dynamic_update_slice_p, 2),
    "erfc": _formula(lambda node, x: node("Sub", _ONE, node("Erf", x))),
    "expm1": _formula(lambda node, x: node("Sub", node("Exp", x), _ONE)),
    "gather": _moving(jax.lax.gather_p),
    "integer_pow": _power,
    "log1p": _formula(lambda node, x: node("Log", node("Add", x, _ONE))),
    "ne": _formula(lambda node, *inputs: node("Not", node("Equal", *inputs))),
    "pad": _moving(jax.lax.pad_p, 2),
    "rev": _moving(jax.lax.rev_p),
    "rsqrt": _formula(lambda node, x: node("Reciprocal", node("Sqrt", x))),
    "select_n": _select,
    "slice": _slice,
    "split": _split,
    "square": _formula(lambda node, x: node("Mul", x, x)),
    "stack": _stack,
    "transpose": lambda graph, inputs, _, params: graph.transpose(*inputs, params["permutation"]),
    "unstack": _unstack,
}
