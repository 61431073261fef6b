"""Stored files are converted by their format version, and a user's own kinds stay theirs."""

import copy
import dataclasses
import json
import shutil
from pathlib import Path

import pytest

import posejax
from experiments.cli import base
from experiments.cli.configs import assign, override
from posejax import PosejaxError, registry
from posejax.compat.fields import RENAMED_KINDS
from posejax.compat.migrations import MIGRATIONS, migrate
from posejax.inference.saving import FORMAT_VERSION
from posejax.models import BodyMixer, JointMixer, Policy
from posejax.runs import folder
from posejax.runs.recipes import as_recipe

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def own_policy(monkeypatch):
    """Registers, for one test, a policy whose fields have names that ours once had."""
    registry.build({"kind": "hpgan"})  # Ours come first, and stay registered after the test.
    added = []

    def register(kind):
        class Own(Policy):
            members: int = 3
            cues: bool = True
            noise: int = 2
            average: float = 0.5

            def __call__(self, past, train=False):
                return past[:, -1:].repeat(self.stride, axis=1)

        monkeypatch.setitem(registry._CLASSES, kind, Own)
        added.append(registry.register(kind)(Own))
        return Own

    yield register
    for cls in added:
        del registry._KINDS[cls]


def with_policy(policy):
    model = posejax.load(FIXTURES / "version2" / "mixer")
    return dataclasses.replace(model, method=dataclasses.replace(model.method, policy=policy))


def test_every_earlier_format_has_a_migration():
    for name, version in (folder.FORMAT_VERSIONS | {"model.json": FORMAT_VERSION}).items():
        assert sorted(MIGRATIONS.get(name, {})) == list(range(2, version + 1)), name


def test_migrations_run_in_order_from_the_stored_version(monkeypatch):
    def step(letter):
        return lambda document: document | {"steps": document["steps"] + letter}

    monkeypatch.setitem(MIGRATIONS, "a.json", {3: step("b"), 2: step("a"), 4: step("c")})
    for version, steps in {1: "abc", 3: "c", 4: ""}.items():
        migrated = migrate("a.json", {"format_version": version, "steps": ""})
        assert migrated == {"format_version": 4, "steps": steps}


@pytest.mark.parametrize("file", ["config.json", "model/model.json"])
@pytest.mark.parametrize("name", ["mixer", "hpgan"])
def test_a_migration_is_pure_and_only_for_its_version(name, file):
    document = json.loads((FIXTURES / "version1" / name / file).read_text())
    before, file = copy.deepcopy(document), Path(file).name
    migrated = migrate(file, document)
    assert document == before
    assert '"average"' in json.dumps(document) and '"average"' not in json.dumps(migrated)
    current = document | {"format_version": migrated["format_version"]}
    assert migrate(file, current) == current


def test_a_users_kind_that_we_took_later_is_not_migrated():
    own = {"kind": "discriminator", "judge": 3, "cues": True}
    assert migrate("model.json", {"format_version": 1, "model": own})["model"] == own


@pytest.mark.parametrize("kind", [*RENAMED_KINDS, "ensemble", "gru_generator"])
def test_a_users_own_kind_is_built_saved_and_loaded_as_their_class(kind, own_policy, tmp_path):
    policy = own_policy(kind)(4, 2)
    assert registry.build(registry.describe(policy)) == policy
    model = with_policy(policy)
    posejax.save(model, tmp_path / "model")
    assert posejax.load(tmp_path / "model").method.policy == policy

    config = base.forecasting(model.method)
    override(config, {"method.policy.members": "5"})
    assert as_recipe(config).method.policy == policy.clone(members=5)
    with pytest.raises(KeyError):
        assign(config, {"method.policy.decoder": "dct"})


def test_it_stays_theirs_beside_a_deprecated_field_and_an_old_run_stays_ours(own_policy):
    policy = own_policy("mixer")()
    old = {"kind": "cloning", "mirror": 0.5}
    with pytest.deprecated_call(match="cloning.mirror"):
        method = registry.build(
            {"kind": "supervised", "policy": registry.describe(policy), "cloning": old}
        )
    assert (method.policy, method.augmentation.mirror) == (policy, 0.5)
    run = FIXTURES / "version1" / "mixer"
    assert type(posejax.load(run).method.policy) is BodyMixer
    assert type(folder.read_recipe(run).method.policy) is BodyMixer


def test_a_stored_kind_that_was_not_imported_is_not_taken_for_ours(tmp_path):
    run = shutil.copytree(FIXTURES / "version2" / "mixer", tmp_path / "run")
    for file in (run / "config.json", run / "model" / "model.json"):
        file.write_text(file.read_text().replace('"joint_mixer"', '"mixer"'))
    for read in (posejax.load, folder.read_recipe):
        with pytest.raises(PosejaxError, match="unknown kind 'mixer'"):
            read(run)


def test_build_is_the_inverse_of_describe_for_todays_classes():
    for policy in (BodyMixer(context=0), JointMixer()):
        assert registry.build(registry.describe(policy)) == policy
