import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from posejax.data.splitting import dataset_of
from posejax.errors import PosejaxError
from posejax.formats.files import read_motion
from posejax_datasets import load
from tests.datasets.files import all_clips, names, notes, write_bvh, write_clips, write_h36m

ROOT = Path(__file__).parents[2]


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=ROOT, env=os.environ | environment, text=True)


def test_importing_waits_for_neither_tfds_nor_jax():
    modules = python("import sys; from posejax_datasets import load; print(*sys.modules)").split()
    assert "posejax_datasets.loading" in modules
    assert not {"tensorflow_datasets", "jax"} & set(modules)


def test_the_checkout_does_not_hide_hugging_faces_package(tmp_path):
    (tmp_path / "datasets").mkdir()
    (tmp_path / "datasets/__init__.py").write_text("from .loading import OWNER")
    (tmp_path / "datasets/loading.py").write_text("OWNER = 'theirs'")
    assert python("import datasets; print(datasets.OWNER)", PYTHONPATH=str(tmp_path)) == "theirs\n"


@pytest.mark.parametrize("argument", ["path", "body_model", "skeleton"])
def test_a_url_is_refused(argument):
    with pytest.raises(PosejaxError, match="is the URL"):
        load(**{argument: "http://127.0.0.1:9/clips.zip"})


def test_source_reproduces_a_dataset_from_anywhere(tmp_path, monkeypatch):
    write_clips(tmp_path / "mine", 3, frames=120)
    monkeypatch.chdir(tmp_path)
    dataset = load("mine", rate=15, unit="cm")
    monkeypatch.chdir(ROOT)
    assert load(**dataset.source).summary() == dataset.summary()


def test_an_option_that_a_dataset_does_not_read_gets_a_warning(tmp_path, caplog):
    write_clips(tmp_path / "mine", 3, frames=120)
    load(tmp_path / "mine", fps=30, unit="cm", up="y")
    assert "no effect" not in caplog.text
    write_h36m(tmp_path / "h36m")
    for _ in range(2):  # Prepared, and then from the cache.
        caplog.clear()
        load(tmp_path / "h36m", fps=30, up="z")
        warned = [line.split()[0] for line in caplog.messages if "no effect" in line]
        assert warned == ["data.fps", "data.up"]


def test_copies_of_test_clips_are_dropped_or_kept(tmp_path, caplog):
    clean = load(write_h36m(tmp_path))
    assert (clean.copies, clean.with_copies().fingerprint) == ((), clean.fingerprint)
    shutil.copy(tmp_path / "S5/walking_1.txt", tmp_path / "S1/walking_2.txt")
    shutil.copy(tmp_path / "S5/walking_2.txt", tmp_path / "S11/walking_1.txt")
    with caplog.at_level("INFO"):
        dataset = load(tmp_path)
    assert names(dataset)["train"] == ["S1/walking_1"]
    assert names(dataset)["validation"] == ["S11/walking_2"]
    for text in (notes(dataset), caplog.text):
        assert "S1/walking_2 (train) repeats S5/walking_1 (test)" in text
    assert [copy["name"] for copy in dataset.summary()["copies"]] == [
        "S1/walking_2",
        "S11/walking_1",
    ]

    kept = load(tmp_path, keep_copies=True)
    assert names(kept) == names(clean)
    assert (kept.keeps_copies, dataset.keeps_copies) == (True, False)
    assert "too good" in notes(kept)
    assert kept.fingerprint != dataset.fingerprint
    assert (kept.summary(), kept.source) == (
        dataset.with_copies().summary(),
        dataset.with_copies().source,
    )


def test_a_list_of_motions_is_split_as_its_folder_is(tmp_path):
    files = [
        write_bvh(tmp_path / f"motions[{n}].bvh", n, frames=200, fps=50 if n == 2 else 120)
        for n in range(7)
    ]
    dataset = dataset_of([read_motion(file) for file in files])
    assert (dataset.fps, len(all_clips(dataset)), dataset.source) == (30, 7, {})
    assert dataset.fingerprint == load(tmp_path).fingerprint


def test_a_wrong_list_of_motions_is_refused(tmp_path):
    motion = read_motion(write_bvh(tmp_path / "a.bvh"))
    other = read_motion(write_bvh(tmp_path / "b.bvh", joint="Chest"))
    for motions, message in [
        ([], "is empty"),
        ([motion, "b.bvh"], r"motions\[1\] is a str"),
        ([motion, motion[:0]], r"motions\[1\] has no frames"),
        ([motion, other], r"motions\[1\] has another skeleton than motions\[0\]"),
    ]:
        with pytest.raises(PosejaxError, match=message):
            dataset_of(motions)
