"""Any one missing joint leaves the others as they are."""

import dataclasses

import numpy as np
import pytest

import posejax
from posejax import Motion
from posejax.geometry.resampling import resample
from posejax.geometry.subsets import keep_joints
from tests.test_predictor import repeating
from tests.walkers import SKELETON, positions_only, walker, walkers

JOINTS = range(len(SKELETON))


def missing(motion, joint, frames=slice(-3, None)):
    positions = motion.positions()
    positions[frames, joint] = np.nan
    return Motion.from_positions(motion.skeleton, motion.fps, positions), positions


@pytest.mark.parametrize("joint", JOINTS)
def test_positions_come_back_as_they_were_given(joint):
    motion, positions = missing(walker(20), joint)
    np.testing.assert_array_equal(motion.positions(), positions)
    np.testing.assert_array_equal(motion[5::2].positions(), positions[5::2])
    np.testing.assert_array_equal(dataclasses.replace(motion, fps=9).positions(), positions)
    np.testing.assert_array_equal(resample(motion, 50).positions()[::2], positions)
    np.testing.assert_array_equal(
        keep_joints(motion, [0, 2, 3]).positions(), positions[:, [0, 2, 3]]
    )
    assert motion.has_gaps and not motion[:-3].has_gaps


def test_changed_translations_are_not_overruled_by_the_old_positions():
    motion, positions = missing(walker(20), 8)
    doubled = dataclasses.replace(motion, translations=2 * motion.translations)
    np.testing.assert_allclose(doubled.positions(), 2 * positions, atol=1e-9)


@pytest.mark.parametrize("suffix", ["npz", "csv", "trc", "bvh", "glb"])
@pytest.mark.parametrize("frames", [slice(10, 13), slice(None)])
def test_the_others_are_written_and_read(tmp_path, suffix, frames):
    whole = walker(30)
    for joint in (0, 1):
        posejax.write_motion(missing(whole, joint, frames)[0], path := tmp_path / f"a.{suffix}")
        back = posejax.read_motion(path)
        scale = 100 * (back.skeleton.metres_per_unit or 0.01)
        for other in set(JOINTS) - {joint}:
            found = back.positions()[:, back.skeleton.names.index(SKELETON.names[other])]
            np.testing.assert_allclose(scale * found, whole.positions()[:, other], atol=0.2)
        assert np.isfinite(back.positions()).all()


@pytest.mark.parametrize("kind", ["one skeleton", "shipped"])
def test_a_forecast_uses_the_others_as_a_stream_does(kind):
    if kind == "shipped":
        model, past = posejax.load("humanoid"), positions_only(posejax.example_motion()[:100])
    else:
        model = repeating("positions", [*map(positions_only, walkers())])
        past = positions_only(walker(40))
    expected, stream = model.predict(past).positions()[-1], model.stream(past)
    travelled = np.linalg.norm(expected - past.positions()[-1], axis=-1).mean()
    for joint in JOINTS:
        motion, positions = missing(past, joint, slice(-10, None))
        stream.restart(motion[:-1])
        future = model.predict(motion).positions()
        np.testing.assert_allclose(future, stream.step(positions[-1]), atol=1e-3 * travelled)
        if joint == past.skeleton.root:
            assert np.linalg.norm(future[-1] - expected, axis=-1).mean() < 0.05 * travelled
