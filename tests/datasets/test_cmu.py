import http.server
import shutil
import threading
import types
from pathlib import Path

import numpy as np
import pytest

from posejax.errors import PosejaxError
from posejax_datasets.loading import load_dataset
from tests.datasets.files import all_clips, names, notes, write_cmu, write_h36m


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """As in the real one, other data lies beside CMU's."""
    root = tmp_path_factory.mktemp("repository")
    write_h36m(root / "commit/data/h3.6m")
    write_cmu(root / "commit/data/cmu_mocap")
    return root


@pytest.fixture
def folder(repository):
    return repository / "commit/data/cmu_mocap"


@pytest.fixture
def server(repository, tmp_path, cache, monkeypatch):
    body = Path(shutil.make_archive(str(tmp_path / "commit"), "zip", repository)).read_bytes()
    state = types.SimpleNamespace(status=200, sent=len(body), requests=0)

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests += 1
            self.send_response(state.status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: state.sent])

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("POSEJAX_CMU_URL", f"http://127.0.0.1:{httpd.server_port}/commit.zip")
        yield state
        httpd.shutdown()


def test_the_t_pose_is_kept_only_in_testing(folder):
    dataset = load_dataset(str(folder))
    assert (dataset.name, dataset.fps, dataset.benchmark.draws) == ("cmu", 60, "cmu")
    for split, first in (("train", 2), ("test", 0)):
        rows = np.loadtxt(folder / split / "running/running_1.txt", delimiter=",")[first::2, 6:]
        stored = dataset.splits[split][0].motion.rotations[:, 1:]
        np.testing.assert_allclose(-stored.reshape(rows.shape), rows, atol=1e-6)


def test_validation_is_the_end_of_a_training_clip(folder):
    dataset = load_dataset(str(folder))
    assert names(dataset)["validation"] == ["walking/walking_1[100:200]"]
    assert [len(clip.motion) for clip in dataset.splits["train"]] == [80, 85, 90, 80]
    assert "train/walking/walking_3.txt" in dataset.missing
    assert "walking lacks 3 of 5 train files" in notes(dataset)


def test_extra_walks_are_used_only_when_named(folder):
    assert "walking_extra/walking_13" not in all_clips(load_dataset(str(folder)))
    dataset = load_dataset(str(folder), groups=("walking", "walking_extra", "running"))
    assert all_clips(dataset)["walking_extra/walking_13"].group == "walking"
    assert names(dataset)["test"] == ["running/running_1", "walking/walking_1"]
    assert {clip.group for clip in dataset.splits["validation"]} == {"running", "walking"}


def test_downloads_itself_once(server, folder):
    prints = {load_dataset(name="cmu").fingerprint for _ in range(2)}
    assert prints == {load_dataset(str(folder)).fingerprint}
    assert server.requests == 1


@pytest.mark.parametrize(("status", "sent", "reason"), [(404, 0, "404"), (200, 5000, "cut off")])
def test_a_failed_download_leaves_nothing_behind(server, cache, status, sent, reason):
    whole, server.status, server.sent = server.sent, status, sent
    with pytest.raises(PosejaxError, match=f"Could not download .*{reason}"):
        load_dataset(name="cmu")
    assert not [path for path in (cache / "downloads").iterdir() if path.is_dir()]
    server.status, server.sent = 200, whole
    assert load_dataset(name="cmu").name == "cmu"


@pytest.mark.real_data
def test_real_copy(mocap):
    dataset = load_dataset(str(mocap / "cmu_mocap"))
    incomplete = {path.split("/")[1] for path in dataset.missing}
    assert incomplete == {"basketball_signal", "directing_traffic", "washwindow"}
    assert len(dataset.splits["test"]) == 6
    assert min(len(clip.motion) for clip in dataset.splits["validation"]) > 75
