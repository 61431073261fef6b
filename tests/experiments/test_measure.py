import jax
import numpy as np

from experiments.benchmarks.measure import product_flops


def test_products_are_counted_through_scans_and_by_the_costliest_branch():
    def square(x):
        return x @ x

    def program(x):
        x = jax.lax.scan(lambda x, _: (square(x), None), x, length=3)[0]
        return jax.lax.cond(x[0, 0] > 0, lambda x: square(square(x)), square, x)

    assert product_flops(jax.make_jaxpr(program)(np.ones((4, 4))).jaxpr) == (3 + 2) * 2 * 4**3
