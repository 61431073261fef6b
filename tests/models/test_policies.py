import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.fft import dct, idct

from posejax.data.layout import Layout
from posejax.models.dropout import dropout
from posejax.models.gcn import DctGcn
from posejax.models.simlpe import Simlpe

KEY = jax.random.key(0)
RANDOM = np.random.default_rng(0)
CHAIN = np.abs(np.subtract.outer(range(4), range(4))) <= 1


def initialiser(policy, channels, features="positions", links=CHAIN):
    past = jnp.zeros((2, policy.history, channels))
    layout = Layout(features, links, np.arange(channels), None, [])
    return lambda: policy.init(KEY, past, layout, method="initialise")


def randomised(policy, channels=4):
    variables = jax.jit(initialiser(policy, channels))()
    draw = lambda leaf: RANDOM.uniform(-0.5, 0.5, leaf.shape).astype("f4")  # noqa: E731
    return {**variables, "params": jax.tree.map(draw, variables["params"])}


@pytest.mark.parametrize(("policy", "count"), [(DctGcn(), 2_545_015), (Simlpe(), 137_580)])
def test_published_parameter_counts(policy, count):
    params = jax.eval_shape(initialiser(policy, 66))["params"]
    assert sum(leaf.size for leaf in jax.tree.leaves(params)) == count


@pytest.mark.parametrize(
    ("features", "counts"), [("angles", [20, 35, 40]), ("positions", [15, 30, 35])]
)
def test_the_papers_coefficients(features, counts):
    policies = [DctGcn(stride=stride, blocks=0) for stride in (10, 25, 30)]
    shapes = [jax.eval_shape(initialiser(policy, 4, features)) for policy in policies]
    assert [len(shape["constants"]["basis"]) for shape in shapes] == counts


@pytest.mark.parametrize(
    "ablation",
    [{}, {"dct": False}, {"padding": False}, {"residual": False}, {"graph": "tree"}],
    ids=str,
)
def test_dct_gcn_is_the_papers_network(ablation):
    policy = DctGcn(5, 3, width=6, blocks=1, coefficients=6, dropout=0.0, **ablation)
    variables, past = randomised(policy), RANDOM.normal(size=(3, 5, 4))
    params = variables["params"]

    def convolve(h, n):
        w = params[f"GraphConvolution_{n}"]
        degree = np.diag(CHAIN.sum(axis=1) ** -0.5)
        a = degree @ CHAIN @ degree if policy.graph == "tree" else w["adjacency"]
        return a @ h @ w["kernel"] + w["bias"]

    def layer(h, n):
        h, w = convolve(h, n), params[f"BatchNorm_{n}"]
        return np.tanh((h - h.mean(0)) / np.sqrt(h.var(0) + 1e-5) * w["scale"] + w["bias"])

    x = np.concatenate([past, past[:, [-1] * 3]], axis=1).swapaxes(1, 2)
    x = dct(x, norm="ortho")[..., :6] if policy.dct else x
    if not policy.padding:
        x = (
            np.pad(dct(past.swapaxes(1, 2), norm="ortho"), ((0, 0), (0, 0), (0, 1)))
            * (8 / 5) ** 0.5
        )
    h = layer(x, 0)
    y = convolve(h + layer(layer(h, 1), 2), 3) + x * policy.residual
    expected = (idct(y, n=8, norm="ortho") if policy.dct else y).swapaxes(1, 2)
    found, _ = jax.jit(lambda v: policy.apply(v, past, True, mutable="batch_stats"))(variables)
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_the_dense_ablation_has_no_graph_and_rolls_out_on_its_own_output():
    policy = DctGcn(5, 3, width=2, blocks=0, graph="dense")
    variables, past = randomised(policy), RANDOM.normal(size=(3, 5, 4)).astype("f4")
    first = variables["params"]["GraphConvolution_0"]
    assert {name: leaf.shape for name, leaf in first.items()} == {"kernel": (12, 8), "bias": (8,)}
    seen, apply = past, jax.jit(policy.apply)
    for _ in range(3):
        seen = np.concatenate([seen, apply(variables, seen[:, -5:])[:, -3:]], axis=1)
    np.testing.assert_allclose(
        policy.apply(variables, past, 3, method="rollout"), seen[:, 5:], atol=1e-4
    )


def test_simlpe_is_as_published():
    policy = Simlpe(6, 2, blocks=2)
    variables, past = randomised(policy), RANDOM.normal(size=(3, 6, 4))
    w = variables["params"]
    x = dct(past, axis=1, norm="ortho") @ w["Dense_0"]["kernel"] + w["Dense_0"]["bias"]
    for n in range(2):
        y = w["kernels"][n] @ x + w["biases"][n][:, None]
        y = (y - y.mean(-1, keepdims=True)) / np.sqrt(y.var(-1, keepdims=True) + 1e-5)
        x = x + y * w["scales"][n] + w["shifts"][n]
    x = idct(x @ w["Dense_1"]["kernel"] + w["Dense_1"]["bias"], axis=1, norm="ortho")
    np.testing.assert_allclose(policy.apply(variables, past), past[:, -1:] + x[:, :2], atol=1e-4)
    fresh = policy.apply(jax.jit(initialiser(policy, 4))(), past)
    np.testing.assert_allclose(fresh, past[:, [-1, -1]], atol=1e-5)


@pytest.mark.parametrize("rate", [0.1, 0.5])
def test_dropout_masks_are_unbiased_and_independent(rate):
    first, second = (np.array(dropout(jnp.ones(100_000), rate, k)) for k in jax.random.split(KEY))
    assert np.mean(first == 0) == pytest.approx(rate, abs=0.01)
    assert first.mean() == pytest.approx(1, abs=0.02)
    for other in (second, np.roll(first, 1), np.roll(first, 256)):
        assert abs(np.corrcoef(first, other)[0, 1]) < 0.02
