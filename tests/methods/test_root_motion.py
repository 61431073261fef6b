import dataclasses
import json
import tracemalloc

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import posejax
from experiments.main import main
from posejax import ForecastRecipe, Motion
from posejax.data import Clip, Representation
from posejax.data.root_motion import Path
from posejax.methods import TrainingData
from posejax.methods.baselines import Extrapolation
from posejax.methods.root_motion import RootMotionTraining, WithRootMotion
from tests.walkers import positions_only, walker, walkers

RECIPE = ForecastRecipe(Extrapolation(), travel=RootMotionTraining(150, 256, 32, 16))


def lurching(motion, phase):
    """Its pace follows its stride, which no regression on a held pose can know."""
    lurch = 12 * np.sin(2 * np.pi * np.arange(len(motion)) / 25 + phase)
    turn = Rotation.from_rotvec(motion.rotations[0, 0])
    motion.translations[:, 0] += lurch[:, None] * turn.apply([0, 0, 1])
    return motion


@pytest.fixture(scope="module", params=[lambda m: m, positions_only], ids=["angles", "world axes"])
def trained(request):
    *clips, unseen = (request.param(lurching(walker(phase=n, heading=n), n)) for n in range(7))
    return posejax.fit(RECIPE, clips), unseen


def test_it_beats_the_regressions_and_is_saved(trained, tmp_path):
    model, clip = trained
    travel = dataclasses.replace(model.representation.travel, steering=None)
    body = dataclasses.replace(model.representation, travel=travel)
    posejax.save(model, tmp_path / "model")

    def error(model):
        paths = [model.predict(clip[:n]).positions()[:, 0] for n in range(30, 55, 4)]
        truths = [clip[n : n + 25].positions()[:, 0] for n in range(30, 55, 4)]
        return np.linalg.norm(np.subtract(paths, truths), axis=-1).mean()

    linear = dataclasses.replace(model, representation=body)
    assert error(posejax.load(tmp_path / "model")) < 0.6 * error(linear)
    assert not model.weights


def test_the_root_turns_and_moves_with_the_body_and_keeps_its_speed(trained):
    model, clip = trained
    data, turn = model.representation, Rotation.from_rotvec([0, 0.7, 0]).as_matrix()
    past, poses = data.path(clip[:50]), np.tile(data.path(clip[50:75]).pose, (30, 1, 1))
    inner = turn if data.world_axes else np.eye(3)
    other = Path(turn @ past.rotation @ inner.T, past.origin @ turn.T + 500, past.pose @ inner.T)
    path = data.travel.extrapolate(past.trajectory(), poses)
    moved = data.travel.extrapolate(other.trajectory(), poses @ inner.T)
    np.testing.assert_allclose(moved.origin, path.origin @ turn.T + 500, atol=0.01)
    assert np.linalg.norm(path.origin[-1] - path.origin[-26]) == pytest.approx(120, rel=0.2)


def test_a_short_forecast_begins_a_long_one_and_a_still_body_stays(trained):
    model, clip = trained
    short, long = (model.predict(clip, seconds).positions() for seconds in (0.2, 3))
    np.testing.assert_allclose(short, long[:5], atol=1e-6)
    rotations = None if clip.rotations is None else clip.rotations[[0] * 30]
    still = Motion(clip.skeleton, 25, clip.translations[[0] * 30], rotations)
    np.testing.assert_allclose(
        model.predict(still).positions() - still.positions()[0], 0, atol=0.01
    )


def test_the_stage_converts_only_the_frames_of_its_windows():
    """Converting every frame takes thousands of bytes a frame."""
    clips = [Clip(str(n), "all", walker(frames=20_000, phase=n)) for n in range(10)]
    body = Representation.fit([clips[0].motion[:500]])
    data = TrainingData((), body, 10, clips=clips, held_out=clips[:1])
    method = WithRootMotion(dataclasses.replace(RECIPE.travel, windows=128), Extrapolation(), data)
    tracemalloc.start()
    method.stages(data)[0].data({})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * 200_000


def test_clips_that_are_too_short_keep_the_regressions():
    assert posejax.fit(RECIPE, walkers(frames=20)).representation.travel.steering is None


def test_only_trained_presets_beyond_smoke_have_the_stage():
    names = ("mixer:quick", "wgail:cpu", "mixer:smoke", "zero_velocity:quick")
    assert [posejax.recipe(n).travel.steps > 0 for n in names] == [True, True, False, False]


def test_a_run_from_before_the_stage_goes_on_without_it(tmp_path):
    for number, motion in enumerate(walkers()):
        posejax.write_motion(motion, tmp_path / "clips" / f"{number}.npz")
    command = ["--config=zero_velocity", f"--config.data.path={tmp_path / 'clips'}"]
    command += [f"--workdir={tmp_path / 'run'}"]
    assert main(command) == 0
    stored = json.loads((tmp_path / "run" / "config.json").read_text())
    del stored["config"]["travel"]
    (tmp_path / "run" / "config.json").write_text(json.dumps(stored))
    (tmp_path / "run" / "training.json").unlink()
    assert main([*command, "--config.travel.steps=5"]) == 0
    assert posejax.load(tmp_path / "run").representation.travel.steering is None
