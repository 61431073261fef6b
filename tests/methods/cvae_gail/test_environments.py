import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from posejax.data.demonstrations import HISTORY, Demonstrations
from posejax.methods.cvae_gail.environments.environment import observe
from posejax.methods.cvae_gail.environments.motion import PoseSpace, segments
from posejax.methods.cvae_gail.environments.plane import SCENARIOS

KEY = jax.random.key(0)


def expert_paths(name):
    return SCENARIOS[name].demonstrate(KEY, np.arange(3)).paths()


def test_circle_experts_go_round_their_circles_at_one_speed():
    for path, centre_y in zip(expert_paths("circle"), (0.1, 0.4, -0.3), strict=True):
        x, y = (path[HISTORY + 3 :] - [0, centre_y]).T
        turned = np.unwrap(np.arctan2(y, x))
        assert len(path) == HISTORY + 256
        np.testing.assert_allclose(np.hypot(x, y), abs(centre_y), atol=0.003)
        assert np.diff(turned).mean() * centre_y == pytest.approx(0.02, rel=0.01)


def test_traffic_experts_part_ways_and_stop_at_the_edge():
    left, right, forward = paths = expert_paths("traffic")
    np.testing.assert_allclose([left[-1], right[-1]], [[0.57, 0.51], [0.57, -0.51]], atol=0.02)
    np.testing.assert_allclose(forward[-1], [1.01, 0], atol=0.03)
    for path in paths:
        outside = (np.abs(path) >= [1, 0.5]).any(axis=1)
        assert outside[-1] and not outside[:-1].any()
        assert np.abs(path[path[:, 0] < 0.16, 1]).max() < 0.03


def test_the_plane_obeys_only_the_direction():
    moved = SCENARIOS["circle"].env.step(KEY, np.zeros((HISTORY, 2)), np.array([30.0, -40.0]))
    np.testing.assert_allclose(moved[-1], [0.012, -0.016], atol=0.002)


def test_the_manifold_ends_at_a_norm_of_six():
    env = PoseSpace.fit([np.arange(10.0)[:, None] * [0.5, 0.5]], dimensions=8)
    assert env.speed == pytest.approx(0.5)
    assert env.outside(np.eye(8)[:2] * [[5.9], [6.1]]).tolist() == [False, True]


def test_velocities_are_the_scaled_steps():
    env, states = PoseSpace(1, speed=0.5, radius=99.0), np.array([[0.0], [1], [3], [6], [10]])
    assert observe(env, states, velocities=False).tolist() == [0, 1, 3, 6, 10]
    assert observe(env, states, velocities=True).tolist() == [10, 2, 4, 6, 8]


def test_drawn_actions_lead_to_the_next_state_and_never_into_the_padding():
    env = PoseSpace(1, speed=0.5, radius=1e3)
    data = Demonstrations.from_paths([np.arange(n)[:, None] ** 2.0 for n in (11, 20)], env.speed)
    draw = jax.jit(Demonstrations.draw_windows, static_argnums=3)
    states, actions = map(np.asarray, draw(data, KEY, np.zeros(50, int), 4))
    np.testing.assert_allclose(env.step(KEY, states[:, :-1], actions[:, :-1]), states[:, 1:])
    assert set(states[:, 0, 0, 0]) == {0, 1, 4}
    assert (actions > 0).all()


@given(st.integers(1, 2000), st.integers(1, 300))
def test_segments_keep_every_frame_once(frames, longest):
    parts = segments(np.arange(frames), longest)
    assert np.concatenate(parts).tolist() == list(range(frames))
    assert max(map(len, parts)) <= longest < frames / max(len(parts) - 1, 1e-9)
