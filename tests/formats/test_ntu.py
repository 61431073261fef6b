import numpy as np
import pytest
from numpy.testing import assert_allclose

from posejax.errors import PosejaxError
from posejax.formats.ntu import NobodyInView, parse_ntu
from tests.formats.samples import ntu_text

POSE = np.random.default_rng(0).normal(size=(25, 3)).round(4)
# Neighbours that a float could not tell apart.
STILL, WALKER = 72057594037932185, 72057594037932186


def parse(frames):
    return parse_ntu(ntu_text(frames).encode(), "a.skeleton")


def test_bodies_are_followed_by_id_and_the_one_that_moves_is_first():
    frames = [[(STILL, POSE), (WALKER, POSE + t)][:: (-1) ** t] for t in range(4)]
    walker, still = parse([dict(bodies) for bodies in frames])
    assert_allclose(walker.positions(), [POSE + t for t in range(4)], atol=1e-9)
    assert_allclose(still.positions(), [POSE] * 4, atol=1e-9)
    assert (walker.fps, walker.rotations, walker.skeleton.metres_per_unit) == (30, None, 1)


def test_empty_frames_are_trimmed_at_the_ends_and_filled_within(caplog):
    (motion,) = parse([{}, {1: POSE}, {}, {1: POSE + 2}, {}])
    assert_allclose(motion.positions(), [POSE, POSE + 1, POSE + 2], atol=1e-9)
    assert "filled gaps" in caplog.text


def test_a_long_absence_keeps_the_longest_stay(caplog):
    (motion,) = parse([{1: POSE}] + [{}] * 20 + [{1: POSE + 1}] * 2)
    assert_allclose(motion.positions(), [POSE + 1] * 2, atol=1e-9)
    assert "2 of 23 frames" in caplog.text


def test_refusals():
    whole = ntu_text([{1: POSE}] * 2)
    for content, message in [
        (whole[:-12], "line 57: 6 values where 12"),
        (whole[: whole.rindex("\n", 0, -1)], "line 56: cut off in frame 2"),
        ("1\n4000000000\n", "line 2.*people is past the limit"),
    ]:
        with pytest.raises(PosejaxError, match=message):
            parse_ntu(content.encode(), "a.skeleton")
    with pytest.raises(NobodyInView):
        parse([{}, {}])
