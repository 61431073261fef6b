"""The examples of docs/python.md, as the page gives them."""

import re
from pathlib import Path

import posejax

PAGE = (Path(__file__).parents[2] / "docs" / "python.md").read_text()


def test_the_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)), {})
    assert capsys.readouterr().out.count("mpjpe in mm, windows8") == 2
    assert len(posejax.read_motion("next.bvh")) == 25
    assert Path("runs/small/report.html").is_file()


def test_every_public_name_is_on_the_page():
    assert [name for name in posejax.__all__ if not re.search(rf"[`.]{name}\b", PAGE)] == []
