"""HP-GAN's training step: k critic steps, then one each of the generator and discriminator."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from posejax.compat.arguments import AcceptsOldArguments
from posejax.compat.names import moved, warn
from posejax.data.augmentation import Augmentation
from posejax.data.bones import Bones, bone_lengths, bone_map, stretch
from posejax.data.windows import MotionBuffer
from posejax.errors import PosejaxError
from posejax.losses.adversarial import weight_norm
from posejax.methods.base import TrainingData
from posejax.methods.forecaster import Forecaster
from posejax.methods.hpgan.discriminator import Discriminator
from posejax.methods.hpgan.objective import BestOfMany, GeneratedBatch, GeneratorLoss, paper_losses
from posejax.methods.hpgan.wgan import Score, WganGp
from posejax.models.generator import GruGenerator, SequenceGenerator
from posejax.models.window_mlp import PoseMlp, SpeedMlp
from posejax.registry import Fraction, Positive, register
from posejax.training.optimiser import Learner, Optimiser
from posejax.training.stage import Metrics, Stage, Weights


class HpGanState(NamedTuple):
    generator: Learner
    critic: Learner
    discriminator: Learner


@register("weight_selection")
@dataclasses.dataclass(frozen=True)
class WeightSelection:
    """Which of a run's weights are kept.

    Attributes:
        metric: those with the most `plausible` samples, or with the lowest `ade`.
        after: the share of the steps that pass before any can be kept.
        validations: how many times to validate.
    """

    metric: Literal["plausible", "ade"] = "plausible"
    after: Fraction = 0.5
    validations: Positive = 10


@register("hpgan")
@dataclasses.dataclass(frozen=True)
class HpGan(Forecaster, metaclass=AcceptsOldArguments):
    """The defaults are the paper's, and its authors' release's where the paper is silent.

    Attributes:
        history: the frames observed.
        generator: the network G.
        critic: the network that trains it.
        discriminator: scores its samples.
        steps: iterations.
        batch: windows in each step of each network.
        optimiser: the generator's.
        wgan: how the critic learns. The discriminator has its weight norm, and its optimiser at
            a rate of its own.
        losses: the terms of the generator's loss, under any names.
        rigid: whether each generated bone is set to its last observed length.
        augmentation: that of the training windows.
        selection: which weights are kept.
    """

    stochastic: ClassVar[bool] = True

    history: Positive = 10
    generator: SequenceGenerator = dataclasses.field(default_factory=GruGenerator)
    critic: PoseMlp = dataclasses.field(default_factory=PoseMlp)
    discriminator: Discriminator = dataclasses.field(default_factory=Discriminator)
    steps: Positive = 100_000
    batch: Positive = 16
    optimiser: Optimiser = dataclasses.field(default_factory=lambda: Optimiser(5e-5))
    _: dataclasses.KW_ONLY
    wgan: WganGp = dataclasses.field(default_factory=WganGp)
    losses: Mapping[str, GeneratorLoss] = dataclasses.field(
        default_factory=paper_losses, hash=False
    )
    rigid: bool = False
    augmentation: Augmentation = dataclasses.field(default_factory=Augmentation)
    selection: WeightSelection = dataclasses.field(default_factory=WeightSelection)

    @property
    def window(self) -> tuple[int, int]:
        return self.history, self.generator.horizon

    @property
    def criterion(self) -> str:
        return self.selection.metric

    def forecast(
        self, weights: Weights, past: Array, frames: int, key: Array, samples: int = 1
    ) -> Array:
        z = self.generator.prior.draw(key, len(past), samples)
        futures = self._generate(weights["generator"], past, z, frames)
        return self._fit_bones(weights["bones"], past, futures)

    def quality(self, weights: Weights, windows: Array) -> Array:
        logits = self.discriminator.logits(weights["discriminator"], weights["bones"], windows)
        return jax.nn.sigmoid(logits)

    def generator_loss(
        self, params: Any, critic_params: Any, bones: Bones, real: Array, z: Array
    ) -> tuple[Array, Array]:
        """The sum of `losses` on the windows `real`, and the windows that the first z made.

        `z` `[B, S, size]` is what `choose_noise` returns.
        """
        past, truth = jnp.split(real, [self.history], axis=1)
        written = self._generate(params, past, z, truth.shape[1])
        futures = self._fit_bones(bones, past, written)
        critic = functools.partial(self._score(bones), critic_params)
        random, *chosen = (
            GeneratedBatch(past, truth, written[:, n], futures[:, n], bones, critic)
            for n in range(z.shape[1])
        )
        own = dict(zip(self._best_of_terms(), chosen, strict=True))
        terms = [self.losses[name](own.get(name, random)) for name in sorted(self.losses)]
        return sum(terms, jnp.zeros(())), random.window

    def choose_noise(self, params: Any, real: Array, key: Array) -> Array:
        """For each window a random z, then each `BestOfMany`'s best: only those need a gradient."""
        terms = self._best_of_terms().values()
        z = self.generator.prior.draw(key, len(real), max([1, *(t.samples for t in terms)]))
        if not terms:
            return z
        past, truth = jnp.split(real, [self.history], axis=1)

        def best(term: BestOfMany) -> Array:
            frames = term.search_frames(truth.shape[1])
            futures: Any = self.generator.apply(
                {"params": params}, past, z, frames, method="at_times"
            )
            return z[jnp.arange(len(z)), term.choose(futures, truth[:, frames])]

        return jnp.stack([z[:, 0], *map(best, terms)], axis=1)

    def stages(self, problem: TrainingData) -> list[Stage]:
        if problem.representation.features != "positions" or problem.representation.root_channels:
            raise PosejaxError("HP-GAN measures bones, so it needs --config.features=positions.")
        bones = bone_map(problem.representation)
        sample = problem.sampler(*self.window, self.augmentation)
        rate = self.wgan.optimiser.learning_rate * self.discriminator.relative_rate
        discriminator_optimiser = dataclasses.replace(self.wgan.optimiser, learning_rate=rate)

        def init(key: Array, inherited: Weights) -> HpGanState:
            keys = jax.random.split(key, 3)
            windows = jnp.zeros((1, sum(self.window), problem.representation.width))
            z = self.generator.prior.draw(key, 1, 1)
            return HpGanState(
                self.optimiser.init(self.generator.init(keys[0], windows, z, 1)["params"]),
                self.wgan.optimiser.init(self.critic.init(keys[1], windows, bones)["params"]),
                discriminator_optimiser.init(self.discriminator.init(keys[2], bones, windows)),
            )

        def step(state: HpGanState, buffer: MotionBuffer, key: Array) -> tuple[HpGanState, Metrics]:
            keys = jax.random.split(key, 5)
            critic_batches = sample(buffer, keys[0], self.wgan.steps * self.batch)
            critic, critic_loss = self._train_critic(state, bones, critic_batches, keys[1])

            real = sample(buffer, keys[2], self.batch)
            z = self.choose_noise(state.generator.params, real, keys[3])
            gradient = jax.value_and_grad(self.generator_loss, has_aux=True)
            (loss, fake), grads = gradient(state.generator.params, critic.params, bones, real, z)
            generator = self.optimiser.update(state.generator, grads, self.steps)

            def discriminator_loss(params: Any) -> Array:
                regulariser = self.wgan.l2_weight * weight_norm(params)
                return self.discriminator.loss(params, bones, real, fake, keys[4]) + regulariser

            error, grads = jax.value_and_grad(discriminator_loss)(state.discriminator.params)
            discriminator = discriminator_optimiser.update(state.discriminator, grads, self.steps)
            metrics = {"critic": critic_loss, "generator": loss, "discriminator": error}
            return HpGanState(generator, critic, discriminator), metrics

        stage = Stage(
            name="hpgan",
            steps=self.steps,
            init=init,
            step=step,
            weights=lambda state: {
                "generator": state.generator.ema_params,
                "discriminator": state.discriminator.ema_params,
                "bones": bones,
            },
            data=lambda _: problem.corpus(*self.window),
            validate=problem.validate,
            validations=self.selection.validations,
            first_candidate=max(1, int(self.selection.after * self.steps)),
        )
        return [stage]

    def critic_loss(self, params: Any, real: Array, fake: Array, epsilon: Array) -> Array:
        """Deprecated: use `wgan.loss`."""
        warn("HpGan.critic_loss", "HpGan.wgan.loss")
        return self.wgan.loss(params, self._score(None), real, fake, epsilon)

    def _best_of_terms(self) -> dict[str, BestOfMany]:
        terms = sorted(self.losses.items())
        return {name: term for name, term in terms if isinstance(term, BestOfMany)}

    def _score(self, bones: Bones | None) -> Score:
        return lambda params, windows: self.critic.apply({"params": params}, windows, bones)

    def _score_features(self, params: Any, features: Array) -> Any:
        return self.critic.apply({"params": params}, features, method="judge")

    def _generate(self, params: Any, past: Array, z: Array, frames: int) -> Any:
        return self.generator.apply({"params": params}, past, z, frames)

    def _fit_bones(self, bones: Bones, past: Array, futures: Array) -> Array:
        if not self.rigid:
            return futures
        observed = bone_lengths(bones, past[:, None, -1:])
        return stretch(bones, futures, observed / (bone_lengths(bones, futures) + 1e-6))

    def _train_critic(
        self, state: HpGanState, bones: Bones, real: Array, key: Array
    ) -> tuple[Learner, Array]:
        """k steps on `real` `[k·B, T, C]`. The generator makes all their fakes at once."""
        z_key, epsilon_key = jax.random.split(key)
        past, weights = real[:, : self.history], {"generator": state.generator.params}
        future = self.forecast(weights | {"bones": bones}, past, self.generator.horizon, z_key)
        fake, score = jnp.concatenate([past, future[:, 0]], axis=1), self._score(bones)
        if isinstance(self.critic, SpeedMlp):
            # The penalty must measure speeds too. Measured in poses, the nearest real window to a
            # sample is the one with the same past, and the critic would only relearn its error.
            real, fake = (self.critic.read(windows, bones) for windows in (real, fake))
            score = self._score_features
        return self.wgan.update(state.critic, score, real, fake, epsilon_key, self.steps)


__getattr__ = moved(__name__, Players="HpGanState")
