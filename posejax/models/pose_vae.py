"""The variational autoencoder whose latent space is the motion manifold."""

import flax.linen as nn
from jax import Array

from posejax.models.latent import Gaussian, Mlp
from posejax.registry import Positive, register


@register("pose_vae")
class PoseVae(nn.Module):
    """Between poses `[..., channels]` and points `[..., dimensions]`."""

    channels: Positive
    dimensions: Positive = 8
    width: Positive = 128

    def setup(self) -> None:
        self.encoder = Mlp(self.width, 2 * self.dimensions)
        self.decoder = Mlp(self.width, self.channels)

    def __call__(self, poses: Array, key: Array) -> tuple[Array, Gaussian]:
        """The poses rebuilt from one sample of each posterior, and the posteriors."""
        posterior = Gaussian.split(self.encoder(poses))
        return self.decoder(posterior.sample(key)), posterior

    def embed(self, poses: Array) -> Array:
        return Gaussian.split(self.encoder(poses)).mean

    def decode(self, points: Array) -> Array:
        return self.decoder(points)
