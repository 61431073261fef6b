import socket
from pathlib import Path

import jax
import pytest

from experiments.cli import flags, terminal
from posejax.errors import PosejaxError
from posejax.paths import local_path
from posejax.training import loop

URLS = ["gs://b/run", "s3://b/run", "http://b/x", "HTTPS://b/x", "hdfs:///x", "cache::gs://b/x"]


@pytest.fixture(autouse=True)
def no_sockets(monkeypatch, tmp_path):
    def refuse(*arguments, **keywords):
        pytest.fail("Something reached for the network.")

    for name in ("connect", "connect_ex", "sendto"):
        monkeypatch.setattr(socket.socket, name, refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("kind", [str, Path])
@pytest.mark.parametrize("url", URLS)
def test_a_url_is_refused_with_the_remedy(url, kind):
    with pytest.raises(PosejaxError, match=r"--workdir is the URL .* Mount the bucket"):
        local_path(kind(url), "--workdir")


@pytest.mark.parametrize(
    "name", ["C:/runs", r"C:\runs", "wgail:cpu", "wgail:cpu/1", "runs/at:/x", "gs", "~no-one/x"]
)
def test_an_ordinary_name_is_kept(name):
    assert local_path(name, "--workdir") == Path(name)


def test_home_is_expanded():
    assert local_path("~/runs", "--workdir") == Path.home() / "runs"


@pytest.mark.parametrize(
    "flag", ["workdir", "input", "output", "data", "runs", "config", "flagfile"]
)
def test_every_path_flag_refuses_a_url(flag):
    for given in ([f"--{flag}={URLS[0]}"], [f"--{flag}", URLS[0]]):
        with pytest.raises(PosejaxError, match=f"--{flag} is the URL"):
            flags.parse(["--mode=table", *given], "")


def test_a_run_to_compare_and_the_cache_refuse_a_url(monkeypatch):
    with pytest.raises(PosejaxError, match="A run is the URL"):
        flags.parse(["--mode=compare", "here", URLS[1]], "")
    monkeypatch.setenv("POSEJAX_CACHE", URLS[0])
    monkeypatch.setattr(jax.config, "update", lambda *_: pytest.fail("JAX was set up."))
    with pytest.raises(PosejaxError, match="POSEJAX_CACHE is the URL"):
        terminal.configure_jax()


class Reached(Exception):
    """Stands in for the first library that would see the workdir."""


@pytest.fixture
def no_libraries(monkeypatch):
    def stop(workdir, probe):
        raise Reached(workdir)

    monkeypatch.setattr(loop, "Checkpoints", stop)


@pytest.mark.parametrize("workdir", [URLS[0], "/gs/b/run"])
def test_the_loop_refuses_a_url_before_any_library_sees_it(no_libraries, tmp_path, workdir):
    with pytest.raises(PosejaxError, match="Mount the bucket"):
        loop.train([], jax.random.key(0), Path(workdir))
    assert not list(tmp_path.iterdir())


def test_the_loop_hands_on_a_folder_named_like_a_scheme_as_an_absolute_path(no_libraries, tmp_path):
    with pytest.raises(Reached) as caught:
        loop.train([], jax.random.key(0), Path("gs"))
    assert caught.value.args == (tmp_path.resolve() / "gs",)
