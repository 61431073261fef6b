"""A JAX function of one array, as an ONNX graph with a free batch axis.

The function is traced for one example. Whatever does not depend on it is computed now, random
draws and weights among it; loops are unrolled; and every other value gains the batch axis in front.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import onnx
from jax.extend.core import Literal
from onnx import helper, numpy_helper

from posejax.errors import PosejaxError

OPSET = 18
_IR_VERSION = 8  # The oldest with that opset, so that older runtimes open the file.
_MOST_NODES = 200_000
_CALLS = ("jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint")


@dataclasses.dataclass(frozen=True)
class Tensor:
    """A value that depends on the input. `shape` leaves the batch axis out."""

    name: str
    shape: tuple[int, ...]
    dtype: Any
    reshaped_from: "Tensor | None" = None


# (graph, inputs, the result's shape and type, the primitive's parameters) -> its name or names
Rule = Callable[..., Any]


class Graph:
    """Collects nodes. A value is a `Tensor`, or an array that is known already."""

    def __init__(self, rules: Mapping[str, Rule]) -> None:
        self._rules = rules
        self._nodes: list[onnx.NodeProto] = []
        self._constants: dict[tuple[Any, ...], onnx.TensorProto] = {}
        self._batch = ""

    def model(
        self, function: Callable[..., Any], shape: tuple[int, ...], names: tuple[str, ...]
    ) -> onnx.ModelProto:
        """`function` of one example's `shape`, with `names` for its input and outputs."""
        traced = jax.make_jaxpr(function)(jax.ShapeDtypeStruct(shape, np.float32))
        self._batch = self.node("Shape", names[0], end=1)
        results = self._run(traced, [Tensor(names[0], shape, np.dtype(np.float32))])
        for result, name in zip(results, names[1:], strict=True):
            self._nodes.append(helper.make_node("Identity", [self.batched(result)], [name]))
        ends = [
            helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["people", *size])
            for name, size in zip(names, (shape, *(x.shape for x in results)), strict=True)
        ]
        used, nodes = set(names[1:]), []
        for node in reversed(self._nodes):
            if node.output[0] in used:
                used.update(node.input)
                nodes.append(node)
        constants = [constant for constant in self._constants.values() if constant.name in used]
        graph = helper.make_graph(nodes[::-1], "posejax", ends[:1], ends[1:], constants)
        opsets = [helper.make_opsetid("", OPSET)]
        return helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)

    def node(self, kind: str, *inputs: Any, **attributes: Any) -> str:
        """Adds a node. Inputs are values, names, or lists of whole numbers."""
        if len(self._nodes) > _MOST_NODES:
            raise PosejaxError("This forecast is too long to export. Ask for fewer seconds.")
        name = f"v{len(self._nodes)}"
        self._nodes.append(helper.make_node(kind, [*map(self.name, inputs)], [name], **attributes))
        return name

    def name(self, value: Any) -> str:
        if isinstance(value, Tensor | str):
            return value if isinstance(value, str) else value.name
        array = np.asarray(value, np.int64 if isinstance(value, list) else None)
        key = (array.shape, array.dtype.str, array.tobytes())
        if key not in self._constants:
            self._constants[key] = numpy_helper.from_array(array, f"c{len(self._constants)}")
        return self._constants[key].name

    def batched(self, value: Any) -> str:
        """Its name with the batch axis, which a known array lacks."""
        if isinstance(value, Tensor):
            return value.name
        return self.node("Expand", value, self.node("Concat", self._batch, [*value.shape], axis=0))

    def reshape(self, value: Any, shape: Sequence[int]) -> Any:
        if not isinstance(value, Tensor):
            return np.reshape(value, shape)
        if value.shape == tuple(shape):
            return value
        if value.reshaped_from:
            return self.reshape(value.reshaped_from, shape)
        return Tensor(self.node("Reshape", value, [0, *shape]), tuple(shape), value.dtype, value)

    def transpose(self, value: Any, order: Sequence[int]) -> Any:
        if not isinstance(value, Tensor):
            return np.transpose(value, order)
        shape = tuple(value.shape[axis] for axis in order)
        long = [axis for axis in order if value.shape[axis] > 1]
        if long == sorted(long):
            return self.reshape(value, shape)
        name = self.node("Transpose", value, perm=[0, *(int(axis) + 1 for axis in order)])
        return Tensor(name, shape, value.dtype)

    def pick(self, value: Tensor, places: np.ndarray) -> Tensor:
        """The elements of `value` at some `places` in its flattened form."""
        # Whole rows go at once, where the places allow it.
        columns = 1
        for size in reversed(places.shape):
            runs = places.reshape(-1, wider := columns * size)
            whole = (runs == runs[:, :1] + np.arange(wider)).all() and not (
                runs[:, 0] % wider
            ).any()
            if not whole or math.prod(value.shape) % wider:
                break
            columns = wider
        rows = math.prod(value.shape) // columns
        chosen = (places.ravel()[::columns] // columns).astype(np.int32)
        name = self.node("Gather", self.reshape(value, (rows, columns)), chosen, axis=1)
        return self.reshape(Tensor(name, (len(chosen), columns), value.dtype), places.shape)

    def _run(self, closed: Any, arguments: Sequence[Any]) -> list[Any]:
        jaxpr, constants = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

        def read(variable: Any) -> Any:
            value = variable.val if isinstance(variable, Literal) else values[variable]
            keyed = jax.dtypes.issubdtype(variable.aval.dtype, jax.dtypes.extended)
            known = not (keyed or isinstance(value, Tensor))
            return np.asarray(value, variable.aval.dtype) if known else value

        for equation in _needed(jaxpr):
            results = self._apply(equation, [read(variable) for variable in equation.invars])
            values.update(zip(equation.outvars, results, strict=True))
        return [read(variable) for variable in jaxpr.outvars]

    def _apply(self, equation: Any, inputs: list[Any]) -> list[Any]:
        primitive, params = equation.primitive, equation.params
        kinds = [variable.aval for variable in equation.outvars]
        if primitive.name in _CALLS:
            return self._run(params.get("jaxpr") or params["call_jaxpr"], inputs)
        if primitive.name == "optimization_barrier":
            return inputs
        if any(0 in kind.shape for kind in kinds) and len(kinds) == 1:
            return [np.zeros(kinds[0].shape, kinds[0].dtype)]
        if not any(isinstance(value, Tensor) for value in inputs):
            results = _at_once(primitive, inputs, params)
            return results if primitive.multiple_results else [results]
        if primitive.name == "scan":
            return self._unroll(inputs, params, kinds)
        if primitive.name not in self._rules:
            raise unsupported(primitive.name)
        results = self._rules[primitive.name](self, inputs, kinds[0], params)
        return [
            Tensor(result, kind.shape, kind.dtype) if isinstance(result, str) else result
            for result, kind in zip(
                results if isinstance(results, list) else [results], kinds, strict=True
            )
        ]

    def _unroll(self, inputs: list[Any], params: Mapping[str, Any], kinds: list[Any]) -> list[Any]:
        fixed, carried = params["num_consts"], params["num_carry"]
        carry, outputs = inputs[fixed : fixed + carried], {}
        for step in range(params["length"])[:: -1 if params["reverse"] else 1]:
            rows = [
                Tensor(self.node("Gather", x, np.int64(step), axis=1), x.shape[1:], x.dtype)
                if isinstance(x, Tensor)
                else x[step]
                for x in inputs[fixed + carried :]
            ]
            results = self._run(params["jaxpr"], [*inputs[:fixed], *carry, *rows])
            carry, outputs[step] = results[:carried], results[carried:]
        stacks = []
        for number, kind in enumerate(kinds[carried:]):
            rows = [self.reshape(outputs[n][number], (1, *kind.shape[1:])) for n in sorted(outputs)]
            name = self.node("Concat", *map(self.batched, rows), axis=1)
            stacks.append(Tensor(name, kind.shape, kind.dtype))
        return [*carry, *stacks]


def unsupported(operation: str) -> PosejaxError:
    return PosejaxError(
        f"This model cannot be exported: it uses JAX's {operation}, which has no translation to "
        "ONNX here. Use `stream` in Python, or export a mixer or a sampler."
    )


def _at_once(primitive: Any, inputs: list[Any], params: Mapping[str, Any]) -> Any:
    """A primitive on known arrays. NumPy does the commonest, each of which XLA would compile."""
    first = inputs[0] if inputs else None
    if isinstance(first, np.ndarray):
        if primitive.name == "broadcast_in_dim":
            sizes = dict(zip(params["broadcast_dimensions"], first.shape, strict=True))
            lifted = first.reshape([sizes.get(axis, 1) for axis in range(len(params["shape"]))])
            return np.broadcast_to(lifted, params["shape"])
        if primitive.name == "convert_element_type":
            return first.astype(params["new_dtype"])
        if primitive.name == "select_n":
            return np.choose(first.astype(int), inputs[1:])
        if ufunc := {"add": np.add, "lt": np.less, "mul": np.multiply}.get(primitive.name):
            return ufunc(*inputs)
    return primitive.bind(*inputs, **params)


def _needed(jaxpr: Any) -> list[Any]:
    """The equations that the results depend on."""
    wanted, kept = {id(variable) for variable in jaxpr.outvars}, []
    for equation in reversed(jaxpr.eqns):
        if any(id(variable) in wanted for variable in equation.outvars):
            wanted.update(map(id, equation.invars))
            kept.append(equation)
    return kept[::-1]
