import os
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[2] / "experiments" / "notebooks").glob("*.ipynb"))


def shown_by(cell):
    """What a cell displays, by MIME type."""
    return {kind: data for output in cell.outputs for kind, data in output.get("data", {}).items()}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_runs_without_a_shell_and_shows_its_results_inline(path, tmp_path, monkeypatch):
    monkeypatch.setenv("POSEJAX_PRESET", "smoke")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    ran = nbclient.execute(nbformat.read(path, as_version=4), cwd=tmp_path, timeout=600)
    cells = [cell for cell in ran.cells if cell.cell_type == "code"]
    assert not [line for c in cells for line in c.source.splitlines() if line.startswith("!")]

    log = "".join(output.get("text", "") for cell in cells for output in cell.outputs)
    assert "Running on " in log
    assert "canvas" in shown_by(cells[-1])["text/html"]
    for cell in cells:
        if ".plot()" in cell.source:
            assert "image/png" in shown_by(cell)
        if "posejax.evaluate(" in cell.source:
            assert "<table" in shown_by(cell)["text/html"]
