import dataclasses
import io
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageSequence
from scipy.spatial.transform import Rotation

from posejax.errors import PosejaxError
from posejax.formats.files import read_motion
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton
from posejax.inference.futures import Region
from posejax.viz import palette
from posejax.viz.animation import write_gif
from posejax.viz.normalising import normalise
from posejax.viz.plots import line_panels, pose_strips
from posejax.viz.scene import Scene
from tests.viz.scenes import MARKUP, likely_scene, pixels_of, tint, walk, walking_scene

PANEL = (0, 52, 480, 352)
UPRIGHT = {"y": [0, 0, 0], "z": [90, 0, 0], "x": [0, 0, -90]}
UPRIGHT |= {"-y": [180, 0, 0], "-z": [-90, 0, 0], "-x": [0, 0, 90]}


@given(st.sampled_from([*UPRIGHT]), st.floats(-180, 180), st.floats(1e-3, 1e3), st.booleans())
def test_the_stage_is_the_same_for_any_axis_heading_unit_and_floor_marker(up, yaw, unit, marker):
    turn = Rotation.from_euler("xyz", UPRIGHT[up], True) * Rotation.from_euler("y", yaw, True)
    moved = walking_scene(
        transform=lambda p: unit * (p + 3) @ turn.as_matrix().T, up=up, marker=marker
    )
    for ours, plain in zip(normalise(moved).tracks, normalise(walking_scene()).tracks, strict=True):
        np.testing.assert_allclose(ours.positions, plain.positions, atol=1e-6)


def test_the_body_stands_on_the_floor_and_walks_forwards():
    normalised = normalise(walking_scene())
    history, truth, _ = normalised.tracks
    assert history.positions[..., 1].min() == pytest.approx(0)
    assert truth.positions[-1, 0, 2] > 0.4
    left_joints = normalised.bones[normalised.left, 1]
    assert len(left_joints) == 4
    assert (history.positions[0, left_joints, 0] > 0).all()


@pytest.mark.real_data
def test_no_bone_leads_to_a_root_that_stays_behind(mocap):
    motion = read_motion(min((mocap / "bvh_walk_run" / "walk").glob("*.bvh")))
    normalised = normalise(Scene("walk", motion[:100], [motion[100:]]))
    ends = normalised.tracks[1].positions[:, normalised.bones]
    assert len(normalised.bones) == len(motion.skeleton) - 2
    assert np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=-1).max() < 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((None, []), "empty"),
        ((walk(), [walk()], None, ["a", "b"]), "2 labels for 1"),
        ((walk(), [walk()], None, (), [0.5, 0.5]), "2 probabilities for 1"),
        ((walk(), [walk()], None, (), [np.nan]), "from 0 to 1"),
        ((walk(), [walk()], None, (), [None]), "from 0 to 1"),
        ((walk(), [], None, (), (), Region(walk(2), np.ones((3, 11)), 0.9)), r"shape \(2, 11\)"),
        ((walk(), [], None, (), (), Region(walk(2, 30), np.ones((2, 11)), 0.9)), "one rate"),
        ((walk(), [walk(fps=30)]), "one rate"),
        ((walk(), [walk(marker=True)]), "one skeleton"),
        ((walk(), [walk(transform=lambda p: p * np.nan)]), "prediction holds NaN"),
    ],
)
def test_a_scene_that_cannot_be_drawn_is_refused(arguments, message):
    with pytest.raises(PosejaxError, match=message):
        normalise(Scene("bad", *arguments))


def test_strips_put_the_truth_above_the_predictions_and_after_the_history():
    figure = pose_strips(walking_scene(samples=2, labels=["$a^$", "b"]), poses=5)
    times = [label.get_text() for label in figure.axes[0].get_xticklabels()]
    assert times == [f"{ms} ms" for ms in range(-80, 401, 80)]
    figure.savefig(file := io.BytesIO())
    colours = [palette.HISTORY, palette.TRUTH, *map(palette.prediction_colour, (0, 1))]
    history, truth, first, second = (np.median(pixels_of(Image.open(file), c), 0) for c in colours)
    assert truth[0] < first[0] < second[0]
    assert history[1] < truth[1]


def test_a_series_keeps_its_colour_across_panels():
    line = ([1, 2], [3, 4])
    figure = line_panels({"$a^$": {"_x": line, "$y^$": line}, "b": {"$y^$": line}}, "ms")
    figure.savefig(io.BytesIO())
    (x, y), (y_again,) = (axes.lines for axes in figure.axes)
    assert x.get_color() != y.get_color() == y_again.get_color()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["_x", "$y^$"]


@pytest.mark.parametrize("fps", [20, 30, 120])
def test_a_gif_plays_at_true_speed_and_changes_colour_at_the_seam(tmp_path, fps):
    write_gif(walking_scene(MARKUP, fps=fps), tmp_path / "walk.gif")
    with Image.open(tmp_path / "walk.gif") as gif:
        frames = [frame.copy() for frame in ImageSequence.Iterator(gif)]
    assert sum(frame.info["duration"] for frame in frames) == pytest.approx(20_000 / fps, abs=20)
    first, last = (frames[index].crop(PANEL) for index in (0, -1))
    past, future = palette.HISTORY, palette.prediction_colour(0)
    assert len(pixels_of(first, past)) > 500 > 0 == len(pixels_of(first, future))
    assert len(pixels_of(last, future)) > 500 > 0 == len(pixels_of(last, past))


@pytest.mark.parametrize(
    "scene",
    [
        Scene("history alone", walk(3), []),
        Scene("one frame", None, [walk(1)]),
        Scene("uneven", walk(1), [walk(2), walk(4)], walk(1)),
        Scene("many", None, [walk(2)] * 9),
        Scene("wild", walk(2), [walk(2, transform=lambda points: 1e9 * points)]),
        likely_scene([0.0, 0.0], radius=0.0),
        likely_scene(np.full(4, 0.25), radius=1e6),
    ],
)
def test_sparse_scenes_are_drawn(tmp_path, scene):
    write_gif(scene, tmp_path / "scene.gif")
    with Image.open(tmp_path / "scene.gif") as gif:
        assert len(pixels_of(gif, normalise(scene).tracks[0].colour)) > 500
    assert pose_strips(scene).axes[0].collections


def panel_at(scene, frame, folder):
    write_gif(scene, folder / "scene.gif")
    with Image.open(folder / "scene.gif") as gif:
        gif.seek(frame)
        return gif.convert("RGB").crop(PANEL)


@given(st.lists(st.floats(0, 1), min_size=2, max_size=12))
def test_a_likelier_future_is_never_weaker(probabilities):
    futures = normalise(likely_scene(probabilities)).with_role("prediction")
    opacities = [track.opacity for track in futures]
    assert [track.probability for track in futures] == sorted(probabilities, reverse=True)
    assert opacities == sorted(opacities, reverse=True)
    assert opacities[0] == 1 > opacities[1] >= opacities[-1] > 0.1


def test_a_gif_follows_the_likeliest_future_and_draws_the_others_by_their_chance(tmp_path):
    ink = tint(panel_at(likely_scene([0.05, 0.6, 0.35]), 19, tmp_path)).clip(0).sum(axis=0)
    behind, middle, ahead = (part.sum() for part in np.split(ink, [205, 275]))
    assert middle > 1.5 * ahead > 3 * behind > 0


def test_a_gif_shows_the_region_while_it_lasts(tmp_path):
    def area(radius, frame):
        return (tint(panel_at(likely_scene([1.0], radius), frame, tmp_path)) < -8).sum()

    assert area(0.2, 14) > 2 * area(0.1, 14) > 2000
    assert area(0.2, 15) == area(None, 15)


def test_a_hand_of_many_joints_has_one_sphere_with_its_largest_radius():
    names = ["hips", "chest", "l_hand", *(f"l_index{n}" for n in range(1, 4))]
    skeleton = Skeleton(names, range(-1, 5), np.zeros((6, 3)), up="y")
    points = np.array([0, 50, 94, 96, 98, 100.0])[None, :, None] * [0, 1, 0]
    motion = Motion.from_positions(skeleton, 25, points)
    region = Region(motion, np.array([[0, 5, 10, 11, 13, 12.0]]), 0.5)
    normalised = normalise(dataclasses.replace(Scene("arm", motion, [motion]), region=region))
    assert normalised.spheres.label == "50% region"
    np.testing.assert_allclose(normalised.spheres.radii, [[0.13, 0.05]])
    np.testing.assert_allclose(normalised.spheres.centres[0, :, 1], [0.98, 0.5])
    assert normalised.fine.tolist() == [False, False, True, True, True]


def test_a_trunk_that_hangs_from_a_left_marker_is_not_drawn_as_left():
    names = ["pelvis", "LHip", "Neck", "RWrist", "LWrist", "tip", "RHip"]
    skeleton = Skeleton(names, [-1, 0, 1, 2, 2, 4, 0], np.zeros((7, 3)), up="y")
    motion = Motion.from_positions(skeleton, 25, np.random.default_rng(0).normal(size=(2, 7, 3)))
    normalised = normalise(Scene("markers", motion, []))
    left = {names[skeleton.subtree(0)[joint]] for joint in normalised.bones[normalised.left, 1]}
    assert left == {"LHip", "LWrist", "tip"}


def test_a_gif_waits_for_no_plotting_or_template_library(tmp_path):
    code = (
        "import sys, posejax.viz.player; from posejax.viz.animation import write_gif;"
        "from tests.viz.scenes import walking_scene; write_gif(walking_scene(), sys.argv[1]);"
        "sys.exit(any(name in sys.modules for name in ('matplotlib', 'jinja2', 'jax')))"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "walk.gif"], check=True)
