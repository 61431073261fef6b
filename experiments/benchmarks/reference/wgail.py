"""BC and WGAIL-div at the paper's sizes, with every state sharing its prefix."""

from typing import Any

import torch
from torch import Tensor, nn

from experiments.benchmarks.reference.weights import (
    Arrays,
    Compile,
    Reference,
    adam,
    descend,
    linear,
    under,
)

HISTORY, STRIDE, ACTIONS = 50, 5, 5


def recurrent(kind: type[nn.GRU] | type[nn.LSTM], arrays: Arrays, name: str) -> nn.Module:
    inputs, bias, hidden = (arrays[f"{name}/{part}"] for part in ("input", "bias", "recurrent"))
    layer, second_bias = kind(len(inputs), len(hidden)), torch.zeros_like(bias)
    if kind is nn.LSTM:
        second_bias[len(hidden) : 2 * len(hidden)] = 1  # The forget gate's.
    weights = {
        "weight_ih": inputs.T,
        "weight_hh": hidden.T,
        "bias_ih": bias,
        "bias_hh": second_bias,
    }
    layer.load_state_dict({f"{part}_l0": value for part, value in weights.items()})
    return layer


class TorchPolicy(nn.Module):
    """Frames are time-major, `[T, B, C]`."""

    def __init__(self, arrays: Arrays) -> None:
        super().__init__()
        self.encoder, self.decoder = (recurrent(nn.GRU, arrays, n) for n in ("encoder", "decoder"))
        self.first, self.output = linear(arrays, "first_input"), linear(arrays, "output")

    def act(self, hidden: Tensor) -> Tensor:
        frame, frames = self.first(hidden), []
        for _ in range(STRIDE):
            hidden = self.decoder(frame, hidden)[1]
            frames.append(frame := self.output(hidden))
        return torch.cat(frames)

    def cloning_loss(self, windows: Tensor) -> Tensor:
        states = self.encoder(windows[:-STRIDE])[0][HISTORY - 1 :: STRIDE]
        return (self.act(states.flatten(0, 1)[None]) - as_actions(windows[HISTORY:])).abs().mean()

    def rollout(self, past: Tensor) -> Tensor:
        hidden = self.encoder(past)[1]
        actions = [self.act(hidden)]
        for _ in range(ACTIONS - 1):
            hidden = self.encoder(actions[-1].detach(), hidden)[1]
            actions.append(self.act(hidden))
        return torch.cat(actions)


class TorchCritic(nn.Module):
    def __init__(self, arrays: Arrays) -> None:
        super().__init__()
        self.state, self.action = (recurrent(nn.LSTM, arrays, n) for n in ("state", "action"))
        layers = [(linear(arrays, f"head_{n}"), nn.LeakyReLU(0.2)) for n in range(7)]
        self.head = nn.Sequential(*[part for layer in layers for part in layer][:-1])

    def states(self, carry: Any, future: Tensor) -> Tensor:
        """The embeddings `[K, B, H]` of the states along a future."""
        later = self.state(future[:-STRIDE], carry)[0][STRIDE - 1 :: STRIDE]
        return torch.cat([carry[0], later])

    def score(self, states: Tensor, actions: Tensor) -> Tensor:
        embedded = self.action(actions)[0][-1]
        return self.head(torch.cat([states.reshape(embedded.shape), embedded], dim=-1))

    def loss(self, past: Tensor, real: Tensor, fake: Tensor, alpha: Tensor) -> Tensor:
        carry = tuple(part.repeat(1, 2, 1) for part in self.state(past)[1])
        both = torch.cat([fake, real], dim=1)
        scores = self.score(self.states(carry, both), as_actions(both)).view(ACTIONS, 2, -1)
        # Each pair needs its own gradient with respect to the past, so the K copies form a batch.
        pasts = past.repeat(1, ACTIONS, 1).requires_grad_()
        mixed = fake[:, None] + alpha[..., None] * (real - fake)[:, None]
        mixed = mixed.flatten(1, 2).requires_grad_()
        own, batch = torch.arange(ACTIONS), past.shape[1]
        states = self.states(self.state(pasts)[1], mixed).view(ACTIONS, ACTIONS, batch, -1)
        actions = mixed.view(ACTIONS, STRIDE, ACTIONS, batch, -1)[own, :, own].transpose(0, 1)
        total = self.score(states[own, own], actions.flatten(1, 2)).sum()
        slopes = torch.autograd.grad(total, (pasts, mixed), create_graph=True)
        squared_norm = torch.cat(slopes).square().sum(dim=(0, 2))
        return 2 * squared_norm.pow(3).mean() - (scores[:, 0].mean() - scores[:, 1].mean())


def as_actions(future: Tensor) -> Tensor:
    """`[m, K·B, C]` from `[K·m, B, C]`."""
    return future.unflatten(0, (ACTIONS, STRIDE)).transpose(0, 1).flatten(1, 2)


def bc(arrays: Arrays, compiled: Compile) -> Reference:
    policy = TorchPolicy(under(arrays, "policy/params"))
    optimiser, windows = adam(policy), arrays["windows"].transpose(0, 1).contiguous()

    @compiled
    def loss() -> Tensor:
        return policy.cloning_loss(windows)

    return Reference(lambda: descend(optimiser, loss(), clip=5.0), loss)


def wgail(arrays: Arrays, compiled: Compile) -> Reference:
    policy = TorchPolicy(under(arrays, "policy/params"))
    critic = TorchCritic(under(arrays, "critic"))
    policy_optimiser, critic_optimiser = adam(policy), adam(critic)
    past, real = arrays["windows"].transpose(0, 1).contiguous().split(HISTORY)

    # The penalty needs a second derivative, which compiled code does not have.
    def critic_loss() -> Tensor:
        with torch.no_grad():
            fake = policy.rollout(past)
        return critic.loss(past, real, fake, arrays["alpha"])

    @compiled
    def policy_loss() -> Tensor:
        fake = policy.rollout(past)
        with torch.no_grad():
            states = critic.states(critic.state(past)[1], fake)
        return critic.score(states, as_actions(fake)).mean()

    def iteration() -> None:
        descend(critic_optimiser, critic_loss())
        descend(policy_optimiser, policy_loss())

    return Reference(iteration, lambda: torch.stack([critic_loss(), policy_loss()]))
