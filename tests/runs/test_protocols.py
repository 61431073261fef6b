"""The protocols and metrics of the literature, against plain loops."""

import dataclasses

import numpy as np
import pytest
from numpy.linalg import norm

import posejax
from posejax.data.dataset import Benchmark, Clip, Dataset
from posejax.methods.baselines import Extrapolation
from posejax.methods.bc import Cloning, Supervised
from posejax.models.simlpe import Simlpe
from tests.walkers import positions_only, walker, walkers

DLOW = Benchmark(("dlow",), context=5, keep_root_rotation=True, horizon=20)


def dataset(test, benchmark, convert=lambda motion: motion):
    train = [Clip(str(n), "walk", convert(motion)) for n, motion in enumerate(walkers())]
    test = [Clip(f"t{n}", group, convert(motion)) for n, (group, motion) in enumerate(test)]
    return Dataset("toy", {"train": train, "validation": train[:1], "test": test}, benchmark)


def test_dlow_pools_windows_and_weighs_cmd_by_them():
    # The first clip ends exactly with a window, which the original code leaves out.
    test = [("walk", walker(60, cadence=0.7, heading=1)), ("run", walker(33, cadence=1.9))]
    data = dataset(test, DLOW, positions_only)
    drift = np.random.default_rng(0).normal(size=(3, 20, 9, 3)).cumsum(axis=1)
    scores = posejax.evaluate(lambda past, frames: past[:, None, -1:] + drift, data)

    body = posejax.fit(Extrapolation(), data).representation
    joints, ades, fdes, cmd = body.channels[::3] // 3, [], [], 0.0
    for _, motion in test:
        poses = (motion.positions() - motion.positions()[:, :1])[:, joints]
        starts = range(0, len(poses) - 25, 5)
        truths = np.array([poses[start + 5 : start + 25] for start in starts])
        for start, truth in zip(starts, truths, strict=True):
            distances = norm(
                (poses[start + 4] + drift[:, :, joints] - truth).reshape(3, 20, -1), axis=-1
            )
            ades.append(distances.mean(axis=1).min())
            fdes.append(distances[:, -1].min())
        ours = norm(np.diff(drift[:, :, joints], axis=1), axis=-1).mean(axis=(0, 2))
        real = norm(np.diff(truths, axis=1), axis=-1).mean()
        cmd += len(starts) * sum((20 - t) * abs(ours[t - 1] - real) for t in range(1, 20))
    assert scores.results["windows"] == {"dlow": 9}
    assert scores.value("ade") == pytest.approx(np.mean(ades), rel=1e-4)
    assert scores.value("fde") == pytest.approx(np.mean(fdes), rel=1e-4)
    assert scores.value("cmd") == pytest.approx(cmd / 9, rel=1e-4)


def test_no_model_sees_more_of_the_past_than_dlow_shows():
    data, seen = dataset([("walk", walker(60))], DLOW, positions_only), []

    def spy(past, frames):
        seen.append(past)
        return np.repeat(past[:, -1:], frames, axis=1)

    posejax.evaluate(spy, data, history=12)
    assert len(seen[-1]) == 7
    assert np.ptp(seen[-1][:, :8], axis=1).max() == 0 < np.ptp(seen[-1][:, 7:], axis=1).max()
    method = Supervised(Simlpe(history=12, stride=5, blocks=1), Cloning(1, validations=1))
    assert posejax.fit(method, data).method.window == (5, 5)


def test_the_world_protocol_scores_what_predict_returns_beside_glide():
    motion = walker(35, cadence=0.75, heading=2)  # One window, which every draw takes.
    climbing = motion.translations.copy()
    climbing[:, 0] += np.arange(35)[:, None] ** 2 * [0.02, 0.05, 0]
    motion = dataclasses.replace(motion, translations=climbing)
    data = dataset([("walk", motion)], Benchmark())
    model = posejax.fit(Extrapolation(keep_velocity=True), data)
    scores = posejax.evaluate(model, data, "world")

    world = motion.positions()
    step = (world[9, 0] - world[5, 0]) / 4 * [1, 0, 1]
    glide = np.array([world[9] + n * step for n in range(1, 26)])
    predicted = model.predict(motion[:10], 1.0).positions()
    for rows, future in ((scores.rows, predicted), (scores.baseline, glide)):
        found = [row["value"] for row in rows if row["group"] == "mean"]
        np.testing.assert_allclose(found, norm(future - world[10:], axis=-1).mean(axis=1), 1e-5)
    assert "Glide is in brackets" in str(scores)


def test_a_benchmark_chooses_its_joints_and_its_kind_of_angle():
    motion = walker(35)
    rotations = motion.rotations.copy()
    rotations[:, 1, 1] = 1.2  # Far from zero, Euler angles and exponential maps differ.
    motion = dataclasses.replace(motion, rotations=rotations)
    data = dataset([("walk", motion)], Benchmark(scored_joints=(2, 3), raw_angles=True))
    data.splits["train"].append(Clip("twisted", "walk", motion[::-1]))
    scores = posejax.evaluate(posejax.fit(Extrapolation(), data), data)
    poses = motion.positions() - motion.positions()[:, :1]
    distance = norm(poses[19, 2:4] - poses[9, 2:4], axis=-1).mean()
    assert scores.value("mpjpe", 400) == pytest.approx(distance, rel=1e-4)
    assert scores.value("angle_error", 400) == pytest.approx(
        norm(rotations[19] - rotations[9]), rel=1e-4
    )
