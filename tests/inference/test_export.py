import json
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import posejax
from experiments.main import main
from posejax import PosejaxError, Predictor
from posejax.data.representation import Representation
from posejax.inference.export import export_onnx
from posejax.methods.baselines import Extrapolation
from posejax.methods.long_horizon import LONG_HORIZON_KEY
from posejax.runs import fitting
from posejax.runs import plan as planning
from tests.walkers import walker, walkers

onnxruntime = pytest.importorskip("onnxruntime")

from posejax.inference.onnx_graph import Graph  # noqa: E402
from posejax.inference.onnx_rules import RULES  # noqa: E402

WITHOUT_JAX = """
import json, sys, numpy, onnxruntime
session = onnxruntime.InferenceSession("model.onnx")
facts = session.get_modelmeta().custom_metadata_map
past = numpy.load("past.npy")[:, -int(facts["history"]):].astype("float32")
numpy.save("future.npy", session.run(["future"], {"past": past})[0])
assert "jax" not in sys.modules
print(json.dumps(facts))
"""


def run_elsewhere(folder, clips):
    np.save(folder / "past.npy", [clip.positions() for clip in clips])
    printed = subprocess.check_output([sys.executable, "-c", WITHOUT_JAX], cwd=folder)
    return np.load(folder / "future.npy"), json.loads(printed)


def untrained(name):
    """The smoke preset with a path network, and weights that are all at work."""
    recipe = posejax.recipe(f"{name}:smoke", {"travel.steps": 1})
    plan, weights = planning.plan(recipe, fitting.as_dataset(walkers())), {}
    for stage in plan.stages:
        weights = stage.weights(jax.jit(stage.init)(jax.random.key(0), weights))
    random = np.random.default_rng(0)

    def stirred(leaf):
        idle = leaf.dtype == np.float32 and not leaf.any()
        return random.normal(0, 0.02, leaf.shape).astype(np.float32) if idle else leaf

    return plan.finish(jax.tree.map(stirred, jax.device_get(weights)))


@pytest.mark.parametrize(("name", "fps", "seconds"), [("mixer", 50, 1.4), ("sampler", 25, 0.4)])
def test_onnxruntime_gives_our_forecast(name, fps, seconds, tmp_path):
    model, clips = untrained(name), walkers(3, frames=110, fps=fps)
    posejax.save(model, tmp_path / "run")
    posejax.write_motion(clips[0], tmp_path / "clip.npz")
    command = ["--mode=export", f"--workdir={tmp_path / 'run'}", f"--seconds={seconds}"]
    command += [f"--input={tmp_path / 'clip.npz'}"] * (fps != 25)
    assert main([*command, f"--output={tmp_path / 'model.onnx'}"]) == 0
    futures, facts = run_elsewhere(tmp_path, clips)
    expected = [model.predict(clip, seconds).positions() for clip in clips]
    np.testing.assert_allclose(futures, expected, atol=0.01)  # Centimetres.
    assert json.loads(facts["joints"]) == list(clips[0].skeleton.names)
    assert (float(facts["fps"]), facts["up"], facts["metres_per_unit"]) == (fps, "y", "null")


def test_the_shipped_model_is_exported_for_a_users_rig(tmp_path):
    walk = posejax.example_motion("walking")
    clips = [walk[:39], walk[100:139]]  # Too short to remember anything, as the graph does not.
    posejax.write_motion(clips[0], tmp_path / "clip.npz")
    command = ["--mode=export", f"--input={tmp_path / 'clip.npz'}", "--region=0.8", "--whole_body"]
    assert main([*command, f"--output={tmp_path / 'model.onnx'}"]) == 0
    model, (futures, facts) = posejax.load("humanoid"), run_elsewhere(tmp_path, clips)
    regions = [model.region(clip, probability=0.8, whole_body=True) for clip in clips]
    expected = [region.centre.positions() for region in regions]
    np.testing.assert_allclose(futures, expected, atol=0.1)  # Millimetres.
    past = np.float32([clip.positions()[-int(facts["history"]) :] for clip in clips])
    (radii,) = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(["radii"], {"past": past})
    np.testing.assert_allclose(radii, [region.radii for region in regions], rtol=2e-3)
    beside = json.loads((tmp_path / "model.onnx.json").read_text())
    assert beside == {name: x if name == "up" else json.loads(x) for name, x in facts.items()}
    assert (beside["probability"], beside["whole_body"]) == (0.8, True)


def test_primitives_keep_their_meaning_for_each_of_a_batch():
    def function(x):
        total, rows = jax.lax.scan(lambda c, row: (c + row, c * row), x[0], x, reverse=True)
        moved = jnp.pad(x[::-1, [2, 0]], ((0, 0), (1, 0)), constant_values=x.max())
        noise = jax.random.normal(jax.random.key(1), x.shape)
        angles = jnp.arctan2(x, noise * x[0]) + jnp.einsum("ab,cb,cd->ad", x, rows, moved)
        return jnp.where(x > x.mean(), angles, jax.nn.gelu(total) + x.argmin(axis=0))

    graph = Graph(RULES).model(function, (4, 3), ("x", "y"))
    x = np.random.default_rng(0).normal(size=(4, 4, 3)).astype(np.float32)
    (found,) = onnxruntime.InferenceSession(graph.SerializeToString()).run(None, {"x": x})
    np.testing.assert_allclose(found, jax.jit(jax.vmap(function))(x), atol=1e-4)
    with pytest.raises(PosejaxError, match="cannot be exported: it uses JAX's sort"):
        Graph(RULES).model(jnp.sort, (3,), ("x", "y"))


def test_what_cannot_be_exported_is_refused(tmp_path):
    angles = Predictor(Extrapolation(), {}, Representation.fit(walkers()), 2)
    for message, model, name in [
        ("features=positions", angles, "model.onnx"),
        ("ends with .onnx", angles, "model.bvh"),
        ("Only a forecaster", object(), "model.onnx"),
    ]:
        with pytest.raises(PosejaxError, match=message):
            export_onnx(model, tmp_path / name, walker())
    assert not list(tmp_path.iterdir())


def test_smoothing_speed_matching_and_foot_locking_are_exported(tmp_path):
    clip, weights = posejax.example_motion()[:40], {LONG_HORIZON_KEY: {}}
    method = Extrapolation(keep_velocity=True)
    model = Predictor(method, weights, Representation.fit([clip], "positions"), 4)
    history = int(export_onnx(model, tmp_path / "model.onnx", clip, 1.6)["history"])
    past = clip.positions()[None, -history:].astype(np.float32)
    future = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(None, {"past": past})[0]
    np.testing.assert_allclose(
        future, jax.jit(model.world_function(clip, 1.6).apply)(past), atol=0.1
    )
