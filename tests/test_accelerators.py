"""Training and forecasting lower for TPUs and GPUs, with their geometry at full precision.

An accelerator rounds a product's inputs to fewer bits unless it is told not to. Only the networks
may leave it so. Here `jax.jit` lowers a function and returns stand-ins, so nothing large compiles.
"""

import dataclasses
import sys
from pathlib import Path

import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
import pytest

import posejax
import posejax.runs.fitting
from experiments.cli.configs import load_config, packaged_configs
from posejax.settings import flatten
from posejax.skeletons import find_body, make_rig, retarget, retargeting
from posejax.training import loop
from tests.skeletons.rigs import moved, positions_only
from tests.walkers import walkers

SOURCE = Path(posejax.__file__).parent
# Angles, positions on a rig, bare positions, and any skeleton.
STREAMED = ("wgail", "mixer", "sampler", "humanoid")
JIT, JITTED = jax.jit, type(jax.jit(abs))
EXACT = (jax.lax.Precision.HIGHEST,) * 2


def rounded_products(jaxpr, caller=None):
    """Where in our source a program multiplies matrices at the device's own precision."""
    for equation in jaxpr.eqns:
        # JAX traces its own functions once, so their equations name whoever called them first.
        frames = caller or equation.source_info.traceback.frames
        if equation.primitive.name == "dot_general" and equation.params["precision"] != EXACT:
            frame = next(x for x in frames if Path(x.file_name).is_relative_to(SOURCE))
            yield f"{Path(frame.file_name).relative_to(SOURCE).as_posix()}:{frame.line_num}"
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            is_jaxs = "/jax/_src/numpy/" in inner.debug_info.func_src_info
            yield from rounded_products(inner, frames if is_jaxs else caller)


class Accelerator:
    """Stands in for `jax.jit` and for the training loop."""

    def __init__(self):
        self.idle, self.programs, self.stages, self.rounded = True, 0, [], set()

    def jit(self, function, **options):
        return self.lowering(JIT(function, **options))

    def lowering(self, real):
        def lower(*arguments, **named):
            leaves = jax.tree.leaves((arguments, named))
            if not self.idle or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
                return real(*arguments, **named)
            self.idle = False
            traced = real.trace(*arguments, **named)
            lowered = traced.lower(lowering_platforms=("tpu", "cuda"))
            assert "python_cpu_callback" not in lowered.as_text()
            self.rounded |= set(rounded_products(traced.jaxpr.jaxpr))
            self.idle, self.programs = True, self.programs + 1
            return jax.tree.map(stand_in, lowered.out_info)

        return lower

    def train(self, stages, key, *_, **__):
        weights = {}
        for stage in stages:
            state = self.jit(stage.init)(key, weights)
            self.jit(stage.step)(state, stage.data(weights), key)
            weights = stage.weights(state)
            self.stages.append(stage.name)
        return loop.Outcome(weights, {}, [])

    def geometry(self):
        return sorted(place for place in self.rounded if not place.startswith("models/"))


def stand_in(array):
    if jnp.issubdtype(array.dtype, jnp.floating):
        return np.random.default_rng(0).uniform(0.1, 0.2, array.shape).astype(array.dtype)
    return np.zeros(array.shape, array.dtype)


@pytest.fixture
def accelerator(monkeypatch):
    device = Accelerator()
    modules = [module for name, module in sys.modules.items() if name.startswith("posejax.")]
    classes = {x for module in modules for x in vars(module).values() if isinstance(x, type)}
    for owner in (*modules, *classes):
        for name, value in list(vars(owner).items()):
            if type(value) is JITTED:
                monkeypatch.setattr(owner, name, device.lowering(value))
    monkeypatch.setattr(jax, "jit", device.jit)
    monkeypatch.setattr(loop, "train", device.train)
    yield device
    device.idle = False  # Functions that a module keeps go back to running.


def upside_down(motion):
    """With −y up, as MediaPipe has it, so that nothing here may assume an unsigned axis."""
    motion = moved(motion, np.diag([1.0, -1, -1]))
    return dataclasses.replace(motion, skeleton=dataclasses.replace(motion.skeleton, up="-y"))


def with_every_stage(name):
    """The smoke preset, with two steps of every stage that the quick one has."""
    fields = flatten(load_config(f"{name}:quick", {}).to_dict())
    lengths = [field for field in fields if field.endswith((".steps", "_steps", ".iterations"))]
    if name not in STREAMED:  # All share the root-motion stage, which is slow to trace.
        lengths = [field for field in lengths if field.startswith(("method.", "motion."))]
    changes = {field: 2 for field in lengths if type(fields[field]) is int and fields[field]}
    return posejax.recipe(f"{name}:smoke", changes)


@pytest.mark.parametrize("name", packaged_configs())
def test_every_stage_and_forecast_of_a_packaged_method(name, accelerator):
    clips = walkers(3)
    if name == "humanoid":  # The walkers have no arms.
        clips = [posejax.example_motion(seed=seed)[:75] for seed in range(3)]
    if name in ("humanoid", "sampler"):
        clips = map(positions_only, clips)
    clips = [upside_down(clip) for clip in clips]
    model, clip = posejax.fit(with_every_stage(name), clips), clips[0][::2]

    # Past a second, foot contact and the long-horizon policy come in.
    calls = [lambda: model.predict(clip, 1.5)]
    if name in STREAMED:
        calls += [lambda: model.stream(clip, 1.5).step(clip.positions()[-1])]
    if name in ("humanoid", "sampler"):
        calls += [lambda: model.sample(clip, 0.4, samples=2), lambda: model.region(clip, 0.4)]
    for call in calls:
        lowered = accelerator.programs
        call()
        assert accelerator.programs > lowered
    assert accelerator.stages or name.endswith("_velocity")
    assert not accelerator.geometry()


def test_a_rounded_product_is_traced_to_its_line(accelerator, monkeypatch):
    monkeypatch.setattr(retargeting, "matmul", jnp.matmul)
    clip = posejax.example_motion()[:2]
    rig = make_rig(clip, find_body(clip))
    jax.jit(lambda future: retarget(rig, clip.positions()[-1], future))(np.ones((2, 15, 3)))
    assert {place.split(":")[0] for place in accelerator.geometry()} == {"skeletons/retargeting.py"}
