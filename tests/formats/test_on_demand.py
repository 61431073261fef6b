"""A large BVH file is converted only where it is needed, to the same result."""

import tracemalloc

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import posejax
from experiments.cli import inference
from experiments.main import main
from posejax.formats import files
from posejax.formats.on_demand import LazyMotion
from tests.walkers import walker


@pytest.fixture
def all_files_are_large(monkeypatch):
    monkeypatch.setattr(files, "LAZY_BYTES", 0)


def wrapped(content):
    head, rows = content.split(b"0.040000000000\n")
    return head + b"0.04\n" + b"\n".join(row.replace(b" ", b"\n", 1) for row in rows.splitlines())


SAVED_AS = {
    "plain": lambda content: content,
    "crlf": lambda content: b"\xef\xbb\xbf" + content.replace(b"\n", b"\r\n") + b"\x1a",
    "cr": lambda content: content.replace(b"\n", b"\r"),
    "utf-16": lambda content: content.decode().encode("utf-16"),
    "comments": lambda content: content.replace(b"\n", b"\n\n # note\n") + b"\0\0",
    "decimal commas": lambda content: content.replace(b".", b","),
    "wrapped": wrapped,
}


@pytest.mark.parametrize("variant", SAVED_AS)
def test_slices_equal_those_of_the_whole_motion(tmp_path, all_files_are_large, variant):
    posejax.write_motion(walker(200), path := tmp_path / "walk.bvh")
    path.write_bytes(SAVED_AS[variant](path.read_bytes()))
    options = {"unit": "cm", "joints": ["Hips", "Left*"]}
    whole, lazy = posejax.read_motion(path, **options), files.open_motion(path, **options)
    assert isinstance(lazy, LazyMotion) and (len(lazy), lazy.fps) == (200, whole.fps)
    for frames in (slice(-30, None), slice(17, 40), slice(None, 150, 7)):
        ours, expected = lazy[frames], whole[frames]
        np.testing.assert_array_equal(ours.positions(), expected.positions())
        assert (ours.fps, ours.skeleton.up) == (expected.fps, expected.skeleton.up)
        assert ours.skeleton.metres_per_unit == 0.01


def test_a_damaged_row_is_named_by_its_line(tmp_path, all_files_are_large):
    posejax.write_motion(walker(200), path := tmp_path / "walk.bvh")
    path.write_bytes(content := path.read_bytes()[:-40])
    with pytest.raises(posejax.PosejaxError, match=f"line {len(content.splitlines())}: .* cut off"):
        files.open_motion(path)[-10:]


def test_memory_does_not_grow_with_the_frames_that_are_skipped(tmp_path, all_files_are_large):
    posejax.write_motion(walker(5000), path := tmp_path / "walk.bvh")
    tracemalloc.start()
    files.open_motion(path)[-50:]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 2


def test_a_forecast_from_the_last_frames_is_that_from_all(
    tmp_path, all_files_are_large, monkeypatch
):
    """Even for someone who floats level through those frames, and could be taken to stand."""
    motion = posejax.example_motion()[:200]
    # Gradually: a sudden change would be a tracker's jump, before which nothing is read.
    share = np.sin(np.pi / 2 * np.clip((np.arange(200)[:, None] - 50) / 40, 0, 1)) ** 2
    level = Rotation.from_rotvec(share * [np.pi / 2, 0, 0])
    motion.rotations[:, 0] = (level * Rotation.from_rotvec(motion.rotations[:, 0])).as_rotvec()
    motion.translations[:, 0] += share * ([0, 2000, 0] - motion.translations[:, 0])
    posejax.write_motion(motion, clip := tmp_path / "clip.bvh")
    monkeypatch.setattr(inference, "_HISTORY_SECONDS", 3.0)
    monkeypatch.setattr("posejax.methods.humanoid.memory.MEMORY_SECONDS", 3.0)
    output = tmp_path / "next.npz"
    assert main(["--mode=predict", f"--input={clip}", f"--output={output}", "--at=7"]) == 0
    expected = posejax.load("humanoid").predict(posejax.read_motion(clip)[:175])
    np.testing.assert_allclose(
        posejax.read_motion(output).positions(), expected.positions(), atol=0.1
    )
