"""DCT-GCN and siMLPe at their papers' sizes."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from experiments.benchmarks.reference.weights import (
    Arrays,
    Compile,
    Reference,
    adam,
    descend,
    linear,
    under,
)


class TorchGraphConvolution(nn.Module):
    def __init__(self, arrays: Arrays) -> None:
        super().__init__()
        self.kernel, self.bias, self.adjacency = (
            nn.Parameter(arrays[name]) for name in ("kernel", "bias", "adjacency")
        )

    def forward(self, values: Tensor) -> Tensor:
        return self.adjacency @ (values @ self.kernel) + self.bias


class TorchDctGcn(nn.Module):
    def __init__(self, arrays: Arrays) -> None:
        super().__init__()
        self.basis, self.dropout = arrays["constants/basis"], 0.5
        layers = [under(arrays, f"params/GraphConvolution_{n}") for n in range(26)]
        self.layers = nn.ModuleList(map(TorchGraphConvolution, layers))
        self.norms = nn.ModuleList(nn.BatchNorm1d(66 * 256) for _ in layers[:-1])
        for number, norm in enumerate(self.norms):
            saved = under(arrays, f"params/BatchNorm_{number}")
            norm.weight, norm.bias = (nn.Parameter(saved[n].flatten()) for n in ("scale", "bias"))

    def layer(self, number: int, values: Tensor) -> Tensor:
        values = self.layers[number](values)
        values = self.norms[number](values.flatten(1)).view_as(values).tanh()
        return functional.dropout(values, self.dropout)

    def forward(self, past: Tensor) -> Tensor:
        inputs = torch.cat([past, past[:, -1:].expand_as(past)], dim=1).mT @ self.basis.T
        hidden = self.layer(0, inputs)
        for number in range(1, 25, 2):
            hidden = hidden + self.layer(number + 1, self.layer(number, hidden))
        return ((self.layers[-1](hidden) + inputs) @ self.basis).mT


class TorchSimlpe(nn.Module):
    """Time-major, so that a layer over time is one product and the norm is over the last axis."""

    def __init__(self, arrays: Arrays) -> None:
        super().__init__()
        self.first, self.last = (linear(arrays, f"params/Dense_{n}") for n in (0, 1))
        self.blocks = nn.ModuleList(
            nn.ParameterList(arrays[f"params/{name}"].unbind())
            for name in ("kernels", "biases", "scales", "shifts")
        )
        steps = torch.arange(50.0)
        self.basis = torch.cos(math.pi * steps[:, None] * (steps + 0.5) / 50) / 5
        self.basis[0] /= math.sqrt(2)

    def forward(self, past: Tensor) -> Tensor:
        values = self.first(torch.einsum("lt,btc->lbc", self.basis, past))
        for kernel, bias, scale, shift in zip(*self.blocks, strict=True):
            mixed = torch.addmm(bias[:, None], kernel, values.flatten(1)).view_as(values)
            values = values + functional.layer_norm(mixed, scale.shape, scale, shift)
        return past[:, -1:] + torch.einsum("lt,lbc->btc", self.basis[:, :10], self.last(values))


def joint_distance(difference: Tensor) -> Tensor:
    return difference.unflatten(-1, (-1, 3)).norm(dim=-1).mean()


def dct_gcn(arrays: Arrays, compiled: Compile) -> Reference:
    model, windows = TorchDctGcn(under(arrays, "policy")), arrays["windows"]
    optimiser = adam(model)

    @compiled
    def loss(dropout: float) -> Tensor:
        model.dropout = dropout
        return joint_distance(model(windows[:, :10]) - windows)

    return Reference(lambda: descend(optimiser, loss(0.5), clip=1.0), lambda: loss(0.0))


def simlpe(arrays: Arrays, compiled: Compile) -> Reference:
    model, (past, future) = TorchSimlpe(under(arrays, "policy")), arrays["windows"].split(50, dim=1)
    optimiser = adam(model)

    @compiled
    def loss() -> Tensor:
        difference = model(past) - future
        return joint_distance(difference) + joint_distance(difference.diff(dim=1))

    return Reference(lambda: descend(optimiser, loss()), loss)


def forecast(arrays: Arrays, compiled: Compile) -> Reference:
    """One second from siMLPe, which takes three passes."""
    model = TorchSimlpe(under(arrays, "policy"))

    network = compiled(model)

    @torch.inference_mode()
    def predict() -> Tensor:
        seen = arrays["past"]
        for _ in range(3):
            seen = torch.cat([seen, network(seen[:, -50:].contiguous())], dim=1)
        return seen[:, 50:75]

    return Reference(predict, predict)
