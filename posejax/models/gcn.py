"""A graph convolutional network over DCT coefficients (Mao et al. 2019).

Activations are node-major, `[nodes, batch, features]`, which makes both products of a graph
convolution plain matrix products.
"""

from typing import Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.layout import Layout
from posejax.geometry.dct import dct_matrix
from posejax.models.dropout import dropout
from posejax.models.policy import Policy
from posejax.models.products import over_first, over_last
from posejax.registry import Count, Fraction, Positive, register

# The paper keeps every coefficient of angles, and all but the five highest of positions.
_DROPPED_FOR_POSITIONS = 5


class GraphConvolution(nn.Module):
    """A H W + b, Equation 4 before its activation. A is learned unless one is given."""

    features: int
    gain: float = 1.0

    @nn.compact
    def __call__(self, values: Array, adjacency: Array | None) -> Array:
        nodes, _, inputs = values.shape
        bound = self.features**-0.5

        def uniform(key: Array, shape: tuple[int, ...], gain: float) -> Array:
            return gain * jax.random.uniform(key, shape, minval=-bound, maxval=bound)

        kernel = self.param("kernel", uniform, (inputs, self.features), self.gain)
        bias = self.param("bias", uniform, (self.features,), self.gain)
        if adjacency is None:
            adjacency = self.param("adjacency", uniform, (nodes, nodes), 1.0)
        return over_first(adjacency, over_last(values, kernel)) + bias


@register("dct_gcn")
class DctGcn(Policy):
    """Predicts the DCT of the whole window from that of the padded history (Figure 2).

    Attributes:
        width: the features of each node.
        blocks: the residual blocks, of two layers each.
        coefficients: how many to keep; 0 for the paper's choice.
        dropout: the rate after each layer but the last.
        output_gain: scales the last layer's initial weights.
        whiten: whether coefficient k is multiplied by 1 + k on the way in, and divided by its
            square root on the way out. The first and last layers could learn these factors, slowly:
            the high frequencies, which hold the velocity, are far smaller than the mean pose.
        dct: whether to work on coefficients. Otherwise it works on frames (Table 6).
        padding: whether the last pose is repeated to the window's length (Table 6).
        residual: whether the input is added to the output (Table 6).
        graph: a `learned` adjacency in each layer, the kinematic `tree`, or a `dense` network
            over all nodes at once, four times as wide (Table 7).
    """

    history: Positive = 10
    stride: Positive = 10
    width: Positive = 256
    blocks: Count = 12
    coefficients: Count = 0
    dropout: Fraction = 0.5
    output_gain: float = 1.0
    whiten: bool = False
    dct: bool = True
    padding: bool = True
    residual: bool = True
    graph: Literal["learned", "tree", "dense"] = "learned"

    def initialise(self, past: Array, layout: Layout) -> None:
        length = self.history + self.stride
        dropped = _DROPPED_FOR_POSITIONS * (layout.features == "positions")
        count = self.coefficients or max(length - dropped, 1)
        basis = dct_matrix(length, count) if self.dct else np.eye(length, dtype=np.float32)
        self.put_variable("constants", "basis", jnp.asarray(basis))
        if self.graph == "tree":
            degree = layout.links.sum(axis=1)
            adjacency = layout.links / np.sqrt(np.outer(degree, degree))
            self.put_variable("constants", "adjacency", jnp.asarray(adjacency, jnp.float32))
        self(past)

    @nn.compact
    def __call__(self, past: Array, train: bool = False) -> Array:
        """The whole window `[B, history + stride, C]`."""
        basis: Array = self.get_variable("constants", "basis")
        adjacency: Array | None = self.get_variable("constants", "adjacency")
        inputs = self._transform(past, basis)
        gains = 1 + np.arange(len(basis), dtype=np.float32) * (self.whiten and self.dct)
        values, width = inputs * gains, self.width
        if self.graph == "dense":
            values = values.swapaxes(0, 1).reshape(1, len(past), -1)
            adjacency, width = jnp.ones((1, 1)), 4 * self.width

        def layer(values: Array) -> Array:
            values = GraphConvolution(width)(values, adjacency)
            # A statistic for every node and feature. Flax takes several axes, though not by type.
            norm = nn.BatchNorm(not train, axis=(0, 2), momentum=0.9)  # type: ignore[arg-type]
            values = jnp.tanh(norm(values))
            if train and self.dropout:
                values = dropout(values, self.dropout, self.make_rng("dropout"))
            return values

        hidden = layer(values)
        for _ in range(self.blocks):
            hidden = hidden + layer(layer(hidden))
        outputs = GraphConvolution(values.shape[-1], self.output_gain)(hidden, adjacency)
        if self.graph == "dense":
            outputs = outputs.reshape(len(past), len(inputs), -1).swapaxes(0, 1)
        coefficients = outputs / np.sqrt(gains) + inputs * self.residual
        return jnp.einsum("lt,cbl->btc", basis, coefficients, precision="highest")

    def _transform(self, past: Array, basis: Array) -> Array:
        """The input `[C, B, coefficients]`."""
        count, length = basis.shape
        if self.padding:
            past = jnp.pad(past, ((0, 0), (0, self.stride), (0, 0)), mode="edge")
        else:
            # The history's own transform, scaled so that the mean pose carries over.
            short = dct_matrix(self.history, count) * (length / self.history) ** 0.5
            short = short if self.dct else np.eye(self.history, dtype=np.float32)
            basis = jnp.pad(short, ((0, count - len(short)), (0, 0)))
        return jnp.einsum("lt,btc->cbl", basis, past, precision="highest")
