import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from posejax.data.bones import bone_map, stretch
from posejax.geometry.motion import Motion
from posejax.methods.hpgan import losses
from posejax.methods.hpgan.method import HpGan
from posejax.methods.hpgan.quality import Quality
from posejax.models.generator import Generator, Judge
from posejax.training.loop import train
from posejax.training.optimiser import Optimiser
from tests.walkers import SKELETON, problem

KEY = jax.random.key(0)


def test_critic_terms_by_hand():
    assert losses.wasserstein_loss(jnp.array([3.0, 5]), jnp.array([1.0, 1])) == -3
    real, fake = jnp.array([[[6.0, 8]], [[1.0, 0]]]), jnp.zeros((2, 1, 2))
    half_square = lambda x: jnp.sum(x**2, axis=(1, 2)) / 2  # noqa: E731
    # The gradient is the interpolate itself, of norm 5 and 1.
    assert losses.gradient_penalty(half_square, real, fake, jnp.array([0.5, 1.0])) == 8
    assert losses.weight_norm({"a": jnp.array([3.0]), "b": jnp.array([[0.0, 4]])}) == 5


def test_generator_terms_by_hand():
    frames = jnp.array([[[0.0], [3], [7]], [[1.0], [1], [1]]])
    assert losses.pose_gradient_loss(frames, floor=0.5) == (5 + 0.5) / 2
    assert np.isfinite(jax.grad(losses.pose_gradient_loss)(frames, 0.5)).all()
    assert losses.bone_loss(jnp.array([[[4.0, 5], [1, 3]]]), jnp.ones((1, 2, 2))) == 5 + 2


def test_the_discriminator_maximises_equation_10():
    loss = losses.discriminator_loss(jnp.log(jnp.array([4.0])), jnp.log(jnp.array([1 / 3])))
    assert loss == pytest.approx(-np.log(0.8) - np.log(0.75))


@pytest.mark.parametrize("decoder", ["gru", "dct"])
def test_a_longer_future_extends_a_shorter_one_and_every_layer_hears_z(decoder):
    generator = Generator(width=4, noise=3, noise_range=1.0, horizon=4, decoder=decoder)
    past, z = jax.random.normal(KEY, (2, 3, 6)), generator.draw(KEY, 2, 3)
    params = jax.jit(generator.init, static_argnums=3)(KEY, past, z, 1)
    apply = jax.jit(generator.apply, static_argnums=3)
    short, long = apply(params, past, z, 3), apply(params, past, z, 11)
    assert long.shape == (2, 3, 11, 6)
    np.testing.assert_allclose(long[:, :, :3], short, atol=1e-5)
    for level in range(2):
        name = f"noise_{level}"
        deaf = {**params["params"], name: jax.tree.map(jnp.zeros_like, params["params"][name])}
        assert np.abs(apply({"params": deaf}, past, z, 3) - short).max() > 1e-4


def lean(side):
    """Stands still for four frames, then leans to one side."""
    rotations = np.zeros((10, len(SKELETON), 3))
    rotations[4:, 7, 2] = side * np.linspace(0.1, 0.6, 6)
    return Motion.from_rotations(SKELETON, 25, rotations, np.zeros((10, 3)))


PAPER = HpGan(
    history=4,
    generator=Generator(16, 2, noise=2, noise_range=2.0, horizon=6),
    critic=Judge(32),
    discriminator=Quality(Judge(16)),
    steps=500,
    optimiser=Optimiser(3e-3, "cosine", b1=0.5, b2=0.9),
    critic_optimiser=Optimiser(3e-3, b1=0.5, b2=0.9),
    critic_steps=5,
)
BEST_OF = dataclasses.replace(
    PAPER,
    generator=PAPER.generator.clone(decoder="dct", decoder_width=32, residual=True),
    discriminator=Quality(Judge(16), cues=True, corruptions=True),
    critic_steps=1,
    best_of=4,
)


@pytest.mark.parametrize("method", [PAPER, BEST_OF], ids=["paper", "best of k"])
def test_samples_cover_both_futures_of_one_past(method):
    task = problem("positions", [lean(-1), lean(1)], context=4)
    weights = train(method.stages(task), KEY).weights
    left, right = task.tracks
    samples = jax.jit(method.forecast, static_argnums=(2, 4))(weights, left[None, :4], 6, KEY, 200)
    apart = np.linalg.norm(left[-1] - right[-1])
    for track in (left, right):
        assert np.mean(np.linalg.norm(samples[0, :, -1] - track[-1], axis=-1) < 0.2 * apart) > 0.25
    if method.discriminator.corruptions:
        longer = stretch(bone_map(task.representation), left, jnp.array([1.4]))
        real, *spoiled = method.quality(
            weights, np.stack([left, left[[9, 0, 7, 1, 5, 8, 2, 6, 3, 4]], longer])
        )
        assert real > 2 * max(spoiled)
