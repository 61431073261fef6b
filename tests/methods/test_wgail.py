"""The shared-prefix losses against the paper as it is written: every state encoded afresh."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from posejax.compat.losses import critic_loss, policy_loss
from posejax.methods.bc import Cloning
from posejax.methods.wgail import Adversarial, Wgail, d_step_loss, g_step_loss
from posejax.models.critic import LstmCritic
from posejax.models.gru import GruPolicy
from tests.walkers import problem

T, M, K, N, C, H = 3, 2, 3, 2, 5, 4
WINDOWS = jnp.asarray(np.random.default_rng(0).normal(size=(N, T + K * M, C)), jnp.float32)
ALPHA = np.asarray(np.random.default_rng(1).uniform(size=(K, N)), jnp.float32)
TRAJECTORIES = [list(window) for window in np.asarray(WINDOWS)]
FORMS = pytest.mark.parametrize("gain", [0.0, 2.0], ids=["paper", "with velocities"])


def randomised(module, *inputs):
    random = np.random.default_rng(2)
    shapes = jax.eval_shape(module.init, jax.random.key(0), *inputs)["params"]
    return jax.tree.map(lambda leaf: 0.5 * random.normal(size=leaf.shape).astype("f4"), shapes)


def networks(gain):
    policy = GruPolicy(T, M, H, residual=gain > 0, velocity_gain=gain, momentum=gain > 0)
    critic = LstmCritic(H, (6, 3), gain)
    return policy, randomised(policy, WINDOWS), critic, randomised(critic, WINDOWS, WINDOWS)


def inputs(x, before, gain):
    return jnp.concatenate([x, gain * (x - before)], -1) if gain else x


# The transcription runs op by op. Only its cells are compiled, which keeps it quick.
@jax.jit
def gru(w, h, x):
    (xr, xz, xn), (hr, hz, hn) = (
        jnp.split(y, 3, -1) for y in (x @ w["input"] + w["bias"], h @ w["recurrent"])
    )
    r, z = jax.nn.sigmoid(xr + hr), jax.nn.sigmoid(xz + hz)
    return z * h + (1 - z) * jnp.tanh(xn + r * hn)


@jax.jit
def lstm_step(w, h, c, x):
    i, f, g, o = jnp.split(x @ w["input"] + h @ w["recurrent"] + w["bias"], 4)
    c = jax.nn.sigmoid(f + 1) * c + jax.nn.sigmoid(i) * jnp.tanh(g)
    return jax.nn.sigmoid(o) * jnp.tanh(c), c


def lstm(w, frames, before, gain):
    h = c = jnp.zeros(H)
    for x in frames:
        (h, c), before = lstm_step(w, h, c, inputs(x, before, gain)), x
    return h


def pi(theta, s, gain):
    h, before = jnp.zeros(H), s[0]
    for x in s:
        h, before = gru(theta["encoder"], h, inputs(x, before, gain)), x
    x = s[-1] if gain else h @ theta["first_input"]["kernel"] + theta["first_input"]["bias"]
    before, action = s[-2], []
    for _ in range(M):
        h = gru(theta["decoder"], h, inputs(x, before, gain))
        y = h @ theta["output"]["kernel"] + theta["output"]["bias"]
        before, x = x, y + x + theta["momentum"] * (x - before) if gain else y
        action.append(x)
    return action


def d(w, s, a, gain):
    x = jnp.concatenate([lstm(w["state"], s, s[0], gain), lstm(w["action"], a, s[-1], gain)])
    for name in ("head_0", "head_1"):
        x = jax.nn.leaky_relu(x @ w[name]["kernel"] + w[name]["bias"], 0.2)
    return (x @ w["head_2"]["kernel"] + w["head_2"]["bias"])[0]


def expert_pairs(x):
    """States and actions are lists of frames."""
    return [(x[: T + i * M], x[T + i * M : T + (i + 1) * M]) for i in range(K)]


def agent_pairs(theta, x, gain):
    pairs, s = [], x[:T]
    for _ in range(K):
        pairs.append((s, pi(theta, s, gain)))
        s = s + pairs[-1][1]
    return pairs


def assert_same(fast, literal, params):
    ours, theirs = jax.jit(jax.value_and_grad(fast))(params), jax.value_and_grad(literal)(params)
    assert max(np.abs(leaf).max() for leaf in jax.tree.leaves(theirs[1])) > 1e-3
    chex.assert_trees_all_close(ours, theirs, rtol=2e-3, atol=2e-5)


@FORMS
def test_cloning_is_equation_1(gain):
    policy, theta, *_ = networks(gain)
    objective = Cloning(distance="l1").objective(policy, problem())

    def literal(theta):
        def one(x):
            errors = [jnp.array(pi(theta, s, gain)) - jnp.array(a) for s, a in expert_pairs(x)]
            return jnp.abs(jnp.array(errors)).mean()

        return sum(one(x) for x in TRAJECTORIES) / N

    assert_same(lambda theta: objective(theta, {}, WINDOWS, jax.random.key(0))[0], literal, theta)


@FORMS
def test_the_d_step_is_line_17(gain):
    policy, theta, critic, w = networks(gain)
    settings = Adversarial(critic=critic, penalty_weight=2.0, penalty_power=6.0)

    def fast(w):
        fake = policy.apply({"params": theta}, WINDOWS[:, :T], K, method="rollout")
        return critic_loss(w, settings, WINDOWS[:, :T], WINDOWS[:, T:], fake, ALPHA)[0]

    def literal(w):
        def one(x, alphas):
            total = 0
            pairs = zip(expert_pairs(x), agent_pairs(theta, x, gain), alphas, strict=True)
            for (s, a), (s_, a_), alpha in pairs:
                hat = jax.tree.map(lambda e, g, t=alpha: t * e + (1 - t) * g, (s, a), (s_, a_))
                by_s, by_a = jax.grad(d, argnums=(1, 2))(w, *hat, gain)
                norm = jnp.linalg.norm(jnp.array(by_s + by_a))
                total += d(w, s_, a_, gain) - d(w, s, a, gain) - 2.0 * norm**6
            return total / K

        return -sum(map(one, TRAJECTORIES, ALPHA.T)) / N

    assert_same(fast, literal, w)


@pytest.mark.parametrize(("gain", "through_states"), [(0.0, False), (2.0, False), (2.0, True)])
def test_the_g_step_is_equation_4(gain, through_states):
    policy, theta, critic, w = networks(gain)
    settings = Adversarial(critic=critic, through_states=through_states)

    def literal(moving):
        def one(x):
            # Equation 4's states come from the policy as it stands, and are then constants.
            states = [s for s, _ in agent_pairs(moving if through_states else theta, x, gain)]
            return sum(d(w, s, pi(moving, s, gain), gain) for s in states) / K

        return sum(one(x) for x in TRAJECTORIES) / N

    assert_same(lambda p: policy_loss({"params": p}, w, policy, settings, WINDOWS), literal, theta)


def test_the_default_critic_has_the_papers_head():
    frames = jnp.zeros((1, 2, 54))
    params = jax.eval_shape(LstmCritic().init, jax.random.key(0), frames, frames)["params"]
    sizes = [params[f"head_{n}"]["kernel"].shape for n in range(7)]
    assert sizes == [(2048, 512), (512, 256), (256, 128), (128, 64), (64, 32), (32, 16), (16, 1)]


def test_the_rollout_term_is_the_distance_from_the_experts_trajectory():
    policy, theta, critic, w = networks(2.0)
    both = [Adversarial(critic=critic, rollout_weight=k, rollout_bias=1.0) for k in (0.0, 3.0)]
    plain, weighted = (policy_loss({"params": theta}, w, policy, s, WINDOWS) for s in both)
    own = [[frame for _, a in agent_pairs(theta, x, 2.0) for frame in a] for x in TRAJECTORIES]
    errors = np.abs(np.array(own) - WINDOWS[:, T:]).mean(axis=(0, 2))
    expected = 3 * np.average(errors, weights=1 / np.arange(1, K * M + 1))
    assert weighted - plain == pytest.approx(expected, rel=1e-3)


def test_each_network_takes_its_own_number_of_steps():
    critic, key = LstmCritic(H, (3,)), jax.random.key(0)
    settings = Adversarial(4, N, critic, critic_steps=2, critic_warmup=1, policy_steps=3)
    (stage,) = Wgail(GruPolicy(T, M, H), Cloning(0), 1, settings).stages(problem())
    state, step = jax.jit(stage.init)(key, {}), jax.jit(stage.step)
    for _ in range(settings.steps):
        state, _ = step(state, stage.data({}), key)
    assert (state.critic.updates, state.policy.learner.updates) == (4 * 2, (4 - 1) * 3)


def test_both_losses_refuse_swapped_axes():
    *_, critic, w = networks(0.0)
    critic, past, future = critic.bind({"params": w}), WINDOWS[:, :T], WINDOWS[:, T:]
    for loss, given in [
        (d_step_loss, (past, future, future, ALPHA.T)),
        (d_step_loss, (past.swapaxes(0, 1), future, future, ALPHA)),
        (d_step_loss, (past, future.swapaxes(1, 2), future.swapaxes(1, 2), ALPHA)),
        (g_step_loss, (past, future.swapaxes(0, 1), M)),
        (g_step_loss, (past, future.swapaxes(1, 2), M)),
    ]:
        with pytest.raises(AssertionError, match="Chex"):
            loss(critic, *given)
