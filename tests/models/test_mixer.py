import jax
import numpy as np
import pytest

from posejax.data.layout import Layout
from posejax.models import BodyMixer, Ensemble, GruPolicy
from posejax.models.mixer import JointMixer, feature_filters, trajectory_basis
from tests.walkers import problem

RANDOM = np.random.default_rng(0)


def test_features_of_a_parabola():
    features = feature_filters(10, 2, 3) @ np.arange(10.0) ** 2
    assert features[:6].tolist() == [81, 17, 2, 2, 25 - 81, 1 - 81]


def test_the_first_path_is_constant_velocity():
    assert trajectory_basis(4, 3)[0].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("features", "policy"),
    [
        ("angles", JointMixer(10, 4, 4, 1, filters=2)),
        ("positions", JointMixer(10, 4, 4, 1, filters=2)),
        ("positions", BodyMixer(10, 4, 4, 1, body_width=4, body_blocks=1, context=2)),
    ],
)
def test_it_starts_at_zero_velocity_and_a_mirrored_past_gives_the_mirrored_future(features, policy):
    task = problem(features)
    layout, past = Layout.of(task.representation, task.tracks), task.tracks[0][None, :10]
    initialise = jax.jit(lambda x: policy.init(jax.random.key(0), x, layout, method="initialise"))
    variables, apply = initialise(past), jax.jit(policy.apply)
    np.testing.assert_array_equal(apply(variables, past), past[:, [-1] * 4])
    draw = lambda leaf: RANDOM.normal(0, 0.3, leaf.shape).astype("f4")  # noqa: E731
    variables["params"] = jax.tree.map(draw, variables["params"])
    future = apply(variables, past)
    assert np.abs(future - past[:, -1:]).max() > 0.01
    np.testing.assert_allclose(
        apply(variables, layout.mirror(past)), layout.mirror(future), atol=1e-4
    )
    # A large batch takes its products another way round.
    np.testing.assert_allclose(apply(variables, past.repeat(9, 0))[:1], future, atol=1e-4)


@pytest.mark.parametrize("alone", [JointMixer(10, 4, 4, 1, symmetric=False), GruPolicy(10, 4, 4)])
def test_members_learn_from_their_own_windows_and_forecast_together(alone):
    task = problem("positions")
    policy, layout = Ensemble(alone, size=2), Layout.of(task.representation, task.tracks)
    past = np.stack([task.tracks[0][start : start + 10] for start in (0, 7, 15)])
    variables = policy.init(jax.random.key(0), past, layout, method="initialise")
    draw = lambda leaf: RANDOM.normal(0, 0.3, leaf.shape).astype("f4")  # noqa: E731
    variables["params"] = jax.tree.map(draw, variables["params"])
    first, second = (
        alone.apply({name: part[member] for name, part in variables.items()}, past)
        for member in ("team_0", "team_1")
    )
    assert np.abs(first - second).max() > 0.01
    np.testing.assert_allclose(policy.apply(variables, past), (first + second) / 2, atol=1e-4)
    in_training = np.stack([first[0], second[1], first[2]])
    np.testing.assert_allclose(policy.apply(variables, past, True), in_training, atol=1e-4)
