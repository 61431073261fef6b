"""Old names warn at the line that uses them. Elsewhere, pytest makes that warning an error."""

import abc
import dataclasses
import inspect
import subprocess
import sys

import jax
import numpy as np
import pytest

from experiments.cli.configs import load_config
from posejax.methods import Cloning, Discriminator, HpGan
from posejax.models import BodyMixer, DctGenerator, GruGenerator, JointMixer, PoseMlp
from posejax.registry import build
from posejax.runs.recipes import Recipe, as_recipe
from posejax.training import Optimiser
from tests import interface


def old_import():
    from posejax.saving import load

    return load


USES = {
    "posejax.inference.saving.load": old_import,
    "ema_decay": lambda: Optimiser().average,
    "Calling Optimiser": lambda: dataclasses.replace(Optimiser(), average=0.5),
    "Calling JointMixer": lambda: JointMixer().clone(members=2),
    "Calling Cloning": lambda: Cloning(mirror=0.5),
    "prior.draw": lambda: GruGenerator().draw(jax.random.key(0), 1, 1),
    "'pose_mlp'": lambda: build({"kind": "perceptron_judge"}),
    "wgan.steps": lambda: load_config("hpgan", {"method.critic_steps": "2"}),
    "augmentation.bend": lambda: as_recipe(load_config("mixer", {"method.cloning.bend": 0.1})),
}


@pytest.mark.parametrize("words", USES)
def test_an_old_name_warns_at_its_caller(words):
    with pytest.deprecated_call(match=words) as caught:
        USES[words]()
    assert {warning.filename for warning in caught} == {__file__}


def test_the_warning_is_an_error_in_other_tests():
    with pytest.raises(DeprecationWarning):
        old_import()


def test_no_packaged_config_uses_an_old_name():
    for spec in interface.config_fields():
        assert isinstance(as_recipe(load_config(spec, {})), Recipe)


def test_importing_leaves_the_import_system_alone():
    program = """
import sys
before = list(sys.meta_path)
import posejax, posejax.registry, posejax.saving, experiments.configs
from posejax.saving import *
assert sys.meta_path == before and load is posejax.load
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(
    ("cls", "last"),
    [
        (JointMixer, "blocks"),
        (BodyMixer, "blocks"),
        (GruGenerator, "depth"),
        (DctGenerator, "depth"),
        (Cloning, "closed_loop"),
        (HpGan, "optimiser"),
        (Discriminator, "network"),
    ],
)
def test_a_signature_offers_only_the_positions_that_have_not_changed(cls, last):
    parameters = inspect.signature(cls).parameters.values()
    names = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert names[-1] == last
    assert cls(*(getattr(cls(), name) for name in names)) == cls()


def test_a_subclass_keeps_its_own_arguments():
    class Mine(JointMixer, abc.ABC):
        members: int = 1

    assert type(Mine(members=3)) is Mine


def test_a_generator_answers_to_its_old_method():
    generator, past, times = DctGenerator(2, 1, decoder_width=2), np.ones((1, 3, 3)), np.array([4])

    def both(key):
        z = generator.prior.draw(key, 1, 1)
        new, params = generator.init_with_output(key, past, z, times, method="at_times")
        return new, generator.apply(params, past, z, marks=times, method="glimpse")

    with pytest.deprecated_call():
        np.testing.assert_allclose(*jax.jit(both)(jax.random.key(0)), rtol=1e-6)


def test_the_old_critic_loss_is_todays():
    method, key = HpGan(critic=PoseMlp(4)), jax.random.key(0)
    real, fake = np.random.default_rng(0).normal(size=(2, 2, 3, 3)).astype(np.float32)
    params, epsilon = method.critic.init(key, real)["params"], np.float32([0.25, 0.5])

    def score(params, windows):
        return method.critic.apply({"params": params}, windows)

    with pytest.deprecated_call():
        old = jax.jit(method.critic_loss)(params, real, fake, epsilon)
    new = jax.jit(lambda: method.wgan.loss(params, score, real, fake, epsilon))()
    np.testing.assert_allclose(old, new, rtol=1e-5)
