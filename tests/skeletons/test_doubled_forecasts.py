"""Doubled joints stay together in all that the shipped model makes."""

from pathlib import Path

import numpy as np
import pytest

import posejax
from posejax.formats.files import read_motion
from posejax.geometry.motion import Motion
from posejax.inference.export import export_onnx
from tests.skeletons.doubled import doubled, parting

CASES = Path(__file__).parent / "cases"
WALK = read_motion(CASES / "rigify_whole.glb")


@pytest.fixture(scope="module")
def model():
    return posejax.load("humanoid")


def assert_together(past, future):
    """In a forecast whose feet swing, so that no copy can pass by standing still."""
    positions = future.positions()
    size = np.ptp(past.positions()[-1, :, 1])
    assert np.ptp(positions - positions.mean(axis=1, keepdims=True), axis=0).max() > 0.1 * size
    distance, angle = parting(past, future)
    assert distance < 1e-3 * size
    assert future.rotations is None or angle < 1e-3


@pytest.mark.parametrize("seconds", [1, 10])
def test_in_a_forecast(model, seconds):
    assert len(WALK.skeleton) == 60
    assert_together(WALK, model.predict(WALK, seconds))


def test_with_controls_that_hang_from_the_root(model):
    past = doubled("MMD")[::2]
    assert_together(past, model.predict(past, 10))


def test_in_a_stream(model):
    future = model.stream(WALK[:-1]).step(WALK.positions()[-1])
    assert_together(WALK, Motion.from_positions(WALK.skeleton, WALK.fps, future))


def test_in_an_exported_graph(model, tmp_path):
    onnxruntime = pytest.importorskip("onnxruntime")
    export_onnx(model, tmp_path / "model.onnx", WALK)
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    frames = np.maximum(np.arange(-session.get_inputs()[0].shape[1], 0) + len(WALK), 0)
    future = session.run(None, {"past": WALK.positions()[None, frames].astype(np.float32)})[0][0]
    assert_together(WALK, Motion.from_positions(WALK.skeleton, WALK.fps, future))
