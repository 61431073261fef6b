import dataclasses
import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import posejax
from posejax import Motion, PosejaxError, Predictor, Skeleton, registry
from posejax.data.representation import Representation
from posejax.inference import saving
from posejax.methods.baselines import Extrapolation, NearestNeighbours
from posejax.methods.bc import Cloning
from posejax.models.gcn import DctGcn
from tests.walkers import positions_only, problem, walker, walkers, with_reference_joint


@dataclasses.dataclass(frozen=True)
class Repeater(Extrapolation):
    """Exact for a walk of one cycle a second, so that what is tested is all but the forecast."""

    window = (25, 25)

    def forecast(self, weights, past, frames, key, samples=1):
        return past[:, None, np.arange(frames) % 25]


def repeating(features, motions=None):
    return Predictor(Repeater(), {}, Representation.fit(motions or walkers(), features), 25)


def remembering(features, motions=None):
    """A model that knows walking, without training."""
    method, task = NearestNeighbours(10, 10), problem(features, motions)
    return Predictor(method, method.stages(task)[0].weights(None), task.representation, 10)


def errors(future, truth):
    return np.linalg.norm(future.positions() - truth.positions(), axis=-1).max(axis=1)


@pytest.mark.parametrize("features", ["angles", "positions"])
@pytest.mark.parametrize("fps", [25.0, 59.99999, 239.0, 20.0])
def test_a_walk_goes_on_in_the_world_at_its_own_rate(features, fps):
    split, count = round(1.3 * fps), round(2 * fps)
    motion = walker(split + count, fps=fps, heading=3.1)
    future = repeating(features).predict(motion[:split], seconds=2)
    assert (len(future), future.fps, future.skeleton) == (count, fps, motion.skeleton)
    assert future.rotations is not None
    missed = errors(future, motion[split:])
    assert missed[0] < 3
    assert missed[-1] < 30  # After a walk of 240.


def test_a_model_of_bare_positions_returns_rotations_when_given_them():
    model = repeating("positions", [positions_only(m) for m in walkers()])
    motion = walker(60)
    assert model.predict(positions_only(motion[:35])).rotations is None
    future = model.predict(motion[:35])
    assert future.rotations is not None
    assert errors(future, motion[35:]).max() < 20


def test_another_unit_gives_the_same_answer_in_that_unit():
    model, motion = repeating("positions"), walker(40)
    metres = dataclasses.replace(motion, translations=motion.translations / 100)
    expected = model.predict(motion).positions() / 100
    np.testing.assert_allclose(model.predict(metres).positions(), expected, atol=1e-4)


def test_a_jumping_model_is_joined_smoothly():
    @dataclasses.dataclass(frozen=True)
    class Jumper(Extrapolation):
        def forecast(self, *arguments):
            return super().forecast(*arguments) + 3

    motion = walker(40)
    future = Predictor(Jumper(), {}, Representation.fit(walkers()), 2).predict(motion)
    steps = np.linalg.norm(
        np.diff([*motion.rotations[-2:], future.rotations[0]], axis=0), axis=(1, 2)
    )
    assert steps[1] < 1.6 * steps[0]


def test_a_saved_model_can_be_moved(tmp_path):
    model = remembering("positions", [with_reference_joint(m) for m in walkers()])
    saving.save(model, tmp_path / "run" / "model")
    (tmp_path / "run" / "model").rename(tmp_path / "elsewhere")
    motion = with_reference_joint(walker(40))
    found, expected = (
        m.sample(motion, samples=3) for m in (posejax.load(tmp_path / "elsewhere"), model)
    )
    np.testing.assert_array_equal(found[2].motion.positions(), expected[2].motion.positions())


def test_bad_model_folders_are_refused(tmp_path):
    with pytest.raises(PosejaxError, match="no saved model"):
        posejax.load(tmp_path)
    saving.save(remembering("angles"), tmp_path / "model")
    (tmp_path / "model" / "arrays.npz").write_bytes(b"cut")
    with pytest.raises(PosejaxError, match="damaged"):
        posejax.load(tmp_path)
    (tmp_path / "model" / "model.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(PosejaxError, match=r"model\.json has format version 99"):
        posejax.load(tmp_path)


def test_bad_requests_are_refused():
    model, motion = Predictor(Extrapolation(), {}, Representation.fit(walkers()), 10), walker(40)
    old = motion.skeleton
    renamed = Skeleton((*old.names[:-1], "Skull"), old.parents, old.offsets)
    holed = motion.rotations.copy()
    holed[37, 2] = np.nan
    for message, request in {
        "'Skull' where 'Head'": lambda: model.predict(
            dataclasses.replace(motion, skeleton=renamed)
        ),
        "has 12 frames, and the model needs 19": lambda: model.predict(walker(12, fps=50)),
        "'LeftKnee' is not a number in frame 38": lambda: model.predict(
            Motion(old, 25, motion.translations, holed)
        ),
        "positions only": lambda: model.predict(positions_only(motion)),
        "more than 0 seconds": lambda: model.predict(motion, seconds=float("nan")),
        "fewer seconds": lambda: model.predict(motion, seconds=1e9),
        "one future": lambda: model.sample(motion, samples=2),
        "no quality score": lambda: model.score(motion),
    }.items():
        with pytest.raises(PosejaxError, match=message):
            request()


def test_settings_round_trip_and_are_checked():
    for settings in (DctGcn(graph="tree"), Cloning(steps=3)):
        assert registry.build(json.loads(json.dumps(registry.describe(settings)))) == settings
    for message, description in {
        "config.history must be at least 1": {"kind": "dct_gcn", "history": 0},
        "Did you mean tree": {"kind": "dct_gcn", "graph": "tre"},
        "Did you mean width": {"kind": "dct_gcn", "widht": 3},
        "unknown kind 'os.system'": {"kind": "os.system"},
    }.items():
        with pytest.raises(PosejaxError, match=message):
            registry.build(description)


def test_every_public_name_imports():
    assert all(callable(getattr(posejax, name)) for name in posejax.__all__)


@pytest.mark.parametrize("convert", [lambda motion: motion, positions_only])
@pytest.mark.parametrize(("up", "degrees"), [("z", [90, 0, 0]), ("-y", [180, 0, 0])])
def test_a_clip_with_another_vertical_is_turned_and_turned_back(convert, up, degrees):
    model = posejax.fit(Extrapolation(keep_velocity=True), list(map(convert, walkers())))
    clip, turn = walker(40, cadence=0.95), Rotation.from_rotvec(degrees, degrees=True)
    skeleton = dataclasses.replace(clip.skeleton, up=up)
    rotations = clip.rotations.copy()
    rotations[:, 0] = (turn * Rotation.from_rotvec(rotations[:, 0])).as_rotvec()
    turned = Motion.from_rotations(skeleton, 25, rotations, turn.apply(clip.translations[:, 0]))
    expected, future = (model.predict(convert(motion), 0.2) for motion in (clip, turned))
    assert future.skeleton.up == up
    np.testing.assert_allclose(
        future.positions(), expected.positions() @ turn.as_matrix().T, atol=0.01
    )
    # A wrong guess at the vertical turns nothing.
    mislabelled = convert(dataclasses.replace(clip, skeleton=skeleton))
    np.testing.assert_allclose(
        model.predict(mislabelled, 0.2).positions(), expected.positions(), atol=0.01
    )
