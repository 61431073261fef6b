"""cVAE-GAIL as a `Method`: in its environment while it trains, and continuing clips afterwards."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.demonstrations import HISTORY, Demonstrations
from posejax.geometry.seam import fade_out
from posejax.methods.base import Inputs, Method, Prediction, TrainingData
from posejax.methods.cvae_gail.agent import Agent
from posejax.methods.cvae_gail.environments.environment import Environment
from posejax.methods.cvae_gail.manifold import ManifoldTraining, decode, embed, embed_demonstrations
from posejax.methods.cvae_gail.method import CvaeGail, Variant
from posejax.models.pose_vae import PoseVae
from posejax.training.stage import Stage, Weights


@dataclasses.dataclass(frozen=True, kw_only=True)
class DemonstrationData(TrainingData):
    """Training data with the experts' trajectories: in the plane, or cut from the `tracks`."""

    demonstrations: Demonstrations


@dataclasses.dataclass(frozen=True)
class SynthesisTraining(Method):
    """One variant in one environment, after the pose VAE of `manifold` if there is one."""

    settings: CvaeGail
    env: Environment
    variant: Variant
    manifold: ManifoldTraining | None = None

    def stages(self, problem: DemonstrationData) -> list[Stage]:  # type: ignore[override]
        vae, first = None, []
        if self.manifold is not None:
            vae = self.manifold.network(problem.representation.width)
            first = [self.manifold.stage(np.concatenate(problem.tracks))]

        def embedded(weights: Weights) -> Demonstrations:
            return embed_demonstrations(vae, weights, problem.demonstrations, self.env.speed)

        return first + self.settings.stages(self.env, embedded, self.variant)


@dataclasses.dataclass(frozen=True)
class Synthesis(Method):
    """The agent on the manifold of the pose VAE, or with none on the features themselves."""

    agent: Agent
    manifold: PoseVae | None

    def sample(self, weights: Weights, inputs: Inputs, key: Array, samples: int) -> Prediction:
        """It goes on under `inputs.code`, or the past's own; with no encoder, under a random one.

        The score `frames_inside` counts the frames before the motion leaves the manifold.
        """
        points = embed(self.manifold, weights, inputs.past)
        codes = self.codes(weights, points, inputs.observed, key)
        codes = codes if inputs.code is None else inputs.code
        ahead = self.agent.generate(weights, key, points[:, -HISTORY:], codes, inputs.frames)
        # The manifold misses part of the last pose. Letting that fade avoids a jump.
        missed = inputs.past[:, -1:] - decode(self.manifold, weights, points[:, -1:])
        share = fade_out(np.arange(1, inputs.frames + 1), inputs.fps)
        future = decode(self.manifold, weights, ahead) + share * missed
        scores = {"frames_inside": jnp.sum(~self.agent.env.outside(ahead), axis=1)}
        return Prediction(future[:, None], centre=future, scores=scores)

    def codes(self, weights: Weights, points: Array, observed: Any, key: Array) -> Array:
        """`[B, Z]` for `points` `[B, T, D]`, of which the last `observed` `[B]` are real."""
        batch, frames, _ = points.shape
        if self.agent.encoder is None:
            return jax.random.normal(key, (batch, self.agent.code_size))
        real = jnp.full(batch, frames) if observed is None else observed
        real = jnp.maximum(real, HISTORY + self.agent.window)
        numbers = jnp.minimum(np.arange(frames) + frames - real[:, None], frames - 1)
        points = jnp.take_along_axis(points, numbers[..., None], axis=1)
        actions = jnp.diff(points[:, HISTORY - 1 :], axis=1) / self.agent.env.speed
        return self.agent.mean_codes(weights, Demonstrations(points, actions, real - HISTORY))
