"""HP-GAN's training step: k critic steps, then one each of the generator and discriminator."""

import dataclasses
from typing import Any, ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from posejax.data.augmentation import Augmentation
from posejax.data.bones import bone_lengths, bone_map, stretch
from posejax.data.windows import Corpus
from posejax.errors import PosejaxError
from posejax.methods.forecaster import Forecaster, Problem
from posejax.methods.hpgan import losses
from posejax.methods.hpgan.quality import Quality
from posejax.models.generator import Generator, Judge
from posejax.registry import Count, Fraction, Positive, register
from posejax.training.optimiser import Learner, Optimiser
from posejax.training.stage import Metrics, Stage, Weights


class Players(NamedTuple):
    generator: Learner
    critic: Learner
    discriminator: Learner


@register("hpgan")
@dataclasses.dataclass(frozen=True)
class HpGan(Forecaster):
    """The defaults are the paper's, and its authors' release's where the paper is silent.

    Attributes:
        history: the frames observed.
        generator: the network G.
        critic: the network that trains it.
        discriminator: the network that scores its samples.
        steps: iterations.
        batch: windows in each step of each network.
        optimiser: the generator's.
        critic_optimiser: the critic's. The discriminator's is the same at half the rate.
        critic_steps: k, the critic's steps in an iteration.
        penalty_weight: λ in Equation 1.
        l2_weight: α in Equations 1 and 9.
        adversarial_weight: the weight of Equation 6, which is 1 in the paper.
        pose_gradient_weight: α in Equation 5.
        pose_gradient_floor: C.
        bone_weight: β in Equation 5.
        best_of: draw this many futures and pull the nearest towards the truth; 0 for the paper's
            objective, which has no such term.
        final_weight: in that term, the weight of the last frame's distance beside the mean.
        rigid: whether each generated bone is set to its last observed length.
        mirror: the share of windows with left and right swapped.
        select: keep the weights with the most `plausible` samples, or with the lowest `ade`.
        select_after: the share of the steps that pass before any weights can be kept.
        validations: how many times to validate.
    """

    stochastic: ClassVar[bool] = True

    history: Positive = 10
    generator: Generator = dataclasses.field(default_factory=Generator)
    critic: Judge = dataclasses.field(default_factory=Judge)
    discriminator: Quality = dataclasses.field(default_factory=Quality)
    steps: Positive = 100_000
    batch: Positive = 16
    optimiser: Optimiser = dataclasses.field(default_factory=lambda: Optimiser(5e-5))
    critic_optimiser: Optimiser = dataclasses.field(default_factory=lambda: Optimiser(5e-5))
    critic_steps: Positive = 10
    penalty_weight: float = 10.0
    l2_weight: float = 0.001
    adversarial_weight: float = 1.0
    pose_gradient_weight: float = 0.001
    pose_gradient_floor: float = 0.0001
    bone_weight: float = 0.01
    best_of: Count = 0
    final_weight: float = 0.0
    rigid: bool = False
    mirror: Fraction = 0.0
    select: Literal["plausible", "ade"] = "plausible"
    select_after: Fraction = 0.5
    validations: Positive = 10

    @property
    def window(self) -> tuple[int, int]:
        return self.history, self.generator.horizon

    @property
    def criterion(self) -> str:
        return self.select

    def forecast(
        self, weights: Weights, past: Array, frames: int, key: Array, samples: int = 1
    ) -> Array:
        z = self.generator.draw(key, len(past), samples)
        futures = self._generate(weights["generator"], past, z, frames)
        return self._fit_bones(weights["bones"], past, futures)

    def quality(self, weights: Weights, windows: Array) -> Array:
        logits = self.discriminator.logits(weights["discriminator"], weights["bones"], windows)
        return jax.nn.sigmoid(logits)

    def critic_loss(self, params: Any, real: Array, fake: Array, epsilon: Array) -> Array:
        """Equation 1, for whole windows `[B, T, C]`."""
        critic = self.critic.bind({"params": params})
        scores = jnp.split(critic(jnp.concatenate([real, fake])), 2)
        penalty = losses.gradient_penalty(critic, real, fake, epsilon)
        regulariser = self.l2_weight * losses.weight_norm(params)
        return losses.wasserstein_loss(*scores) + self.penalty_weight * penalty + regulariser

    def generator_loss(
        self, params: Any, critic_params: Any, bones: dict[str, Any], real: Array, z: Array
    ) -> tuple[Array, Array]:
        """Equation 5 on the first of each window's z `[B, S, noise]`, and the windows it made.

        With `best_of`, the second z is the one whose future is nearest to the truth.
        """
        past, truth = jnp.split(real, [self.history], axis=1)
        futures = self._generate(params, past, z, truth.shape[1])
        lengths = [bone_lengths(bones, frames) for frames in (futures[:, 0], truth)]
        futures = self._fit_bones(bones, past, futures)
        fake = jnp.concatenate([past, futures[:, 0]], axis=1)
        roughness = losses.pose_gradient_loss(fake[:, self.history - 1 :], self.pose_gradient_floor)
        loss = (
            -self.adversarial_weight * self.critic.bind({"params": critic_params})(fake).mean()
            + self.pose_gradient_weight * roughness
            + self.bone_weight * losses.bone_loss(*lengths)
        )
        if self.best_of:
            loss += self._misses(futures[:, 1:], truth).mean()
        return loss, fake

    def stages(self, problem: Problem) -> list[Stage]:
        if problem.representation.features != "positions" or problem.representation.root_channels:
            raise PosejaxError("HP-GAN measures bones, so it needs --config.features=positions.")
        bones = bone_map(problem.representation)
        sample = problem.sampler(*self.window, Augmentation(self.mirror))
        half_rate = self.critic_optimiser.learning_rate / 2
        judging = dataclasses.replace(self.critic_optimiser, learning_rate=half_rate)

        def init(key: Array, inherited: Weights) -> Players:
            keys = jax.random.split(key, 3)
            windows = jnp.zeros((1, sum(self.window), problem.representation.width))
            z = self.generator.draw(key, 1, 1)
            return Players(
                self.optimiser.init(self.generator.init(keys[0], windows, z, 1)["params"]),
                self.critic_optimiser.init(self.critic.init(keys[1], windows)["params"]),
                judging.init(self.discriminator.init(keys[2], bones, windows)),
            )

        def step(state: Players, corpus: Corpus, key: Array) -> tuple[Players, Metrics]:
            keys = jax.random.split(key, 5)
            shown = sample(corpus, keys[0], self.critic_steps * self.batch)
            critic, critic_loss = self._train_critic(state, bones, shown, keys[1])

            real = sample(corpus, keys[2], self.batch)
            z = self._choose_noise(state.generator.params, real, keys[3])
            gradient = jax.value_and_grad(self.generator_loss, has_aux=True)
            (loss, fake), grads = gradient(state.generator.params, critic.params, bones, real, z)
            generator = self.optimiser.update(state.generator, grads, self.steps)

            def judge_loss(params: Any) -> Array:
                regulariser = self.l2_weight * losses.weight_norm(params)
                return self.discriminator.loss(params, bones, real, fake, keys[4]) + regulariser

            judged, grads = jax.value_and_grad(judge_loss)(state.discriminator.params)
            discriminator = judging.update(state.discriminator, grads, self.steps)
            metrics = {"critic": critic_loss, "generator": loss, "discriminator": judged}
            return Players(generator, critic, discriminator), metrics

        stage = Stage(
            name="hpgan",
            steps=self.steps,
            init=init,
            step=step,
            weights=lambda state: {
                "generator": state.generator.best_guess,
                "discriminator": state.discriminator.best_guess,
                "bones": bones,
            },
            data=lambda _: problem.corpus(*self.window),
            validate=problem.validate,
            validations=self.validations,
            first_candidate=max(1, int(self.select_after * self.steps)),
        )
        return [stage]

    def _generate(self, params: Any, past: Array, z: Array, frames: int) -> Any:
        return self.generator.apply({"params": params}, past, z, frames)

    def _fit_bones(self, bones: dict[str, Any], past: Array, futures: Array) -> Array:
        if not self.rigid:
            return futures
        observed = bone_lengths(bones, past[:, None, -1:])
        return stretch(bones, futures, observed / (bone_lengths(bones, futures) + 1e-6))

    def _train_critic(
        self, state: Players, bones: dict[str, Any], real: Array, key: Array
    ) -> tuple[Learner, Array]:
        """k steps on `real` `[k·B, T, C]`. The generator writes all their fakes at once."""
        z_key, epsilon_key = jax.random.split(key)
        past, z = real[:, : self.history], self.generator.draw(z_key, len(real), 1)
        futures = self._generate(state.generator.params, past, z, self.generator.horizon)
        future = self._fit_bones(bones, past, futures)[:, 0]
        inputs = (
            real,
            jnp.concatenate([past, future], 1),
            jax.random.uniform(epsilon_key, (len(real),)),
        )

        def update(critic: Learner, batch: list[Array]) -> tuple[Learner, Array]:
            loss, grads = jax.value_and_grad(self.critic_loss)(critic.params, *batch)
            return self.critic_optimiser.update(critic, grads, self.steps * self.critic_steps), loss

        # Strided batches keep each one spread over all devices.
        batches = [x.reshape(-1, self.critic_steps, *x.shape[1:]).swapaxes(0, 1) for x in inputs]
        critic, values = jax.lax.scan(update, state.critic, batches)
        return critic, values.mean()

    def _choose_noise(self, params: Any, real: Array, key: Array) -> Array:
        """A random z for each window and, with `best_of`, the best z: only it needs a gradient."""
        z = self.generator.draw(key, len(real), max(self.best_of, 1))
        if not self.best_of:
            return z
        past, truth = jnp.split(real, [self.history], axis=1)
        best = self._misses(self._generate(params, past, z, truth.shape[1]), truth).argmin(axis=1)
        return jnp.stack([z[:, 0], z[jnp.arange(len(z)), best]], axis=1)

    def _misses(self, futures: Array, truth: Array) -> Array:
        final = losses.sample_errors(futures[:, :, -1:], truth[:, -1:])
        return losses.sample_errors(futures, truth) + self.final_weight * final
