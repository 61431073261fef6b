"""An iteration of contrastive cVAE-GAIL on circles, at the paper's sizes, with batched actors."""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize, relu, softplus

from experiments.benchmarks.reference.weights import (
    Arrays,
    Compile,
    Reference,
    adam,
    descend,
    linear,
    mlp,
)

ACTORS, HORIZON, EPOCHS, MINIBATCH = 8, 128, 4, 64
TRAJECTORIES, PAIRS, WINDOW, TIME_LIMIT = 32, 8, 4, 256
DISCOUNT, TRACE = 0.99, 0.95


def log_prob(mean: Tensor, log_std: Tensor, value: Tensor) -> Tensor:
    standardised = (value - mean) / log_std.exp()
    return -(0.5 * (standardised.square() + math.log(2 * math.pi)) + log_std).sum(-1)


def kl_to_prior(mean: Tensor, log_std: Tensor) -> Tensor:
    return (0.5 * (mean.square() + (2 * log_std).exp() - 1) - log_std).sum(-1)


class TorchAgent(nn.Module):
    """A state is five points, flattened to `[..., 10]`."""

    def __init__(self, arrays: Arrays) -> None:
        super().__init__()
        self.policy = mlp(arrays, "agent/policy/params/Mlp_0")
        self.encoder = mlp(arrays, "agent/encoder/params/Mlp_0")
        self.log_std = nn.Parameter(arrays["agent/policy/params/log_std"])

    def mean(self, states: Tensor, codes: Tensor) -> Tensor:
        return self.policy(torch.cat([states, codes.expand(*states.shape[:-1], -1)], -1))

    def encode(self, states: Tensor, actions: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        """Codes, and their posteriors' divergence from the prior."""
        inputs = torch.cat([states[:, 0], normalize(actions, dim=-1).flatten(1)], -1)
        mean, log_std = self.encoder(inputs).chunk(2, -1)
        return mean + log_std.exp() * noise, kl_to_prior(mean, log_std)


class TorchTrainer:
    def __init__(self, arrays: Arrays) -> None:
        self.points, self.actions = arrays["data/points"], arrays["data/actions"]
        self.agent, self.value = TorchAgent(arrays), mlp(arrays, "value/params")
        layers = (linear(arrays, f"discriminator/params/Dense_{n}") for n in range(3))
        self.channel = nn.Sequential(next(layers), nn.ReLU(), next(layers))
        self.head = next(layers)
        discriminator = nn.ModuleList([self.channel, self.head])
        self.optimisers = [adam(net) for net in (self.agent, self.value, discriminator)]
        self.beta = 0.1

    def pairs(self, which: Tensor, steps: Tensor) -> tuple[Tensor, Tensor]:
        states = self.points[which[:, None, None], steps[..., None] + torch.arange(5)]
        return states.flatten(-2), self.actions[which[:, None], steps]

    def windows(self, which: Tensor) -> tuple[Tensor, Tensor]:
        firsts = torch.randint(TIME_LIMIT - WINDOW + 1, (len(which), 1))
        return self.pairs(which, firsts + torch.arange(WINDOW))

    def values(self, states: Tensor, codes: Tensor) -> Tensor:
        inputs = torch.cat([states, codes.expand(*states.shape[:-1], -1)], -1)
        return self.value(inputs)[..., 0] / (1 - DISCOUNT)

    def inputs(self, states: Tensor, actions: Tensor, codes: Tensor) -> Tensor:
        return torch.cat([states, normalize(actions, dim=-1), codes.expand_as(actions)], -1)

    def rewards(self, inputs: Tensor) -> Tensor:
        return softplus(self.head(self.channel(inputs).chunk(2, -1)[0]))[..., 0]

    def surrogate(
        self, states: Tensor, actions: Tensor, codes: Tensor, old: Tensor, advantages: Tensor
    ) -> Tensor:
        new = log_prob(self.agent.mean(states, codes), self.agent.log_std, actions)
        ratio = (new - old).exp()
        return -torch.minimum(ratio * advantages, ratio.clamp(0.8, 1.2) * advantages).mean()

    def supervised(
        self, windows: tuple[Tensor, Tensor], noise: Tensor, states: Tensor, actions: Tensor
    ) -> Tensor:
        codes, kl = self.agent.encode(*windows, noise)
        first, second = codes[::2], codes[1::2]
        log_probs = log_prob(self.agent.mean(states, first[:, None]), self.agent.log_std, actions)
        same, other = ((first - x).norm(dim=-1) for x in (second, second.roll(1, 0)))
        contrast = torch.cat([same, relu(0.5 - other)]).square().mean()
        return 0.005 * kl[::2].mean() - TIME_LIMIT * log_probs.mean() + 0.5 * contrast

    @torch.no_grad()
    def rollout(self, starts: Tensor, codes: Tensor) -> list[Tensor]:
        noise, pushes = torch.randn(2, HORIZON, ACTORS, 2)
        noise, pushes, states, steps = noise * self.agent.log_std.exp(), 5e-4 * pushes, starts, []
        for step in range(HORIZON):
            means = self.agent.mean(states, codes)
            actions = means + noise[step]
            points = states[:, -2:] + 0.02 * normalize(actions, dim=-1) + pushes[step]
            moved, exited = torch.cat([states[:, 2:], points], -1), (points.abs() >= 1).any(-1)
            steps.append((states, means, actions, moved, exited))
            states = torch.where(exited[:, None], starts, moved)
        return [torch.stack(part) for part in zip(*steps, strict=True)]

    def train_discriminator(self, expert: Tensor, generated: Tensor) -> None:
        for rows in torch.randperm(len(expert)).split(MINIBATCH):
            mean, log_std = self.channel(torch.cat([expert[rows], generated[rows]])).chunk(2, -1)
            real, fake = self.head(mean + log_std.exp() * torch.randn_like(mean)).chunk(2)
            excess = kl_to_prior(mean, log_std).mean() - 0.1
            loss = softplus(-real).mean() + softplus(fake).mean() + self.beta * excess
            descend(self.optimisers[2], loss, clip=0.5)
            self.beta = max(0.0, self.beta + 1e-5 * excess.item())

    def iteration(self) -> None:
        which, noise = torch.randint(len(self.points), (ACTORS,)), torch.randn(ACTORS, 2)
        windows = self.windows(which)
        codes = self.agent.encode(*windows, noise)[0].detach()
        states, means, actions, moved, exited = self.rollout(
            self.points[which, :5].flatten(1), codes
        )
        shown = self.pairs(which, torch.randint(TIME_LIMIT, (ACTORS, HORIZON)))
        expert, generated = self.inputs(*shown, codes[:, None]), self.inputs(states, actions, codes)
        self.train_discriminator(expert.flatten(0, 1), generated.flatten(0, 1))

        with torch.no_grad():
            old, values = log_prob(means, self.agent.log_std, actions), self.values(states, codes)
            gains = (
                self.rewards(generated) + DISCOUNT * ~exited * self.values(moved, codes) - values
            )
            decays = DISCOUNT * TRACE * ~exited
            for step in reversed(range(HORIZON - 1)):
                gains[step] += decays[step] * gains[step + 1]
            samples = (states, actions, old, (gains - gains.mean()) / gains.std(), gains + values)
        orders = torch.cat([torch.randperm(HORIZON * ACTORS) for _ in range(EPOCHS)])
        for rows in orders.split(MINIBATCH):
            states, actions, old, advantages, returns = (x.flatten(0, 1)[rows] for x in samples)
            rebuilt = self.agent.encode(*windows, noise)[0][rows % ACTORS]
            loss = self.surrogate(states, actions, rebuilt, old, advantages)
            which = torch.randint(len(self.points), (TRAJECTORIES,))
            loss += self.supervised(
                self.windows(which.repeat_interleave(2)),
                torch.randn(2 * TRAJECTORIES, 2),
                *self.pairs(which, torch.randint(TIME_LIMIT, (TRAJECTORIES, PAIRS))),
            )
            descend(self.optimisers[0], loss - 0.001 * self.agent.log_std.sum(), clip=0.5)
            error = (self.values(states, codes[rows % ACTORS]) - returns).square().mean()
            descend(self.optimisers[1], error, clip=0.5)


def cvae_gail(arrays: Arrays, compiled: Compile) -> Reference:
    trainer = TorchTrainer(arrays)
    for name in ("supervised", "surrogate", "windows", "pairs", "values"):
        setattr(trainer, name, compiled(getattr(trainer, name)))

    def check() -> Tensor:
        """The random draws differ between the libraries, so the losses get a fixed batch."""
        windows = arrays["windows/0"].flatten(-2), arrays["windows/1"]
        states, actions, noise = arrays["pairs/0"].flatten(-2), arrays["pairs/1"], arrays["noise"]
        codes, old, advantages = noise[::2, None], arrays["old"], arrays["advantages"]
        losses = [
            trainer.supervised(windows, noise, states, actions),
            trainer.surrogate(states, actions, codes, old, advantages),
            trainer.rewards(trainer.inputs(states, actions, codes)).mean(),
        ]
        return torch.stack(losses)

    return Reference(trainer.iteration, check)
