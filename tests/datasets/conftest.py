import pytest


@pytest.fixture
def cache(tmp_path_factory, monkeypatch):
    """An empty cache, for tests that look into it."""
    folder = tmp_path_factory.mktemp("cache")
    monkeypatch.setenv("POSEJAX_CACHE", str(folder))
    return folder


@pytest.fixture(autouse=True)
def no_real_download(monkeypatch):
    monkeypatch.setattr("posejax_datasets.cmu.URL", "unset")
    monkeypatch.delenv("POSEJAX_CMU_URL", raising=False)
