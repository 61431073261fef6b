import contextlib

import jax


@contextlib.contextmanager
def quickly():
    """These tests' networks are so small that optimising their code takes longer than they run."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    try:
        yield
    finally:
        jax.config.update("jax_disable_most_optimizations", before)
