import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from posejax.methods import Cloning, Supervised
from posejax.models import Policy, Simlpe, bfloat16_products, einsum, matmul
from posejax.training import loop
from posejax.training.precision import count_products, with_bfloat16_products
from tests.training import methods
from tests.walkers import problem

KEY = jax.random.key(0)
RANDOM = np.random.default_rng(0)


def short(values):
    return np.asarray(values).astype(jnp.bfloat16).astype("f4")


@pytest.mark.parametrize(
    "shapes",
    [
        [(3, 4), (4, 5)],
        [(2, 3, 4), (4, 5)],
        [(3, 4), (2, 4, 5)],
        [(1, 3, 4), (6, 2, 4, 5)],
        [(4,), (2, 4, 5)],
        [(3, 4), (4,)],
    ],
    ids=str,
)
def test_a_product_and_its_derivatives_round_their_inputs_alone(shapes):
    left, right = (RANDOM.normal(size=shape).astype("f4") for shape in shapes)
    cotangent = RANDOM.normal(size=(left @ right).shape).astype("f4")
    with bfloat16_products():
        product, pull_back = jax.vjp(matmul, left, right)
        grads = pull_back(cotangent)
    expected, pull_back = jax.vjp(jnp.matmul, short(left), short(right))
    for found, wanted in zip(
        (product, *grads), (expected, *pull_back(short(cotangent))), strict=True
    ):
        np.testing.assert_allclose(found, wanted, atol=1e-5)
    assert np.abs(product - left @ right).max() > 1e-4
    np.testing.assert_array_equal(matmul(left, right), jnp.matmul(left, right))


def test_a_function_that_was_traced_before_is_rounded_too():
    left, right = RANDOM.normal(size=(2, 3, 4, 5)).astype("f4")
    product = jax.jit(lambda a, b: einsum("tbh,tbg->gh", a, b))
    exact, rounded = product(left, right), with_bfloat16_products(product)(left, right)
    np.testing.assert_allclose(exact, np.einsum("tbh,tbg->gh", left, right), atol=1e-5)
    expected = np.einsum("tbh,tbg->gh", short(left), short(right))
    np.testing.assert_allclose(rounded, expected, atol=1e-5)


def products_of(stages, wrap):
    counts, inherited = [], {}
    for stage in stages:
        state = jax.eval_shape(stage.init, KEY, inherited)
        lowered = jax.jit(wrap(stage.step)).lower(state, stage.data(inherited), KEY)
        counts.append(count_products(lowered.as_text()))
        inherited = stage.weights(state)
    return np.array(counts)


@pytest.mark.parametrize(
    "name", ["dct_gcn", "mixer", "hpgan", "cvae_gail", "simlpe", *methods.RECIPES]
)
def test_every_stage_has_bfloat16_products_and_misses_none_even_at_the_highest_default(name):
    simlpe = Supervised(Simlpe(10, 5, blocks=1))
    stages = simlpe.stages(problem()) if name == "simlpe" else methods.stages_of(name)
    with jax.default_matmul_precision("highest"):
        rounded, missed = products_of(stages, with_bfloat16_products).T
    assert rounded.all()
    assert not missed.any()


def test_float32_has_none():
    ((rounded, plain),) = products_of(methods.stages_of("dct_gcn"), lambda step: step)
    assert rounded == 0 < plain


class OwnNetwork(Policy):
    by_hand: bool = False

    @nn.compact
    def __call__(self, past, train=False):
        hidden = nn.MultiHeadAttention(1)(past) if self.by_hand else past
        if self.by_hand:
            hidden = nn.Conv(4, (2,))(hidden) @ self.param("own", nn.initializers.normal(), (4, 4))
        return nn.Dense(past.shape[-1])(nn.RNN(nn.GRUCell(4))(hidden))[:, -self.stride :]


@pytest.mark.parametrize("by_hand", [False, True])
def test_it_reaches_a_users_dense_layers_and_says_what_it_misses(by_hand, caplog):
    stages = Supervised(OwnNetwork(4, 2, by_hand), Cloning(2, 4)).stages(problem())
    assert products_of(stages, with_bfloat16_products)[0, 0] > 0
    loop.train(stages, KEY, None, "bfloat16")
    assert ("keep float32 inputs" in caplog.text) == by_hand


@pytest.mark.parametrize("name", ["wgail", "mixer"])
def test_training_stays_close_to_float32(name):
    stages = methods.stages_of(name)
    full, half = (loop.train(stages, KEY, None, p).curves for p in ("float32", "bfloat16"))
    assert full != half
    for curve, points in full.items():
        np.testing.assert_allclose(half[curve], points, rtol=0.05, atol=0.01, err_msg=curve)
