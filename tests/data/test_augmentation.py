import jax
import numpy as np
import pytest

from posejax.data.augmentation import Augmentation, bend, chain, on_history, with_gaps
from posejax.data.layout import Layout, ancestry
from posejax.data.windows import MotionBuffer, build_buffer, sample_windows
from tests.walkers import problem

KEY = jax.random.key(0)


def test_retimed_windows_are_even_and_stay_in_their_clip():
    times = [np.arange(40.0), np.arange(100.0, 130)]
    tracks = [np.stack([t, (t % 100) ** 2 / 100], axis=1) for t in times]
    windows = sample_windows(build_buffer(tracks, 5, 4), KEY, 500, 5, 4, reverse=0.3, tempo=0.4)
    when, square = np.moveaxis(np.asarray(windows), -1, 0)
    assert (np.ptp(when, axis=1) < 8 * np.exp(0.4) + 0.1).all()
    inner = ((when > 1) & (when < 38) | (when > 101) & (when < 128)).all(axis=1)
    rates = np.diff(when[inner], axis=1)
    np.testing.assert_allclose(rates, rates[:, [0] * 8], atol=1e-3)
    np.testing.assert_allclose(square[inner], (when[inner] % 100) ** 2 / 100, atol=1e-3)
    assert np.log(np.abs(rates)).min() == pytest.approx(-0.4, abs=0.03)
    assert np.log(np.abs(rates)).max() == pytest.approx(0.4, abs=0.03)
    assert (rates < 0).any()
    # No future runs into the end of its clip, where it would freeze.
    assert np.abs(np.diff(when[:, 4:], axis=1)).min() > 0.5


def test_bending_positions_turns_each_bone_rigidly():
    task = problem("positions")
    representation, windows = task.representation, np.stack([task.tracks[0][:20]] * 50)
    parents = Layout.of(representation, []).parents
    assert parents.tolist() == [-1, 0, -1, 2, -1]

    def bones(features):
        joints = (features * representation.scale + representation.mean).reshape(50, 20, 5, 3)
        return np.linalg.inv(ancestry(parents)) @ joints

    before, after = bones(windows), bones(np.asarray(bend(windows, KEY, representation, 0.1)))
    inner = lambda x: np.einsum("bsjx,btjx->bjst", x, x)  # noqa: E731
    np.testing.assert_allclose(inner(after), inner(before), rtol=1e-3)
    # A foot's bone has three turns above it, and only two axes of each move it.
    moved = np.linalg.norm(after - before, axis=-1)[..., [1, 3]] / 45
    assert np.sqrt(np.mean(moved**2)) == pytest.approx(0.1 * 6**0.5, rel=0.2)


def test_bending_angles_adds_a_constant():
    task = problem("angles")
    windows = np.stack([task.tracks[0][:20]] * 200)
    change = (bend(windows, KEY, task.representation, 0.1) - windows) * task.representation.scale
    np.testing.assert_allclose(change, change[:, [0] * 20], atol=1e-5)
    assert change.std() == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("features", ["angles", "positions"])
def test_jitter_spoils_half_of_the_pasts_and_no_future(features):
    task = problem(features)
    clean, noisy = (
        np.asarray(
            jax.jit(task.sampler(6, 4, settings), static_argnums=2)(task.corpus(6, 4), KEY, 400)
        )
        for settings in (Augmentation(), Augmentation(jitter=0.01))
    )
    change = (noisy - clean) * task.representation.scale
    assert not change[:, 6:].any()
    assert np.mean(np.abs(change).max(axis=(1, 2)) > 1e-4) == pytest.approx(0.5, abs=0.08)
    # Levels are uniform. A knee's bone of 45 is moved by two axes of one turn.
    first, gain = (
        (change[:, :6], 1) if features == "angles" else (change[:, :6, :3], 45 * (2 / 3) ** 0.5)
    )
    assert first.std() == pytest.approx(gain * 0.01 / 6**0.5, rel=0.15)


def test_a_joint_in_a_gap_keeps_the_value_that_it_was_last_seen_with():
    ramp = np.broadcast_to(np.arange(8.0)[:, None, None], (300, 8, 10, 3))
    held = np.asarray(with_gaps(ramp, KEY, 0.5))[..., 0]
    lost = held != ramp[..., 0]
    assert 0.2 < lost.any(axis=(1, 2)).mean() < 0.5 and lost[:, -1].any() and not lost[:, 0].any()
    np.testing.assert_array_equal(held[:, 1:][lost[:, 1:]], held[:, :-1][lost[:, 1:]])


def test_a_chain_applies_its_transforms_in_order_each_with_its_own_randomness():
    scale_and_shift = chain(lambda x, factor: x * factor, on_history(lambda x, shift: x + shift, 2))
    assert scale_and_shift(np.ones((1, 3)), (2, 5)).tolist() == [[7, 7, 2]]


def test_a_buffer_of_features_and_windows_alone_draws_the_same():
    buffer = build_buffer([np.arange(12.0)[:, None], np.arange(50.0, 61)[:, None]], 5, 4)
    features, windows = buffer
    sample = jax.jit(lambda buffer: sample_windows(buffer, KEY, 100, 5, 4, tempo=0.4))
    np.testing.assert_array_equal(sample(MotionBuffer(features, windows)), sample(buffer))
