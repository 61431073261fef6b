"""Section 3.5: the pose VAE, trained before imitation so that the policy has few dimensions."""

import dataclasses
import functools
import math
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.demonstrations import Demonstrations, draw_below
from posejax.methods.cvae_gail.cloning import blend_shares
from posejax.models.latent import Gaussian
from posejax.models.pose_vae import PoseVae
from posejax.registry import Count, Fraction, Positive, register
from posejax.training.optimiser import Learner, Optimiser
from posejax.training.sharding import shard_batch
from posejax.training.stage import Metrics, Stage, Weights

_PAPER_EPOCHS = 32
_PART = 512


@register("manifold_training")
@dataclasses.dataclass(frozen=True)
class ManifoldTraining:
    """The VAE's size and schedule.

    Attributes:
        steps: 0 for the paper's 32 passes over the poses.
        kl_weight: that of the KL term, beside the squared error summed over a pose's features.
        blended: the share of each batch that is replaced by blends of two poses. It keeps the
            manifold flat, so that a point between two poses decodes to their blend.
    """

    dimensions: Positive = 8
    width: Positive = 128
    steps: Count = 0
    batch: Positive = 256
    kl_weight: float = 0.1
    blended: Fraction = 0.0
    optimiser: Optimiser = dataclasses.field(default_factory=Optimiser)

    def network(self, channels: int) -> PoseVae:
        return PoseVae(channels, self.dimensions, self.width)

    def stage(self, poses: np.ndarray) -> Stage:
        """Learns from `poses` `[N, C]`, and leaves its weights under `manifold`."""
        vae = self.network(poses.shape[1])
        steps = self.steps or math.ceil(_PAPER_EPOCHS * len(poses) / self.batch)

        def init(key: Array, inherited: Weights) -> Learner:
            return self.optimiser.init(vae.init(key, jnp.zeros(vae.channels), key))

        def loss(params: Weights, batch: Array, key: Array) -> tuple[Array, Metrics]:
            reconstruction, posterior = cast(tuple[Array, Gaussian], vae.apply(params, batch, key))
            error = jnp.mean(jnp.sum((reconstruction - batch) ** 2, axis=-1))
            kl = jnp.mean(posterior.kl_to_prior())
            return error + self.kl_weight * kl, {"pose_error": error / vae.channels, "pose_kl": kl}

        def step(state: Learner, data: Array, key: Array) -> tuple[Learner, Metrics]:
            batch_key, noise_key = jax.random.split(key)
            batch = shard_batch(data[draw_below(batch_key, (self.batch,), len(data))])
            batch += blend_shares(self.batch, self.blended)[:, None] * (batch[::-1] - batch)
            grads, metrics = jax.grad(loss, has_aux=True)(state.params, batch, noise_key)
            return self.optimiser.update(state, grads, steps), metrics

        def weights(state: Learner) -> Weights:
            return {"manifold": state.ema_params}

        return Stage("manifold", steps, init, step, weights, lambda _: poses)


@functools.partial(jax.jit, static_argnums=0)
def embed(vae: PoseVae | None, weights: Weights, poses: Array) -> Any:
    """The environment's points for poses `[..., C]`. With no manifold they are the poses."""
    return poses if vae is None else vae.apply(weights["manifold"], poses, method="embed")


@functools.partial(jax.jit, static_argnums=0)
def decode(vae: PoseVae | None, weights: Weights, points: Array) -> Any:
    """The inverse of `embed`."""
    return points if vae is None else vae.apply(weights["manifold"], points, method="decode")


def embed_demonstrations(
    vae: PoseVae | None, weights: Weights, poses: Demonstrations, speed: float
) -> Demonstrations:
    """Trajectories of poses as trajectories on the manifold, whose velocities are the actions."""
    if vae is None:
        return poses
    # In parts, so that the hidden layers of a large dataset never exist all at once.
    parts = [poses.points[at : at + _PART] for at in range(0, len(poses.points), _PART)]
    points = np.concatenate([embed(vae, weights, part) for part in parts])
    return Demonstrations.from_points(points, poses.lengths, speed)
