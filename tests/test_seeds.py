"""Every function and flag that takes a seed takes any integer."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest

import posejax
from experiments.cli.configs import load_config
from posejax.seeds import random_key

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.mark.parametrize("seed", [0, 7, -3, 2**32 + 5, 2**63 - 1, -(2**63), np.uint8(200)])
def test_a_seed_that_jax_takes_gives_its_key(seed):
    assert random_key(seed) == jax.random.key(seed)


@pytest.mark.parametrize("seed", [2**64, 2**63, -(2**63) - 1, 10**40 + 3])
def test_any_other_integer_wraps_round(seed):
    assert random_key(seed) == jax.random.key(seed % 2**32)
    assert load_config("zero_velocity", {"seed": str(seed)}).seed == seed


def test_a_seed_must_be_an_integer():
    with pytest.raises(posejax.PosejaxError, match="must be an integer"):
        random_key(1.5)


def test_the_public_functions_take_a_huge_and_a_negative_seed():
    clips = [posejax.example_motion(seed=seed).rotations for seed in (1, 2**64 + 1, -1)]
    assert np.array_equal(clips[0], clips[1]) and not np.array_equal(clips[0], clips[2])
    model = posejax.load(FIXTURES / "version2" / "hpgan")
    past = posejax.read_motion(FIXTURES / "version2" / "input.npz")
    futures = [model.predict(past, seed=seed).positions() for seed in (1, 2**64 + 1, -1)]
    assert np.array_equal(futures[0], futures[1]) and not np.array_equal(futures[0], futures[2])


def test_no_seed_from_a_user_goes_straight_to_a_generator():
    direct = re.compile(r"(random\.key|PRNGKey|default_rng)\(\[?(\w+\.)?seed\b")
    root = Path(posejax.__file__).parent
    sources = [*root.glob("inference/*.py"), root / "runs/fitting.py", *root.glob("data/**/*.py")]
    assert [path.name for path in sources if direct.search(path.read_text("utf-8"))] == []
