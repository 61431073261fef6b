import os
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[2] / "experiments" / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_runs_through_to_a_picture(path, tmp_path, monkeypatch):
    monkeypatch.setenv("POSEJAX_PRESET", "smoke")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    notebook = nbformat.read(path, as_version=4)
    ran = nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    outputs = [output for cell in ran.cells for output in cell.get("outputs", [])]
    # A shell command that fails does not stop a notebook.
    assert not [o for o in outputs if "error:" in o.get("text", "").lower()]
    assert any("image/gif" in output.get("data", {}) for output in outputs)
