"""From the arrays that the JAX side saved to PyTorch's layers."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

Arrays = Mapping[str, Tensor]  # Under names like "policy/encoder/bias".
Compile = Callable[[Any], Any]  # `torch.compile`, or what leaves a function as it is.


class Reference(NamedTuple):
    """What is timed, and the losses or outputs that must equal posejax's before it is."""

    run: Callable[[], object]
    check: Callable[[], Tensor]


def under(arrays: Arrays, prefix: str) -> dict[str, Tensor]:
    start = f"{prefix}/"
    return {name.removeprefix(start): v for name, v in arrays.items() if name.startswith(start)}


def linear(arrays: Arrays, name: str) -> nn.Linear:
    layer = nn.Linear(*arrays[f"{name}/kernel"].shape)
    layer.load_state_dict({"weight": arrays[f"{name}/kernel"].T, "bias": arrays[f"{name}/bias"]})
    return layer


def mlp(arrays: Arrays, name: str) -> nn.Sequential:
    first, second, last = (linear(arrays, f"{name}/Dense_{n}") for n in range(3))
    return nn.Sequential(first, nn.ReLU(), second, nn.ReLU(), last)


def adam(module: nn.Module) -> torch.optim.Adam:
    return torch.optim.Adam(module.parameters(), 1e-4, fused=True)


def descend(optimiser: torch.optim.Optimizer, loss: Tensor, clip: float = 0.0) -> None:
    """One step for the optimiser's own parameters; no other gradient is computed."""
    parameters = optimiser.param_groups[0]["params"]
    optimiser.zero_grad()
    loss.backward(inputs=parameters)
    if clip:
        nn.utils.clip_grad_norm_(parameters, clip, foreach=True)
    optimiser.step()
