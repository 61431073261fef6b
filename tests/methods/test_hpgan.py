import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from posejax.data.bones import bone_lengths, bone_map, stretch
from posejax.geometry.motion import Motion
from posejax.methods import (
    AdversarialLoss,
    BestOfMany,
    Discriminator,
    GeneratedBatch,
    HpGan,
    WganGp,
    paper_losses,
)
from posejax.models import DctGenerator, GruGenerator, NoisePrior, PoseMlp, SpeedMlp
from posejax.models.window_mlp import PaceMlp
from posejax.training.loop import train
from posejax.training.optimiser import Optimiser
from tests.walkers import SKELETON, problem

KEY = jax.random.key(0)


@pytest.mark.parametrize("kind", [GruGenerator, DctGenerator])
def test_a_longer_future_extends_a_shorter_one_and_every_layer_hears_z(kind):
    generator = kind(width=4, prior=NoisePrior(3, 1.0), horizon=4)
    past, z = jax.random.normal(KEY, (2, 3, 6)), generator.prior.draw(KEY, 2, 3)
    params = jax.jit(generator.init, static_argnums=3)(KEY, past, z, 1)
    apply = jax.jit(generator.apply, static_argnums=3)
    short, long = apply(params, past, z, 3), apply(params, past, z, 11)
    assert long.shape == (2, 3, 11, 6)
    np.testing.assert_allclose(long[:, :, :3], short, atol=1e-5)
    marks = BestOfMany(stride=2).search_frames(4)
    assert marks.tolist() == [1, 3]
    glimpse = jax.jit(lambda: generator.apply(params, past, z, marks, method="at_times"))()
    np.testing.assert_allclose(glimpse, long[:, :, marks], atol=1e-5)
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
    generator=GruGenerator(16, 2, prior=NoisePrior(2, 2.0), horizon=6),
    critic=PoseMlp(32),
    discriminator=Discriminator(PoseMlp(16)),
    steps=500,
    optimiser=Optimiser(3e-3, "cosine", b1=0.5, b2=0.9),
    wgan=WganGp(Optimiser(3e-3, b1=0.5, b2=0.9), steps=5),
)
# As in `cpu_best_of`, the critic has one step and a hundredth of the weight.
WEAK_CRITIC = dataclasses.replace(
    PAPER,
    generator=DctGenerator(16, 1, prior=NoisePrior(2, 0.3, anchors=4), horizon=6, decoder_width=32),
    discriminator=Discriminator(SpeedMlp(16), corruptions=True),
    wgan=dataclasses.replace(PAPER.wgan, steps=1),
    losses=paper_losses() | {"adversarial": AdversarialLoss(0.01)},
)
BEST_OF = dataclasses.replace(WEAK_CRITIC, losses=WEAK_CRITIC.losses | {"best_of": BestOfMany(4)})
FORK = problem("positions", [lean(-1), lean(1)], context=4)


def misses(method, weights):
    """`[2, 200]`: how far each sample ends from either future, as a share of their distance."""
    left, right = FORK.tracks
    samples = jax.jit(method.forecast, static_argnums=(2, 4))(weights, left[None, :4], 6, KEY, 200)
    ends = np.stack([left[-1], right[-1]])[:, None]
    return np.linalg.norm(samples[0, :, -1] - ends, axis=-1) / np.linalg.norm(left[-1] - right[-1])


def test_the_papers_objective_covers_both_futures_of_one_past():
    near = misses(PAPER, train(PAPER.stages(FORK), KEY).weights) < 0.2
    assert near.mean(axis=1).min() > 0.25


def test_best_of_many_hits_both_futures_where_the_error_of_one_sample_does_not():
    single = dataclasses.replace(BEST_OF, losses={"best_of": BestOfMany(1)})
    weights, without = (train(m.stages(FORK), KEY).weights for m in (BEST_OF, single))
    assert misses(BEST_OF, weights)[:, :4].min(axis=1).max() < 0.03
    assert misses(single, without)[:, :4].min(axis=1).max() > 0.06

    left = FORK.tracks[0]
    longer = stretch(bone_map(FORK.representation), left, jnp.array([1.4]))
    shuffled = left[np.array([9, 0, 7, 1, 5, 8, 2, 6, 3, 4])]
    real, *spoiled = BEST_OF.quality(weights, np.stack([left, shuffled, longer]))
    assert real > 2 * max(spoiled)


def test_the_final_weight_changes_which_future_is_nearest_and_what_it_costs():
    futures, truth = jnp.array([[[[0.0], [3]], [[3.0], [1]]]]), jnp.zeros((1, 2, 1))
    assert BestOfMany(2).choose(futures, truth).tolist() == [0]
    assert BestOfMany(2, final_weight=0.5).choose(futures, truth).tolist() == [1]
    assert BestOfMany(1, final_weight=0.5).choose(futures, truth).tolist() == [0]
    batch = GeneratedBatch(None, truth, None, futures[:, 1], None, None)
    assert BestOfMany(2, final_weight=0.5)(batch) == 2 + 0.5 * 1


def untrained(method, task):
    (stage,) = method.stages(task)
    return stage.weights(jax.jit(stage.init)(KEY, {}))


def test_the_loss_is_that_of_the_nearest_sample_whatever_the_other_terms_get():
    method = dataclasses.replace(BEST_OF, losses={"best_of": BestOfMany(4, final_weight=2.0)})
    weights, real = untrained(method, FORK), np.stack(FORK.tracks)
    z = method.choose_noise(weights["generator"], real, KEY)
    loss, fake = method.generator_loss(weights["generator"], None, weights["bones"], real, z)
    samples = method.forecast(weights, real[:, :4], 6, KEY, 4)
    distances = np.linalg.norm(samples - real[:, None, 4:], axis=-1)
    errors = distances.mean(axis=-1) + 2 * distances[..., -1]
    assert loss == pytest.approx(errors.min(axis=1).mean(), rel=1e-5)
    assert loss < errors[:, 0].mean()
    np.testing.assert_allclose(fake[:, 4:], samples[:, 0], atol=1e-5)


def test_the_samples_of_one_past_take_every_anchor_once_from_a_random_start():
    z = NoisePrior(2, 0.5, anchors=4).draw(KEY, 64, 4)
    noise, anchors = z[..., :2], z[..., 2:]
    assert 0.4 < np.abs(noise).max() <= 0.5
    np.testing.assert_array_equal(anchors.sum(axis=1), np.full((64, 4), 2.0))
    assert set(anchors[:, 0].argmax(axis=1).tolist()) == {0, 1, 2, 3}


@pytest.mark.parametrize("rigid", [True, False])
def test_rigid_bones_keep_their_last_observed_length(rigid):
    task, method = problem("positions"), dataclasses.replace(BEST_OF, rigid=rigid)
    weights = untrained(method, task)
    past = stretch(weights["bones"], task.tracks[0][None, :4], np.full(5, 1.2))
    futures = method.forecast(weights, past, 6, KEY, 3)
    change = bone_lengths(weights["bones"], futures) / bone_lengths(weights["bones"], past[0, -1])
    assert (np.abs(change - 1).max() < 1e-3) == rigid


def test_a_critic_of_speeds_keeps_moving_what_the_error_alone_holds_still():
    # The middle of three futures stands still, and one sample's error is least there.
    task = problem("positions", [lean(-1), lean(0), lean(1)], context=4)
    real = np.stack(task.tracks)

    def speed(weight):
        method = dataclasses.replace(
            WEAK_CRITIC,
            critic=PaceMlp(16),
            wgan=dataclasses.replace(WEAK_CRITIC.wgan, penalty_weight=1.0, slope=0.0),
            losses={"adversarial": AdversarialLoss(weight), "best_of": BestOfMany(1)},
        )
        weights = train(method.stages(task), KEY).weights
        samples = jax.jit(method.forecast, static_argnums=(2, 4))(weights, real[:1, :4], 6, KEY, 64)
        ours, true = (
            np.linalg.norm(np.diff(x, axis=1), axis=-1) for x in (samples[0], real[:, 4:])
        )
        return ours.mean() / true.mean()

    without, criticised = speed(0.0), speed(1.0)
    assert without < 0.05
    assert 0.3 < criticised < 1.4
