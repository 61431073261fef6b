"""Algorithm 1 and its parts, on a line along which the experts move right."""

import dataclasses
import typing

import jax
import numpy as np
import pytest

from posejax.data.demonstrations import HISTORY, Demonstrations
from posejax.errors import PosejaxError
from posejax.methods.cvae_gail.adversarial import AdversarialImitation, Ppo, Vail
from posejax.methods.cvae_gail.cloning import CloningExamples, CvaeObjective, blend
from posejax.methods.cvae_gail.environments.motion import PoseSpace
from posejax.methods.cvae_gail.method import CvaeGail, Variant
from posejax.methods.cvae_gail.rollout import Actors
from posejax.models.latent import BottleneckDiscriminator, GaussianPolicy, GruEncoder, MlpEncoder
from posejax.training.optimiser import Optimiser

KEY = jax.random.key(0)
LINE = PoseSpace(dimensions=1, speed=0.02, radius=5.0, time_limit=16)
DATA = Demonstrations.from_paths([0.02 * np.arange(30.0)[:, None]] * 2, LINE.speed)
ADAM = Optimiser(3e-3)
METHOD = CvaeGail(
    GaussianPolicy(8),
    MlpEncoder(8),
    GruEncoder(4, layers=1),
    warmup_steps=7,
    baseline_steps=0,
    ppo=Ppo(200, Actors(16, 16), 2, 128, discount=0.5, optimiser=ADAM, value_width=8),
    vail=Vail(BottleneckDiscriminator(8, 2), Optimiser(1e-2), target_kl=0.5, beta_rate=0.01),
)


@pytest.fixture(scope="module")
def reinforced():
    """The algorithm with both supervised losses off, its first weights and its last state."""
    unsupervised = CvaeObjective(2, 1, cvae_weight=0.0, contrastive_weight=0.0)
    algorithm = AdversarialImitation(METHOD.agent(LINE), METHOD.ppo, METHOD.vail, unsupervised)
    state = jax.jit(algorithm.init)(KEY, {})
    first, step = state.agent.params, jax.jit(algorithm.step)
    for number in range(METHOD.ppo.iterations):
        state, _ = step(state, DATA, jax.random.key(number))
    return algorithm, first, state


def test_the_reward_alone_teaches_the_experts_action(reinforced):
    algorithm, first, state = reinforced
    act, at_rest = jax.jit(algorithm.agent.act), (np.zeros((HISTORY, 1)), np.zeros(2))
    before, after = (act(weights, *at_rest).mean[0] for weights in (first, state.agent.params))
    assert abs(before) < 0.1
    assert after == pytest.approx(1, abs=0.2)


def test_expert_pairs_earn_more_than_others(reinforced):
    algorithm, _, state = reinforced
    states, actions = DATA.pairs(np.zeros(10, int), np.arange(10))
    reward = jax.jit(algorithm.reward)
    expert, other = (reward(state, states, a, np.zeros(2)) for a in (actions, -actions))
    assert (expert > 5 * other).all()


def test_the_policy_gradient_reaches_the_encoder(reinforced):
    _, first, state = reinforced
    kernels = [
        w["encoder"]["params"]["Mlp_0"]["Dense_2"]["kernel"] for w in (first, state[0].params)
    ]
    assert np.abs(kernels[1] - kernels[0]).max() > 0.01


def test_an_exit_and_a_time_limit_both_restart_the_actor(reinforced):
    algorithm, _, state = reinforced
    starts = np.array([0, 9], np.float32)[:, None, None].repeat(HISTORY, axis=1)
    run = jax.jit(Actors(2, 18).run, static_argnums=0)
    steps = jax.device_get(run(algorithm.agent, state.agent.params, KEY, starts, np.zeros((2, 2))))
    assert np.flatnonzero(steps.ended[:, 0]).tolist() == [15] and not steps.exited[:, 0].any()
    assert steps.ended[:, 1].all() and steps.exited[:, 1].all()
    np.testing.assert_array_equal(steps.states[16], starts)
    np.testing.assert_array_equal(steps.states[15, 0], steps.next_states[14, 0])
    assert steps.next_states[15, 0, -1, 0] > 0.1


@pytest.mark.parametrize("variant", typing.get_args(Variant))
def test_variants_get_equal_updates(variant):
    stages = METHOD.stages(LINE, lambda _: DATA, variant)
    each = {"cloning": 1, "adversarial": 2 * 16 * 16 // 128}
    assert sum(stage.steps * each[stage.name] for stage in stages) == 7 + 200 * 4


@pytest.mark.parametrize(
    ("variant", "encoder", "logged"),
    [
        ("bc", False, {"action_nll"}),
        ("cvae_bc", True, {"action_nll", "code_kl"}),
        ("gail", False, {"discriminator"}),
        ("infogail", True, {"discriminator", "code_nll"}),
    ],
)
def test_baselines_have_their_own_parts(variant, encoder, logged):
    stage = METHOD.stages(LINE, lambda _: DATA, variant)[-1]
    state, metrics = jax.eval_shape(stage.step, jax.eval_shape(stage.init, KEY, {}), DATA, KEY)
    assert ("encoder" in stage.weights(state)) == encoder
    assert metrics.keys() & {"action_nll", "code_kl", "discriminator", "code_nll"} == logged


def test_displaced_pairs_steer_back_to_the_experts_path():
    states, actions = DATA.pairs(np.zeros(10, int), np.arange(10))
    displace = jax.jit(CvaeObjective(shift=3.0, shake=1.0, pull=1.0).displace, static_argnums=0)
    moved, corrected = displace(LINE, KEY, states, actions)
    assert np.abs(moved - states).max() > LINE.speed
    ends = [LINE.step(KEY, *pair)[:, -1] for pair in ((moved, corrected), (states, actions))]
    np.testing.assert_allclose(*ends, atol=1e-6)


def test_blending_two_cycles_matches_their_phases():
    def cycle(radius, rate, offset):
        angles = offset + np.linspace(0, 2 * np.pi, 64, endpoint=False)[:, None]
        angles = angles + rate * np.arange(-2, 3)
        return radius * np.stack([np.cos(angles), np.sin(angles)], axis=-1)

    states = np.stack([cycle(1, 0.1, 0), cycle(3, 0.2, 2)])
    examples = CloningExamples(states, states[:, :, 0], np.array([[0.0], [4.0]]))
    mixed = jax.jit(blend, static_argnums=1)(examples, 8, np.array([0.25, 0]))
    np.testing.assert_allclose(np.linalg.norm(mixed.states[0], axis=-1), 1.5, atol=0.02)
    np.testing.assert_allclose(mixed.states[1], states[1, :8], atol=1e-6)
    assert mixed.codes.tolist() == [[1], [4]]


def test_settings_that_cannot_train_are_refused():
    with pytest.raises(PosejaxError, match="must divide the 1024 steps"):
        Ppo(minibatch=100)
    idle = dataclasses.replace(METHOD, warmup_steps=0, ppo=Ppo(iterations=0))
    with pytest.raises(PosejaxError, match="nothing to train"):
        idle.stages(LINE, lambda _: DATA)
