import importlib.metadata
import os
import shutil
import subprocess
import sys
from pathlib import Path

import filelock
import pytest
from hypothesis import settings

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"

# Otherwise the devices would depend on whether a test of the command line comes first.
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "1")
# Test networks are tiny, so compiling them is what takes the time.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
if importlib.metadata.version("jaxlib").startswith("0.10."):  # XLA aborts on a flag it has dropped.
    os.environ.setdefault(
        "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    )

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    for item in items:
        if "real_data" in item.keywords and not SHARED.is_dir():
            item.add_marker(pytest.mark.skip(reason="../shared/data is absent"))
        if "browser" in item.keywords and not shutil.which("chromium"):
            item.add_marker(pytest.mark.skip(reason="Chromium is not on PATH"))


@pytest.fixture(scope="session")
def scratch(tmp_path_factory):
    """A folder that all workers of one test run share."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture(scope="session", autouse=True)
def private_cache(scratch):
    """Keeps prepared datasets out of the user's own cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("POSEJAX_CACHE", str(scratch / "cache"))
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of expected values."""
    return SHARED


@pytest.fixture(scope="session")
def mocap(scratch):
    """The real motion capture. Set POSEJAX_TEST_DATA to keep it unpacked between runs."""
    folder = Path(os.environ.get("POSEJAX_TEST_DATA", scratch / "mocap"))
    with filelock.FileLock(scratch / "unpack.lock"):
        subprocess.run(["bash", SHARED / "unpack", folder], check=True)
        subprocess.run([sys.executable, SHARED / "unpack_positions.py", folder], check=True)
    return folder
