import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from posejax.errors import PosejaxError
from posejax.formats.expmap import cmu_skeleton, h36m_skeleton, parse_expmap
from posejax.formats.files import read_motion
from tests.formats.samples import by_name, expmap_text

ROWS = np.random.default_rng(0).normal(scale=2, size=(4, 117))
H36M = expmap_text(ROWS[:, :99])


@pytest.mark.parametrize(("width", "fps"), [(99, 50), (117, 120)])
def test_rotations_are_exactly_the_negated_values(width, fps):
    content = expmap_text(ROWS[:, :width])
    values = np.array([[float(word) for word in line.split(",")] for line in content.split()])
    motion = parse_expmap(content.encode(), "a.txt")
    assert (motion.fps, motion.skeleton.metres_per_unit) == (fps, 0.001)
    assert_array_equal(motion.rotations[:, 1:].reshape(4, -1), -values[:, 6:])


@pytest.mark.parametrize(
    "saved",
    [
        H36M.replace(",", "0,"),
        H36M.replace(",", ", "),
        H36M.replace(",", " "),
        H36M.replace(",", ";").replace(".", ","),
        H36M.replace("\n", ",\r\n") + ",,,\n",
    ],
    ids=["decimals", "padded", "spaces", "semicolons", "trailing"],
)
def test_other_spellings(saved):
    clean, other = (parse_expmap(content.encode(), "a.txt") for content in (H36M, saved))
    assert_allclose(other.positions(), clean.positions())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (H36M[: H36M.rindex(",")], "line 4: 98 values where 99"),
        (H36M + "nan" + H36M[H36M.index(",") :], "line 5: 'nan'"),
        (H36M + "#DIV/0!" + H36M[H36M.index(",") :], "line 5: '#DIV/0!'"),
        ("1,2,3", "line 1: 3 values"),
        ("", "no frames"),
    ],
    ids=["cut", "nan", "spreadsheet", "width", "empty"],
)
def test_refusals(content, message):
    with pytest.raises(PosejaxError, match=f"a.txt.*{message}"):
        parse_expmap(content.encode(), "a.txt")


def test_steps_and_turns_add_up_to_a_square():
    rows = np.zeros((5, 99))
    rows[1:, 2], rows[1:, 4] = 1000, -np.pi / 2
    path = parse_expmap(expmap_text(rows).encode(), "a.txt").positions()[:, 0]
    assert_allclose(path[:, ::2], [[0, 0], [0, 1000], [1000, 1000], [1000, 0], [0, 0]], atol=2)


@pytest.mark.real_data
def test_skeletons_hold_the_published_figures(shared):
    published = json.loads((shared / "skeletons.json").read_text())
    for key, skeleton in (("h36m", h36m_skeleton()), ("cmu", cmu_skeleton())):
        ours = zip(skeleton.names, skeleton.parents, skeleton.offsets.tolist(), strict=True)
        assert list(ours) == [(j["name"], j["parent"], j["offset_mm"]) for j in published[key]]


@pytest.mark.real_data
def test_cmu_text_equals_the_same_take_in_bvh(mocap):
    ours = read_motion(mocap / "cmu_mocap/train/walking/walking_1.txt")
    theirs = read_motion(mocap / "samples/bvh/02_01.bvh")
    assert ours.skeleton.difference(theirs.skeleton) is None
    assert_allclose(ours.positions() / 70, theirs.positions(), atol=1e-5)


@pytest.mark.real_data
@pytest.mark.parametrize(
    "name",
    [
        "h3.6m/dataset/S1/walking_1.txt",
        "cmu_mocap/train/walking_extra/walking_23.txt",
        "cmu_mocap/train/walking_extra/walking_26.txt",
    ],
)
def test_walkers_who_turn_stay_upright_on_planted_feet(mocap, name):
    motion = read_motion(mocap / name)[1:]
    feet = by_name(motion, ["LeftFoot", "RightFoot"])
    hips, head = by_name(motion, ["Hips", "Head"]).swapaxes(0, 1)
    slip = np.linalg.norm(np.diff(feet, axis=0), axis=-1).min(axis=1)
    assert np.median(slip) < 0.15 * np.median(np.linalg.norm(np.diff(hips, axis=0), axis=-1))
    assert ((head - hips)[:, 1] > 0.9 * np.linalg.norm(head - hips, axis=-1)).all()
    assert np.ptp(feet[..., 1].min(axis=1)) < 120
