"""The command line's editing modes, paths and folders; and files with holes."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import posejax
from experiments.cli.points import read_points
from experiments.main import main
from posejax import Motion, PosejaxError, read_motion, write_motion
from posejax.formats.files import read_motions
from posejax.viz import palette
from posejax.viz.animation import write_gif
from posejax.viz.scene import Scene
from tests.skeletons.rigs import rigged

SMALL_MODEL = Path(__file__).parents[1] / "fixtures" / "version2_branching" / "humanoid"
WALK = rigged("Mixamo", 150)


def with_hole(start=50, stop=90):
    positions = WALK.positions()
    positions[start:stop] = np.nan
    skeleton = dataclasses.replace(WALK.skeleton, metres_per_unit=0.01)
    return Motion.from_positions(skeleton, 30, positions)


def shows(gif, colour):
    with Image.open(gif) as image:
        image.seek(image.n_frames // 2)
        bodies = np.array(image.convert("RGB"), int)[52:-26]  # Not the legend or the timeline.
    return (np.abs(bodies - list(bytes.fromhex(colour[1:]))).max(axis=-1) < 12).sum() > 10


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_motion(WALK[:60], "takes/a.bvh")
    write_motion(WALK[75:], "takes/more/b.bvh")
    return lambda command: main(command.split())


def test_an_inbetween_alone_with_its_clips_and_in_a_picture(run):
    command = "--mode=inbetween --input=takes/a.bvh --input=takes/more/b.bvh --seconds=0.5"
    assert (
        run(f"{command} --output=gap.bvh") == run(f"{command} --output=all.bvh --with_input") == 0
    )
    gap, whole = read_motion("gap.bvh").positions(), read_motion("all.bvh").positions()
    before, after = (read_motion(f"takes/{name}.bvh").positions() for name in ("a", "more/b"))
    expected = np.concatenate([before, gap, after])
    assert_allclose(whole, expected, atol=0.01)
    assert run(f"{command} --output=gap.gif") == 0 and shows("gap.gif", palette.MADE)


def test_one_bad_file_in_a_folder_does_not_stop_the_rest(run, tmp_path, capsys):
    (tmp_path / "takes" / "bad.bvh").write_text("HIERARCHY")
    (tmp_path / "takes" / "notes.md").write_text("Not motion.")
    assert run("--mode=loop --input=takes --output=loops --format=npz --repeats=2") == 1
    assert "1 of 3 files failed: takes/bad.bvh" in capsys.readouterr().err
    assert len(read_motion("loops/a.npz")) > 50 and len(read_motion("loops/more/b.npz")) > 50
    assert run("--mode=join --input=takes --output=one.bvh") == 1
    assert len(read_motion("one.bvh")) > 90
    named = "--input=takes/a.bvh --input=takes/bad.bvh --input=takes/more/b.bvh"
    assert run(f"--mode=join {named} --output=two.bvh") == 1
    assert not (tmp_path / "two.bvh").exists()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("--mode=repair --input=takes --output=takes", "never overwritten"),
        ("--mode=repair --input=takes --output=takes/more", "never overwritten"),
        ("--mode=join --input=takes --output=takes/a.bvh", "never overwritten"),
        ("--mode=predict --input=takes --output=next.bvh", "must name a folder"),
        ("--mode=loop --input=takes --output=out --format=doc", "--format cannot be"),
        ("--mode=inbetween --input=takes/a.bvh --output=out.bvh", "takes two clips"),
        ("--mode=predict --input=takes/a.bvh --output=b.bvh --path=none.csv", "Cannot read --path"),
    ],
)
def test_a_mistaken_command_gets_a_remedy(run, capsys, command, message):
    assert run(command) == 1 and message in capsys.readouterr().err


@pytest.mark.parametrize("suffix", [".csv", ".trc", ".npz"])
def test_a_file_with_a_long_hole_is_read(tmp_path, suffix):
    write_motion(with_hole(), path := tmp_path / f"hole{suffix}")
    missing = np.isnan(read_motion(path).positions()).any(axis=(1, 2))
    assert np.flatnonzero(missing).tolist() == [*range(50, 90)]
    assert list(map(len, read_motions(path))) == [50, 60]


def test_rows_that_skip_a_second_are_a_hole(tmp_path):
    write_motion(with_hole(0, 0), path := tmp_path / "skips.csv")
    lines = path.read_text().splitlines()
    path.write_text("\n".join(lines[:-100] + lines[-70:]))
    assert np.isnan(read_motion(path).positions()).any(axis=(1, 2)).sum() == 30


def test_repair_fills_a_files_hole_and_a_forecast_uses_what_follows(run, capsys):
    write_motion(with_hole(100, 130), "hole.csv")
    assert run("--mode=repair --input=hole.csv --output=mended.csv") == 0
    assert "hole.csv: frames 101 to 130: filled" in capsys.readouterr().out
    assert not read_motion("mended.csv", keep_gaps=True).has_gaps
    clip, model = read_motion("hole.csv"), posejax.load(SMALL_MODEL)
    assert_allclose(model.predict(clip).positions(), model.predict(clip[130:]).positions())


def test_a_clip_with_its_continuation_to_the_end_of_a_path(run, tmp_path):
    goal = WALK.positions()[100, 0]
    (tmp_path / "goal.txt").write_text(f"{goal[0]} {goal[2]}")
    assert (
        run("--mode=predict --input=takes/a.bvh --path=goal.txt --with_input --output=b.npz") == 0
    )
    whole = read_motion("b.npz").positions()
    assert_allclose(whole[:60], read_motion("takes/a.bvh").positions())
    assert np.abs(whole[-1, 0] - goal)[::2].max() < 15


def test_a_gif_shows_a_path(tmp_path):
    write_gif(Scene("", WALK[:4], [], path=WALK.positions()[:30, 0]), gif := tmp_path / "a.gif")
    assert shows(gif, palette.fade(palette.PATH, 0.3)) and not shows(gif, palette.MADE)


@pytest.mark.parametrize(
    ("text", "up", "expected"),
    [
        ("1,2,3\n4,5,6", "y", [[1, 2, 3], [4, 5, 6]]),
        ("# The door.\n1 2\n\n", "y", [[1, 0, 2]]),
        ('"x";"y"\n1,5;2', "-z", [[1.5, 2, 0]]),
        ("\ufeffZ,X\r\n1,2", "y", [[2, 0, 1]]),
        ("[[1, 2, 3],\n [4, 5, 6e1]]", "z", [[1, 2, 3], [4, 5, 60]]),
        ("x,y\n1,2", "y", "floor is along x and z"),
        ("1,2\n1,2,3", "y", "line 2"),
        ("1,2\nnan,2", "y", "line 2"),
        ("1,a", "y", "line 1"),
        ("1,2,3,4", "y", "line 1"),
        ("1,(2)", "y", "line 1"),
        ("#DIV/0!,2\n1,2", "y", "line 1"),
        ("name,x,z\ndoor,1,2", "y", [[1, 0, 2]]),
        ("(1, 2),", "x", [[0, 1, 2]]),
        ("x,z", "y", "no points"),
    ],
)
def test_the_file_of_a_path(tmp_path, text, up, expected):
    (file := tmp_path / "path.csv").write_text(text, encoding="utf-8")
    if isinstance(expected, str):
        with pytest.raises(PosejaxError, match=expected):
            read_points(file, up)
    else:
        assert read_points(file, up).tolist() == expected
