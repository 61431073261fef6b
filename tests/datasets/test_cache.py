import os
import subprocess
import sys

import pytest
import tensorflow_datasets as tfds

from posejax.errors import PosejaxError
from posejax_datasets import records
from posejax_datasets.catalogue import BUILDERS
from posejax_datasets.folder import Folder
from posejax_datasets.loading import load_dataset
from tests.datasets.files import all_clips, write_bvh, write_clips

LOAD = """
import logging, sys
from posejax_datasets.loading import load_dataset
logging.basicConfig(level=logging.INFO, format="%(name)s %(message)s")
print(load_dataset(sys.argv[1]).fingerprint)
"""
DIE_WHILE_WRITING = """
import os
from posejax_datasets import builder
write = builder._QuickWriter.write
builder._QuickWriter.write = lambda *a, **k: (write(*a, **k), os._exit(9))
"""


def start(script, path):
    command = [sys.executable, "-c", script, path]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@pytest.fixture
def reads(monkeypatch):
    """Grows by one with each preparation of a folder."""
    calls, read = [], Folder.read
    monkeypatch.setattr(Folder, "read", lambda self: calls.append(self) or read(self))
    return calls


def test_prepared_once_and_again_after_a_change(tmp_path, cache, reads):
    first = load_dataset(str(write_clips(tmp_path, 3)))
    again = load_dataset(str(tmp_path), "folder")
    assert (len(reads), again.summary()) == (1, first.summary())

    # An edit that keeps the file's size and date.
    file = tmp_path / "take0.bvh"
    before = file.stat()
    file.write_text(file.read_text().replace("\n17.0000", "\n17.5000"))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert load_dataset(str(tmp_path)).fingerprint != first.fingerprint
    write_bvh(tmp_path / "new.bvh", 9)
    assert "new" in all_clips(load_dataset(str(tmp_path)))
    assert len(list(cache.rglob("dataset_info.json"))) == 1


def test_sources_and_options_have_entries_of_their_own(tmp_path, reads):
    one, other = write_clips(tmp_path / "a/clips", 3), write_clips(tmp_path / "b/clips", 3, seed=5)
    calls = [(one, 0), (other, 0), (one, 60)] * 2
    prints = [load_dataset(str(path), rate=rate).fingerprint for path, rate in calls]
    assert len(set(prints)) == len(reads) == 3


def test_a_damaged_entry_is_prepared_again(tmp_path, cache):
    first = load_dataset(str(write_clips(tmp_path, 3)))
    for pattern in ("folder-train.*", "dataset_info.json", "metadata.json"):
        file = next(cache.rglob(pattern))
        file.write_bytes(file.read_bytes()[:100])
        assert load_dataset(str(tmp_path)).summary() == first.summary()


def test_a_killed_preparation_is_redone_by_one_of_two_quiet_processes(tmp_path, cache):
    write_clips(tmp_path, 3)
    killed = start(DIE_WHILE_WRITING + LOAD, tmp_path)
    killed.communicate()
    assert killed.returncode == 9
    assert list(cache.rglob("incomplete*"))

    racers = [start(LOAD, tmp_path), start(LOAD, tmp_path)]
    outputs, logs = zip(*(process.communicate() for process in racers), strict=True)
    assert set(outputs) == {load_dataset(str(tmp_path)).fingerprint + "\n"}
    assert "".join(logs).count("Preparing") == 1
    assert not list(cache.rglob("incomplete*"))
    for line in "".join(logs).splitlines():
        assert line.startswith(("experiments.", "posejax"))


def test_an_unusable_cache_is_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("POSEJAX_CACHE", str(write_clips(tmp_path, 3) / "take0.bvh"))
    with pytest.raises(PosejaxError, match="set POSEJAX_CACHE"):
        load_dataset(str(tmp_path))


@pytest.mark.parametrize("file_format", ["array_record", "parquet"])
def test_plain_tfds_opens_a_builder(tmp_path, file_format):
    builder = tfds.builder("folder", path=write_clips(tmp_path, 3), file_format=file_format)
    builder.download_and_prepare()
    example = builder.as_data_source("test")[0]
    assert example["rotations"].shape == (60, 3, 3)
    assert records.from_example(example).name.startswith("take")
    assert "tensorflow" not in sys.modules


@pytest.mark.parametrize("builder", [builder for builder in BUILDERS if builder.LAYOUT])
def test_public_datasets_carry_their_credit(tmp_path, builder):
    info = tfds.builder(builder.name, path=tmp_path).info
    assert info.citation.startswith("@")
    assert info.redistribution_info.license == builder.TERMS
    assert builder.LAYOUT.search(f"/{builder.EXAMPLE}")
