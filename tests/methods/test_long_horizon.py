"""The long-horizon stage: its losses as written, and what its critic is for."""

import dataclasses
import itertools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

from posejax.compat.losses import divergence_loss, improviser_loss
from posejax.data.augmentation import Augmentation
from posejax.methods.base import TrainingData
from posejax.methods.bc import Cloning
from posejax.methods.long_horizon import (
    Examples,
    LongHorizonSupervised,
    LongHorizonTraining,
    example_sampler,
    without_drift,
)
from posejax.methods.wgail import Adversarial, Wgail
from posejax.models.gru import GruPolicy
from posejax.models.long_horizon import LongHorizonPolicy
from posejax.models.mixer import JointMixer
from posejax.models.motion_critic import MotionCritic, Ranges
from posejax.models.policy import Policy
from posejax.training.loop import train
from posejax.training.optimiser import Optimiser
from tests.walkers import problem

KEY = jax.random.key(0)
B, C, T, M, K, SPAN, Z = 3, 2, 3, 2, 2, 4, 2
SETTINGS = LongHorizonTraining(
    steps=2,
    after=4,
    improviser=LongHorizonPolicy(T, M, (5,), Z),
    critic=MotionCritic(SPAN, (5,)),
    critic_weight=0.3,
    batch=4,
    actions=K,
)


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape).astype("f4")


def layers(seed, *sizes):
    return {
        f"Dense_{n}": {"kernel": 0.3 * normal(seed + n, a, b), "bias": normal(seed + n + 9, b)}
        for n, (a, b) in enumerate(itertools.pairwise(sizes))
    }


RANGES = Ranges.of([3 * normal(0, 50, C)])
THETA, W = layers(1, 5 * C + Z, 5, M * C), layers(3, 9 * C, 5, 1)


def mlp(params, activation, *inputs):
    first, second = params["Dense_0"], params["Dense_1"]
    hidden = activation(jnp.concatenate(inputs) @ first["kernel"] + first["bias"])
    return hidden @ second["kernel"] + second["bias"]


def d(w, features, style):
    return mlp(w, lambda x: jnp.maximum(x, 0.2 * x), features, style)[0]


def velocities(frames):
    steps = [(b - a) / RANGES.step for a, b in itertools.pairwise(frames)]
    return [step / (1 + step**2) ** 0.25 for step in steps]


def pace(changes):
    return jnp.log(sum(jnp.hypot(x / RANGES.step, 0.1) for x in changes) / len(changes))


def features(frames):
    steps = [b - a for a, b in itertools.pairwise(frames)]
    jolts = [b - a for a, b in zip([steps[0], *steps], steps, strict=False)]
    pose = (frames[SPAN // 2] - RANGES.mean) / RANGES.spread
    return jnp.concatenate([pose, *velocities(frames), pace(steps), pace(jolts)])


def carried_on(theta, frames, style, noises):
    frames = list(frames)
    for noise in noises:
        pose = (frames[-1] - RANGES.mean) / RANGES.spread
        pushes = mlp(theta, jax.nn.silu, pose, *velocities(frames[-T:]), style, noise)
        action = frames[-2:]
        for push in pushes.reshape(M, C):
            pull = RANGES.mean + RANGES.spread * style[:C] - action[-1]
            step = 0.7 * (action[-1] - action[-2]) + 0.005 * pull + push * RANGES.step
            action.append(action[-1] + step)
        frames += [jnp.clip(frame, RANGES.low, RANGES.high) for frame in action[2:]]
    return frames


def assert_same(fast, literal, params):
    ours, theirs = (jax.jit(jax.value_and_grad(loss))(params) for loss in (fast, literal))
    assert max(np.abs(leaf).max() for leaf in jax.tree.leaves(theirs[1])) > 1e-3
    chex.assert_trees_all_close(ours, theirs, rtol=2e-3, atol=2e-5)


def test_the_d_step_is_the_wasserstein_divergence():
    real, fake = ((normal(n, B, 7 * C), normal(n + 1, B, 2 * C)) for n in (5, 7))
    alpha = np.array([0.1, 0.5, 0.8], "f4")

    def literal(w):
        total = 0
        for n in range(B):
            ours, theirs = (fake[0][n], fake[1][n]), (real[0][n], real[1][n])
            hat = [alpha[n] * e + (1 - alpha[n]) * g for e, g in zip(theirs, ours, strict=True)]
            norm = jnp.linalg.norm(jnp.concatenate(jax.grad(d, argnums=(1, 2))(w, *hat)))
            total += d(w, *ours) - d(w, *theirs) - 2 * norm**6
        return -total / B

    assert_same(lambda w: divergence_loss(w, SETTINGS, real, fake, alpha)[0], literal, W)


def test_the_g_step_is_the_noise_free_error_plus_the_score_of_the_rollouts():
    real = Examples(normal(5, B, T + K * M, C), normal(6, B, 2 * C))
    rollouts, noise = Examples(normal(7, B, T, C), normal(8, B, 2 * C)), normal(9, K, B, Z)

    def literal(theta):
        total = 0
        for n in range(B):
            calm = carried_on(theta, real.frames[n, :T], real.style[n], 0 * noise[:, n])
            misses = (jnp.array(calm) - real.frames[n])[T:] / RANGES.spread.mean()
            free = carried_on(theta, rollouts.frames[n], rollouts.style[n], noise[:, n])
            scores = [d(W, features(part), rollouts.style[n]) for part in (free[:5], free[2:])]
            total += jnp.sqrt(jnp.mean(misses**2, axis=1)).mean() + 0.3 * sum(scores) / 2
        return total / B

    given = (W, SETTINGS, RANGES, real, rollouts, noise)
    assert_same(lambda theta: improviser_loss(theta, *given)[0], literal, THETA)


def test_an_example_follows_its_past_within_reach_and_within_its_clip():
    ramps = [np.arange(n, dtype="f4")[:, None] + start for n, start in ((40, 0), (12, 100))]
    task = TrainingData(ramps, None, context=4)
    settings, ranges = dataclasses.replace(SETTINGS, batch=500, reach=6), Ranges.of(ramps)
    sample = example_sampler(task, settings, Augmentation(), (4, K * M), ranges)
    frames, style = jax.jit(sample)(task.corpus(4, K * M), KEY)
    np.testing.assert_array_equal(np.diff(frames, axis=1), 1)
    onsets = style[:, 0] * ranges.spread + ranges.mean + 2.5
    assert set(np.round(frames[:, T, 0] - onsets).tolist()) == set(range(7))


class Still(Policy):
    def __call__(self, past, train=False):
        return jnp.repeat(past[:, -1:], self.stride, axis=1)


def test_a_lasting_offset_fades_and_a_gesture_stays():
    home, gesture = normal(0, 2, 3), np.sin(np.arange(400) / 2)[:, None]
    frames = home[:, None] + 5 + gesture
    drift = signal.lfilter([0, 0.02], [1, -0.98], frames - home[:, None], axis=1)
    found = without_drift(jnp.asarray(frames, jnp.float32), jnp.asarray(home, jnp.float32), 0.02)
    np.testing.assert_allclose(found, frames - drift, atol=1e-4)
    np.testing.assert_allclose(found[:, 300:], (frames - 5)[:, 300:], atol=0.07)


def fidgets(seed):
    """A motion whose future is open: its velocity wanders, and draws it slowly back to zero."""
    random, frames = np.random.default_rng(seed), np.zeros((2000, 2), "f4")
    for n in range(2, len(frames)):
        frames[n] = 1.6 * frames[n - 1] - 0.64 * frames[n - 2] + 0.1 * random.normal(size=2)
    return frames


def test_the_critic_keeps_motion_alive_and_the_error_alone_lets_it_freeze():
    task = dataclasses.replace(problem(), tracks=[np.tile(fidgets(0), 3)[:, :5]])
    track = np.tile(fidgets(1), 3)[:, :5]
    past = track.reshape(-1, 40, 5)[:, :10]

    def speed(critic_weight):
        networks = {
            "improviser": LongHorizonPolicy(4, 4, (32,), 8),
            "critic": MotionCritic(4, (32,)),
        }
        rates = {
            name: Optimiser(5e-3, "linear", b1=0.5) for name in ("optimiser", "critic_optimiser")
        }
        settings = LongHorizonTraining(
            800, 4, **networks, **rates, critic_weight=critic_weight, actions=2
        )
        method = LongHorizonSupervised(Still(10, 4), improvisation=settings)
        weights = train(settings.stages(task, method.window, Augmentation()), KEY).weights
        future = jax.jit(method.forecast, static_argnums=2)(weights, past, 250, KEY)[:, 0]
        return (
            np.abs(np.diff(future[:, -25:], axis=1)).mean() / np.abs(np.diff(track, axis=0)).mean()
        )

    assert 0.7 < speed(0.1) < 1.4
    assert speed(0.0) < 0.4


def test_any_policy_keeps_its_first_frames_and_noise_waits_for_a_second():
    task = problem("positions")
    policy = JointMixer(10, 4, 4, 0, filters=0, tailored=False)
    method, past = LongHorizonSupervised(policy, improvisation=SETTINGS), task.tracks[0][None, :10]
    cloning, last = method.stages(task)
    own = cloning.weights(jax.jit(cloning.init)(KEY, {}))
    weights = last.weights(jax.jit(last.init)(KEY, own))
    forecast = jax.jit(method.forecast, static_argnums=2)
    short, long, other = (
        forecast(weights, past, frames, jax.random.key(seed))[0, 0]
        for frames, seed in ((29, 0), (40, 0), (40, 1))
    )
    np.testing.assert_allclose(other[:4], jax.jit(policy.apply)(own, past)[0], atol=1e-5)
    np.testing.assert_allclose(long[:29], short, atol=1e-5)
    assert np.flatnonzero((long != other).any(axis=1))[0] == 26  # The first action after 25 frames.


@pytest.mark.parametrize(
    ("steps", "names"),
    [
        ((1, 1, 1), ["bc", "wgail", "long_horizon"]),
        ((0, 1, 1), ["wgail", "long_horizon"]),
        ((1, 1, 0), ["bc", "wgail"]),
        ((1, 0, 1), ["bc"]),
    ],
)
def test_which_stages_wgail_runs(steps, names):
    cloning, adversarial, last = (
        Cloning(steps[0]),
        Adversarial(steps[1]),
        LongHorizonTraining(steps[2]),
    )
    method = Wgail(GruPolicy(10, 5, 4), cloning, 1, adversarial, improvisation=last)
    assert [stage.name for stage in method.stages(problem())] == names
