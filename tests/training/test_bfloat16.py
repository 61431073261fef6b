import jax
import jax.numpy as jnp
import numpy as np
import pytest

from posejax.training import loop
from posejax.training.precision import with_bfloat16_products
from tests.training import methods


def test_only_products_without_a_precision_are_rounded_even_inside_control_flow():
    left, right = np.random.default_rng(0).normal(size=(2, 8, 8)).astype("f4")

    def products(a, b):
        inner = lambda *_: (None, jax.lax.cond(a.sum() < 1e9, jnp.matmul, jnp.add, a, b))  # noqa: E731
        return jax.lax.scan(inner, None, length=1)[1][0], jnp.matmul(a, b, precision="highest")

    rounded, exact = jax.jit(with_bfloat16_products(products))(left, right)
    short = [x.astype(jnp.bfloat16).astype("f4") for x in (left, right)]
    np.testing.assert_allclose(rounded, short[0] @ short[1], atol=1e-5)
    np.testing.assert_allclose(exact, left @ right, atol=1e-5)
    assert np.abs(rounded - exact).max() > 1e-3


@pytest.mark.parametrize("name", ["wgail", "mixer"])
def test_training_stays_close_to_float32(name):
    stages, key = methods.stages_of(name), jax.random.key(0)
    full, half = (loop.train(stages, key, None, p).curves for p in ("float32", "bfloat16"))
    assert full != half
    for curve, points in full.items():
        np.testing.assert_allclose(half[curve], points, rtol=0.05, atol=0.01, err_msg=curve)
