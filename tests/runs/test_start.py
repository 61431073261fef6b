"""Runs that go on from a stored model."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pytest

import posejax
import posejax_datasets
from posejax.errors import PosejaxError
from posejax.methods import Cloning, Supervised
from posejax.models import DctGcn
from posejax.runs import folder
from posejax.runs.fitting import as_dataset
from posejax.runs.plan import plan
from posejax.training import Optimiser, Stage, train
from posejax.training.warm_start import warm_started

FIXTURES = Path(__file__).parents[1] / "fixtures"
TINY = posejax.ForecastRecipe(
    Supervised(DctGcn(width=2, blocks=0), Cloning(20, 8, Optimiser(1e-2), validations=1)),
    features="positions",
)


def clips(seeds, **changes):
    found = [posejax.example_motion("walking", seed=seed) for seed in seeds]
    return [dataclasses.replace(clip, **changes) for clip in found]


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    workdir = tmp_path_factory.mktemp("first")
    return workdir, posejax.fit(TINY, clips(range(3)), workdir)


def curve(workdir):
    return folder.read(workdir / "training.json")["curves"]["bc/validation"]


def test_a_finished_run_is_trained_for_longer(first, tmp_path):
    workdir, model = first
    longer = Supervised(TINY.method.policy, dataclasses.replace(TINY.method.cloning, steps=40))
    recipe = dataclasses.replace(TINY, method=longer)
    with pytest.raises(PosejaxError, match=r"for longer, give --config\.start"):
        posejax.fit(recipe, clips(range(3)), workdir)
    further = posejax.fit(recipe, clips(range(3)), tmp_path, start=workdir)
    (_, before), (_, after) = curve(tmp_path)
    assert before == pytest.approx(curve(workdir)[-1][1])
    assert after < before
    assert further.provenance.start.fingerprint == model.provenance.fingerprint
    assert folder.read_recipe(tmp_path).start == str(workdir)


def test_other_data_gets_the_starting_models_normalisation_and_record(first):
    workdir, model = first
    planned = plan(TINY.starting_from(workdir), as_dataset(clips([5, 6, 7])))
    tuned = planned.finish(model.weights)
    assert np.array_equal(tuned.representation.mean, model.representation.mean)
    earlier = as_dataset(clips(range(3)))
    splits = {**earlier.splits, "test": earlier.splits["train"]}
    again = dataclasses.replace(
        earlier, splits=splits, fingerprint="other", earlier_fingerprints=()
    )
    assert tuned.provenance.trained_on(again, "test")
    assert not dataclasses.replace(tuned.provenance, start=None).trained_on(again, "test")


def renamed(clip):
    names = ("other", *clip.skeleton.names[1:])
    return dataclasses.replace(clip, skeleton=dataclasses.replace(clip.skeleton, names=names))


WIDER = dataclasses.replace(TINY, method=Supervised(DctGcn(width=3, blocks=0)))


@pytest.mark.parametrize(
    ("recipe", "change", "message"),
    [
        (WIDER, None, "method.policy.width is 2 there and 3 here"),
        ("mixer:smoke", None, "method.policy.kind is 'dct_gcn' there and 'joint_mixer' here"),
        (dataclasses.replace(TINY, features="angles"), None, "--config.features=positions"),
        (TINY, renamed, "The skeleton is not the model's"),
        (TINY, lambda clip: dataclasses.replace(clip, fps=20.0), "--config.data.rate=25"),
        ("zero_velocity", None, "learns no weights"),
        ("nearest_neighbours", None, "learns no weights"),
        ("humanoid:smoke", None, "belongs to one skeleton"),
    ],
)
def test_a_mismatch_is_named_and_leaves_no_folder(first, tmp_path, recipe, change, message):
    data = [change(clip) if change else clip for clip in clips(range(3))]
    with pytest.raises(PosejaxError, match=message):
        posejax.fit(recipe, data, tmp_path / "run", start=first[0])
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("name", ["wgail", "hpgan", "sampler", "cvae_gail", "residual_gru"])
def test_every_stage_of_each_method_begins_with_the_stored_weights(name):
    workdir = max(FIXTURES.glob(f"version*/{name}"))
    recipe, stored = folder.read_recipe(workdir).starting_from(workdir), posejax.load(workdir)
    planned = plan(recipe, posejax_datasets.load(**recipe.data))

    def begun(key):
        weights = {}
        for stage in planned.stages:
            weights = stage.weights(stage.init(key, weights))
        return weights

    weights = jax.device_get(jax.jit(begun)(jax.random.key(9)))
    if steering := weights.pop("steering", None):
        jax.tree.map(
            np.testing.assert_array_equal, steering, stored.representation.travel.steering.params
        )
    assert bool(steering) == (name == "residual_gru")
    jax.tree.map(np.testing.assert_array_equal, weights, stored.weights)


def test_a_run_does_not_repeat_the_batches_of_those_before_it():
    stage = Stage(
        "draw",
        1,
        init=lambda key, inherited: {"x": jax.numpy.zeros(())},
        step=lambda state, data, key: ({"x": state["x"] + jax.random.uniform(key)}, {}),
        weights=lambda state: state,
        data=lambda inherited: {},
    )
    runs = [[stage], *(warm_started([stage], {"x": np.float32(0)}, number) for number in (1, 2))]
    assert len({float(train(stages, jax.random.key(0)).weights["x"]) for stages in runs}) == 3
