import shutil
import tarfile
import zipfile

import pytest

from posejax.errors import PosejaxError
from posejax_datasets import archives
from posejax_datasets.loading import load_dataset
from tests.datasets.files import write_clips, write_h36m


def pack(folder, target, kind="zip"):
    return shutil.make_archive(str(target), kind, folder.parent, folder.name)


def test_every_level_and_packing_gives_the_same_dataset(tmp_path):
    top = write_h36m(tmp_path / "all/h3.6m/dataset").parent
    for subject in top.glob("dataset/S*"):
        pack(subject, tmp_path / "by_subject" / subject.name, "gztar")
    paths = [top, top / "dataset", top.parent, pack(top, tmp_path / "zipped/h3.6m")]
    paths += [tmp_path / "zipped", tmp_path / "by_subject"]
    datasets = [load_dataset(str(path)) for path in paths]
    assert {(d.name, d.fingerprint) for d in datasets} == {("h36m", datasets[0].fingerprint)}


def test_an_archive_is_unpacked_once_and_not_kept(tmp_path, cache, monkeypatch):
    folder = write_clips(tmp_path / "clips", 3)
    archive, calls, unpack = pack(folder, tmp_path / "mine"), [], archives.unpack
    monkeypatch.setattr(archives, "unpack", lambda *a: calls.append(a) or unpack(*a))
    assert len({load_dataset(path).fingerprint for path in (archive, archive, str(folder))}) == 1
    assert len(calls) == 1
    assert not list(cache.rglob("*.bvh"))


def test_an_error_names_the_file_in_its_archive(tmp_path):
    file = write_clips(tmp_path / "clips", 3) / "take1.bvh"
    file.write_text(file.read_text()[:-30])
    with pytest.raises(PosejaxError, match=r"mine\.zip/clips/take1\.bvh"):
        load_dataset(pack(file.parent, tmp_path / "mine"))


@pytest.mark.parametrize("name", ["../out.bvh", "a/../../out.bvh", "..\\out.bvh", "{}/out.bvh"])
def test_a_member_that_leaves_its_folder_is_refused(tmp_path, name):
    with zipfile.ZipFile(tmp_path / "clips.zip", "w") as archive:
        archive.writestr(name.format(tmp_path), "HIERARCHY")
    with pytest.raises(PosejaxError, match=r"clips\.zip holds .*out\.bvh.* leaves"):
        archives.unpack(tmp_path / "clips.zip", tmp_path / "inner", lambda _: True)
    assert not list(tmp_path.rglob("*out.bvh"))


def test_a_link_that_leaves_its_folder_is_refused(tmp_path):
    write_clips(tmp_path / "elsewhere", 1)
    (write_clips(tmp_path / "clips", 3) / "link.bvh").symlink_to("../elsewhere/take0.bvh")
    with tarfile.open(tmp_path / "clips.tar", "w") as archive:
        archive.add(tmp_path / "clips", "clips")
    with pytest.raises(PosejaxError, match=r"link\.bvh.*leaves"):
        load_dataset(str(tmp_path / "clips.tar"))


@pytest.mark.parametrize("kind", ["zip", "gztar", "bztar", "xztar"])
def test_a_cut_off_archive_is_refused(tmp_path, kind):
    archive = tmp_path / pack(write_clips(tmp_path / "clips", 5), tmp_path / "mine", kind)
    archive.write_bytes(archive.read_bytes()[:3000])
    with pytest.raises(PosejaxError, match=r"mine\..* is cut off"):
        load_dataset(str(archive))


def test_an_archive_that_expands_too_far_is_refused_before_writing(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "ALWAYS_ALLOWED_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "clips.zip", "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("zeros.bvh", bytes(10**6))
    with pytest.raises(PosejaxError, match="expands over 1,000 times"):
        archives.unpack(tmp_path / "clips.zip", tmp_path / "inner", lambda _: True)
    assert not (tmp_path / "inner").exists()
